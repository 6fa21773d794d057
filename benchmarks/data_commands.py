"""Time the data commands beside pandas: python benchmarks/data_commands.py [--rows N] [--cpu]

The data have 1,000,000 rows and 20 variables. Each time is the best of five, elapsed unless --cpu is given.
It fails if a command misses its limit: a multiple of pandas' time, or a number of seconds.
"""

import argparse
import io
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from harness import best_time, print_heading, print_row

from ermcli.interpreter.session import Session
from ermcli.render.console import Console

REPEATS = 5
MEASURES = [f"x{number}" for number in range(1, 17)]


@dataclass(frozen=True)
class Workload:
    name: str
    source: str
    limit: float | None  # times pandas' time, or seconds if there is no counterpart
    in_pandas: Callable[[], object] | None = None


def write_files(folder: Path, rows: int) -> None:
    """People in random order, twenty to a firm; a file of firms; and a second file of the people."""
    rng = np.random.default_rng(rows)
    firms = rows // 20
    people = pd.DataFrame({name: rng.standard_normal(rows, dtype=np.float32) for name in MEASURES})
    people.loc[rng.random(rows) < 0.05, MEASURES[::4]] = np.nan
    people["id"] = rng.permutation(rows).astype(np.int32)
    people["firm"] = rng.integers(firms, size=rows, dtype=np.int32)
    people["year"] = rng.integers(1990, 2020, size=rows, dtype=np.int16)
    people["pay"] = rng.lognormal(size=rows)
    tables = {
        "people": people,
        "firms": pd.DataFrame({"firm": rng.permutation(firms).astype(np.int32), "size": rng.random(firms)}),
        "scores": pd.DataFrame({"id": rng.permutation(rows).astype(np.int32), "score": rng.random(rows)}),
    }
    for name, table in tables.items():
        table.to_stata(folder / f"{name}.dta", write_index=False, version=118)


def workloads(folder: Path) -> list[Workload]:
    """pandas is asked for the same result: computed in double, and sorted where Stata sorts."""
    people = pd.read_stata(folder / "people.dta")

    def merge(name: str, key: str, kind: str) -> pd.DataFrame:
        return people.merge(pd.read_stata(folder / f"{name}.dta"), "outer", key, indicator=True, validate=kind)

    def generate() -> pd.DataFrame:
        x1, x2 = people["x1"].astype(float), people["x2"].astype(float)
        return people.assign(z=(2 * x1 + x2 * np.log(people["pay"])).astype(np.float32))

    def replace() -> pd.DataFrame:
        return people.assign(x2=people["x2"].mask(people["year"] > 2000, (people["pay"] * 2 + 1).astype(np.float32)))

    def egen() -> pd.DataFrame:
        ordered = people.sort_values("firm", kind="stable")
        return ordered.assign(m=ordered.groupby("firm")["x1"].transform("mean"))

    return [
        Workload("use", "use people, clear", 1, lambda: pd.read_stata(folder / "people.dta")),
        Workload("generate", "generate z = 2 * x1 + x2 * ln(pay)", 2, generate),
        Workload("bysort: egen", "bysort firm: egen m = mean(x1)", 2, egen),
        Workload("merge m:1", "merge m:1 firm using firms", 2, lambda: merge("firms", "firm", "m:1")),
        Workload("merge 1:1", "merge 1:1 id using scores", 2, lambda: merge("scores", "id", "1:1")),
        Workload("collapse", "collapse x1-x16, by(firm)", 2, lambda: people.groupby("firm")[MEASURES].mean()),
        Workload(
            "collapse, 3 statistics",
            "collapse (sum) x1 (sd) x2 (median) pay, by(year)",
            2,
            lambda: people.groupby("year").agg({"x1": "sum", "x2": "std", "pay": "median"}),
        ),
        Workload(
            "generate if",
            "generate z = 2 * pay + 1 if year > 2000",
            None,
            lambda: people.assign(z=(people["pay"] * 2 + 1).where(people["year"] > 2000).astype(np.float32)),
        ),
        Workload("replace if", "replace x2 = 2 * pay + 1 if year > 2000", None, replace),
        Workload("drop if", "drop if year > 2000", None, lambda: people[~(people["year"] > 2000)]),
        Workload("egen rowmean", "egen m = rowmean(x1-x16)", None, lambda: people[MEASURES].mean(axis=1)),
        Workload("string()", "generate s = string(x2)", None, lambda: people["x2"].map("{:.7g}".format)),
        Workload(
            "export delimited",
            "export delimited id firm year x1 x2 using out, replace",
            None,
            lambda: people[["id", "firm", "year", "x1", "x2"]].to_csv(folder / "out.csv", index=False),
        ),
        Workload("import delimited", "import delimited out, clear", None, lambda: pd.read_csv(folder / "out.csv")),
        Workload("replace, running", "replace pay = pay[_n-1] + 1 if _n > 1", 1),
        Workload("forvalues", "local sum = 0\nforvalues i = 1/100000 {\nlocal sum = `sum' + `i'\n}", 5),
    ]


def compare(folder: Path, clock: Callable[[], float]) -> bool:
    session = Session(Console(io.StringIO()), folder)
    session.execute("use people")
    people, all_met = session.data, True
    print_heading("command", "ermcli", "pandas", "ratio", "limit", "met")
    for workload in workloads(folder):

        def run(source: str = workload.source) -> None:
            session.data = people
            session.execute(source)

        ours = best_time(run, REPEATS, clock)
        theirs = best_time(workload.in_pandas, REPEATS, clock) if workload.in_pandas else None
        met = workload.limit is None or ours <= workload.limit * (theirs or 1)
        beside = (f"{theirs:.3f} s", f"{ours / theirs:.2f}") if theirs else ("", "")
        verdict = ("", "")
        if workload.limit:
            verdict = f"{workload.limit:g} {'× pandas' if theirs else 's'}", "yes" if met else "NO"
        print_row(workload.name, f"{ours:.3f} s", *beside, *verdict)
        all_met &= met
    return all_met


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the data commands beside pandas.")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cpu", action="store_true", help="measure processor time, for a busy machine")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), arguments.rows)
        return 0 if compare(Path(folder), time.process_time if arguments.cpu else time.perf_counter) else 1


if __name__ == "__main__":
    sys.exit(main())
