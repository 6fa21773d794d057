"""How time and memory grow with rows, columns and panels: python benchmarks/growth.py [NAME ...]

Each large fit runs in a process of its own, whose peak memory is read from the operating system (not on Windows).
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

from harness import WORKLOADS, best_time, command_time, data_file, loaded, print_heading, print_row

MOST_GROWTH = 12  # at ten times the rows
MATRICES = 6  # of parameters by parameters, which an iteration holds at once
MEGABYTE = 1e6


class Run(NamedTuple):
    seconds: float  # on two threads
    rows: int
    dataset: float  # megabytes
    matrix: float
    peak: float  # during one fit


def run(name: str, scale: float) -> Run:
    session = loaded(name, scale)
    session.execute(f"set processors 2\n{WORKLOADS[name]['command']}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    seconds = best_time(lambda: session.execute(WORKLOADS[name]["command"]))
    assert session.e.scalar("converged") != 0  # least squares has none
    dataset = sum(variable.values.nbytes for variable in session.data.variables.values())
    matrix = session.e.matrix("V").values.nbytes
    return Run(seconds, session.data.n_rows, dataset / MEGABYTE, matrix / MEGABYTE, peak / MEGABYTE)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def grow(name: str, scale: int) -> list[str]:
    apart(data_file, name, scale)  # simulated elsewhere, since a child inherits its parent's peak
    small, large = apart(run, name, 1), apart(run, name, scale)
    growth, limit = large.seconds / small.seconds, 4 * large.dataset + 400 + MATRICES * large.matrix
    memory = f"{large.peak:,.0f} MB", f"{limit:,.0f} MB"
    print_row(f"{name} × {scale}", f"{large.rows:,}", f"{large.seconds:.2f} s", f"{growth:.1f}", *memory)
    checks = {"time": growth <= MOST_GROWTH * scale / 10, "memory": large.peak <= limit}
    return [f"{name} × {scale} misses on {what}" for what, holds in checks.items() if not holds]


def widen() -> list[str]:
    """A Hessian's cost grows with the square of the columns."""
    session, times = loaded("heckoprobit"), {}
    for indicators in (50, 100, 200):
        session.execute(f"generate g{indicators} = mod(_n, {indicators + 1})")
        command = WORKLOADS["heckoprobit"]["command"].replace("x5", f"x5 i.g{indicators}")
        times[indicators] = command_time(session, command)
    print("\nheckoprobit with indicators: " + ", ".join(f"{count} in {time:.2f} s" for count, time in times.items()))
    return ["200 indicators take over four times as long as 100"] * (times[200] > 4 * times[100])


def main() -> int:
    cases = [*((name, 10) for name in WORKLOADS), ("xtprobit", 20), ("heckoprobit", 200)]
    print_heading("workload", "rows", "2 threads", "times the base", "peak memory", "limit")
    misses = [miss for name, scale in cases if name in (sys.argv[1:] or WORKLOADS) for miss in grow(name, scale)]
    misses += widen()
    print("", *misses or ["Every target holds."], sep="\n")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
