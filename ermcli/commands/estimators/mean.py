"""mean, proportion, total and ratio, overall or within groups. A proportion is the mean of a level's indicator."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ermcli.arrays import Mask
from ermcli.commands.framework.estimator import WEIGHTS, estimator
from ermcli.commands.framework.fitting import cluster_results, covariates
from ermcli.commands.framework.headers import count_lines
from ermcli.commands.framework.options import variance_of, variance_options
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import Results, coefficient_results
from ermcli.data.factors import Atom, Base, Term, columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.covariance import Scores, count_clusters, robust_covariance
from ermcli.inference.summary import critical_value, logit_limits
from ermcli.interpreter.session import Session
from ermcli.linear.means import GroupMeans, GroupTotals, summing_to_zero
from ermcli.model.columns import Column
from ermcli.postestimation.hypotheses import covariance_rank
from ermcli.render.coefficients import CoefficientTable, Row
from ermcli.render.header import render_header
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates, Sample
from ermcli.specification.problem import cluster_codes, has_clusters
from ermcli.syntax import Call, Choice, Context, Flag, Kind, Name, Option, Several, Terms, Varlist
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.outline import split_at_colon


@dataclass(frozen=True, eq=False)
class RequestedMeans:
    """One mean for each variable or level in the varlist, within each group of over()."""

    names: list[Stripe]
    rows: Mask  # of the data
    n_groups: int
    means: GroupMeans

    @classmethod
    def of(cls, session: Session, call: Call) -> "RequestedMeans":
        statistic, over = call.command.name, call["over"] or []
        terms = _terms(session, call)
        rows = session.rows(call) & Sources(session.data).complete([*sources_of(terms), *over])
        rows = rows & has_clusters(session.data, variance_of(call).cluster)
        weights, rows = session.weights(call.weight, rows) if call.weight else (np.ones(len(rows)), rows)
        if not rows.any():
            raise StataError(2000, "no observations")
        if (weights[rows] < 0).any():
            raise StataError(402, "negative weights encountered")

        sources = Sources(session.data, rows)
        everyone = np.ones(sources.n_rows, dtype=bool)
        with_every_level = [tuple(replace(atom, base=Base("none")) for atom in term) for term in terms]
        cells = columns_of([tuple(Atom(name, True, Base("none")) for name in over)], sources, everyone)
        cells = [cell for cell in cells if sources.column(cell).any()]
        columns = columns_of(with_every_level, sources, everyone)
        denominators = None
        if statistic == "ratio":
            denominators = np.column_stack([sources.column(column) for column in columns[1::2] for _ in cells])
            columns = columns[::2]
        pairs = list(product(columns, cells))
        names = [Stripe("", _name_within(column, cell) if over else column.name) for column, cell in pairs]
        values = np.column_stack([sources.column(column) for column, _ in pairs]).astype(np.float64)
        members = np.column_stack([sources.column(cell) for _, cell in pairs]).astype(bool)
        if statistic == "ratio":
            names = [
                Stripe("", f"c.{name}@{cell.name}" if over else name) for name in _ratio_names(call) for cell in cells
            ]
        means = (GroupTotals if statistic == "total" else GroupMeans)(values, members, weights[rows], denominators)
        if statistic == "ratio" and not np.isfinite(means.estimate(means.weights)).all():
            raise StataError(459, "the ratio is undefined: a denominator sums to zero")
        return cls(names, rows, len(cells), means)


def _terms(session: Session, call: Call) -> tuple[Term, ...]:
    """For ratios, each numerator and then its denominator."""
    if call.command.name == "ratio":
        return tuple((Atom(name),) for _, *pair in call.arguments for name in pair)
    terms = covariates(session, call.arguments)
    if call.command.name == "proportion":
        return tuple(tuple(replace(atom, is_factor=True) for atom in term) for term in terms)
    return terms


class _Ratio(Kind):
    """The name, which may be empty, the numerator and the denominator."""

    usage = "[name:] varname [/] varname"
    _variables = Varlist(min=2, max=2, numeric=True)

    def parse(self, text: str) -> tuple[str, tuple[VarlistNode, ...]]:
        name, variables = split_at_colon(text)
        if variables is None:
            name, variables = "", name
        return name and Name().parse(name), self._variables.parse(variables.replace("/", " ", 1))

    def bind(self, parsed: tuple[str, tuple[VarlistNode, ...]], context: Context) -> tuple[str, ...]:
        return parsed[0], *self._variables.bind(parsed[1], context)


def _ratio_names(call: Call) -> list[str]:
    return [name or f"_ratio_{number}" for number, (name, _, _) in enumerate(call.arguments, start=1)]


def _name_within(column: Column, cell: Column) -> str:
    """Such as c.price@1.foreign."""
    return "#".join(part.text(interacted=True) for part in column.parts) + f"@{cell.name}"


def _presentation(title: str) -> Presentation:
    return Presentation(
        lambda estimates: render_header(count_lines(estimates.shown)), estimate_title=title, shows_tests=False
    )


def _proportion_rows(rows: list[Row], showing: Showing) -> list[Row]:
    shown, critical = [], critical_value(showing.level, showing.estimates.df)
    scale = 100 if showing.options.get("percent") else 1
    for row in rows:
        limits = np.array([row.lower, row.upper])
        if _interval_title(showing) == "Logit":
            limits = np.concatenate(logit_limits(np.array([row.b]), np.array([row.se]), critical))
        lower, upper = scale * limits
        shown.append(replace(row, b=scale * row.b, se=scale * row.se, lower=lower, upper=upper))
    return shown


def _interval_title(showing: Showing) -> str:
    usual = "normal" if showing.estimates.variance.kind == "bootstrap" else "logit"
    return "Logit" if showing.options.get("citype", usual) == "logit" else "Normal"


def _proportion_titles(table: CoefficientTable, showing: Showing) -> CoefficientTable:
    estimate = "Percent" if showing.options.get("percent") else "Proportion"
    return replace(table, estimate_title=estimate, interval_above=_interval_title(showing).center(12))


def _ratio_legend(estimates: Estimates) -> list[str]:
    e = estimates.shown
    variables = e.macro("varlist").split()
    ratios = zip(e.macro("namelist").split(), variables[::2], variables[1::2], strict=False)
    return [f"{name:>13}: {numerator}/{denominator}" for name, numerator, denominator in ratios]


_OVER = Option("over", Varlist(numeric=True), help="within each group")
_NOHEADER = Flag("NOHeader", help="hide the header")


@estimator(
    "mean",
    "Estimate means",
    Terms(),
    options=[_OVER, variance_options("analytic")],
    reporting=[_NOHEADER],
    presentation=_presentation("Mean"),
    weights=f"{WEIGHTS} aweight",
)
def mean(session: Session, call: Call) -> Estimates:
    return _estimates(session, call)


@estimator(
    "PROPortion",
    "Estimate proportions",
    Terms(),
    options=[_OVER, variance_options("analytic")],
    reporting=[_NOHEADER, Option("citype", Choice("logit", "NORMal", "wald")), Flag("percent")],
    presentation=replace(_presentation("Proportion"), rows=_proportion_rows, retitled=_proportion_titles),
)
def proportion(session: Session, call: Call) -> Estimates:
    return _estimates(session, call)


@estimator(
    "total",
    "Estimate totals",
    Terms(),
    options=[_OVER, variance_options("analytic")],
    reporting=[_NOHEADER],
    presentation=_presentation("Total"),
)
def total(session: Session, call: Call) -> Estimates:
    return _estimates(session, call)


@estimator(
    "ratio",
    "Estimate ratios of totals",
    Several(_Ratio()),
    options=[_OVER, variance_options("LINEARized")],
    reporting=[_NOHEADER],
    presentation=replace(_presentation("Ratio"), footer=_ratio_legend),
)
def ratio(session: Session, call: Call) -> Estimates:
    if repeated := [name for name, count in Counter(_ratio_names(call)).items() if count > 1]:
        raise StataError(110, f"two ratios are named {repeated[0]}")
    variables = " ".join(name for _, *pair in call.arguments for name in pair)
    return _estimates(session, call).updated(varlist=variables, namelist=" ".join(_ratio_names(call)))


def _estimates(session: Session, call: Call) -> Estimates:
    statistic = call.command.name
    requested = RequestedMeans.of(session, call)
    means, variance = requested.means, variance_of(call, "linearized" if statistic == "ratio" else "analytic")
    kind = call.weight and call.weight.type
    influences = means.weighted_influences()
    counts = means.weights if kind in ("fweight", "iweight") else np.ones(len(influences))
    sizes = counts @ means.members  # of each mean's over() group
    n, df = counts.sum(), counts.sum() - 1
    analytic = means.analytic_covariance(sizes)
    clustering: Results = {}
    if variance.cluster:
        clusters = cluster_codes(session.data, variance.cluster, requested.rows)
        clustering = cluster_results(variance.cluster, clusters)
        if statistic == "total":
            if clusters.ndim > 1:
                raise StataError(198, "total takes one cluster variable")
            influences = summing_to_zero(influences, 1 / np.bincount(clusters)[clusters])
        V, df = robust_covariance(Scores.of(influences), clusters), count_clusters(clusters) - 1
    elif variance.is_robust or statistic == "ratio":
        V = robust_covariance(Scores.of(summing_to_zero(influences, counts) / counts[:, None], counts, frequency=True))
    elif statistic == "proportion":  # p(1 − p)/n, where a mean has n − 1
        V = analytic * np.sqrt(np.outer(1 - 1 / sizes, 1 - 1 / sizes))
    else:
        V = analytic
    deviations = np.where(sizes > 1, np.sqrt(sizes * np.diag(analytic)), np.nan)
    frequencies = counts @ (means.values * means.members)
    stored = Stored.of(
        **coefficient_results(requested.names, means.estimate(means.weights), V),
        N=n,
        df_r=df,
        N_over=requested.n_groups,
        k_eq=1,
        rank=covariance_rank(V),
        _N=Matrix.of(sizes, None, requested.names),
        sd=Matrix.of(deviations, None, requested.names) if statistic == "mean" else None,
        freq=Matrix.of(frequencies, None, requested.names) if statistic == "proportion" else None,
        varlist=call.argument_text.strip(),
        title=f"{statistic.capitalize()} estimation",
        vce=variance.kind,
        vcetype="Linearized" if statistic == "ratio" else "Robust" if variance.cluster else None,
        **clustering,
        over=" ".join(call["over"] or ()),
        wtype=kind,
        wexp=call.weight and f"= {call.weight.expression.text.strip()}",
    )
    return Estimates(stored, Sample(session.data.row_ids, requested.rows))
