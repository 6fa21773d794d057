"""Time teffects nnmatch and psmatch on 100,000 rows: python benchmarks/matching.py

With discrete covariates, each row is tied with thousands of others. It fails if a command takes over ten seconds.
"""

import io
import sys

from harness import command_time, print_heading, print_row

from ermcli.interpreter.session import Session
from ermcli.render.console import Console

MOST_SECONDS = 10.0
DATA = """
set seed 1
set obs 100000
forvalues j = 1/5 {
    generate x`j' = rnormal()
    generate d`j' = runiformint(0, 1)
}
generate t = 0.4*x1 + 0.4*d1 - 0.3*x2 + rnormal() > 0.5
generate y = t + x1 + x2 + d1 + rnormal()
"""
COMMANDS = {
    "5 continuous": "teffects nnmatch (y x1 x2 x3 x4 x5) (t), biasadj(x1 x2)",
    "5 discrete": "teffects nnmatch (y d1 d2 d3 d4 d5) (t)",
    "exact and near": "teffects nnmatch (y x1 x2) (t), ematch(d1 d2 d3) nneighbor(4)",
    "score": "teffects psmatch (y) (t x1 x2 x3 d1 d2), atet",
    "tied scores": "teffects psmatch (y) (t d1 d2 d3)",
}


def main() -> int:
    session = Session(Console(io.StringIO()))
    session.execute(DATA)
    print_heading("matched on", "most matches", "time (s)")
    times = []
    for name, command in COMMANDS.items():
        times.append(command_time(session, command, repeats=1))
        print_row(name, f"{session.e.scalar('k_nnmax'):,.0f}", f"{times[-1]:.2f}")
    return int(max(times) > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
