"""Time the export of a scatterplot of 1,000,000 points: python benchmarks/graphs.py

It fails if an export takes five seconds, or if the PDF has 5 MB. Each time is elapsed, the best of three.
"""

import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import command_time, print_heading, print_row

from ermcli.interpreter.session import Session
from ermcli.render.console import Console

MOST_SECONDS = 5.0
MOST_MEGABYTES = 5.0


def main() -> int:
    print_heading("format", "seconds", "MB")
    missed = False
    with TemporaryDirectory() as folder:
        session = Session(Console(io.StringIO()), Path(folder))
        session.execute("set obs 1000000\ngenerate x = rnormal()\ngenerate y = x + rnormal()")
        for suffix in ("png", "pdf", "svg"):
            seconds = command_time(session, f"scatter y x\ngraph export points.{suffix}, replace")
            megabytes = (Path(folder) / f"points.{suffix}").stat().st_size / 1e6
            missed |= seconds >= MOST_SECONDS or megabytes >= MOST_MEGABYTES
            print_row(suffix, f"{seconds:.2f}", f"{megabytes:.2f}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
