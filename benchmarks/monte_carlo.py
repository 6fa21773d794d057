"""Does the default fit converge, reach the maximum and cover the truth? python benchmarks/monte_carlo.py

With --shapes: when the outcome's error is not normal, does a fit that misses the truth print a note?

Prints a Markdown table and whether each target holds. Every replication has its own seed and is saved when it ends,
so a run can be stopped and resumed; empty the folder after changing the program.
"""

import argparse
import io
import json
import sys
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from monte_carlo_designs import DESIGNS, SHAPE_DESIGNS, Design

from ermcli.data.dataset import Dataset, Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.render.console import Console
from ermcli.results import Stored

Record = dict[str, Any]
SEED = 20_261_220
STARTS = 10
SAME_HEIGHT = 1e-3
CRITICAL = 1.959964
TARGET = 0.995
MOST_SILENT_MISSES = 0.08
MOST_FALSE_ALARMS = 0.02


def replicate(design: Design, number: int) -> Record:
    rng = np.random.default_rng([SEED, zlib.crc32(design.name.encode()), number])
    session = Session(Console(io.StringIO()))
    session.data = Dataset.of(Variable.of(name, coded(values), "double") for name, values in design.draw(rng).items())
    try:
        session.execute("set processors 1" + "\nxtset id" * design.is_panel)
        return {"number": number, **_measure(session, design)}
    except Exception as error:  # an error of any kind is a result of the study
        return {"number": number, "error": repr(error)}
    finally:
        session.close()


def _measure(session: Session, design: Design) -> Record:
    started = time.process_time()
    e = _fit(session, design.line)
    record: Record = {"seconds": time.process_time() - started, "notes": e.macro("diagnoses").split()}
    record |= {"converged": e.scalar("converged") == 1, "ll": e.scalar("ll")}
    name, value = design.focus
    if record["converged"]:
        record["covers"] = _covers(session.coefficient("b", name), session.coefficient("se", name), value)
        if design.true_ate is not None:
            session.execute("estat teffects")
            table = session.r.matrix("table")
            assert table is not None
            record["covers_ate"] = _covers(*table.values[:2, 0], design.true_ate)
    if design.shape != "normal":  # the true values are then no maximum
        return record
    if design.weak:
        record["ll"] = _fit(session, f"{design.line} multistart({STARTS})").scalar("ll")
    truth = " ".join(f"{name}={value}" for name, value in design.truth().items())
    e = _fit(session, f"{design.line} from({truth})")
    is_interior = e.scalar("converged") == 1 and not {"boundary", "singular_correlations"} & set(
        e.macro("diagnoses").split()
    )
    if record["converged"] and is_interior:
        record["reaches"] = record["ll"] > e.scalar("ll") - SAME_HEIGHT
    return record


def _fit(session: Session, line: str) -> Stored:
    try:
        session.execute(f"quietly {line}")
    except StataError as error:
        if error.code != 430:
            raise
    return session.e


def _covers(estimate: float, error: float, truth: float) -> bool:
    return bool(abs(estimate - truth) <= CRITICAL * error)


def run(design: Design, reps: int, folder: Path, jobs: int) -> list[Record]:
    path = folder / f"{design.name}.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    records = {record["number"]: record for record in (json.loads(line) for line in lines if line.endswith("}"))}
    tasks = [delayed(replicate)(design, number) for number in range(reps) if number not in records]
    with path.open("a") as file:
        for record in Parallel(jobs, return_as="generator")(tasks):
            records[record["number"]] = record
            print("\n" + json.dumps(record), end="", file=file, flush=True)
    return [records[number] for number in range(reps)]


def share(flags: Iterable[bool]) -> float:
    flags = list(flags)
    return sum(flags) / len(flags) if flags else np.nan


def shares(records: list[Record]) -> dict[str, float]:
    return {
        "converged": share(record.get("converged", False) for record in records),
        # A failure counts as explained only if a note names its cause, beyond the fact of it.
        "explained": share(r.get("converged") or bool(set(r.get("notes", ())) - {"not_converged"}) for r in records),
        "reaches": share(record["reaches"] for record in records if "reaches" in record),
        "notes": share(bool(record.get("notes")) for record in records),
        "covers": share(record["covers"] for record in records if "covers" in record),
        "covers_ate": share(record["covers_ate"] for record in records if "covers_ate" in record),
    }


