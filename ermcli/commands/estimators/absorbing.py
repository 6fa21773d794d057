"""What the commands with absorb() share: its terms, their sample, the swept regression, and its predictions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.commands.estimators.least_squares import (
    error_structure,
    linear_estimates,
    omitting,
    scaled_weights,
)
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.framework.options import variance_of
from ermcli.commands.framework.rebuilding import weights_on
from ermcli.commands.framework.stored import Results
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.covariance import is_nested
from ermcli.inference.regression import linear_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.absorption import (
    MAX_ITERATIONS,
    TOLERANCE,
    Absorber,
    EffectSet,
    absorbed_columns,
    redundant_levels,
    without_singletons,
)
from ermcli.linear.least_squares import (
    LinearFit,
    adjusted_r2,
    column_matrix,
    least_squares,
    normal_loglik,
    total_squares,
)
from ermcli.linear.panels import checked_df
from ermcli.postestimation import statistics
from ermcli.postestimation.dual import plain
from ermcli.postestimation.prediction import Case, Predictions, Statistic
from ermcli.postestimation.statistics import RESIDUALS, STDP, XB
from ermcli.render.grid import BAR, Grid, ruler, widest
from ermcli.results import Matrix
from ermcli.specification.absorbed import AbsorbedTerm, effect_sets, terms_absorbed_by
from ermcli.specification.estimates import Estimates, Variance
from ermcli.specification.problem import EstimationProblem, has_clusters
from ermcli.syntax import Call, Flag, Integer, Kind, Option, Real, Syntax
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.outline import words
from ermcli.syntax.varlists import check_name, parse_varlist
from ermcli.wording import plain_number


class _TypedEffects(NamedTuple):
    """One word of absorb()."""

    target: str  # the variable that is to hold the effects, or ""
    text: str
    varlist: tuple[VarlistNode, ...]


class _Effects(Kind):
    usage = "[newvar=]varlist ..."
    many_words = free_text = True

    def parse(self, text: str) -> list[_TypedEffects]:
        parts = (word.rpartition("=") for word in words(re.sub(r"\s*=\s*", "=", text)))
        return [_TypedEffects(name and check_name(name), typed, parse_varlist(typed)) for name, _, typed in parts]


ABSORB = Option(
    "Absorb",
    Syntax(_Effects(), options=[Flag("SAVEfe", help="save the effects as __hdfe1__, __hdfe2__, ...")]),
    help="factors whose effects are swept out: a, a#b, a##c.x, or newvar=a to save them",
)
SWEEPING = [
    Flag("KEEPSINgletons", help="keep the observations that are alone in a level"),
    Option("TOLerance", Real(0, 1, exclusive=True), help="the relative accuracy of the sweep"),
    Option("ITERate", Integer(1), aliases=["MAXITerations"], help="the most iterations of the sweep"),
]


def absorbed_terms(session: Session, call: Call) -> list[AbsorbedTerm]:
    """Those of absorb(). Here a variable is a factor unless an interaction marks it with c."""
    if not call.given("absorb"):
        return [AbsorbedTerm(())]
    found: dict[str, AbsorbedTerm] = {}
    for target, typed, varlist in call["absorb"].arguments:
        terms = []
        for term in covariates(session, varlist):
            factors = tuple(atom.source for atom in term if atom.is_factor or "#" not in typed)
            slopes = [atom.source for atom in term if atom.source not in factors]
            if len(slopes) > 1 or (typed.startswith("c.") and "#" not in typed):
                raise StataError(198, f"absorb() takes factors, each with at most one continuous variable: {typed}")
            if factors:  # of a##c.x, the slopes a#c.x span x
                terms.append(AbsorbedTerm(factors, "".join(slopes), target))
        if target and len(terms) > 1:
            raise StataError(198, f"{target} can hold one set of effects, and {typed} has {len(terms)}")
        for each in terms:
            if each.name in found and found[each.name].saved_as:
                raise StataError(198, f"absorb() names {each.name} again, after saving it")
            found[each.name] = each
    if all(term.slope for term in found.values()):
        raise StataError(198, "absorb() needs at least one factor with no continuous variable")
    if not call["absorb"]["savefe"]:
        return list(found.values())
    return [term._replace(saved_as=term.saved_as or f"__hdfe{k}__") for k, term in enumerate(found.values(), start=1)]


def absorbing_sample(
    session: Session, call: Call, terms: Sequence[AbsorbedTerm], needed: Sequence[str], drop_singletons: bool
) -> tuple[Mask, list[EffectSet], int]:
    """The rows that have the effects and the `needed` variables, the effects there, and the singletons dropped."""
    data = session.data
    absorbed = [source for term in terms for source in (*term.factors, term.slope) if source]
    strings = [source for source in absorbed if source in data and data[source].is_string]
    rows = session.rows(call) & Sources(data).complete([*needed, *(name for name in absorbed if name not in strings)])
    rows &= has_clusters(data, " ".join([*strings, variance_of(call).cluster or ""]))
    with session.console.quietly():
        weights, rows = weights_on(session, call.weight, rows)
    if not rows.any():
        raise StataError(2000, "no observations")
    sets = effect_sets(data, terms, rows)
    if not drop_singletons:
        return rows, sets, 0
    frequencies = weights.values[rows] if weights and weights.type == "fweight" else None
    kept = without_singletons([one.codes for one in sets if one.slope is None], frequencies)
    if kept.all():
        return rows, sets, 0
    if not kept.any():
        raise StataError(2001, "insufficient observations: every one is alone in a level of the absorbed effects")
    rows = rows.copy()
    rows[rows] = kept
    n_dropped = int(np.count_nonzero(~kept))
    session.console.print(f"(dropped {n_dropped} singleton observations)")
    return rows, effect_sets(data, terms, rows), n_dropped


def absorber_for(session: Session, call: Call, problem: EstimationProblem, sets: Sequence[EffectSet]) -> Absorber:
    tolerance, limit = call.get("tolerance") or TOLERANCE, call.get("iterate") or MAX_ITERATIONS
    return Absorber(sets, scaled_weights(problem), session.settings.processors, tolerance, limit)


@dataclass(frozen=True, eq=False)
class AbsorbedDegrees:
    """The degrees of freedom that the effects cost. Those nested in the `clusters`, if given, cost none."""

    terms: Sequence[AbsorbedTerm]
    sets: Sequence[EffectSet]
    clusters: Ints | None = None

    @cached_property
    def nested(self) -> list[bool]:
        clusters = self.clusters
        return [clusters is not None and one.slope is None and is_nested(one.codes, clusters) for one in self.sets]

    @cached_property
    def redundant(self) -> list[int]:
        return redundant_levels(self.sets, self.nested)

    @property
    def n_nested(self) -> int:
        return sum(one.count for one, is_nested in zip(self.sets, self.nested, strict=True) if is_nested)

    @property
    def n_free(self) -> int:
        return sum(one.count for one in self.sets) - sum(self.redundant)

    @property
    def lost(self) -> int:
        """With the constant, which costs one even if the effects that span it are nested."""
        return self.n_free + any(self.nested)

    def results(self) -> Results:
        names = [term.name for term in self.terms]
        table = np.column_stack([[one.count for one in self.sets], self.redundant, self.nested])
        return {
            "absvars": " ".join(names),
            "N_hdfe": len({term.factors for term in self.terms}),
            "df_a": self.n_free,
            "df_a_initial": table[:, 0].sum(),
            "df_a_redundant": sum(self.redundant),
            "df_a_nested": self.n_nested,
            "dof_table": Matrix.of(table, None, ["categories", "redundant", "nested"]),
        }


def degrees_table(estimates: Estimates) -> list[str]:
    e = estimates.shown
    table, names = e.matrix("dof_table"), e.macro("absvars").split()
    if table is None or names == ["_cons"]:
        return []
    grid = Grid(widest(names, least=12), [10, 12, 12, 5])
    border = ruler(grid.width) + "+"
    grid.text(border)
    grid.span("Absorbed FE", " Categories  - Redundant  = Num. Coefs |")
    grid.rule()
    grid.lines[-1] += BAR
    for name, (count, redundant, nested) in zip(names, table.values, strict=True):
        counts = map(plain_number, (count, redundant, count - redundant))
        grid.span(name, grid.spaced(counts) + ("    *" if nested else "     ") + BAR)
    grid.text(border)
    remark = (
        ["* = FE nested within cluster; treated as redundant for DoF computation"] if e.scalar("df_a_nested") else []
    )
    return ["", "Absorbed degrees of freedom:", *grid.lines, *remark]


@dataclass(frozen=True, eq=False)
class SweptRegression:
    """Least squares once the effects are swept out. The grand means are put back, so _cons is the average effect."""

    problem: EstimationProblem  # with the covariates that the effects absorb omitted
    positions: list[int]  # in e(b), of the fit's coefficients
    fit: LinearFit
    within_squares: float  # of the swept outcome
    iterations: int

    @classmethod
    def of(cls, session: Session, problem: EstimationProblem, absorber: Absorber) -> "SweptRegression":
        stored = {position: column for position, column in enumerate(problem.main.columns) if column is not None}
        outcome = problem.sources.variable(problem.specification.main.outcome).values
        swept, iterations = absorber.swept([outcome, *stored.values()], keep_means=True)
        y, X, positions = swept[:, 0], swept[:, 1:], list(stored)
        if absorbed := absorbed_columns(list(X.T[:-1]), list(stored.values())[:-1], keeps_means=True):
            problem = omitting(session, problem, [positions[column] for column in absorbed])
            X, positions = np.delete(X, absorbed, axis=1), np.delete(positions, absorbed).tolist()
        fit = least_squares(y, X, absorber.weights, overwrite=True)
        return cls(problem, positions, fit, total_squares(y, absorber.weights), iterations)

    @property
    def outcome(self) -> Floats:
        return self.problem.sources.floats(self.problem.specification.main.outcome)

    @property
    def columns(self) -> list[Array]:
        """The covariates as they were before the sweep, and the constant."""
        return [column for column in self.problem.main.columns if column is not None]

    def index(self) -> Floats:
        """X·b, which leaves out the effects."""
        index = np.zeros(self.problem.model.n_rows)
        for coefficient, column in zip(self.fit.b, self.columns, strict=True):
            index += coefficient * column
        return index

    def effects_F(self, df_a: float, df: float) -> float:
        """Tests, on these degrees of freedom, that the effects are all equal."""
        X = column_matrix(self.columns, self.problem.model.n_rows)
        pooled = least_squares(self.outcome, X, scaled_weights(self.problem))
        return (pooled.rss - self.fit.rss) / df_a / (self.fit.rss / df) if self.fit.rss and df_a else np.nan

    def estimates(self, variance: Variance, degrees: AbsorbedDegrees) -> Estimates:
        fit, n, k = self.fit, self.problem.count(), len(self.fit.b)
        errors = replace(error_structure(self.problem, variance), absorbed=degrees.lost - 1)
        is_multiway = errors.clusters is not None and errors.clusters.ndim > 1
        covariance = linear_covariance(_with_mean_fixed(fit) if is_multiway and any(degrees.nested) else fit, errors)
        # Nested effects cost the sandwich nothing, but they do cost the error variance.
        df = max(checked_df(n - k - errors.absorbed) + any(degrees.nested) - degrees.n_nested, 1)
        total = total_squares(self.outcome, scaled_weights(self.problem))
        within = self.within_squares
        results: Results = {
            **degrees.results(),
            "df_r": covariance.df,
            "rss": fit.rss,
            "mss": total - fit.rss,
            "tss": total,
            "tss_within": within,
            "r2": 1 - fit.rss / total if total else np.nan,
            "r2_a": adjusted_r2(fit.rss, total, n, int(n - df), True) if total else np.nan,
            "r2_within": 1 - fit.rss / within if within else np.nan,
            "r2_a_within": 1 - fit.rss / df / (within / (df + k - 1)) if within else np.nan,
            "ll": normal_loglik(fit.rss, n),
            "ll_0": normal_loglik(within, n),
        }
        covariance = covariance._replace(error_variance=fit.rss / df)
        return linear_estimates(self.problem, self.positions, fit, covariance, variance, results)


def _with_mean_fixed(fit: LinearFit) -> LinearFit:
    """The fit with no score for the outcome's mean, so that _cons varies only with the slopes.

    Nested effects make that score sum to 0 in each cluster. Its multiway variance is then often negative, and to
    repair it would disturb the slopes' variances.
    """
    root = np.sqrt(fit.weights / fit.weights.sum())
    return replace(fit, basis=fit.basis - np.outer(root, root @ fit.basis))


def _absorbed_effect(case: Case) -> Floats:
    return case.observed.data.derived("absorbed effect", lambda: _absorbed_effects(case))[case.observed.rows]


def _absorbed_effects(case: Case) -> Floats:
    """The part of y − xb that the effects explain, for each row of the data; missing outside the estimation sample."""
    estimates, data = case.fit.estimates, case.observed.data.sources.data
    rows, weight = estimates.sample_mask(data), estimates.stored.macro("wexp").removeprefix("=").strip()
    effects = np.full(data.n_rows, np.nan)
    if rows.any():
        view = replace(case.observed, rows=np.flatnonzero(rows))
        residuals = plain(statistics.residual(replace(case, supposed=view, observed=view)))
        terms = terms_absorbed_by(estimates)
        absorber = Absorber(effect_sets(data, terms, rows), Sources(data, rows).evaluated(weight) if weight else None)
        effects[rows] = residuals - absorber.swept([residuals]).columns[:, 0]
    return effects


def _row_error(case: Case) -> Floats:
    return plain(statistics.residual(case)) - _absorbed_effect(case)


def _with_effect(case: Case) -> Floats:
    return plain(statistics.index(case)) + _absorbed_effect(case)


ABSORBED_PREDICTIONS = Predictions(
    (
        *(XB, STDP, replace(RESIDUALS, declared="DResiduals", label="d + residual")),
        Statistic("xbd", "Linear prediction with the absorbed effects", _with_effect, averageable=False),
        Statistic("d", "Absorbed effects", _absorbed_effect, averageable=False),
        Statistic("Residuals", "Residuals", _row_error, averageable=False),
        Statistic("SCore", "Residuals", _row_error, averageable=False),
    ),
    scores=False,
)
