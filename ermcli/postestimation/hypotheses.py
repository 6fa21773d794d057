"""Wald tests on stored estimates: χ², or F when they have degrees of freedom."""

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.inference.wald import TestStatistic, wald, wald_by_root, wald_of_entries
from ermcli.missing import with_nan
from ermcli.model.names import equations_of
from ermcli.specification.estimates import Estimates


def reported_test(estimates: Estimates, chi2: float, df: int, adjust: bool = True) -> TestStatistic:
    """A Wald statistic as these estimates report it; `adjust` applies the survey correction after svy."""
    df_r = estimates.df
    if df_r is None:
        return TestStatistic(chi2, df)
    statistic = chi2 / df if df else np.nan
    if adjust and estimates.variance.adjusts_tests:  # F = W (d − k + 1) / (k d) on (k, d − k + 1), for design df d
        statistic = statistic * (df_r - df + 1) / df_r if df_r >= df else np.nan
        df_r = df_r - df + 1
    return TestStatistic(statistic, df, df_r)


def restricted_estimates(b: Floats, V: Floats, R: Floats, r: Floats) -> tuple[Floats, Floats, Mask]:
    """b moved by the least distance, in the metric of V, that makes R·b = r; its covariance; and the entries fixed."""
    kept = np.delete(np.arange(len(R)), wald(b, V, R, r).dropped)
    R, r = R[kept], r[kept]
    gain = np.linalg.solve(R @ V @ R.T, R @ V).T
    moved, remaining = b - gain @ (R @ b - r), V - gain @ R @ V
    fixed = np.diag(remaining) < 1e-12 * np.diag(V)
    moved[fixed & (np.abs(moved) < 1e-12 * np.abs(b))] = 0.0
    return moved, remaining, fixed


def hausman_statistic(gap: Floats, V_b: Floats, V_B: Floats) -> tuple[float, int, bool]:
    """gap′·(V_b − V_B)⁻·gap, the rank, and whether that matrix, which need not be, is positive semidefinite."""
    scale = np.sqrt(np.diag(V_b))
    values, vectors = np.linalg.eigh((V_b - V_B) / np.outer(scale, scale))
    kept = np.abs(values) > 1e-10
    statistic = ((vectors[:, kept].T @ (gap / scale)) ** 2 / values[kept]).sum()
    return float(statistic), int(kept.sum()), bool((values[kept] > 0).all())


def with_model_test(estimates: Estimates, roots: tuple[Floats, Floats] | None = None) -> Estimates:
    """Store the test that every coefficient but _cons is zero in the first e(k_eq_model) equations.

    `roots` are square roots of e(V) and of the model-based covariance, where they are at hand.
    """
    stored, names = estimates.stored, estimates.names
    n_equations = int(stored.scalar("k_eq_model")) if "k_eq_model" in stored else 1
    equations = _modelled_equations(estimates)[:n_equations]
    tested = [stripe.equation in equations and stripe.name != "_cons" for stripe in names]
    entries = np.flatnonzero(tested)
    if roots is None:
        test = wald_of_entries(estimates.b, estimates.V, entries)
        df = _model_based_rank(estimates, entries, test.rank)
    else:
        test = wald_by_root(estimates.b, roots[0], entries)
        df = (test if roots[1] is roots[0] else wald_by_root(estimates.b, roots[1], entries)).rank
    # A variance from too few clusters or replications cannot test all that the model has.
    df_m = _reported_df(estimates, tested, test.rank, df)
    result = reported_test(estimates, test.statistic if df_m == test.rank == df else np.nan, df_m)
    if df_m < df and "rank" in stored:
        estimates = estimates.updated(rank=_rank(estimates))
    if result.df_r is None:
        return estimates.updated(df_m=df_m, chi2=result.statistic, p=result.p, chi2type="Wald", F=None)
    return estimates.updated(df_m=df_m, F=result.statistic, p=result.p, chi2=None, chi2type=None)


def _reported_df(estimates: Estimates, tested: list[bool], rank: int, df: int) -> int:
    """The degrees of freedom to report for a model with `df` slopes, whose block of e(V) has this `rank`.

    Where the constant is the only other parameter, as in regress and probit, Stata counts the rank of all e(V) less 1.
    """
    stored, specification = estimates.stored, estimates.specification
    if estimates.variance.is_survey:
        return df  # the design's own adjustment then leaves no denominator
    untested = [stripe.name for stripe, is_tested in zip(estimates.names, tested, strict=True) if not is_tested]
    is_one_index = untested == ["_cons"] and specification is not None and specification.by_likelihood
    is_singular = rank < df or stored.scalar("N_clust") <= df + 1
    if is_one_index and is_singular and not estimates.variance.prefix:
        return max(min(rank, _rank(estimates) - 1), 0)
    return min(rank, df)


def _rank(estimates: Estimates) -> int:
    """That of e(V). Rounding can hide that G clusters, whose scores sum to zero, give no more than G − 1."""
    return int(np.fmin(covariance_rank(estimates.V), estimates.stored.scalar("N_clust") - 1))


def _modelled_equations(estimates: Estimates) -> list[str]:
    """Those of e(b) that hold coefficients. A main equation with only cutpoints keeps its place."""
    equations = [name for name in equations_of(estimates.names) if not name.startswith("/")]
    specification = estimates.specification
    return [specification.main.name, *equations] if specification and not specification.main.columns else equations


def _model_based_rank(estimates: Estimates, tested: Ints, otherwise: int) -> int:
    model_based = estimates.stored.matrix("V_modelbased")
    return otherwise if model_based is None else wald_of_entries(estimates.b, with_nan(model_based.values), tested).rank


def covariance_rank(V: Floats) -> int:
    return wald_of_entries(np.zeros(len(V)), V, np.arange(len(V))).rank
