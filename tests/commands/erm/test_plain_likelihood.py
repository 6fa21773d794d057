"""Whole commands against a slow likelihood that knows only the data and the names in e(b)."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import multivariate_normal


class Plain:
    """`kinds` maps each dependent variable, the main one first, to linear, probit, ordered or a tobit's limits."""

    def __init__(self, stata, kinds, selected=None, weight=None, effect_points=24):
        estimates, data = stata.session.estimates, stata.session.data
        used = estimates.sample_mask(data)
        self.data = {name: each.floats()[used] for name, each in data.variables.items() if not each.is_string}
        self.names, self.kinds, self.n = estimates.names, kinds, int(used.sum())
        self.selected = np.ones(self.n, bool) if selected is None else selected(self.data)
        self.weights = self.data[weight] if weight else np.ones(self.n)
        self.effect_points = effect_points

    def column(self, parts):
        values = np.ones(self.n)
        for part in parts:
            marks, _, name = part.rpartition(".")
            level = marks.rstrip("bcno")
            values = values * (1 if name == "_cons" else self.data[name] == int(level) if level else self.data[name])
        return values

    def by_row(self, b, equation, label, default):
        """An ancillary parameter, which may differ by the levels in its name."""
        found = [(value, s.name.split("#")) for s, value in zip(self.names, b, strict=True) if s.equation == equation]
        found = [(value, [part for part in parts if part != label]) for value, parts in found if label in parts]
        if not found:
            return np.full(self.n, default)
        known = sum(self.column(parts) for _, parts in found) > 0
        return np.where(known, sum(value * self.column(parts) for value, parts in found), found[0][0])

    def ranges(self, b, name, kind):
        """The limits of the equation's error in each row."""
        y = self.data[name]
        terms = [v * self.column(s.name.split("#")) for s, v in zip(self.names, b, strict=True) if s.equation == name]
        if kind == "linear":
            lower = upper = y
        elif kind == "probit":
            lower, upper = np.where(y != 0, 0, -np.inf), np.where(y != 0, np.inf, 0)
        elif kind == "ordered":
            levels = np.unique(y[self.selected] if name == next(iter(self.kinds)) else y)
            cuts = [
                self.by_row(b, f"/{name}", f"cut{k}", 0.0) + self.by_row(b, f"/{name}", f"c.cut{k}", 0.0)
                for k in range(1, len(levels))
            ]
            cuts = np.array([np.full(self.n, -np.inf), *cuts, np.full(self.n, np.inf)])
            rank = np.minimum(np.searchsorted(levels, y), len(levels) - 1)
            lower, upper = cuts[rank, np.arange(self.n)], cuts[rank + 1, np.arange(self.n)]
        elif isinstance(kind, str):  # the upper end of an interval
            lower, upper = (
                np.where(np.isnan(y), -np.inf, y),
                np.where(np.isnan(self.data[kind]), np.inf, self.data[kind]),
            )
        else:
            lower = np.where(y <= kind[0], -np.inf, np.minimum(y, kind[1]))
            upper = np.where(y >= kind[1], np.inf, np.maximum(y, kind[0]))
        return lower - sum(terms), upper - sum(terms)

    def covariance(self, b, pattern, default):
        names = [pattern.format(name) for name in self.kinds]
        deviations = np.array([self.by_row(b, "/", f"var({name})", default) for name in names]).T ** 0.5
        result = deviations[:, :, None] * deviations[:, None, :]
        for i, j in product(range(len(names)), repeat=2):
            if i > j:
                result[:, j, i] = result[:, i, j] = result[:, i, j] * self.by_row(
                    b, "/", f"corr({names[i]},{names[j]})", 0.0
                )
        return result

    def rows(self, b, shifts):
        """Each row's log likelihood for each value of the random effects, shape (values, rows)."""
        lower, upper = np.array([self.ranges(b, *each) for each in self.kinds.items()]).transpose(1, 2, 0)
        covariance = self.covariance(b, "e.{}", 1.0)
        states = np.where(lower == upper, 1, 2)
        states[~self.selected, 0] = 0
        groups = np.unique(np.c_[states, covariance.reshape(self.n, -1)], axis=0, return_inverse=True)[1].ravel()
        result = np.zeros((len(shifts), self.n))
        for rows in (np.flatnonzero(groups == group) for group in range(groups.max() + 1)):
            low, high = ((end[rows] - shifts[:, None]).reshape(-1, len(self.kinds)) for end in (lower, upper))
            result[:, rows] = pattern_loglik(low, high, states[rows[0]], covariance[rows[0]]).reshape(len(shifts), -1)
        return result

    def loglik(self, b):
        effects = self.covariance(b, "{}[id]", 0.0)[0]
        has = np.diag(effects) > 0
        if not has.any():
            return self.weights @ self.rows(b, np.zeros((1, len(has))))[0]
        nodes, weights = np.polynomial.hermite_e.hermegauss(self.effect_points)
        shifts = np.zeros((len(nodes) ** has.sum(), len(has)))
        shifts[:, has] = np.array(list(product(nodes, repeat=has.sum()))) @ np.linalg.cholesky(effects[has][:, has]).T
        masses = np.log(list(product(weights / weights.sum(), repeat=has.sum()))).sum(axis=1)
        kept = masses > -25
        panels = np.unique(self.data["id"], return_inverse=True)[1]
        totals = np.array([np.bincount(panels, row) for row in self.rows(b, shifts[kept])])
        return logsumexp(totals + masses[kept, None], axis=0).sum()


