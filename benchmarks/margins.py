"""Time `margins, dydx(*)` against the fit before it: python benchmarks/margins.py

It fails if margins takes more than three times as long. Each time is elapsed, the best of five, with kernels loaded.
"""

import sys

from harness import WORKLOADS, command_time, loaded, print_heading, print_row

MOST_RATIO = 3.0
REPEATS = 5


def main() -> int:
    print_heading("workload", "rows", "fit (s)", "margins (s)", "ratio")
    ratios = []
    for name in ("heckoprobit", "biprobit"):
        session = loaded(name)
        fit = command_time(session, WORKLOADS[name]["command"], repeats=REPEATS)
        margins = command_time(session, "margins, dydx(*)", repeats=REPEATS)
        ratios.append(margins / fit)
        print_row(name, f"{session.data.n_rows:,}", f"{fit:.3f}", f"{margins:.3f}", f"{ratios[-1]:.2f}")
    return int(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
