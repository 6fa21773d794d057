"""tebalance summarize and teoverlap: whether the treatment groups are comparable."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.coefficients import value_labels
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.treatment.matches import are_matched, matching_of
from ermcli.commands.treatment.problem import TreatmentSample, level_named, stored_propensities
from ermcli.data.factors import columns_of, sources_of
from ermcli.errors import StataError
from ermcli.inference.smoothing import KERNELS, kernel_density, silverman_bandwidth
from ermcli.inference.treatment.balance import balance, moments
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import column_matrix
from ermcli.model.columns import Column
from ermcli.render.balance import render_balance, render_group_sizes
from ermcli.render.plots.plot import Axis, Panel, Plot, Series
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Choice, Flag, Integer, Option, Optional, Real, Terms, Text, Words, command


def _last_fit(session: Session, call: Call) -> tuple[Estimates, TreatmentSample]:
    estimates = session.current_estimates()
    if estimates.specification is None or not estimates.command.startswith(("teffects ", "eteffects")):
        raise StataError(301, f"last estimates not found: {call.command.name} follows teffects")
    return estimates, TreatmentSample.rebuilt(session, estimates)


@command(
    "tebalance SUMmarize",
    "Compare the treatment groups' covariates before and after weighting or matching",
    Optional(Terms()),
    options=[Flag("BASEline", help="show the raw means and variances")],
)
def tebalance_summarize(session: Session, call: Call) -> None:
    estimates, sample = _last_fit(session, call)
    columns = _balanced_columns(session, call, estimates, sample)
    X = column_matrix([sample.sources.column(column) for column in columns], sample.sources.n_rows)
    levels = sample.treatment.levels
    control = levels.index(int(estimates.stored.scalar("control")))
    others = [j for j in range(len(levels)) if j != control]
    members = np.array([sample.level == j for j in range(len(levels))])
    raw = members * sample.weights * (sample.count() / sample.weights.sum())
    adjusted = members * _balancing_weights(session, estimates, sample)
    kind = "Matched" if are_matched(estimates) else "Weighted"

    if call["baseline"]:
        headings, titles = ("Means", "Variances"), ["Control", "Treated"] * 2
        names = ["mean:control", "mean:treated", "variance:control", "variance:treated"]
        pairs = [(moments(X, raw[control]), moments(X, raw[j])) for j in others]
    else:
        headings, titles = ("Standardized differences", "Variance ratio"), ["Raw", kind] * 2
        names = [f"{statistic}:{title}" for statistic in ("std_diff", "ratio") for title in ("Raw", kind)]
        pairs = [(balance(X, raw[control], raw[j]), balance(X, adjusted[control], adjusted[j])) for j in others]
    values = np.vstack([np.column_stack([left[0], right[0], left[1], right[1]]) for left, right in pairs])
    groups = [_level_text(session, sample, j) for j in range(len(levels))]
    rows = [Stripe(groups[j] if len(others) > 1 else "", column.name) for j in others for column in columns]
    table = Matrix.of(values, rows, [Stripe(*name.split(":")) for name in names])

    counts = np.column_stack([[sample.count(each) for each in members], adjusted.sum(axis=1)])
    labels = ["Treated obs", "Control obs"] if len(others) == 1 else [groups[j] for j in (*others, control)]
    sizes = Matrix.of(
        np.vstack([counts.sum(axis=0), counts[[*others, control]]]), ["Number of obs", *labels], ["Raw", kind]
    )
    session.console.print(["", "Covariate balance summary", "", *render_group_sizes(sizes, kind == "Weighted"), ""])
    session.console.print(render_balance(table, headings, titles, value_labels(session.data)))
    session.r = Stored.of(table=table, size=sizes)


def _balanced_columns(session: Session, call: Call, estimates: Estimates, sample: TreatmentSample) -> Sequence[Column]:
    """Those typed; by default, the treatment model's or the ones that were matched on."""
    specification, everyone = estimates.specification, np.ones(sample.sources.n_rows, dtype=bool)
    assert specification is not None
    if estimates.made_by("teffects ra", "eteffects"):
        raise StataError(321, f"tebalance not valid after {estimates.command}, which neither weighs nor matches")
    if terms := covariates(session, call.arguments):
        if not sample.sources.complete(sources_of(terms)).all():
            raise StataError(416, "missing values encountered in the estimation sample")
        columns = columns_of(terms, sample.sources, everyone)
    else:
        columns = list((specification.with_purpose("treatment") or specification.main).columns)
        columns += filter(None, map(Column.parse, estimates.stored.macro("emvarlist").split()))
    columns = [column for column in dict.fromkeys(columns) if column.parts and column.status == "estimated"]
    if not columns:
        raise StataError(102, "too few variables specified: the model has no covariates to compare")
    return columns


