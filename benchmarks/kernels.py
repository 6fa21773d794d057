"""What a pass costs beside its bare kernel, and whether the hot loops are vectorized: python benchmarks/kernels.py

It fails if a pass costs too much, or a hot kernel does not work on vectors. With NUMBA_CPU_NAME=generic and
NUMBA_CPU_FEATURES= it shows the same for a processor without AVX, where the compiler may rightly find that vectors of
two do not pay.
"""

import math
import os
import re
import sys
import tempfile
import time
from unittest import mock

from harness import WORKLOADS, best_time, loaded, print_heading, print_row

PANELS = ("xtprobit", "xtoprobit", "xttreat", "xtheckman", "xtthree", "xtfour")  # those that have rectangles
MOST_RATIO = 3
# These miss that, and are only kept from growing slower. Their rectangles are single intervals, which cost less than
# the products of the scores at each node.
MOST_RATIO_OF = {"xtoprobit": 4, "xtheckman": 10}
HOT = {
    "normal.univariate": ("intervals", "log_half_lines", "log_intervals"),
    "normal.plackett": ("add_corners", "_add_node"),
    "normal.probability": ("take_logs", "log_path_integrals"),
    "normal.bivariate": ("_derivatives",),
    "normal.faces": ("_place_ends", "_masses", "add_products"),
    "likelihood.products": ("_combine", "_cross_products"),
    "likelihood.row_loops": ("add_term_sums",),
    "likelihood.panels.node_loops": ("shift_limits", "add_intervals", "add_node_scores", "start_scores"),
}
# Instructions on vectors of doubles, by their length: AVX-512, AVX, then SSE2 and ARM's NEON.
VECTORS = {
    8: r"\bv({x86})pd\b.*%zmm",
    4: r"\bv({x86})pd\b.*%ymm",
    2: r"\bv?({x86})pd\b.*%xmm|\bf({arm})\b.*\.2d",
}
ARITHMETIC = {"x86": r"add|sub|mul|fn?m\w+", "arm": r"add|sub|mul|ml[as]"}
COMPARISONS = {"x86": r"cmp\w+", "arm": r"cm\w+"}
ONLY_COMPARES = {"_place_ends"}  # it picks among values, and has no arithmetic to vectorize


def measure_pass(name: str) -> bool:
    """Print one row, and return whether it meets its target."""
    from ermcli.commands.framework import fitting
    from ermcli.likelihood import cross_section
    from ermcli.likelihood.panels import quadrature
    from ermcli.normal.rectangle import rectangle_derivatives

    with mock.patch.object(fitting, "fit_results", wraps=fitting.fit_results) as stored:
        loaded(name).execute(f"set processors 1\n{WORKLOADS[name]['command']}")
    fit = stored.call_args.args[0]
    likelihood, phi, spent = fit.objective.likelihood, fit.phi, []

    def timed(*arguments):
        start = time.process_time()
        result = rectangle_derivatives(*arguments)
        spent[-1] += time.process_time() - start
        return result

    wholes = []
    for _ in range(3 if name in ("xtthree", "xtfour") else 40):
        wholes.append(best_time(lambda: likelihood.evaluate(phi, 2), 1, time.process_time))
        with (
            mock.patch.object(cross_section, "rectangle_derivatives", timed),
            mock.patch.object(quadrature, "rectangle_derivatives", timed),
            mock.patch.object(quadrature, "FEWEST_POINTS", math.inf),  # so that no rectangle is fused with other work
        ):
            spent.append(0.0)
            likelihood.evaluate(phi, 2)
    whole, bare = (1e9 * min(seconds) / fit.objective.n_rows for seconds in (wholes, spent))
    target = MOST_RATIO_OF.get(name, MOST_RATIO)
    print_row(name, f"{whole:,.0f}", f"{bare:,.0f}", f"{whole / bare:.1f}", target)
    return whole <= target * bare


def report_vectors() -> bool:
    import numpy as np

    from ermcli.normal.rectangle import log_rectangle

    log_rectangle(np.full((2, 1), 9.0), np.full((2, 1), 10.0), np.eye(2))  # compiles the tails
    print_heading("kernel", "doubles in a vector", "instructions on them")
    vectorized = True
    for module, names in HOT.items():
        for name in names:
            assembly = "\n".join(getattr(sys.modules[f"ermcli.{module}"], name).inspect_asm().values())
            work = COMPARISONS if name in ONLY_COMPARES else ARITHMETIC
            counts = {length: len(re.findall(pattern.format(**work), assembly)) for length, pattern in VECTORS.items()}
            length = max(counts, key=counts.get) if any(counts.values()) else 1
            print_row(f"{module}.{name}", length, counts.get(length, 0))
            vectorized &= length > 1
    return vectorized


def main() -> int:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty  # code from the cache cannot be inspected
        print("Nanoseconds for each row, on one thread, with gradient and Hessian:\n")
        print_heading("workload", "whole pass", "rectangles alone", "ratio", "limit")
        holds = [measure_pass(name) for name in (*PANELS, "quadrivariate")]  # the last has kernels of more dimensions
        print()
        holds.append(report_vectors())
        return not (all(holds) or "NUMBA_CPU_NAME" in os.environ)


if __name__ == "__main__":
    sys.exit(main())
