"""The pages of codebook."""

from collections.abc import Sequence
from dataclasses import dataclass

from ermcli.data.formats import display_width
from ermcli.render.grid import in_columns, ruler, widest
from ermcli.render.numbers import frequency_text
from ermcli.render.text import abbreviated, flush_left, flush_right, wrapped

_WIDTH = 79


@dataclass(frozen=True)
class CodebookEntry:
    """What codebook says of one variable. What is empty is left out."""

    name: str
    label: str
    type: str
    missing_name: str  # . or ""
    unique: int
    missing: int
    rows: int
    value_label: str = ""
    range: str = ""
    units: str = ""
    range_as_dates: str = ""
    extended_codes: int = 0
    extended_missing: int = 0
    tabulation: Sequence[tuple[float, str, str]] = ()  # frequency, value, label
    examples: Sequence[tuple[str, str]] = ()  # value, label
    mean: str = ""
    sd: str = ""
    percentiles: Sequence[str] = ()
    warning: str = ""
    notes: Sequence[str] = ()


def entry_lines(entry: CodebookEntry) -> list[str]:
    label = flush_right(entry.label or "(unlabeled)", _WIDTH - display_width(entry.name) - 1)
    paragraphs = [
        [*_field("Type", entry.type), *_field("Label", entry.value_label)],
        _extent(entry),
        _tabulation(entry),
        _field("Examples", *(f"{value:5} {label}".rstrip() for value, label in entry.examples)),
        [*_field("Mean", entry.mean and f"{entry.mean:>7}"), *_field("Std. dev.", entry.sd and f"{entry.sd:>7}")],
        _percentiles(entry.percentiles),
        _field("Warning", entry.warning),
        [f"{position:3}.  {note}" for position, note in enumerate(entry.notes, start=1)],
    ]
    body = [text for paragraph in paragraphs if paragraph for text in ("", *paragraph)]
    return ["", ruler(_WIDTH), f"{entry.name} {label}", ruler(_WIDTH), *body]


def _field(name: str, *texts: str) -> list[str]:
    return [f"{'' if later else name + ':':>23} {text}" for later, text in enumerate(texts) if text]


def _pair(name: str, text: str, second_name: str, second_text: str) -> str:
    return f"{flush_left(_field(name, text)[0], 49)} {second_name:>9}: {second_text}"


def _extent(entry: CodebookEntry) -> list[str]:
    def share(rows: int) -> str:
        return f"{frequency_text(rows)}/{frequency_text(entry.rows)}"

    lines = [_pair("Range", entry.range, "Units", entry.units)] if entry.range else []
    lines += _field("Or equivalently", entry.range_as_dates)
    lines.append(
        _pair("Unique values", frequency_text(entry.unique), f"Missing {entry.missing_name}", share(entry.missing))
    )
    if entry.extended_missing:
        codes = entry.extended_codes + bool(entry.missing)
        lines.append(_pair("Unique mv codes", frequency_text(codes), "Missing .*", share(entry.extended_missing)))
    return lines


def _tabulation(entry: CodebookEntry) -> list[str]:
    if not entry.tabulation:
        return []
    if entry.value_label:
        heading = "Freq.   Numeric  Label"
        rows = [
            f"{frequency_text(frequency):>29}{value:>10}  {label}".rstrip()
            for frequency, value, label in entry.tabulation
        ]
    else:
        heading = "Freq.  Value"
        rows = [f"{frequency_text(frequency):>29}  {value}" for frequency, value, _ in entry.tabulation]
    return [*_field("Tabulation", heading), *rows]


def _percentiles(values: Sequence[str]) -> list[str]:
    if not values:
        return []
    widths = [8, 10, 10, 10, 10]
    return [
        f"{'Percentiles:':>23}{in_columns(['10%', '25%', '50%', '75%', '90%'], widths)}",
        " " * 23 + in_columns(values, widths),
    ]


def compact_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """A row is a name, the observations, unique values, mean, minimum and maximum, and a label."""
    table = [("Variable", "Obs", "Unique", "Mean", "Min", "Max", "Label"), *rows]
    stub = widest((row[0] for row in table), 10, 16)
    widths = [widest(row[j] for row in table) + (1 if j == 2 else 2) for j in range(1, 6)]
    room = max(_WIDTH - stub - sum(widths) - 2, 12)
    heading, *body = (
        f"{flush_left(abbreviated(name, stub), stub)}{in_columns(figures, widths)}  {wrapped(label, room, 1)[0]}"
        for name, *figures, label in table
    )
    body = [line.rstrip() for line in body]
    return ["", heading, ruler(_WIDTH), *body, ruler(_WIDTH)]
