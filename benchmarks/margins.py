"""Time `margins, dydx(*)` against the fit before it: python benchmarks/margins.py

It fails if margins takes more than three times as long. Each time is elapsed, the best of five, with kernels loaded.
"""

import io
import sys
import time

import numpy as np

from ermcli.console import Console
from ermcli.data.dataset import Dataset, Variable
from ermcli.missing import coded
from ermcli.session import Session

MOST_RATIO = 3.0
REPEATS = 5
WORKLOADS = {
    "heckoprobit": (50_000, "eoprobit level x1 x2 x3 x4 x5, select(d = x1 x2 x3 x4 z)"),
    "heckoprobit, classic": (50_000, "heckoprobit level x1 x2 x3 x4 x5, select(d = x1 x2 x3 x4 z)"),
    "biprobit": (100_000, "eprobit success x1 x2 x3 x4 x5, endogenous(d = x1 x2 x3 x4 z, probit)"),
}


def simulated(rows: int) -> Dataset:
    """`d` selects the five-level outcome, and is an endogenous covariate of the binary one."""
    rng = np.random.default_rng(rows)
    x = np.column_stack([rng.standard_normal((rows, 4)), rng.random(rows) < 0.4])
    z = rng.standard_normal(rows)
    errors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], rows)
    d = 0.4 + x[:, :4] @ [0.3, 0.3, -0.2, 0.2] + 0.8 * z + errors[:, 1] > 0
    latent = x @ [0.5, -0.4, 0.3, -0.2, 0.4] + errors[:, 0]
    columns = {f"x{k + 1}": column for k, column in enumerate(x.T)} | {
        "z": z,
        "d": d,
        "level": np.where(d, np.searchsorted([-0.9, -0.1, 0.6, 1.4], latent) + 1, np.nan),
        "success": latent + 0.6 * d > 0,
    }
    return Dataset.of(Variable.of(name, coded(values.astype(float)), "double") for name, values in columns.items())


def seconds(session: Session, command: str) -> float:
    times = []
    for _ in range(REPEATS + 1):  # the first also loads the kernels
        start = time.perf_counter()
        session.execute(command)
        times.append(time.perf_counter() - start)
    return min(times[1:])


def main() -> int:
    print(f"{'workload':<22}{'rows':>9}{'fit (s)':>10}{'margins (s)':>13}{'ratio':>8}")
    ratios = []
    for name, (rows, command) in WORKLOADS.items():
        session = Session(Console(io.StringIO()))
        session.data = simulated(rows)
        fit, margins = seconds(session, command), seconds(session, "margins, dydx(*)")
        ratios.append(margins / fit)
        print(f"{name:<22}{rows:>9,}{fit:>10.3f}{margins:>13.3f}{ratios[-1]:>8.2f}")
    return int(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
