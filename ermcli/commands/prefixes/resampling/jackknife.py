"""jackknife."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.report import SHOWING, TITLE, show, show_again, showing_options
from ermcli.commands.prefixes.resampling.statistics import ExpList
from ermcli.commands.prefixes.resampling.stored import resampled
from ermcli.commands.prefixes.resampling.study import CLUSTERS, COMMON, Study
from ermcli.commands.prefixes.resampling.units import LeaveOneOut, Units
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.results import Matrix
from ermcli.syntax import Call, Clause, Exp, Expression, Flag, Option, Options, Trait, command, parse_expression

OPTIONS: Options = [
    Flag("Eclass", help="the command stores its number of observations in e(N)"),
    Flag("Rclass", help="the command stores it in r(N)"),
    Option("n", Exp(), help="the expression that gives it"),
    Flag("keep", help="add the pseudovalues to the data"),
    CLUSTERS,
    COMMON,
    TITLE,
    SHOWING,
]


@command(
    "jackknife",
    "Standard errors from leaving out each observation or cluster in turn",
    ExpList(),
    options=OPTIONS,
    prefix="optional",
    aliases=["jknife"],
    traits=Trait.CHANGES_DATA | Trait.RESAMPLES,
)
def jackknife(session: Session, call: Call) -> None:
    if call.inner:
        run_jackknife(session, call, Inner.of(session, call.inner, "jackknife"), call.line)
    else:
        show_again(session, call)


@dataclass(frozen=True, eq=False)
class Jackknife:
    values: Floats  # a row for each unit
    frequencies: Floats  # how many observations each stands for; 0 if its replication does not count
    n_failed: int

    @property
    def n(self) -> float:
        return float(self.frequencies.sum())

    @property
    def mean(self) -> Floats:
        return np.average(self.values[self._counted], axis=0, weights=self.frequencies[self._counted])

    def covariance(self, centre: Floats) -> Floats:
        gaps = self.values[self._counted] - centre
        return (gaps.T * self.frequencies[self._counted]) @ gaps * (self.n - 1) / self.n

    def acceleration(self) -> Floats:
        """Of the BCa interval; 0 for a statistic that never moves."""
        gaps, frequencies = self.mean - self.values[self._counted], self.frequencies[self._counted]
        spread = 6 * (frequencies @ gaps**2) ** 1.5
        return np.divide(frequencies @ gaps**3, spread, out=np.zeros_like(spread), where=spread > 0)

    @property
    def _counted(self) -> Mask:
        return self.frequencies > 0


def run_jackknife(session: Session, options: Clause, inner: Inner, typed: str) -> None:
    if inner.clause.weight is not None and inner.clause.weight.type == "aweight":
        raise StataError(101, "aweights not allowed with jackknife")
    study = Study.begin(session, "jackknife", options, inner)
    units, observed = study.units(session, options["cluster"]), study.trial.values
    variables = [each.variable for each in study.trial.statistics.members]
    if options["keep"] and (taken := [name for name in variables if name in session.data]):
        raise StataError(110, f"variable {taken[0]} already defined; option keep would replace it")

    left_out = leave_each_out(session, study, units, saves=True)
    n, V = left_out.n, left_out.covariance(observed if options["mse"] else left_out.mean)
    results: Results = {
        "N_reps": n,
        "df_r": n - 1,
        "b_jk": Matrix.of(observed + (n - 1) * (observed - left_out.mean), ["y1"], study.trial.statistics.names),
        "vce": "jackknife",
        "vcetype": "Jknife *" if options["mse"] else "Jackknife",
        "nfunction": counter.text if (counter := _counter(study)) else None,
        "pseudo": " ".join(variables) if options["keep"] else None,
        "cmdline": typed,
    }
    session.estimates = resampled(session, study, units, V, left_out.n_failed, results)
    if options["keep"]:
        _keep_pseudovalues(session, study, units, left_out)
    show(session, session.estimates, showing_options(session, study))


def leave_each_out(session: Session, study: Study, units: Units, saves: bool) -> Jackknife:
    frequencies, counter = _frequencies(session, study, units), _counter(study)
    full_count = None if counter is None else session.number(counter)
    scheme = LeaveOneOut(units, frequencies, study.options["nodrop"] and frequencies is None)
    table = study.replications(
        session, units, scheme, range(units.count), units.count, "Jackknife replications", saves=saves, extra=counter
    )
    failed = np.isnan(table[:, 0])
    counted = ~failed
    if counter is not None:  # a unit that the command did not use is no part of its sample
        table, counted = table[:, :-1], counted & (table[:, -1] != full_count)
        if np.count_nonzero(counted) < 2:
            raise StataError(2000, f"insufficient observations: leaving one out does not change {counter.text}")
    weights = np.where(counted, 1.0 if frequencies is None else frequencies, 0.0)
    return Jackknife(table, weights, int(failed.sum()))


def _counter(study: Study) -> Expression | None:
    """What gives the command's number of observations, where e(sample) does not tell which it used."""
    options = study.options
    chosen = options.at_most_one("eclass", "rclass", "n")
    if chosen == "n":
        return options["n"]
    stores = {"eclass": study.e, "rclass": study.trial.r}
    if chosen and "N" not in stores[chosen]:
        raise StataError(322, f"option {chosen} needs {chosen[0]}(N), which {study.trial.inner.name} does not store")
    is_known = study.has_own_sample and not options["nodrop"]
    if is_known and (chosen is None or (chosen == "eclass" and study.trial.inner.is_estimator)):
        return None
    source = chosen or next((name for name, stored in stores.items() if "N" in stored), None)
    return None if source is None else parse_expression(f"{source[0]}(N)")


def _frequencies(session: Session, study: Study, units: Units) -> Floats | None:
    weight = study.trial.inner.clause.weight
    if weight is None or weight.type != "fweight" or units.clusters:
        return None
    with session.console.quietly():
        values, rows = session.weights(weight, units.sample)
    return np.where(rows, values, 0.0)[units.firsts]


def _keep_pseudovalues(session: Session, study: Study, units: Units, left_out: Jackknife) -> None:
    """A cluster's stand in its first row."""
    observed, counted = study.trial.values, left_out.frequencies > 0
    columns = np.full((session.data.n_rows, len(observed)), np.nan)
    columns[units.firsts[counted]] = observed + (left_out.n - 1) * (observed - left_out.values[counted])
    variables = [
        Variable.of(each.variable, coded(column), "double", f"pseudovalues: {each.text}"[:LONGEST_LABEL])
        for each, column in zip(study.trial.statistics.members, columns.T, strict=True)
    ]
    session.data = session.data.with_variables(*variables)
