"""Flexible and heteroskedastic errors: python benchmarks/distributions.py [speed | accuracy] [--reps N]

speed     their processor time on the heckman workload, as a multiple of the plain fit's
accuracy  bias and coverage when the outcome's error is not normal, and not of the flexible family either

It fails if a target is missed.
"""

import argparse
import io
import sys
import time
from collections.abc import Callable
from itertools import product

import numpy as np
from harness import WORKLOADS, best_time, loaded, print_heading, print_row
from monte_carlo import CRITICAL, SEED
from monte_carlo_designs import CONSTANT, EFFECT, SLOPE, Design
from scipy import stats
from scipy.special import ndtr

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset, Variable
from ermcli.errors import NOT_CONVERGED, StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.render.console import Console

TIME_RATIOS = {"distribution(flexible)": 5.0, "het(x1 x5)": 3.0}
ERRORS = {"lognormal": stats.lognorm(0.7), "gamma": stats.gamma(2), "t(4)": stats.t(4)}
DESIGNS = {"treatment": Design("eregress", "d", 2500), "selection": Design("eregress", "s", 2500)}
GREATEST_BIAS, LEAST_COVERAGE = 0.06, 0.88


def speed(_: int) -> bool:
    session, plain = loaded("heckman"), WORKLOADS["heckman"]["command"]
    session.execute("set processors 1")

    def seconds(options: str) -> float:
        return best_time(lambda: session.execute(f"{plain} {options}"), 6, time.process_time)

    times = {options: seconds(options) for options in ("", *TIME_RATIOS)}
    print_heading("option", "seconds", "times the plain fit", "target")
    for options, taken in times.items():
        print_row(options or "none", f"{taken:.3f}", f"{taken / times['']:.1f}", TIME_RATIOS.get(options, ""))
    return all(times[options] <= ratio * times[""] for options, ratio in TIME_RATIOS.items())


def draw(design: Design, error: str, number: int) -> Dataset:
    """The normal design, with each error of the outcome replaced by the same quantile of another distribution."""
    columns = design.draw(np.random.default_rng([SEED, number]))
    mean = CONSTANT + SLOPE * columns["x"] + EFFECT * columns.get("d", 0.0)
    distribution = ERRORS[error]
    columns["y"] = mean + (distribution.ppf(ndtr(columns["y"] - mean)) - distribution.mean()) / distribution.std()
    return Dataset.of(Variable.of(name, coded(values), "double") for name, values in columns.items())


def estimate(session: Session, line: str, name: str) -> tuple[float, float]:
    """A coefficient and its robust standard error. A fit that fails counts, with the estimate at which it stopped."""
    try:
        session.execute(f"quietly {line} vce(robust)")
    except StataError as error:
        if error.code != NOT_CONVERGED:
            raise
    return session.coefficient("b", name), session.coefficient("se", name)


def bias_and_coverage(estimates: Floats, truth: float) -> tuple[float, float]:
    """`estimates` has shape (replications, 2)."""
    misses = estimates[:, 0] - truth
    return float(misses.mean()), float(np.mean(np.abs(misses) <= CRITICAL * estimates[:, 1]))


def accuracy(reps: int) -> bool:
    session = Session(Console(io.StringIO()))
    session.execute("set processors 1")
    print_heading("design", "error", "normal: bias", "covers", "flexible: bias", "covers", "converged", "with a note")
    holds = True
    for (title, design), error in product(DESIGNS.items(), ERRORS):
        # Selection biases the mean of the outcome most, so there the constant is followed.
        name, truth = design.focus if title == "treatment" else ("y:_cons", CONSTANT)
        normal, flexible, converged, noted = [], [], [], []
        for number in range(reps):
            session.data = draw(design, error, number)
            normal.append(estimate(session, design.line, name))
            flexible.append(estimate(session, f"{design.line} distribution(flexible)", name))
            converged.append(session.e.scalar("converged"))
            noted.append(session.e.scalar("n_notes") > 0)
        results = [bias_and_coverage(np.array(fits), truth) for fits in (normal, flexible)]
        cells = [text for bias, coverage in results for text in (f"{bias:.3f}", f"{coverage:.1%}")]
        print_row(title, error, *cells, f"{np.mean(converged):.1%}", f"{np.mean(noted):.1%}")
        holds &= abs(results[1][0]) < GREATEST_BIAS and results[1][1] >= LEAST_COVERAGE
    return holds


STUDIES: dict[str, Callable[[int], bool]] = {"speed": speed, "accuracy": accuracy}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", nargs="?", choices=list(STUDIES))
    parser.add_argument("--reps", type=int, default=600)
    arguments = parser.parse_args()
    held = [STUDIES[name](arguments.reps) for name in ([arguments.study] if arguments.study else STUDIES)]
    print("\nEvery target holds." if all(held) else "\nA target is missed.")
    return not all(held)


if __name__ == "__main__":
    sys.exit(main())
