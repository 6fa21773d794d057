"""What bootstrap, jackknife and bayesboot share: the full sample's statistics, and the same under each draw."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.commands.framework.display import display_options
from ermcli.commands.framework.estimator import resampling_prefix
from ermcli.commands.framework.maximization import maximize_options
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.commands.prefixes.resampling.inner import PrefixedCommand
from ermcli.commands.prefixes.resampling.replication import DOTS, dots_of, replicate, reweighted
from ermcli.commands.prefixes.resampling.rerun import VOLUME, Collector, TrialRun, is_noisy
from ermcli.commands.prefixes.resampling.statistics import (
    SAVING,
    CollectedResults,
    CollectedStatistic,
    StatisticList,
    check_file,
    keeps_doubles,
    recording,
)
from ermcli.commands.prefixes.resampling.units import ResamplingScheme, SamplingUnits
from ermcli.data.dataset import Variable
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.inference.replication.reweighting import Reweighted
from ermcli.interpreter.session import Session
from ermcli.results import Stored, Stripe
from ermcli.syntax import Clause, Exp, Expression, Flag, Name, Needs, Option, Options, Varlist

COMMON: Options = [
    Flag("mse", help="measure spread about the observed value, not about the replications' mean"),
    Flag("NODROP", help="resample all observations, not only those that the command used"),
    Option("reject", Exp(), help="count a replication as failed if this is true"),
    SAVING,
    DOTS,
    VOLUME,
]
CLUSTERS: Options = [
    Option("CLuster", Varlist(), help="resample these clusters whole"),
    Option("IDcluster", Name(), help="a variable that numbers the clusters of each sample"),
    Needs("idcluster", "cluster"),
]


@dataclass(frozen=True, eq=False)
class Resampling:
    prefix: str
    options: Clause
    trial: TrialRun
    sample: Mask
    has_own_sample: bool  # the command set e(sample)

    @classmethod
    def begin(cls, session: Session, prefix: str, options: Clause, inner: PrefixedCommand) -> "Resampling":
        """Run the command on the full sample."""
        display_options(session, options)
        dots_of(session, options)
        check_file(session, options)
        _number_clusters(session, options)
        if inner.is_estimator and (nested := resampling_prefix(inner.parsed(session))):
            raise StataError(198, f"vce({nested.name}) may not be combined with {prefix}")
        session.console.print(f"(running {inner.name} on estimation sample)")
        data, selected, before = session.data, inner.rows(session), session.estimates
        trial = TrialRun.run(
            session, prefix, inner, options.arguments or (), "_jk_" if prefix == "jackknife" else "_bs_", options
        )
        if trial.estimates is not None and trial.estimates.stored.scalar("converged") == 0:
            session.estimates = before
            raise StataError(430, f"convergence not achieved\nan error occurred when {prefix} executed {inner.name}")
        _check_observed(session, trial, options)
        used = None if trial.estimates is None else trial.estimates.sample_mask(data)
        has_own_sample = used is not None and bool(used.any())
        if inner.is_direct:  # another prefix, such as xi, may have added variables that the estimates need
            session.data = data
        if options["nodrop"]:
            selected = session.rows(replace(inner.call or inner.clause, condition=None, range=None))
        elif used is not None and has_own_sample:
            selected = used
        return cls(prefix, options, trial, selected, has_own_sample)

    @property
    def e(self) -> Stored:
        return Stored() if self.trial.estimates is None else self.trial.estimates.stored

    def units(
        self, session: Session, clusters: Sequence[str] | None, strata: Sequence[str] | None = None
    ) -> SamplingUnits:
        """By default, an estimator's own clusters or panels, or else rows."""
        panel = self.e.macro("ivar") if self.trial.inner.is_estimator else ""
        if not clusters and self.trial.inner.is_estimator and self.trial.estimates:
            clusters = (self.trial.estimates.variance.cluster or panel).replace("#", " ").split()
        units = SamplingUnits.of(session.data, self.sample, clusters or (), strata or ())
        if panel and not units.hold_whole(session.data[panel].values):
            within = " ".join([*(strata or ()), *units.clusters])
            raise StataError(498, f"panels are not nested within {within}; whole panels are resampled")
        return units

    def replications(
        self,
        session: Session,
        units: SamplingUnits,
        scheme: ResamplingScheme,
        draws: Iterable[Any],
        count: int,
        title: str,
        *,
        saves: bool = True,
        extra: Expression | None = None,
    ) -> Floats:
        """The statistics under each draw, then `extra`, in rows; NaN throughout where one failed."""
        statistics, options = self.trial.statistics, self.options
        record = CollectedResults(statistics, f"{self.prefix}: {self.trial.inner.name}", keeps_doubles(options))
        record.characteristics = [{"observed": repr(float(value))} for value in self.trial.values]
        with recording(session, options if saves else replace(options, options={}), record) as add:
            if extra is None and self.can_refit:
                task, dots = self._refit(session, units, scheme), dots_of(session, options)
                at_b = partial(self._values_at, session)
                done = replicate(session, task, draws, count, title, dots=dots, check=at_b, observe=add)
            else:
                line, data_for = scheme.rerun(self.trial.inner, session.data)
                collect = self._collector(line, extra)
                done = self.trial.repeat(session, collect, data_for, draws, count, title, options, self._complete, add)
            if count - done.failures.total() < 2:
                reason = f" ({done.failures.most_common(1)[0][0].reason})" if done.failures else ""
                raise StataError(
                    2000,
                    f"insufficient observations to compute {self.prefix} standard errors{reason}; no results saved",
                )
        return done.table(len(statistics) + (extra is not None))

    @property
    def can_refit(self) -> bool:
        """Whether a replication needs only the model's arrays, and no session."""
        trial, options = self.trial, self.options
        specification = trial.estimates and trial.estimates.specification
        if not (trial.inner.is_estimator and specification and specification.by_likelihood):
            return False
        return trial.statistics.needs_only_b and not (options["reject"] or is_noisy(options))

    def _refit(self, session: Session, units: SamplingUnits, scheme: ResamplingScheme) -> "_Refit":
        estimates, call = self.trial.estimates, self.trial.inner.parsed(session)
        assert estimates is not None
        problem = rebuilt_problem(session, estimates)
        estimate = reweighted(estimates, problem)
        if "iterate" in call.syntax.option_by_name:
            estimate = replace(estimate, options=maximize_options(session, call, estimates.names))
        return _Refit(estimate, scheme, units.codes[problem.sample.used])

    def _collector(self, line: str, extra: Expression | None) -> Collector:
        statistics, estimates = self.trial.statistics, self.trial.estimates
        is_checked = "b" in self.e and (self.trial.inner.is_estimator or statistics.uses_coefficients)
        if extra is not None:
            statistics = StatisticList((*statistics.members, CollectedStatistic(Stripe("", ""), "", extra.text, extra)))
        names = estimates.names if estimates and is_checked else None
        return Collector(line, statistics, self.options["reject"], names, self.e.macro("diagnoses"), checks=False)

    def _values_at(self, session: Session, b: Floats) -> Floats:
        assert self.trial.estimates is not None
        return self._complete(self.trial.statistics.values_at(session, self.trial.estimates.names, b))

    def _complete(self, values: Floats) -> Floats:
        for statistic, value in zip(self.trial.statistics.members, values, strict=False):
            if np.isnan(value):
                raise StataError(322, f"{statistic.text} evaluated to missing")
        return values


@dataclass(frozen=True, eq=False)
class _Refit:
    estimate: Reweighted
    scheme: ResamplingScheme
    codes: Ints  # the unit of each of the model's rows

    def __call__(self, draw: Any) -> Floats:
        factors, weights = self.scheme.factors(draw)[self.codes], self.estimate.model.weights
        return self.estimate(factors if weights is None else factors * weights)


def _number_clusters(session: Session, options: Clause) -> None:
    """The command may need idcluster() in the full sample too."""
    name = options.get("idcluster")
    if name in (options.get("cluster") or ()):
        raise StataError(198, "idcluster() may not be one of the variables of cluster()")
    if name and name not in session.data:
        numbers = Groups.by(session.data, options["cluster"]).codes + 1
        session.data = session.data.with_variables(Variable.of(name, numbers, "long", "Cluster ID"))


def _check_observed(session: Session, trial: TrialRun, options: Clause) -> None:
    if options["reject"] and session.number(options["reject"]):
        raise StataError(9, f"reject({options['reject'].text}) is true in the full sample")
    for statistic, value in zip(trial.statistics.members, trial.values, strict=True):
        if np.isnan(value):
            raise StataError(322, f"'{statistic.text}' evaluated to missing in full sample")