def table(results: dict[Design, list[Record]]) -> list[str]:
    titles = ["command", "extensions", "rows", "ρ", "instrument", "reps", "converged", "or diagnosed"]
    titles += ["at the maximum", "with a note", "covers b", "covers ATE", "median ms"]
    names = {"s": "selection", "d": "treatment", "w": "continuous", "b": "binary"}
    lines = [titles, ["---"] * 2 + ["--:"] * (len(titles) - 2)]
    for design, records in results.items():
        lines.append(
            [
                design.command,
                ", ".join(names[letter] for letter in design.extensions),
                f"{design.rows:,}",
                f"{design.rho:g}",
                f"{design.instrument:g}" + " (weak)" * design.weak,
                str(len(records)),
                *("" if np.isnan(value) else f"{value:.1%}" for value in shares(records).values()),
                f"{1000 * np.median([record.get('seconds', 0) for record in records]):.0f}",
            ]
        )
    return [f"| {' | '.join(line)} |" for line in lines]


def targets(results: dict[Design, list[Record]]) -> dict[str, bool]:
    everything = [record for records in results.values() for record in records]
    overall = shares(everything)
    sound = {design: records for design, records in results.items() if design.rows >= 5000 and not design.weak}
    gaps = [
        abs(value - 0.95) / np.sqrt(0.95 * 0.05 / len(records))
        for records in sound.values()
        for key, value in shares(records).items()
        if key.startswith("covers") and not np.isnan(value)
    ]
    noted = max((shares(records)["notes"] for records in sound.values()), default=0.0)
    errors = sum("error" in record for record in everything)
    return {
        f"{errors} fits raise an error": not errors,
        f"{overall['explained']:.2%} converge or are diagnosed": overall["explained"] >= TARGET,
        f"{overall['reaches']:.2%} reach the maximum found from the true values": overall["reaches"] >= TARGET,
        f"coverage in the sound designs is within {max(gaps, default=0):.1f} standard errors": max(gaps, default=0)
        <= 3,
        f"at most {noted:.1%} of a sound design's fits print a note": noted <= MOST_FALSE_ALARMS,
    }


def silent_misses(records: list[Record]) -> float:
    """The share of fits whose interval misses the truth, and that print no note."""
    return share(not record.get("covers") and not record.get("notes") for record in records)


def shape_table(results: dict[Design, list[Record]]) -> list[str]:
    lines = [["error", "extension", "rows", "reps", "misses", "with a note", "misses with no note"]]
    lines.append(["---"] * 2 + ["--:"] * 5)
    for design, records in results.items():
        figures = (1 - shares(records)["covers"], shares(records)["notes"], silent_misses(records))
        extension = {"s": "selection", "d": "treatment"}[design.extensions]
        lines.append([design.shape, extension, f"{design.rows:,}", str(len(records)), *(f"{x:.1%}" for x in figures)])
    return [f"| {' | '.join(line)} |" for line in lines]


def shape_targets(results: dict[Design, list[Record]]) -> dict[str, bool]:
    silent = max(map(silent_misses, results.values()))
    alarms = max((shares(records)["notes"] for each, records in results.items() if each.shape == "normal"), default=0)
    errors = sum("error" in record for records in results.values() for record in records)
    return {
        f"{errors} fits raise an error": not errors,
        f"at most {silent:.1%} of a design's fits miss the truth with no note": silent <= MOST_SILENT_MISSES,
        f"at most {alarms:.1%} of a normal design's fits print a note": alarms <= MOST_FALSE_ALARMS,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the designs whose names contain one of these words")
    parser.add_argument("--shapes", action="store_true", help="run the designs with errors of other shapes")
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default, one for each core")
    parser.add_argument("--folder", type=Path, default=Path("build/monte_carlo"), help="where replications are kept")
    arguments = parser.parse_args()
    offered, tabulated, judged = (
        (SHAPE_DESIGNS, shape_table, shape_targets) if arguments.shapes else (DESIGNS, table, targets)
    )
    designs = [design for design in offered if any(word in design.name for word in arguments.only or [""])]
    if not designs or arguments.reps < 1:
        parser.error("nothing to run; the designs are " + ", ".join(design.name for design in offered))
    arguments.folder.mkdir(parents=True, exist_ok=True)
    results = {}
    for design in designs:
        print(design.name, file=sys.stderr)
        results[design] = run(design, arguments.reps, arguments.folder, arguments.jobs)
    met = judged(results)
    print(
        *tabulated(results), "", *(f"- {'met' if holds else 'MISSED'}: {text}" for text, holds in met.items()), sep="\n"
    )
    return 0 if all(met.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