def pattern_loglik(lower, upper, states, covariance):
    """The density of the exact errors, times the probability of the others' ranges given them."""
    exact, ranged = states == 1, states == 2
    slopes = np.linalg.solve(covariance[exact][:, exact], covariance[exact][:, ranged])
    mean = lower[:, exact] @ slopes
    rest = covariance[ranged][:, ranged] - covariance[ranged][:, exact] @ slopes
    density = multivariate_normal(cov=covariance[exact][:, exact]).logpdf(lower[:, exact]) if exact.any() else 0.0
    chance = rectangle(lower[:, ranged] - mean, upper[:, ranged] - mean, np.linalg.cholesky(rest))
    return density + np.log(np.maximum(chance, 1e-300))


def rectangle(lower, upper, root):
    """One variable at a time, by a Gauss-Legendre rule squeezed towards its ends."""
    if not len(root):
        return np.ones(len(lower))
    low, high = ndtr(lower[:, 0] / root[0, 0]), ndtr(upper[:, 0] / root[0, 0])
    if len(root) == 1:
        return high - low
    total = 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(16), strict=True):
        share, slope = (2 + 3 * node - node**3) / 4, 3 * (1 - node**2) / 4
        shift = np.outer(ndtri(np.clip(low + share * (high - low), 1e-300, 1 - 1e-16)), root[1:, 0])
        total = total + weight * slope * rectangle(lower[:, 1:] - shift, upper[:, 1:] - shift, root[1:, 1:])
    return (high - low) * total


def check(stata, command, kinds, **others):
    """The log likelihood is the plain one; e(b) is its maximum; and e(V) is its curvature, in random directions."""
    stata(f"quietly {command}")
    estimates, plain = stata.session.estimates, Plain(stata, kinds, **others)
    top = plain.loglik(estimates.b)
    assert top == pytest.approx(stata.value("e(ll)"), abs=2e-3)
    values, vectors = np.linalg.eigh(estimates.V)
    for z in np.random.default_rng(1).normal(size=(2, len(values))):
        z = z * (values > 1e-12)
        step = 0.05 * vectors @ (np.sqrt(np.abs(values)) * z) / np.linalg.norm(z)
        ahead, behind = plain.loglik(estimates.b + step), plain.loglik(estimates.b - step)
        assert (ahead - behind) / 0.1 == pytest.approx(0, abs=3e-3)
        assert (2 * top - ahead - behind) / 0.05**2 == pytest.approx(1, rel=3e-3)


