"""What the default checks add to each workload's processor time: python benchmarks/checks.py [NAME ...]

It fails if they add more than half.
"""

import sys
import time

from harness import WORKLOADS, best_time, loaded, print_heading, print_row

MOST_ADDED = 0.5
ROUNDS = 7


def added_share(name: str) -> float:
    """Print one row. The fits with and without checks take turns, so that a busy spell slows both."""
    session, checked = loaded(name), WORKLOADS[name]["command"]
    unchecked = checked + (" nochecks" if ", " in checked else ", nochecks")
    session.execute(f"set processors 1\n{checked}")
    notes = session.e.macro("diagnoses")
    rounds = [
        [best_time(lambda line=line: session.execute(line), 1, time.process_time) for line in (unchecked, checked)]
        for _ in range(ROUNDS)
    ]
    without, with_checks = map(min, zip(*rounds, strict=True))
    print_row(name, f"{without:.3f} s", f"{with_checks:.3f} s", f"{with_checks / without - 1:.0%}", notes)
    return with_checks / without - 1


def main() -> int:
    names = sys.argv[1:] or [name for name, each in WORKLOADS.items() if each["command"].startswith(("e", "xte"))]
    print_heading("workload", "nochecks", "default", "added", "notes")
    return max([added_share(name) for name in names]) > MOST_ADDED


if __name__ == "__main__":
    sys.exit(main())
