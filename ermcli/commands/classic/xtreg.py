"""xtreg: fixed effects, random effects by GLS, and random effects by maximum likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.classic import random_effects
from ermcli.commands.classic.common import against_constant, main_equation
from ermcli.commands.classic.linear import (
    linear_estimates,
    live_columns,
    normal_loglik,
    not_by_likelihood,
    outcome_of,
    robust_covariance,
    scaled_weights,
    total_squares,
)
from ermcli.commands.estimation.constraints import CONSTRAINTS
from ermcli.commands.estimation.derived import stored_rows
from ermcli.commands.estimation.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.estimation.fitting import panel_variable, problem_for
from ermcli.commands.estimation.headers import BLANK, count_lines, group_lines, test_lines
from ermcli.commands.estimation.maximization import MAXIMIZE
from ermcli.commands.estimation.options import COLLINEAR, NOCONSTANT, Variance, variance_of, variance_options
from ermcli.commands.estimation.report import Presentation, Showing
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.estimation.estimates import Estimates
from ermcli.estimation.problem import Problem, per_panel
from ermcli.estimation.request import Request
from ermcli.estimation.stored import Results, panel_results
from ermcli.inference.least_squares import correlation, least_squares, products, unexplained
from ermcli.inference.wald import f_tail
from ermcli.model.collinearity import redundant_columns
from ermcli.model.layout import MAIN, Kind
from ermcli.render.coefficients import Row
from ermcli.render.header import fixed_text, render_header, spread
from ermcli.results import Stored
from ermcli.session import Session
from ermcli.syntax import Call, Flag, Terms

_ONLY_MLE = [NOCONSTANT, CONSTRAINTS, COLLINEAR, *MAXIMIZE]


def _header(e: Stored) -> list[str]:
    if e.macro("model") == "ml":
        return random_effects.LINEAR.header(e)
    lines = group_lines(e, "R-squared:")
    for line, (name, label) in enumerate({"r2_w": "Within ", "r2_b": "Between", "r2_o": "Overall"}.items(), start=3):
        lines[line] = replace(lines[line], left=f"     {label} = {fixed_text(e.scalar(name), 4)}")
    *tests, last = test_lines(e.updated(ll=None))
    overlap = f"corr(u_i, Xb) = {fixed_text(e.scalar('corr'), 4)}" if "corr" in e else "corr(u_i, X) = 0 (assumed)"
    return render_header([*count_lines(e), *lines, BLANK, *tests, replace(last, left=overlap)], 17, 10)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    e = showing.estimates.stored
    if e.macro("model") == "ml":
        return random_effects.LINEAR.rows(rows, showing)
    return [*rows, *stored_rows(e, "sigma_u", "sigma_e", "rho")]


def _footer(e: Stored) -> list[str]:
    if "F_f" not in e:
        return random_effects.LINEAR.footer(e)
    test = f"F test that all u_i=0: F({e.scalar('df_a'):g}, {e.scalar('df_r'):g}) = {fixed_text(e.scalar('F_f'), 2)}"
    return [spread(test, f"Prob > F = {fixed_text(e.scalar('p_f'), 4)}")]


@estimator(
    "xtreg",
    "Linear regression with fixed or random effects",
    Terms(),
    options=[
        Flag("re", help="random effects by GLS, the default"),
        Flag("fe", help="fixed effects"),
        Flag("mle", help="random effects by maximum likelihood"),
        random_effects.PANEL,
        variance_options("conventional", "oim"),
        _ONLY_MLE,
    ],
    presentation=Presentation(_header, _rows, _footer),
    weights="aweight fweight pweight iweight",
    prefixes=PANEL_PREFIXES,
)
def xtreg(session: Session, call: Call) -> Estimates:
    model = call.at_most_one("re", "fe", "mle") or "re"
    _check_options(call, model)
    if model == "mle":
        problem = problem_for(session, call, random_effects.panel_request(session, call, Kind.CONTINUOUS))
        estimates = random_effects.fit_continuous(session, call, problem, "ML")
        exact = dict.fromkeys(("reintmethod", "n_requad", "intmethod", "n_quad"))
        return against_constant(session, call, problem, estimates).updated(model="ml", **exact)

    panel = call["i"] or panel_variable(session)
    request = Request((main_equation(session, call, Kind.CONTINUOUS),))
    problem = problem_for(session, call, request, Sources(session.data).complete([panel]))
    panels = _Panels.of(problem, panel)
    variance = variance_of(call, "conventional")
    if variance.is_robust:
        variance = Variance("cluster", variance.cluster or panel)
        problem = replace(problem, cluster=variance.cluster)
        per_panel(
            np.asarray(problem.clusters()), panels.codes, f"panels are not nested within clusters of {variance.cluster}"
        )
    estimates = _fixed(session, problem, panels, variance) if model == "fe" else _random(problem, panels, variance)
    u, e = estimates.stored.scalar("sigma_u"), estimates.stored.scalar("sigma_e")
    return not_by_likelihood(estimates).updated(
        **panel_results(panels.codes, panel), rho=u**2 / (u**2 + e**2), model=model
    )


@dataclass(frozen=True, eq=False)
class _Panels:
    codes: Ints
    sizes: Ints
    weights: Floats | None  # of each row
    count: float  # with frequency weights, a panel stands for several

    @classmethod
    def of(cls, problem: Problem, panel: str) -> "_Panels":
        groups, weights = Groups.of([problem.sources.variable(panel).values]), scaled_weights(problem)
        if weights is not None:
            per_panel(weights, groups.codes, "weights must be constant within each panel")
        return cls(groups.codes, groups.sizes, weights, groups.count)

    def means(self, values: Floats) -> Floats:
        """Of each column, or of a vector, in each panel."""
        if values.ndim == 1:
            return np.bincount(self.codes, values) / self.sizes
        return np.column_stack([self.means(column) for column in values.T])

    def within(self, values: Floats, share: Floats | float = 1.0) -> Floats:
        """The values less a share of their panel's mean."""
        return values - (self.means(values).T * share).T[self.codes]

    def varying(self, X: Floats) -> list[int]:
        """The columns that are independent of the panels' indicators and of one another."""
        within = self.within(X)
        within[:, np.abs(within).max(axis=0) <= 1e-13 * np.abs(X).max(axis=0)] = 0.0  # the rounding of a mean
        redundant = redundant_columns([], list(within.T), np.ones(len(X), dtype=bool))
        return [position for position in range(X.shape[1]) if position not in redundant]

    def fit_results(self, y: Floats, index: Floats) -> Results:
        pairs = {
            "r2_w": (self.within(y), self.within(index), self.weights),
            "r2_b": (self.means(y), self.means(index), None if self.weights is None else self.means(self.weights)),
            "r2_o": (y, index, self.weights),
        }
        return {name: correlation(*pair) ** 2 for name, pair in pairs.items()}


