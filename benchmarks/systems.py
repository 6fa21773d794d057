"""Time the ordinal workloads typed as cmp, beside eoprobit: python benchmarks/systems.py

It fails if the log likelihoods differ, or if cmp takes more than 1.3 times the processor time.
"""

import sys
import time
from functools import partial

from harness import WORKLOADS, best_time, loaded, print_heading, print_row

GREATEST_RATIO = 1.3
ROUNDS = 9
SELECT = "(s = x1 x2 x3 x4 z_s)"
FIRST, SECOND = "(d1 = x1 x2 x3 x4 z_d1)", "(d2 = x1 x2 x3 x4 z_d2)"
AS_CMP = {
    "trivariate": f"cmp (y = x1 x2 x3 x4 x5 i.d1) {SELECT} {FIRST}, ind(s*5 4 4) nolr quietly",
    "quadrivariate": f"cmp (y = x1 x2 x3 x4 x5 i.d1 i.d2) {SELECT} {FIRST} {SECOND}, ind(s*5 4 4 4) nolr quietly",
}


def measure(name: str) -> list[str]:
    """Print one row, and return what it misses."""
    session, commands = loaded(name), (WORKLOADS[name]["command"], AS_CMP[name])
    session.execute("set processors 1")
    logliks = []
    for command in commands:
        session.execute(command)
        logliks.append(session.e.scalar("ll"))

    # The two take turns, so that a busy spell of the machine slows both.
    fits = [partial(session.execute, command) for command in commands]
    rounds = [[best_time(fit, 1, time.process_time) for fit in fits] for _ in range(ROUNDS)]
    extended, system = map(min, zip(*rounds, strict=True))
    print_row(name, f"{logliks[1]:.3f}", f"{extended:.3f} s", f"{system:.3f} s", f"{system / extended:.2f}")
    misses = [f"{name}: the log likelihoods differ, {logliks}"] * (abs(logliks[0] - logliks[1]) > 1e-3)
    return misses + [f"{name}: cmp is slower than its target"] * (system > GREATEST_RATIO * extended)


def main() -> int:
    print_heading("workload", "log likelihood", "eoprobit", "cmp", "ratio")
    misses = [miss for name in AS_CMP for miss in measure(name)]
    print("", *misses or ["Every target holds."], sep="\n")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
