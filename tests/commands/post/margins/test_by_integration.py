"""Models with several auxiliary equations, against the structural function integrated numerically from e(b)."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(60)


class Plain:
    """The outcome is `y`, the errors of `exact` are known, and that of `treatment` is known to lie in a range."""

    def __init__(self, fit, y, exact, treatment, panel=""):
        self.y, self.exact, self.treatment, self.panel = y, exact, treatment, panel
        self.names = [str(name) for name in fit.session.estimates.names]
        rows = fit["e(sample)"] == 1
        self.data = {name: fit[name][rows] for name in fit.session.data.variables}
        self.levels = np.unique(self.data[treatment]).astype(int) if treatment else [0]

    def index(self, b, equation, **values):
        total, data = 0.0, self.data | values
        for name, coefficient in b.items():
            if name.startswith(f"{equation}:") and coefficient:
                parts = [re.fullmatch(r"(?:(\d+)\w*\.|c\.)?(\w+)", part) for part in name.split(":")[1].split("#")]
                for level, variable in (part.groups() for part in parts if part[0] != "_cons"):
                    coefficient = coefficient * (data[variable] == int(level) if level else data[variable])
                total = total + coefficient
        return total

    def cuts(self, b, equation, level):
        own = (f"/{equation}:cut", f"/{equation}:{level}.{self.treatment}#c.cut")
        return np.array([-np.inf, *([b[name] for name in b if name.startswith(own)] or [0]), np.inf])

    def covariance(self, b, equations, level):
        def entry(name, default):
            return b.get(f"/{name}#{level}.{self.treatment}", b.get(f"/{name}", default))

        def matrix(errors, variance):
            scales = np.sqrt([entry(f"var({error})", variance) for error in errors])
            pairs = [[entry(f"corr({j},{k})", entry(f"corr({k},{j})", j == k)) for j in errors] for k in errors]
            return np.array(pairs, dtype=float) * np.outer(scales, scales)

        return matrix([f"e.{j}" for j in equations], 1) + matrix([f"{j}[{self.panel}]" for j in equations], 0)

    def predict(self, b, quantity, level, given_treatment, **values):
        """`quantity` is a function of the outcome's conditional mean and deviation, and of its cutpoints."""
        equations = [self.y, *[self.treatment] * given_treatment, *self.exact]
        sigma, k = self.covariance(b, equations, level), 1 + given_treatment
        slopes = np.linalg.solve(sigma[k:, k:], sigma[k:, :k])
        means = slopes.T @ np.array([self.data[w] - self.index(b, w) for w in self.exact])
        omega = sigma[:k, :k] - sigma[:k, k:] @ slopes
        centre, cuts = (
            self.index(b, self.y, **values, **{self.treatment: level}) + means[0],
            self.cuts(b, self.y, level),
        )
        if not given_treatment:
            return quantity(centre, np.sqrt(omega[0, 0]), cuts)
        rank, scale = np.searchsorted(self.levels, self.data[self.treatment]), np.sqrt(omega[1, 1])
        ends = self.cuts(b, self.treatment, level)[[rank, rank + 1]] - self.index(b, self.treatment) - means[1]
        lower, upper = np.clip(ends / scale, -9, 9)
        z = lower + (upper - lower) * (NODES[:, None] + 1) / 2
        weights, loading = NODE_WEIGHTS[:, None] * norm.pdf(z), omega[0, 1] / scale
        values = quantity(centre + loading * z, np.sqrt(omega[0, 0] - loading**2), cuts)
        return (weights * values).sum(axis=0) / weights.sum(axis=0)

    def observed(self, b, quantity, **values):
        each = [self.predict(b, quantity, level, bool(self.treatment), **values) for level in self.levels]
        return np.choose(np.searchsorted(self.levels, self.data[self.treatment]), each) if self.treatment else each[0]


def mean(centre, deviation, cuts):
    return centre


def second_level(centre, deviation, cuts):
    return norm.cdf((cuts[2] - centre) / deviation) - norm.cdf((cuts[1] - centre) / deviation)


