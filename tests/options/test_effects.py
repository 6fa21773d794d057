"""What each option changes. option_trials.py explains the tables; what they change is in tests/recorded/options/."""

import re
import zipfile
from collections import Counter
from dataclasses import fields, is_dataclass
from difflib import SequenceMatcher

import numpy as np
import pytest
from option_trials import FOLDER, read_trials

from ermcli.commands.output.plots.memory import Plots
from ermcli.errors import StataError
from ermcli.normal import notice

TRIALS = read_trials()
LINES_KEPT = 3  # of those that an option removes, and of those that it adds


@pytest.fixture(scope="module")
def data(new_stata):
    stata = new_stata()
    stata((FOLDER / "data.do").read_text(encoding="utf-8"))
    return stata.session.data


@pytest.mark.parametrize("table", sorted({trial.table for trial in TRIALS}))
def test_each_option_has_its_effect(table, data, new_stata, as_recorded):
    report, faults = [], []
    for trial in (trial for trial in TRIALS if trial.table == table):

        def run(options, trial=trial):
            return outcome(new_stata(), data, trial.setup, trial.lines(options))

        without = run("")
        report.append(f"? {trial.template}")
        for options, mark, synonym in trial.variants:
            found = run(options)
            failure = next((line for line in found if line.startswith("failed: ")), "")
            if bool(failure) != (mark == "!"):
                faults.append(f"{trial.lines(options)!r}: {failure or 'did not fail'}")
            elif (found == without) != (mark == "="):
                faults.append(f"{trial.lines(options)!r}: {changes(without, found) or 'has no effect'}")
            elif synonym and (unlike := changes(run(synonym), found)):
                faults.append(f"{trial.lines(options)!r}: is not as {synonym}: {unlike}")
            elif mark != "=":
                report += [
                    f"  {options}",
                    *(f"    {line}" for line in ([failure] if failure else changes(without, found))),
                ]
    as_recorded(f"options/{table}", "\n".join(report) + "\n")
    assert not faults, "\n".join(faults)


def outcome(stata, data, setup, lines):
    """As lines of text, all that a user could see afterwards: the output, the graph, the files and the data."""
    session = stata.session
    session.data = data
    stata(setup)
    start, before = stata.output.tell(), session.data
    try:
        stata(lines)
    except StataError as error:
        stata.output.write(f"\nfailed: r({error.code}) {error.message}")
    text = stata.output.getvalue()[start:].replace(f"{notice.message()}\n", "")
    found = re.sub(r"(?m)(^Iteration \d+:.*\n)+", "Iteration log\n", text).splitlines()
    found += flattened("graph", session.state(Plots).current)
    session.close()
    for path in sorted(path for path in session.directory.rglob("*") if path.is_file()):
        found += [f"file {path.name}", *contents(path)]
    if session.data is not before:
        found.append(f"variables: {' '.join(session.data.variables)}")
        for each in (each for each in session.data.variables.values() if each is not before.variables.get(each.name)):
            values = each.values if each.is_string else each.floats()
            found.append(f"{each.name} {each.type} {each.format} {each.value_label} {each.label!r} {summary(values)}")
    found = [line.replace(str(session.directory), ".") for line in found]
    return [line.rstrip() for line in found if line.strip()] + [f"({found.count('')} blank lines)"]


def summary(values):
    if values.dtype.kind not in "fiub":
        return str(values.ravel()[:4].tolist())
    first = " ".join(f"{value:.4g}" for value in values.ravel()[:4].astype(float))
    return f"[{first}] n={np.isfinite(values).sum()} total={np.abs(values[np.isfinite(values)]).sum():.5g}"


def flattened(path, value):
    if is_dataclass(value):
        parts = [(f".{field.name}", getattr(value, field.name)) for field in fields(value)]
    elif hasattr(value, "_asdict"):
        parts = [(f".{name}", part) for name, part in value._asdict().items()]
    elif isinstance(value, list | tuple) and not all(type(part) in (int, str) for part in value):
        parts = [(f"[{place}]", part) for place, part in enumerate(value)]
    elif isinstance(value, np.ndarray):
        return [f"{path} = {summary(value)}"]
    else:
        return [f"{path} = {value:.5g}" if isinstance(value, float) else f"{path} = {value!r}"]
    return [line for name, part in parts for line in flattened(path + name, part)]


def contents(path):
    """A text file's lines, or the tags of an Office file. Rows that write other files read them back themselves."""
    if path.suffix in (".docx", ".xlsx"):
        with zipfile.ZipFile(path) as archive:
            parts = [
                name
                for name in archive.namelist()
                if re.search(r"(document|sheet\d|xl/styles|Strings|book).xml$", name)
            ]
            tags = [tag for part in sorted(parts) for tag in re.findall(r"<[^/][^<]*", archive.read(part).decode())]
        return [tag for tag in tags if not re.search(r'^<[\w:]+>$|count="|^<xf ', tag)]  # these only hold the others
    if path.read_bytes().startswith(b"\x89PNG"):
        return [f"{int.from_bytes(path.read_bytes()[20:24])} pixels high"]
    return [] if path.suffix in (".dta", ".gph", ".ster") else path.read_text(encoding="utf-8").splitlines()


def changes(before, after):
    """The first lines that went and came. Rules, and lines that only moved, come last."""
    gone, come = [], []
    for kind, a, b, c, d in SequenceMatcher(None, before, after, autojunk=False).get_opcodes():
        if kind != "equal":
            gone, come = gone + before[a:b], come + after[c:d]
    shown = []
    for sign, lines, others in (("-", gone, come), ("+", come, gone)):
        moved = Counter(tuple(line.split()) for line in others)
        ranked = sorted(lines, key=lambda line: (not re.search(r"\w", line), tuple(line.split()) in moved))
        shown += [f"{sign} {line}" for line in ranked[:LINES_KEPT]]
        shown += [f"{sign} and {len(lines) - LINES_KEPT} more"] if len(lines) > LINES_KEPT else []
    return shown