def _fixed(session: Session, problem: Problem, panels: _Panels, variance: Variance) -> Estimates:
    problem = _without_constant_in_panels(session, problem, panels)
    y, X, weights = outcome_of(problem), live_columns(problem.model.equations[MAIN])[0], panels.weights
    n, df = problem.count(), _checked(problem.count() - panels.count - (X.shape[1] - 1))
    # Adding the grand means back gives a constant that is the average effect.
    swept_y, swept_X = (panels.within(values) + np.average(values, axis=0, weights=weights) for values in (y, X))
    fit = least_squares(swept_y, swept_X, weights)
    index, error_variance = X @ fit.b, fit.rss / df
    effects, total = panels.means(y - index), total_squares(swept_y, weights, constant=True)
    results = panels.fit_results(y, index) | {
        "title": "Fixed-effects (within) regression",
        "df_r": df,
        "df_a": panels.count - 1,
        "rss": fit.rss,
        "r2": 1 - fit.rss / total,
        "ll": normal_loglik(fit.rss, n),
        "rmse": np.sqrt(error_variance),
        "sigma_e": np.sqrt(error_variance),
        "sigma_u": effects.std(ddof=1),
        "corr": correlation(effects[panels.codes], index, weights),
    }
    if variance.is_robust:
        V, results["df_r"] = robust_covariance(fit, problem, problem.clusters())
    else:
        V = error_variance * fit.bread
        F = (float(products(unexplained(y, X, weights), weights)) - fit.rss) / (panels.count - 1) / error_variance
        results |= {"F_f": F, "p_f": f_tail(F, panels.count - 1, df)}
    return linear_estimates(problem, fit, V, error_variance, variance, results)


def _without_constant_in_panels(session: Session, problem: Problem, panels: _Panels) -> Problem:
    X, positions = live_columns(problem.model.equations[MAIN])
    columns, kept = list(problem.specification.main.columns), [positions[each] for each in panels.varying(X)]
    for position in positions[:-1]:
        if position not in kept:
            session.console.print(f"note: {columns[position].name} omitted because of collinearity.")
            columns[position] = columns[position].marked("omitted")
    return problem.with_main(replace(problem.specification.main, columns=tuple(columns)))


def _random(problem: Problem, panels: _Panels, variance: Variance) -> Estimates:
    """Swamy and Arora's variance components, with the harmonic mean of the panels' sizes."""
    y, X = outcome_of(problem), live_columns(problem.model.equations[MAIN])[0]
    varying, means = panels.varying(X), panels.means(X)
    within = unexplained(panels.within(y), panels.within(X)[:, varying])
    between = unexplained(panels.means(y), means)
    between_rank = X.shape[1] - len(
        redundant_columns([means[:, -1]], list(means.T[:-1]), np.ones(len(means), dtype=bool))
    )
    row_variance = within @ within / _checked(len(y) - panels.count - len(varying))
    effect_variance = max(
        between @ between / _checked(panels.count - between_rank) - row_variance * (1 / panels.sizes).mean(), 0
    )

    shares = 1 - np.sqrt(row_variance / (row_variance + panels.sizes * effect_variance))
    fit = least_squares(panels.within(y, shares), panels.within(X, shares))
    error_variance = fit.rss / (len(y) - X.shape[1])
    V = robust_covariance(fit, problem, problem.clusters())[0] if variance.is_robust else error_variance * fit.bread
    results = panels.fit_results(y, X @ fit.b) | {
        "title": "Random-effects GLS regression",
        "rmse": np.sqrt(error_variance),
        "sigma_e": np.sqrt(row_variance),
        "sigma_u": np.sqrt(effect_variance),
    }
    return linear_estimates(problem, fit, V, error_variance, variance, results)


def _checked(df: float) -> float:
    if df <= 0:
        raise StataError(2001, "insufficient observations: too few rows within panels, or too few panels")
    return df


def _check_options(call: Call, model: str) -> None:
    weights = {"re": (), "fe": ("aweight", "fweight", "pweight"), "mle": ("iweight",)}[model]
    if call.weight and call.weight.type not in weights:
        raise StataError(101, f"{call.weight.type}s not allowed with xtreg, {model}")
    if variance_of(call, "").kind == ("conventional" if model == "mle" else "oim"):
        raise StataError(198, f"vce({call['vce'].keyword}) not allowed with xtreg, {model}")
    for option in _ONLY_MLE:
        if call.given(option.name) and model != "mle":
            raise StataError(198, f"option {option.label()} is allowed only with option mle")