def _balancing_weights(session: Session, estimates: Estimates, sample: TreatmentSample) -> Floats:
    """How often each row is in the matched sample, or its inverse-probability weight scaled to sum to e(N)."""
    if are_matched(estimates):
        matching = matching_of(estimates, sample, session.settings.processors)
        return sample.weights * (matching.matched + matching.matches.uses(matching.matched))
    p = stored_propensities(estimates, sample.sources)
    weights = sample.weights / p[sample.level, np.arange(len(sample.level))]
    if estimates.stored.macro("stat") == "atet":
        weights *= p[sample.treatment.levels.index(int(estimates.stored.scalar("treated")))]
    return weights * sample.count() / weights.sum()


def _level_text(session: Session, sample: TreatmentSample, position: int, labelled: bool = True) -> str:
    level = sample.treatment.levels[position]
    return session.data.labels_of(sample.treatment.source).get(level, str(level)) if labelled else str(level)


@command(
    "teoverlap",
    "Plot the density of the propensity score in each treatment group",
    aliases=["teffects overlap"],
    options=[
        Option("PTLevel", Text(), help="the level whose probability is plotted; by default, the first"),
        Option("TLevels", Words(), help="the groups to plot; by default, all"),
        Option("Kernel", Choice(*KERNELS), default="triangle", help="by default, triangle"),
        Option("BWidth", Real(0, exclusive=True), help="the kernel's half-width"),
        Option("n", Integer(2, 100_000), default=300, help="the number of points on each curve"),
        Flag("NOLABel", help="name the groups by their values"),
        GRAPH_OPTIONS,
    ],
)
def teoverlap(session: Session, call: Call) -> None:
    estimates, sample = _last_fit(session, call)
    treatment, labelled = sample.treatment, not call["nolabel"]
    plotted = level_named(session, treatment, call["ptlevel"], "ptlevel") if call.given("ptlevel") else 0
    scores = stored_propensities(estimates, sample.sources)[plotted]
    groups = [level_named(session, treatment, typed, "tlevels") for typed in call["tlevels"] or ()]
    series = []
    for j in groups or range(len(treatment.levels)):
        rows = sample.level == j
        p, shares = scores[rows], sample.weights[rows] / sample.weights[rows].sum()
        name = f"{treatment.source}={_level_text(session, sample, j, labelled)}"
        if np.ptp(p) == 0:
            raise StataError(459, f"the propensity score has no density where {name}: it does not vary")
        lower, upper = np.quantile(p, [0.25, 0.75])
        bandwidth = call["bwidth"] or silverman_bandwidth(p.std(ddof=1), upper - lower, sample.count(rows))
        at = np.linspace(p.min(), p.max(), call["n"])
        series.append(Series(at, kernel_density(p, shares, at, KERNELS[call["kernel"]], bandwidth), (), name, "line"))
    title = f"Propensity score, {treatment.source}={_level_text(session, sample, plotted, labelled)}"
    keep_plot(session, Plot([Panel(series, Axis(title), Axis("Density"))]), call)
