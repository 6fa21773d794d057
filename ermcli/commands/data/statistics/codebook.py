"""codebook: what each variable holds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.framework.selection import Levels, Selection
from ermcli.data.dataset import Variable
from ermcli.data.formats import figure_text, parse_format
from ermcli.data.notes import notes_of
from ermcli.data.statistics import Statistics
from ermcli.data.storage import string_type
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.codebook import CodebookEntry, compact_lines, entry_lines
from ermcli.syntax import Call, Exclusive, Flag, Inert, Integer, Option, Varlist, command

_EXAMPLE_PLACES = (0.2, 0.4, 0.6, 0.8)


@command(
    "codebook",
    "Describe the contents of variables",
    Varlist(default_all=True),
    if_in=True,
    options=[
        Flag("Compact"),
        Flag("Notes"),
        Option("Tabulate", Integer(0), default=9),
        map(Inert, ("All", "Header", "Mv", "Problems", "Detail")),
        Exclusive("compact", "notes"),
        Exclusive("compact", "tabulate"),
    ],
)
def codebook(session: Session, call: Call) -> None:
    selection = Selection.of(session, call).require_rows()
    note_inert(session, call)
    if call["compact"]:
        session.console.print(compact_lines([_compact_row(selection, name) for name in call.arguments]))
        return
    for name in call.arguments:
        entry = _entry(selection, name, call["tabulate"])
        notes = list(notes_of(session.data[name].characteristics).values()) if call["notes"] else []
        session.console.print(entry_lines(replace(entry, notes=notes)))


def _compact_row(selection: Selection, name: str) -> list[str]:
    present = selection.complete([name])
    variable = present.variable(name)
    statistics = Statistics(np.empty(0) if variable.is_string else variable.doubles())
    figures = [figure_text(statistics.scalar(statistic)) for statistic in ("mean", "min", "max")]
    return [name, str(present.n_rows), str(len(np.unique(variable.values))), *figures, variable.label]


def _entry(selection: Selection, name: str, most_tabulated: int) -> CodebookEntry:
    levels = selection.levels(name)
    variable, sizes = levels.variable, levels.groups.sizes
    absent = variable.missing()
    entry = CodebookEntry(
        name, variable.label, "", "", int(np.sum(~absent)), int(sizes[absent].sum()), selection.n_rows
    )
    labels = selection.data.labels_of(name)
    if entry.unique <= most_tabulated:
        entry = replace(entry, tabulation=[(size, *_shown(variable, at, labels)) for at, size in enumerate(sizes)])
    elif variable.is_string or variable.value_label:
        examples = np.searchsorted(np.cumsum(sizes), np.floor(np.multiply(_EXAMPLE_PLACES, selection.n_rows)))
        entry = replace(entry, examples=[_shown(variable, at, labels) for at in examples])
    else:
        entry = _with_moments(entry, Statistics(selection.doubles(name)))
    return _of_strings(entry, variable) if variable.is_string else _of_numbers(entry, levels, labels)


def _shown(variable: Variable, at: int, labels: Mapping[float, str]) -> tuple[str, str]:
    if variable.is_string:
        return f'"{variable.values[at]}"', ""
    value = replace(variable, values=variable.values[at : at + 1]).doubles()[0]
    return figure_text(value, "%10.0g"), labels.get(value, "")


def _with_moments(entry: CodebookEntry, statistics: Statistics) -> CodebookEntry:
    names = ("mean", "sd", "p10", "p25", "p50", "p75", "p90")
    mean, sd, *percentiles = (figure_text(statistics.scalar(name), "%8.0g") for name in names)
    return replace(entry, mean=mean, sd=sd, percentiles=percentiles)


def _of_strings(entry: CodebookEntry, variable: Variable) -> CodebookEntry:
    longest = string_type(variable.values)
    remark = f", but longest is {longest}" if variable.type not in (longest, "strL") else ""
    blanks = {
        "leading": any(text.startswith(" ") for text in variable.values),
        "embedded": any(" " in text.strip(" ") for text in variable.values),
        "trailing": any(text.endswith(" ") for text in variable.values),
    }
    found = " and ".join(kind for kind, occurs in blanks.items() if occurs)
    warning = found and f"Variable has {found} blanks."
    return replace(entry, type=f"String ({variable.type}){remark}", missing_name='""', warning=warning)


def _of_numbers(entry: CodebookEntry, levels: Levels, labels: Mapping[float, str]) -> CodebookEntry:
    variable, sizes = levels.variable, levels.groups.sizes
    values = variable.doubles()
    numbers = values[values < MISSING]
    ends = numbers[[0, -1]] if len(numbers) else [MISSING, MISSING]
    is_date = parse_format(variable.format).is_date
    unlabelled = sum(value not in labels for value in numbers) if variable.value_label else 0
    remark = f", but {unlabelled} nonmissing value{' is' if unlabelled == 1 else 's are'} not labeled"
    return replace(
        entry,
        type=f"{'Numeric date' if is_date else 'Numeric'} ({variable.type})",
        value_label=variable.value_label + (remark if unlabelled else ""),
        range=f"[{','.join(figure_text(end, '%10.0g') for end in ends)}]",
        range_as_dates=f"[{','.join(figure_text(end, variable.format) for end in ends)}]" if is_date else "",
        units=figure_text(_units(numbers, 1e-7 if variable.type == "float" else 1e-14)),
        missing_name=".",
        missing=int(sizes[values == MISSING].sum()),
        extended_codes=int(np.sum(values > MISSING)),
        extended_missing=int(sizes[values > MISSING].sum()),
    )


def _units(numbers: Floats, precision: float) -> float:
    """The largest power of ten of which all are multiples, within their type's precision."""
    if not len(numbers):
        return MISSING
    sizes = np.abs(numbers[numbers != 0])
    if not len(sizes):
        return 1
    coarsest = int(np.log10(sizes.min())) + 1
    with np.errstate(all="ignore"):
        for power in range(coarsest, coarsest - 17, -1):
            multiples = sizes / 10.0**power
            if np.all(np.abs(multiples - np.round(multiples)) <= precision * multiples):
                break
    return 10.0**power
