"""Time whole processes: python benchmarks/startup.py [womenwk.dta]

With no file, the selection model is fitted to the example data, which are of about the same size.
"""

import os
import subprocess
import sys
import tempfile

from harness import FOLDER, best_time, print_heading, print_row, yardstick

MOST_COMPILING = 60  # yardsticks, for the tour


def launch(commands: str, **environment: str) -> str:
    arguments = [sys.executable, "-m", "ermcli", "-c", commands]
    return subprocess.run(arguments, capture_output=True, text=True, check=True, env=os.environ | environment).stdout


def main() -> int:
    fit = "sysuse training\neregress lwage school age, select(works = children school age)"
    if len(sys.argv) > 1:
        model = "eregress wage education age, select(works = married children education age)"
        fit = f'use "{sys.argv[1]}"\ngenerate works = !missing(wage)\n{model}'
    unit, holds = yardstick(), True
    print_heading("process", "seconds", "yardsticks", "limit")
    for title, commands, limit in (("display 1", "display 1", 2.5), ("read data and fit a selection model", fit, 10)):
        seconds = best_time(lambda commands=commands: launch(commands), 5)
        print_row(title, f"{seconds:.2f}", f"{seconds / unit:.1f}", limit)
        holds &= seconds / unit <= limit
    tour = f'do "{FOLDER.parent / "fixtures" / "tour.do"}"'
    with tempfile.TemporaryDirectory() as empty:
        outputs = []
        seconds = best_time(lambda: outputs.append(launch(tour, NUMBA_CACHE_DIR=empty, XDG_CACHE_HOME=empty)), 1)
    print_row("the tour, with no kernel compiled yet", f"{seconds:.1f}", f"{seconds / unit:.0f}", MOST_COMPILING)
    return not (holds and seconds / unit <= MOST_COMPILING and "compiling" in outputs[0])


if __name__ == "__main__":
    sys.exit(main())
