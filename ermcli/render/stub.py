"""The left column of a table of coefficients: equations, terms and levels, with the rules and gaps between them."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Literal, Protocol, TypeAlias

from ermcli.data.formats import display_width
from ermcli.render.grid import STUB_WIDTH, Grid
from ermcli.render.options import DisplayOptions
from ermcli.render.terms import CoefficientName, ValueLabels
from ermcli.render.text import abbreviated, flush_left, flush_right, wrapped
from ermcli.results import Stripe

Status: TypeAlias = Literal[
    "estimated", "base", "omitted", "empty", "constrained", "offset", "exposure", "base outcome", "not estimable"
]


class StubRow(Protocol):
    @property
    def stripe(self) -> Stripe: ...
    @property
    def status(self) -> Status: ...
    @property
    def block(self) -> Hashable: ...


@dataclass(frozen=True)
class StubLine:
    """One line of the stub. `row` is the position of the row whose numbers stand on it."""

    kind: Literal["rule", "equation", "name", "interaction", "parameter", "label"]
    text: str = ""
    row: int | None = None
    number: str = ""  # a label's level


@dataclass(frozen=True)
class Stub:
    lines: tuple[StubLine, ...]
    options: DisplayOptions = field(default_factory=DisplayOptions)

    @classmethod
    def of(
        cls, rows: Sequence[StubRow], labels: ValueLabels, options: DisplayOptions, hidden: Collection[str] = ()
    ) -> "Stub":
        labels = {} if options.nofvlabel else labels
        entries = [_Entry(position, row, CoefficientName.read(row.stripe.name)) for position, row in enumerate(rows)]
        shown = [entry for entry in entries if _is_shown(entry, entries, options)]
        lines: list[StubLine] = []
        for _, block in groupby(shown, key=lambda entry: entry.block):
            lines += [StubLine("rule")] if lines else []
            for equation, group in groupby(block, key=lambda entry: entry.row.stripe.equation):
                members = list(group)
                if members[0].row.status == "base outcome":  # the equation's name is its one line
                    lines.append(StubLine("equation", equation, members[0].position))
                    continue
                if equation not in ("", "/", "_") and equation not in hidden:
                    lines.append(StubLine("equation", CoefficientName.read(equation).plain_name))
                lines += _equation_lines(members, labels, options)
        return cls(tuple(lines), options)

    def width(self, room: int, corner: str = "") -> int:
        """Wide enough for the longest name, as far as the room and the options allow."""
        if self.options.nolstretch:
            return STUB_WIDTH
        needed = [display_width(line.text) + (line.kind == "label") for line in self.lines]
        return max(STUB_WIDTH, min(max([display_width(corner), *needed]), room))

    def write(self, grid: Grid, numbers: Callable[[int], Sequence[str]], rule_every: int = 0) -> None:
        """Add the body of a table to the grid. `numbers` gives the lines right of the bar for a row's position."""
        since_rule = 0
        for line in self.lines:
            if line.kind == "rule" or 0 < rule_every == since_rule:
                grid.rule()
                since_rule = 0
            if line.kind == "rule":
                continue
            *above, last = _fitted(line, grid.stub or 0, self.options)
            first, *below = [""] if line.row is None else numbers(line.row)
            for text in above:
                grid.beside(text)
            grid.beside(last, first)
            for text in below:
                grid.span("", text)
            since_rule += line.row is not None


@dataclass(frozen=True)
class _Entry:
    position: int
    row: StubRow
    term: CoefficientName

    @property
    def block(self) -> Hashable:
        return self.row.stripe.equation if self.row.block is None else self.row.block

    @property
    def group(self) -> Hashable:
        """What the rows under one heading share; the lags of a variable stand together."""
        pieces = self.term.pieces
        if len(pieces) == 1 and not self.term.factors:
            return pieces[0].variable
        return self.term.parameter, self.term.heading


def _is_shown(entry: _Entry, entries: list[_Entry], options: DisplayOptions) -> bool:
    status = entry.row.status
    if status == "base":
        return options.allbaselevels or (options.baselevels and not _base_is_implied(entry, entries))
    return not ((status == "omitted" and options.noomitted) or (status == "empty" and options.noemptycells))