@pytest.fixture
def simulated(stata):
    stata("""
        quietly {
        set seed 7
        set obs 900
        drawnorm x z1 z2 z3 z4 common
        generate g = runiformint(1, 3)
        generate iw = runiform() + .5
        generate w = .3*x + z1 + .4*common + rnormal()
        generate d = .3*x + z2 + .3*w - .4*common + rnormal() > 0
        generate t = irecode(.2*x + z3 + .5*common + rnormal(), -.6, .7) * 2
        generate h = clip(1 + z4 + .2*t + .3*w + .5*common + rnormal(), 0, 3.5)
        generate s = h > 0
        generate y = x + .5*w + .4*d + .2*t + .1*g + .6*common + rnormal() * (1 + .2*t)
        generate b = y > 1
        generate o = irecode(y, -.5, 1, 2.5) / 2
        generate lo = cond(y > 3, 3, cond(y > 1, y, floor(y))) if y > -2
        generate hi = cond(y < -2, -2, cond(y > 1, y, ceil(y))) if y < 3
        generate rare = cond(!s & _n < 200, 4, g)
        generate tt = cond(!s & t == 4, 5, t)
        }
    """)
    return stata


def is_selected(data):
    return data["s"] == 1


def is_uncensored(data):
    return (data["h"] > 0) & (data["h"] < 3.5)


@pytest.mark.parametrize(
    ("command", "kinds", "others"),
    [
        ("eregress y x i.g, entreat(t = x z3, povariance pocorrelation)", {"y": "linear", "t": "ordered"}, {}),
        (
            "eregress y x, entreat(t = x z3, nointeract pocorr) endogenous(d = x z2, probit pocorr povar)",
            {"y": "linear", "t": "ordered", "d": "probit"},
            {},
        ),
        (
            "eintreg lo hi x, extr(t, povar pocorr nom) tobitsel(h = z4 i.t w, ll(0) ul(3.5) main) endog(w = z1)",
            {"lo": "hi", "h": (0, 3.5), "w": "linear"},
            {"selected": is_uncensored},
        ),
        (
            "eprobit b x i.rare [iweight = iw], select(s = z4 i.t) entreat(t = z3, nointeract)",
            {"b": "probit", "s": "probit", "t": "ordered"},
            {"selected": is_selected, "weight": "iw"},
        ),
        (
            "eoprobit o x, entreat(d = z2 w, pocorrelation) endogenous(w = x z1, noconstant)",
            {"o": "ordered", "d": "probit", "w": "linear"},
            {},
        ),
        (
            "eregress y x c.w##c.w, nocons endog(w = z1, nomain nocons) endog(t = z3, oprobit) select(s = z4, nocons)",
            {"y": "linear", "s": "probit", "t": "ordered", "w": "linear"},
            {"selected": is_selected},
        ),
        (
            "eregress y x, entreat(tt = z3, povariance) select(s = z4 z1)",
            {"y": "linear", "s": "probit", "tt": "ordered"},
            {"selected": is_selected},
        ),
    ],
)
def test_odd_combinations(simulated, command, kinds, others):
    check(simulated, command, kinds, **others)


def test_a_panel_with_selection_and_an_equation_without_an_effect(simulated):
    simulated("""
        generate id = ceil(_n / 3)
        bysort id: generate u = z2[1]
        replace o = irecode(y + u, -.5, 2)
        replace s = z4 + .5*common + .4*u + .6*z3[3*id] > 0
        xtset id
    """)
    command = "xteoprobit o x, select(s = z4) endogenous(w = x z1, nore) reintpoints(15)"
    kinds = {"o": "ordered", "s": "probit", "w": "linear"}
    check(simulated, command, kinds, selected=is_selected, effect_points=24)
