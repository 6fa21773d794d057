"""jackknife: standard errors from leaving out each unit in turn."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.inner import PrefixedCommand
from ermcli.commands.prefixes.resampling.resample import CLUSTERS, COMMON, Resampling
from ermcli.commands.prefixes.resampling.results import SHOWING, TITLE, resampled, show, show_again, showing_options
from ermcli.commands.prefixes.resampling.statistics import ExpList
from ermcli.commands.prefixes.resampling.units import LeaveOneOut, SamplingUnits
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.errors import StataError
from ermcli.inference.resampling import JackknifeDistribution
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.results import Matrix
from ermcli.syntax import Call, Exclusive, Exp, Expression, Flag, Option, Options, Trait, command, parse_expression

OPTIONS: Options = [
    Flag("Eclass", help="the command stores its number of observations in e(N)"),
    Flag("Rclass", help="the command stores it in r(N)"),
    Option("n", Exp(), help="the expression that gives it"),
    Flag("keep", help="add the pseudovalues to the data"),
    CLUSTERS,
    COMMON,
    TITLE,
    SHOWING,
    Exclusive("eclass", "rclass", "n"),
]


@command(
    "jackknife",
    "Standard errors from leaving out each observation or cluster in turn",
    ExpList(),
    options=OPTIONS,
    prefix="optional",
    aliases=["jknife"],
    traits=Trait.CHANGES_DATA | Trait.RESAMPLES | Trait.KEEPS_VALUES | Trait.POSTS_ESTIMATES,
)
def jackknife(session: Session, call: Call) -> None:
    if call.inner:
        _run_jackknife(session, call, PrefixedCommand.of(session, call))
    else:
        show_again(session, call)


def _run_jackknife(session: Session, options: Call, inner: PrefixedCommand) -> None:
    if inner.clause.weight is not None and inner.clause.weight.type == "aweight":
        raise StataError(101, "aweights not allowed with jackknife")
    resampling = Resampling.begin(session, "jackknife", options, inner)
    units, observed = resampling.units(session, options["cluster"]), resampling.trial.values
    variables = [each.variable for each in resampling.trial.statistics.members]
    if options["keep"] and (taken := [name for name in variables if name in session.data]):
        raise StataError(110, f"variable {taken[0]} already defined; option keep would replace it")

    left_out = leave_each_out(session, resampling, units, saves=True)
    n, V = left_out.n, left_out.covariance(observed if options["mse"] else left_out.mean)
    results: Results = {
        **_observations_used(session, resampling, units, left_out),
        "N_reps": n,
        "df_r": n - 1,
        "b_jk": Matrix.of(left_out.bias_corrected(observed), ["y1"], resampling.trial.statistics.names),
        "vce": "jackknife",
        "vcetype": "Jknife *" if options["mse"] else "Jackknife",
        "nfunction": counter.text if (counter := _counter(resampling)) else None,
        "pseudo": " ".join(variables) if options["keep"] else None,
        "cmdline": options.line,
    }
    session.estimates = resampled(session, resampling, units, V, int(left_out.failed.sum()), results)
    if options["keep"]:
        _keep_pseudovalues(session, resampling, units, left_out)
    show(session, session.estimates, showing_options(session, resampling))


def _observations_used(
    session: Session, resampling: Resampling, units: SamplingUnits, left_out: JackknifeDistribution
) -> Results:
    """Where the command sets no e(sample), e(N) counts the observations whose removal changed its own count."""
    if resampling.has_own_sample or units.clusters:
        return {}
    frequencies, used = _frequencies(session, resampling, units), left_out.counted | left_out.failed
    return {"N": used.sum() if frequencies is None else frequencies[used].sum()}


def leave_each_out(
    session: Session, resampling: Resampling, units: SamplingUnits, saves: bool
) -> JackknifeDistribution:
    frequencies, counter = _frequencies(session, resampling, units), _counter(resampling)
    full_count = None if counter is None else session.number(counter)
    scheme = LeaveOneOut(units, frequencies, resampling.options["nodrop"] and frequencies is None)
    table = resampling.replications(
        session, units, scheme, range(units.count), units.count, "Jackknife replications", saves=saves, extra=counter
    )
    failed = np.isnan(table[:, 0])
    counted = ~failed
    if counter is not None:  # a unit that the command did not use is no part of its sample
        table, counted = table[:, :-1], counted & (table[:, -1] != full_count)
        if np.count_nonzero(counted) < 2:
            raise StataError(2000, f"insufficient observations: leaving one out does not change {counter.text}")
    weights = np.where(counted, 1.0 if frequencies is None else frequencies, 0.0)
    return JackknifeDistribution(table, weights, failed)


def _counter(resampling: Resampling) -> Expression | None:
    """What gives the command's number of observations, where e(sample) does not tell which it used."""
    options = resampling.options
    chosen = options.which("eclass", "rclass", "n")
    if chosen == "n":
        return options["n"]
    stores = {"eclass": resampling.e, "rclass": resampling.trial.r}
    if chosen and "N" not in stores[chosen]:
        raise StataError(
            322, f"option {chosen} needs {chosen[0]}(N), which {resampling.trial.inner.name} does not store"
        )
    is_known = resampling.has_own_sample and not options["nodrop"]
    if is_known and (chosen is None or (chosen == "eclass" and resampling.trial.inner.is_estimator)):
        return None
    source = chosen or next((name for name, stored in stores.items() if "N" in stored), None)
    return None if source is None else parse_expression(f"{source[0]}(N)")


def _frequencies(session: Session, resampling: Resampling, units: SamplingUnits) -> Floats | None:
    weight = resampling.trial.inner.clause.weight
    if weight is None or weight.type != "fweight" or units.clusters:
        return None
    with session.console.quietly():
        values, rows = session.weights(weight, units.sample)
    return np.where(rows, values, 0.0)[units.firsts]


def _keep_pseudovalues(
    session: Session, resampling: Resampling, units: SamplingUnits, left_out: JackknifeDistribution
) -> None:
    """A cluster's stand in its first row."""
    observed = resampling.trial.values
    columns = np.full((session.data.n_rows, len(observed)), np.nan)
    columns[units.firsts[left_out.counted]] = left_out.pseudovalues(observed)
    variables = [
        Variable.of(each.variable, coded(column), "double", f"pseudovalues: {each.text}"[:LONGEST_LABEL])
        for each, column in zip(resampling.trial.statistics.members, columns.T, strict=True)
    ]
    session.data = session.data.with_variables(*variables)
