"""Does estat weakrobust cover the truth when the instrument is weak? python benchmarks/weak_instruments.py

A part of the Monte Carlo study, on its designs. A set covers the truth if its test accepts it, so only that test is
run. Prints a Markdown table, and fails if coverage is below 90%, or below 94% where the outcome is linear.
"""

import argparse
import io
import sys
import zlib
from contextlib import suppress

import numpy as np
from joblib import Parallel, delayed
from monte_carlo import CRITICAL, SEED
from monte_carlo_designs import Design

from ermcli.data.dataset import Dataset, Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded, is_missing
from ermcli.render.console import Console

WEAK_DESIGNS = [
    (Design(command, extension, 500, rho, instrument, weak=True), variance)
    for command, extension, rho, instrument, variance in (
        ("eregress", "d", 0.4, 0.1, ""),
        ("eregress", "w", 0.8, 0.1, "vce(robust)"),
        ("eintreg", "w", 0.8, 0.1, ""),
        ("eprobit", "w", 0.4, 0.1, ""),
        ("eprobit", "w", 0.8, 0.1, "vce(robust)"),
        ("eprobit", "d", 0.4, 0.1, ""),
        ("eprobit", "d", 0.4, 0.1, "vce(robust)"),
        ("eprobit", "s", 0.4, 0.15, ""),
        ("eoprobit", "d", 0.4, 0.1, ""),
    )
]
LINEAR_FACTOR = 4  # Anderson-Rubin needs no refit, and its target is closer to 95%, so it gets more replications


def replicate(design: Design, variance: str, number: int) -> tuple[float, float, str]:
    """Whether the usual interval and the robust set cover, and the test's name; NaN if the fit did not converge."""
    rng = np.random.default_rng([SEED, zlib.crc32(design.name.encode()), number])
    session = Session(Console(io.StringIO()))
    session.data = Dataset.of(Variable.of(name, coded(values), "double") for name, values in design.draw(rng).items())
    _, truth = design.focus
    try:
        with suppress(StataError):
            session.execute(f"set processors 1\nquietly {design.line} {variance}")
        if session.e.scalar("converged") != 1:
            return np.nan, np.nan, ""
        session.execute(f"quietly estat weakrobust, null({truth}) noci")
        b, se, p = map(session.r.scalar, ("b", "se", "p"))
        usual = not is_missing(se) and abs(b - truth) <= CRITICAL * se
        return usual, not is_missing(p) and p >= 0.05, session.r.macro("method")
    finally:
        session.close()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the designs whose names contain one of these words")
    parser.add_argument("--reps", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default, one for each core")
    arguments = parser.parse_args()
    print("| command | extension | ρ | instrument | test | converged fits | usual interval | weakrobust |")
    print("|---|---|--:|--:|---|--:|--:|--:|")
    all_met = True
    for design, variance in WEAK_DESIGNS:
        if not any(word in design.name for word in arguments.only or [""]):
            continue
        is_linear = design.outcome == "regress"
        reps = arguments.reps * (LINEAR_FACTOR if is_linear else 1)
        results = Parallel(arguments.jobs)(delayed(replicate)(design, variance, number) for number in range(reps))
        usual, robust, methods = zip(*(result for result in results if result[2]), strict=True)
        all_met &= bool(np.mean(robust) >= (0.94 if is_linear else 0.90))
        extension = {"s": "selection", "d": "treatment", "w": "continuous"}[design.extensions]
        cells = [f"{design.command} {variance}".strip(), extension, f"{design.rho:g}", f"{design.instrument:g}"]
        cells += [methods[0], f"{len(robust):,} of {reps:,}", f"{np.mean(usual):.1%}", f"{np.mean(robust):.1%}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
