"""The layouts of `describe` and `ds`."""

from collections.abc import Iterator, Sequence

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.formats import display_width
from ermcli.data.notes import notes_of
from ermcli.render.grid import ruler
from ermcli.render.text import abbreviated, flush_left, wrapped

_LABEL_COLUMN = 46


def render_contents(data: Dataset, line_size: int, short: bool, full_names: bool, numbers: bool) -> Iterator[str]:
    """The whole dataset: its size, its variables unless `short`, and its order."""
    yield ""
    yield f"Contains data from {data.filename}" if data.filename else "Contains data"
    yield f" Observations:{data.n_rows:>14,}".ljust(_LABEL_COLUMN) + data.label
    yield f"    Variables:{len(data.variables):>14,}".ljust(_LABEL_COLUMN) + data.timestamp.strip()
    if data.variables and not short:
        if notes_of(data.characteristics):
            yield " " * _LABEL_COLUMN + "(_dta has notes)"
        yield ruler(line_size)
        yield from render_variables(data, list(data.variables), line_size, full_names, numbers)
        if any(notes_of(variable.characteristics) for variable in data.variables.values()):
            yield " " * (_LABEL_COLUMN - 2) + "* indicated variables have notes"
        yield ruler(line_size)
    yield "Sorted by: " + "  ".join(data.sorted_by)
    if data.changed and data.variables:
        yield "     Note: Dataset has changed since last saved."


def render_variables(
    data: Dataset, names: Sequence[str], line_size: int, full_names: bool = False, numbers: bool = False
) -> Iterator[str]:
    yield "Variable      Storage   Display    Value"
    yield "    name         type    format    label      Variable label"
    yield ruler(line_size)
    positions = {name: position for position, name in enumerate(data.variables, start=1)}
    for name in names:
        if numbers:
            title = f"{positions[name]:>4}. {name if full_names else abbreviated(name, 8)}"
        else:
            title = name if full_names else abbreviated(name, 15)
        yield from _variable_lines(title, data[name], line_size)


def render_names(names: Sequence[str], line_size: int, name_width: int = 12, skip: int = 2) -> Iterator[str]:
    """Names in as many columns as fit, running down each."""
    shown = [abbreviated(name, name_width) for name in names]
    width = max(map(display_width, shown), default=0) + skip
    n_lines = -(-len(shown) // max((line_size + skip) // max(width, 1), 1))
    for line in range(n_lines):
        yield "".join(flush_left(name, width) for name in shown[line::n_lines]).rstrip()


def _variable_lines(title: str, variable: Variable, line_size: int) -> Iterator[str]:
    """A field too long for its column pushes the rest to the next line."""
    shown_format = variable.format if len(variable.format) <= 10 else variable.format[:3] + ".."
    label = wrapped(variable.label, max(line_size - _LABEL_COLUMN - 2, 20), lines=80)
    mark = "* " if notes_of(variable.characteristics) else "  "
    fields = [(16, variable.type), (24, shown_format), (35, variable.value_label), (_LABEL_COLUMN - 2, mark + label[0])]
    line = title
    for column, text in fields:
        if text.strip() and display_width(line) >= column:
            yield line
            line = ""
        line = (flush_left(line, column) + text).rstrip()
    yield line
    yield from (" " * (_LABEL_COLUMN + 2) + rest for rest in label[1:])
