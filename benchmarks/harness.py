"""What the benchmarks share: the workloads, a session that holds one, and the clock."""

import io
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ermcli.interpreter.session import Session
from ermcli.render.console import Console

FOLDER = Path(__file__).parent
WORKLOADS: dict[str, dict[str, Any]] = tomllib.loads((FOLDER / "workloads.toml").read_text())


def data_file(name: str, scale: float = 1.0) -> Path:
    """A workload's dataset, simulated on first use."""
    path = FOLDER / "data" / f"{name}-{scale:g}.dta"
    if not path.exists():
        from make_workloads import simulate

        path.parent.mkdir(exist_ok=True)
        simulate(name, scale).to_stata(path, version=118, write_index=False)
    return path


def loaded(name: str, scale: float = 1.0) -> Session:
    """A session with the workload's data in memory. Its output is rendered, then thrown away."""
    session = Session(Console(io.StringIO()))
    session.execute("\n".join([f'use "{data_file(name, scale)}"', *WORKLOADS[name]["setup"]]))
    return session


def best_time(action: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        action()
        times.append(clock() - start)
    return min(times)


def command_time(session: Session, command: str, threads: int = 2, repeats: int = 3) -> float:
    """Elapsed seconds of the whole command, after one run that loads its code."""
    session.execute(f"set processors {threads}\n{command}")
    return best_time(lambda: session.execute(command), repeats)


def on_one_and_two(session: Session, command: str, repeats: int = 3) -> tuple[float, float]:
    """The best times on one thread and on two. They take turns, so that a busy spell of the machine slows both."""
    session.execute(command)
    times: dict[int, list[float]] = {1: [], 2: []}
    for _ in range(repeats):
        for threads, seen in times.items():
            session.execute(f"set processors {threads}")
            seen.append(best_time(lambda: session.execute(command), 1))
    return min(times[1]), min(times[2])


def yardstick() -> float:
    """The unit in which targets are stated, so that they carry over between machines."""
    from scipy.special import ndtr

    values = np.random.default_rng(0).standard_normal(10_000_000)
    return best_time(lambda: ndtr(values), 5, time.process_time)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*titles: str) -> None:
    print_row(*titles)
    print("|" + "---|" * len(titles))
