"""Simulate three datasets and fit them with plain SciPy likelihoods: python tests/reference/make_scipy_cases.py

It writes the cases named scipy_*, and imports nothing from ermcli. Each likelihood takes the parameters as Stata
reports them. Integrals use a fixed, fine grid, and standard errors come from a Hessian by central differences.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtr, roots_hermitenorm, roots_legendre
from scipy.stats import norm

FOLDER = Path(__file__).parent
PANELS, YEARS = 120, 5


def bivariate(a, b, rho):
    """Pr(U < a, V < b) for standard normals: Φ(a)Φ(b), plus their density at (a, b) integrated from 0 to ρ."""
    total = ndtr(a) * ndtr(b)
    for node, weight in zip(*roots_legendre(12), strict=True):
        r = rho * (node + 1) / 2
        density = np.exp(-(a * a - 2 * r * a * b + b * b) / (2 * (1 - r * r))) / (2 * np.pi * np.sqrt(1 - r * r))
        total = total + weight * rho / 2 * density
    return total


def over_panels(row_likelihood, variance):
    """The log likelihood, where `row_likelihood(effect)` is (rows, nodes) for a normal effect at each node."""
    nodes, weights = roots_hermitenorm(60)
    rows = np.log(np.maximum(row_likelihood(np.sqrt(variance) * nodes), 1e-300))
    return logsumexp(rows.reshape(PANELS, YEARS, -1).sum(axis=1), b=weights / weights.sum(), axis=1).sum()


def columns(data, names):
    return (data[name].to_numpy()[:, None] for name in names.split())


def draws(seed, rho):
    """Panel identifiers and two covariates; two errors with this correlation; and a random effect."""
    rng = np.random.RandomState(seed)  # the legacy generator, whose stream is the same in every NumPy release
    x, z, u, v = rng.randn(4, PANELS * YEARS)
    panel, year = np.divmod(np.arange(PANELS * YEARS), YEARS)
    data = pd.DataFrame({"id": panel + 1, "year": year + 1, "x": x.round(3), "z": z.round(3)})
    return data, rho * v + np.sqrt(1 - rho**2) * u, v, 0.7 * rng.randn(PANELS)[panel]


def xteintreg():
    data, u, v, effect = draws(1, 0.4)
    data["w"] = (0.2 + 0.3 * data.x + 0.8 * data.z + v).round(3)
    band = np.floor(0.5 + 0.6 * data.x - 0.5 * data.w + effect + u).clip(-2, 2)
    data["lo"], data["hi"] = band.where(band > -2), (band + 1).where(band < 2)
    x, z, w, lo, hi = columns(data.fillna({"lo": -np.inf, "hi": np.inf}), "x z w lo hi")

    def loglik(bx, bw, b0, gx, gz, g0, var_y, var_w, rho, var_effect):
        residual = (w - gx * x - gz * z - g0) / np.sqrt(var_w)
        mean, sd = bx * x + bw * w + b0 + rho * np.sqrt(var_y) * residual, np.sqrt(var_y * (1 - rho**2))
        density = norm.pdf(residual) / np.sqrt(var_w)
        return over_panels(lambda a: density * (ndtr((hi - mean - a) / sd) - ndtr((lo - mean - a) / sd)), var_effect)

    truth = {"lo:x": 0.6, "lo:w": -0.5, "lo:_cons": 0.5, "w:x": 0.3, "w:z": 0.8, "w:_cons": 0.2}
    truth |= {"/var(e.lo)": 1, "/var(e.w)": 1, "/corr(e.w,e.lo)": 0.4, "/var(lo[id])": 0.49}
    script = "xtset id year\nxteintreg lo hi x, endogenous(w = x z, nore) reintpoints(15)"
    write("xteintreg", "Random-effects interval outcome with an endogenous covariate", data, script, loglik, truth)


def xteprobit():
    data, u, v, effect = draws(2, 0.4)
    data["s"] = (0.6 + 0.3 * data.x + 0.9 * data.z + v > 0).astype(float)
    data["y"] = (-0.2 + 0.7 * data.x + effect + u > 0).astype(float).where(data.s == 1)
    x, z, s, y = columns(data.fillna(0), "x z s y")

    def loglik(bx, b0, gx, gz, g0, rho, var_effect):
        sign, selection = 2 * y - 1, gx * x + gz * z + g0
        return over_panels(
            lambda a: np.where(s == 1, bivariate(sign * (bx * x + b0 + a), selection, sign * rho), ndtr(-selection)),
            var_effect,
        )

    truth = {"y:x": 0.7, "y:_cons": -0.2, "s:x": 0.3, "s:z": 0.9, "s:_cons": 0.6}
    truth |= {"/corr(e.s,e.y)": 0.4, "/var(y[id])": 0.49}
    script = "xtset id year\nxteprobit y x, select(s = x z, nore) reintpoints(15)"
    write("xteprobit", "Random-effects binary outcome with selection", data, script, loglik, truth)


def heckoprobit():
    data, u, v, _ = draws(3, -0.5)
    data["s"] = (0.5 + 0.3 * data.x + 0.9 * data.z + v > 0).astype(float)
    data["y"] = pd.Series(np.digitize(0.7 * data.x + u, [-0.6, 0.5]) + 1.0).where(data.s == 1)
    x, z, s, y = columns(data.fillna(1), "x z s y")

    def loglik(bx, gx, gz, g0, cut1, cut2, athrho):
        cuts, level, selection = np.array([-30, cut1, cut2, 30]), y.astype(int), gx * x + gz * z + g0
        upper, lower = (bivariate(cuts[k] - bx * x, selection, -np.tanh(athrho)) for k in (level, level - 1))
        return np.log(np.where(s == 1, upper - lower, ndtr(-selection))).sum()

    truth = {"y:x": 0.7, "s:x": 0.3, "s:z": 0.9, "s:_cons": 0.5, "/cut1": -0.6, "/cut2": 0.5, "/athrho": -0.55}
    write("heckoprobit", "Ordinal outcome with selection", data, "heckoprobit y x, select(s = x z)", loglik, truth)


def write(command, title, data, script, loglik, truth):
    """Maximize from the true values, and write the data and the case."""
    rows = len(data)
    found = minimize(lambda b: -loglik(*b) / rows, list(truth.values()), method="SLSQP", jac="3-point", tol=1e-14)
    assert found.success, found.message
    b, size = found.x, 1e-3
    steps = size * np.eye(len(b))

    def second_difference(h, k):
        return loglik(*(b + h + k)) - loglik(*(b + h - k)) - loglik(*(b - h + k)) + loglik(*(b - h - k))

    hessian = np.array([[second_difference(h, k) for h in steps] for k in steps]) / (4 * size**2)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))

    name = f"scipy_{command}"
    data.to_stata(FOLDER / "data" / f"{name}.dta", write_index=False, version=118, time_stamp=pd.Timestamp("2026"))
    lines = [f'title = "{title}"', 'source = "simulated data"', 'computed_by = "make_scipy_cases.py"']
    lines += [f'script = """\nuse {name}\n{script}\n"""', "", "[expect]"]
    lines += [f'"e(N)" = "{rows}"', f'"e(ll)" = "{loglik(*b):.4f}"']
    for parameter, estimate, error in zip(truth, b, errors, strict=True):
        lines += [f'"_b[{parameter}]" = "{estimate:.6f}"', f'"_se[{parameter}]" = "{error:.6f}"']
    (FOLDER / f"{name}.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    xteintreg()
    xteprobit()
    heckoprobit()