def _base_is_implied(entry: _Entry, entries: list[_Entry]) -> bool:
    """Whether an interaction's base can be read from the main effects of its factors."""
    alone = {
        other.term.heading
        for other in entries
        if len(other.term.pieces) == 1 and other.row.stripe.equation == entry.row.stripe.equation
    }
    return len(entry.term.pieces) > 1 and all(piece.source in alone for piece in entry.term.factors)


def _equation_lines(entries: list[_Entry], labels: ValueLabels, options: DisplayOptions) -> list[StubLine]:
    lines: list[StubLine] = []
    gap_after = False
    for _, group in groupby(entries, key=lambda entry: entry.group):
        members = list(group)
        own = _term_lines(members, labels, options)
        term = members[0].term
        headed, interacted = own[0].row is None, len(term.pieces) > 1
        if lines and (gap_after or headed or interacted) and not options.vsquish:
            lines.append(StubLine("name"))
        lines += own
        # A factor that shows one level reads like a plain variable, and the next name follows it closely.
        gap_after = interacted or (headed and (len(members) > 1 or not term.factors))
    return lines


def _term_lines(members: list[_Entry], labels: ValueLabels, options: DisplayOptions) -> list[StubLine]:
    term = members[0].term
    if not term.factors:
        return _continuous_lines(members)
    if len(members) == 1 and options.one_line_indicators and _is_bare_indicator(term, labels):
        return [StubLine("name", term.plain_name, members[0].position)]
    heading = [StubLine("parameter", term.parameter)] if term.parameter else []
    heading.append(StubLine("interaction", term.heading))
    return heading + [
        StubLine("label", entry.term.levels_text(labels), entry.position, entry.term.levels_text({}))
        for entry in members
    ]


def _is_bare_indicator(term: CoefficientName, labels: ValueLabels) -> bool:
    piece = term.pieces[0]
    return len(term.pieces) == 1 and not (term.parameter or piece.contrast or piece.is_labelled(labels))


def _continuous_lines(members: list[_Entry]) -> list[StubLine]:
    term = members[0].term
    if term.parameter:
        return [StubLine("parameter", entry.term.plain_name, entry.position) for entry in members]
    if len(term.pieces) > 1:
        return [StubLine("interaction", term.heading, entry.position) for entry in members]
    if any(entry.term.pieces[0].operator for entry in members):
        lags = [StubLine("name", _operator_text(entry.term.pieces[0].operator), entry.position) for entry in members]
        return [StubLine("name", term.pieces[0].variable), *lags]
    slash = "/" if members[0].row.stripe.equation == "/" else ""
    return [StubLine("name", slash + term.heading, entry.position) for entry in members]


def _operator_text(operator: str) -> str:
    return (operator + "1" if len(operator) == 1 else operator or "--") + "."


def _fitted(line: StubLine, width: int, options: DisplayOptions) -> list[str]:
    """The line as one or more texts, each one column wider than `width`."""
    if line.kind == "equation":
        return [flush_left(abbreviated(line.text, width), width + 1)]
    if line.kind == "parameter":
        return [flush_right(text, width + 1) for text in _parameter_texts(line.text, width + 1)]
    if line.kind == "label":
        if options.fvwrap < 1 and display_width(line.text) >= width:
            line = replace(line, text=line.number)
        texts = wrapped(line.text, width - 1, options.fvwrap, options.fvwrapon == "word")
        return [flush_right(text, width - 1) + "  " for text in texts]
    if line.kind == "interaction" and display_width(line.text) > width:
        return _broken_interaction(line.text, width)
    return [flush_right(abbreviated(line.text, width), width) + " "]


def _broken_interaction(text: str, width: int) -> list[str]:
    """Break after a # or @, which then touches the bar."""
    lines: list[str] = []
    for piece in text.replace("#", "#\n").replace("@", "@\n").split("\n"):
        name, joint = (piece[:-1], piece[-1]) if piece.endswith(("#", "@")) else (piece, " ")
        piece = abbreviated(name, width) + joint
        if lines and display_width(lines[-1] + piece) <= width + 1:
            lines[-1] += piece
        else:
            lines.append(piece)
    return [flush_right(line, width + 1) for line in lines]


def _parameter_texts(text: str, width: int) -> list[str]:
    """`corr(a,b)` breaks after its comma; what is still too long keeps its closing mark."""
    if display_width(text) <= width:
        return [text]
    first, comma, second = text.partition(",")
    halves = [first + comma, second] if comma else [text]
    return [abbreviated(half[:-1], width - 1) + half[-1] for half in halves]