def censored_at_three(centre, deviation, cuts):
    z = (centre - 3) / deviation
    return 3 + deviation * (z * norm.cdf(z) + norm.pdf(z))


def check(fit, plain, command, averages):
    """The estimates, and the delta method's standard errors by central differences."""
    estimates = fit.session.estimates

    def at(b):
        return np.array(averages(dict(zip(plain.names, b, strict=True))))

    steps = 1e-3 * np.sqrt(np.diag(estimates.V)) + 1e-9
    jacobian = np.array([at(estimates.b + step) - at(estimates.b - step) for step in np.diag(steps)]).T / (2 * steps)
    expected = [at(estimates.b), np.sqrt(np.diag(jacobian @ estimates.V @ jacobian.T))]
    assert_allclose(fit.margins(command), expected, rtol=2e-5, atol=1e-9, err_msg=command)


def check_slope(fit, plain, variable, quantity, statistic):
    def slope(b):
        up, down = (plain.observed(b, quantity, **{variable: plain.data[variable] + step}) for step in (1e-3, -1e-3))
        return [np.mean(up - down) / 2e-3]

    check(fit, plain, f"margins, dydx({variable}) predict({statistic})", slope)


def check_effects(fit, plain, quantity, options=""):
    control, *others = plain.levels

    def effects(b, given, rows):
        base = plain.predict(b, quantity, control, given)
        return [(plain.predict(b, quantity, level, given) - base)[rows].mean() for level in others]

    def potential(b):
        return [plain.predict(b, quantity, level, False).mean() for level in plain.levels]

    received = plain.data[plain.treatment]
    check(fit, plain, f"estat teffects, pomean {options}", potential)
    check(fit, plain, f"estat teffects, {options}", lambda b: effects(b, False, slice(None)))
    check(fit, plain, f"estat teffects, atet {options}", lambda b: effects(b, True, received == others[0]))
    last = f"subpop(if {plain.treatment} == {others[-1]})"
    check(fit, plain, f"estat teffects, atet {last} {options}", lambda b: effects(b, True, received == others[-1]))


def test_an_ordinal_treatment_beside_a_continuous_covariate(fitted):
    fit = fitted(
        "keep in 1/700\neregress lwage age, endogenous(school = parent_school)"
        " entreat(satisfaction = distance trained, povariance pocorrelation)"
    )
    plain = Plain(fit, "lwage", ["school"], "satisfaction")
    check_effects(fit, plain, mean)
    check_slope(fit, plain, "school", censored_at_three, "ystar(3, .)")


def test_an_ordinal_outcome_with_selection_a_treatment_and_a_covariate(fitted):
    fit = fitted(
        "keep in 1/700\neoprobit satisfaction age, endogenous(school = parent_school) select(works = age children)"
        " entreat(trained = distance, pocorrelation)"
    )
    plain = Plain(fit, "satisfaction", ["school"], "trained")
    check_effects(fit, plain, second_level, "outlevel(2)")
    check_slope(fit, plain, "age", second_level, "outlevel(2)")


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ("endogenous(school = parent_school distance) endogenous(distance = trained, nomain)", ["distance"]),
        ("endogenous(school = parent_school) tobitselect(hours = age children, ll(0) main)", ["hours"]),
        ("endogenous(school = parent_school) endogenous(distance = children, nomain)", []),
    ],
)
def test_the_equations_that_are_conditioned_on(fitted, options, exact):
    fit = fitted(f"keep in 1/700\neprobit promoted age, {options}")
    check_slope(fit, Plain(fit, "promoted", ["school", *exact], ""), "school", second_level, "pr")


def test_random_effects_join_the_errors_of_every_equation(fitted):
    fit = fitted(
        "keep in 1/750\nxtset id year\nxteprobit healthy age, entreat(insured = premium, nointeract) reintpoints(4)",
        "patients",
    )
    plain = Plain(fit, "healthy", [], "insured", "id")
    check_effects(fit, plain, second_level)
    check_slope(fit, plain, "age", second_level, "pr")
