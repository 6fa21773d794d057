"""Columns of a design, and their names as Stata writes them: `x`, `1b.a`, `2.a#cL.x`, `o.z`."""

import re
from dataclasses import dataclass, replace
from typing import Literal

_PART = re.compile(r"(?P<level>\d+)?(?P<marks>(?:bn|[bcio])*)(?P<operator>(?:[LFDS]\d*)*)(?P<last>(?:bn|[bo])*)", re.I)


class OperatedVariable:
    """A variable that may have a time-series operator. A lag is a variable of its own."""

    variable: str
    operator: str

    @property
    def source(self) -> str:
        return f"{self.operator}.{self.variable}" if self.operator else self.variable


@dataclass(frozen=True)
class ColumnPart(OperatedVariable):
    """One variable in a column: itself, or the indicator of one of its levels."""

    variable: str
    level: int | None = None
    operator: str = ""  # time-series, such as L2 or LD
    base: Literal["", "b", "bn"] = ""  # "b": this is the factor's base level; "bn": the factor has none

    @classmethod
    def of(cls, source: str, level: int | None = None) -> "ColumnPart":
        operator, _, variable = source.rpartition(".")
        return cls(variable, level, operator)

    def text(self, omitted: bool = False, interacted: bool = False) -> str:
        mark = "o" if omitted and self.base != "b" else self.base
        first = ("c" if interacted else "") if self.level is None else str(self.level)
        prefix = first + mark + self.operator
        return f"{prefix}.{self.variable}" if prefix else self.variable


@dataclass(frozen=True)
class Column:
    """The product of its parts; with none, the constant."""

    parts: tuple[ColumnPart, ...] = ()
    status: Literal["estimated", "base", "empty", "omitted"] = "estimated"  # any but the first has a coefficient of 0

    @classmethod
    def parse(cls, name: str) -> "Column | None":
        """Read a name from a matrix's stripe, or as typed in _b[]. None if it is no column's name.

        Ancillary names read as variables, so `var(e.y)#1.t` has two parts. A name alone cannot tell an empty cell from
        an omitted one.
        """
        if name == "_cons":
            return cls()
        read = [_read_part(text.strip()) for text in name.split("#")]
        parts = tuple(part for part, _ in read if part is not None)
        if len(parts) < len(read):
            return None
        bases, omitted = [part.base == "b" for part in parts], any(marked for _, marked in read)
        return cls(parts, "base" if all(bases) or (any(bases) and omitted) else "omitted" if omitted else "estimated")

    @property
    def name(self) -> str:
        omitted, interacted = self.status != "estimated", len(self.parts) > 1
        return "#".join(part.text(omitted, interacted) for part in self.parts) or "_cons"

    @property
    def key(self) -> tuple[tuple[str, int], ...]:
        """What identifies the column, whatever its marks and the order of its parts."""
        return tuple(sorted((part.source, -1 if part.level is None else part.level) for part in self.parts))

    @property
    def term(self) -> tuple[tuple[str, bool], ...]:
        """What the columns of one term share: each source, and whether it is a factor."""
        return tuple((part.source, part.level is not None) for part in self.parts)

    @property
    def undifferenced(self) -> "Column":
        """The same column without its D and S operators; lags and leads stay."""
        parts = (replace(part, operator=re.sub(r"[DS]\d*", "", part.operator)) for part in self.parts)
        return replace(self, parts=tuple(parts))

    def marked(self, status: Literal["base", "empty", "omitted"]) -> "Column":
        return replace(self, status=status)


def operator_steps(operator: str) -> list[tuple[str, int]]:
    """The (code, order) pairs of time-series operators: L2D is [("L", 2), ("D", 1)]."""
    return [(code, int(digits or 1)) for code, digits in re.findall(r"([LFDS])(\d*)", operator)]


def canonical_operator(text: str) -> str:
    """Collect time-series operators as Stata does: `dl` is LD, `LL` is L2, and `LF` and `L0` are nothing."""
    lag, differences, seasons = 0, 0, []
    for letter, count in operator_steps(text.upper()):
        lag += {"L": count, "F": -count}.get(letter, 0)
        differences += count if letter == "D" else 0
        seasons += [count] if letter == "S" else []
    steps = [("L" if lag > 0 else "F", abs(lag)), ("D", differences), *(("S", count) for count in sorted(seasons))]
    return "".join(letter + (str(count) if count > 1 else "") for letter, count in steps if count)


def _read_part(text: str) -> tuple[ColumnPart | None, bool]:
    """The part, and whether it is marked as omitted."""
    head, bracket, tail = text.partition("(")  # the dots in var(e.y) separate no operator
    *prefixes, variable = head.split(".")
    found = _PART.fullmatch("".join(prefixes))
    if found is None or not variable:
        return None, False
    marks = (found["marks"] + found["last"]).lower()
    base: Literal["", "b", "bn"] = "bn" if "bn" in marks else "b" if "b" in marks else ""
    level = int(found["level"]) if found["level"] else None
    return ColumnPart(variable + bracket + tail, level, canonical_operator(found["operator"]), base), "o" in marks
