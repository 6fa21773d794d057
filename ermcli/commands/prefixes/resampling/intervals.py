"""From bootstrap replications to a variance, a bias and confidence intervals."""

import numpy as np
from scipy.special import ndtr, ndtri

from ermcli.arrays import Floats
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.report import show, showing_options
from ermcli.commands.prefixes.resampling.saving import keeps_doubles
from ermcli.commands.prefixes.resampling.stored import resampled
from ermcli.commands.prefixes.resampling.study import Study
from ermcli.commands.prefixes.resampling.units import Units
from ermcli.data.statistics import Statistics
from ermcli.interpreter.session import Session
from ermcli.results import Matrix
from ermcli.syntax import Flag

TIES = Flag("TIEs", help="count half of the replications that equal the observed value as below it")


def conclude(
    session: Session, study: Study, units: Units, table: Floats, results: Results, acceleration: Floats | None = None
) -> None:
    """Store and show the results of these replications, in which a failure is a row of NaN."""
    options, showing, observed = study.options, showing_options(session, study), study.trial.values
    complete = table[~np.isnan(table[:, 0])]
    moves = np.ptp(complete, axis=0) > 0
    if not keeps_doubles(options):
        complete = _as_stored(complete)
    gaps = complete - (observed if options["mse"] else complete.mean(axis=0))
    gaps *= moves | (complete[0] != _as_stored(observed))  # rounding alone is no spread
    V = gaps.T @ gaps / (len(complete) - (not options["mse"]))

    level, se = level_of(session, showing), np.sqrt(np.diag(V))
    z = ndtri(0.5 + level / 200) * np.array([[-1.0], [1.0]])
    z0 = _median_bias(complete, observed, options["ties"])
    vectors = {
        "b_bs": complete.mean(axis=0),
        "reps": np.full(len(se), len(complete)),
        "bias": (complete.mean(axis=0) - observed) * (se > 0),
        "se": se,
        "z0": z0,
        "accel": acceleration,
    }
    limits = {
        "ci_normal": observed + z * se,
        "ci_percentile": _quantiles(complete, ndtr(z) + np.zeros_like(se)),
        "ci_bc": _quantiles(complete, ndtr(2 * z0 + z)),
    }
    if acceleration is not None:
        limits["ci_bca"] = _quantiles(complete, ndtr(z0 + (z0 + z) / (1 - acceleration * (z0 + z))))
    names = study.trial.statistics.names
    results = {
        "N_reps": len(complete),
        "level": level,
        **{name: Matrix.of(vector, ["y1"], names) for name, vector in vectors.items() if vector is not None},
        **{name: Matrix.of(rows, ["ll", "ul"], names) for name, rows in limits.items()},
        "vce": "bootstrap",
        "vcetype": "Bstrap *" if options["mse"] else "Bootstrap",
        "ties": "ties" if options["ties"] else None,
        **results,
    }
    session.estimates = resampled(session, study, units, V, len(table) - len(complete), results)
    show(session, session.estimates, showing)


def _as_stored(values: Floats) -> Floats:
    """Stata computes from its file of replications, which holds floats."""
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32).astype(np.float64)
    return np.where(np.isfinite(rounded), rounded, values)


def _median_bias(replications: Floats, observed: Floats, splits_ties: bool) -> Floats:
    """z₀; NaN if all the replications lie on one side. A tie is judged at the precision they are kept in."""
    tied = (replications == observed) | (replications == _as_stored(observed))
    share = np.mean(np.where(tied, 0.5 if splits_ties else 1.0, replications < observed), axis=0)
    return np.where((share > 0) & (share < 1), ndtri(share), np.nan)


def _quantiles(replications: Floats, shares: Floats) -> Floats:
    """Each column's quantiles at its own two shares, by the rule of summarize."""
    limits = np.full(shares.shape, np.nan)
    for column, values in enumerate(replications.T):
        statistics = Statistics(values.copy())
        for end in np.flatnonzero(~np.isnan(shares[:, column])):
            limits[end, column] = statistics.percentile(100 * shares[end, column])[0]
    return limits
