"""xi, which made indicator variables before Stata had factor variables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.dataset import Variable
from ermcli.data.expressions.operators import column_arithmetic
from ermcli.data.factors import MOST_COLUMNS
from ermcli.data.groups import Groups
from ermcli.data.varlists import check_variable_name, variable_name
from ermcli.errors import StataError
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.text import abbreviated
from ermcli.syntax import Call, Flag, Name, Option, Text, Trait, command
from ermcli.syntax.parser import parse, span_of

_MADE = "__xi__Vars__To__Drop__"  # the characteristic in which Stata, too, lists them


@dataclass(frozen=True)
class _Indicator:
    code: int  # the value itself if all are whole numbers from 0, else its rank
    meaning: str  # g==2
    values: Floats


@command(
    "xi",
    "Expand i.name into indicator variables",
    Text(asis=True),
    options=[Option("Prefix", Name(), default="_I"), Flag("NOOMit")],
    prefix="optional",
    handles_by=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def xi(session: Session, call: Call) -> None:
    if len(call["prefix"]) > 4:
        raise StataError(198, "option prefix() has at most 4 characters")
    expansion = _Expansion(session, call["prefix"], omits=not call["noomit"])
    expansion.rewritten(call.arguments)
    line = expansion.rewritten(call.inner)
    expansion.finish()
    session.run(f"by {' '.join(call.by)}: {line}" if call.by and line else line)


def with_terms_replaced(text: str, replacement: Callable[..., str]) -> str:
    """`replacement` gets the parts of a term: `i.g`, or `i.g`, `*` and `x`."""
    result, position = "", 0
    parts: list[Any] = parse("xi", "marked", text).children
    for term in (part for part in parts if not isinstance(part, str)):
        result += text[position : span_of(term).start] + replacement(*map(str, term.children))
        position = span_of(term).stop
    return result + text[position:]


class _Expansion:
    def __init__(self, session: Session, prefix: str, omits: bool) -> None:
        self.session, self.prefix, self.omits = session, prefix, omits
        earlier = session.data.characteristics.get(_MADE, "").split()
        self.made = [name for name in earlier if not name.startswith(prefix)]
        self.data = session.data.without(name for name in earlier if name.startswith(prefix))
        self.patterns: dict[str, str] = {}  # by term

    def finish(self) -> None:
        self.session.data = replace(
            self.data, characteristics={**self.data.characteristics, _MADE: " ".join(self.made)}
        )

    def rewritten(self, text: str) -> str:
        """The text with each term replaced by the variables made for it."""
        return with_terms_replaced(text, self._term)

    def _term(self, first: str, joint: str = "", second: str = "") -> str:
        name = variable_name(self.data, first[2:])
        if not joint:
            return self._main_effect(name)
        if second.lower().startswith("i."):
            if joint == "|":
                raise StataError(198, f"{first}|{second} not allowed")
            other = variable_name(self.data, second[2:])
            return f"{self._main_effect(name)} {self._main_effect(other)} {self._cells(name, other)}"
        other = variable_name(self.data, second)
        return f"{self._main_effect(name) if joint == '*' else ''} {other} {self._slopes(name, joint, other)}".strip()

    def _main_effect(self, name: str) -> str:
        term = f"i.{name}"
        if term not in self.patterns:
            stub = self._stub(name[: 11 - len(self.prefix)])
            indicators, omitted, is_natural = self._coding(name)
            self._add(
                term, stub, ((str(one.code), one.meaning, one.values) for one in indicators if one is not omitted)
            )
            if omitted:
                coding = (
                    f"naturally coded; {stub}{omitted.code}"
                    if is_natural
                    else f"{stub}{omitted.code} for {omitted.meaning}"
                )
                span = f"{stub}{indicators[0].code}-{indicators[-1].code}"
                self.session.console.print(f"i.{abbreviated(name, 15):15} {span:19} ({coding} omitted)")
        return self.patterns[term]

    def _cells(self, name: str, other: str) -> str:
        term = f"i.{name}*i.{other}"
        if term not in self.patterns:
            stub, rows, columns = self._stub(f"{name[:3]}X{other[:3]}"), self._kept(name), self._kept(other)
            _check_size(term, len(rows) * len(columns))
            cells = (
                (f"{a.code}_{b.code}", f"{a.meaning} & {b.meaning}", column_arithmetic("*", a.values, b.values))
                for a in rows
                for b in columns
            )
            self._add(term, stub, cells)
            self._announce(f"i.{abbreviated(name, 6)}*i.{abbreviated(other, 6)}", f"{stub}#_#")
        return self.patterns[term]

    def _slopes(self, name: str, joint: str, other: str) -> str:
        term = f"i.{name}*{other}"
        if term not in self.patterns:
            stub, covariate = self._stub(f"{name[:3]}X{other[:5]}"), self.data[other].doubles()
            slopes = (
                (str(one.code), f"({one.meaning})*{other}", column_arithmetic("*", one.values, covariate))
                for one in self._kept(name)
            )
            self._add(term, stub, slopes, self.data[other].type)
            self._announce(f"i.{abbreviated(name, 7)}{joint}{abbreviated(other, 6)}", f"{stub}#")
        return self.patterns[term]

    def _announce(self, term: str, names: str) -> None:
        if self.omits:
            self.session.console.print(f"{term:17} {names:19} (coded as above)")

    def _stub(self, stem: str) -> str:
        """A start for new names that no variable has yet."""
        stubs = (f"{self.prefix}{stem}{'_' if tries == 0 else f'{tries}_'}" for tries in count())
        return next(stub for stub in stubs if not any(name.startswith(stub) for name in self.data.variables))

    def _add(self, term: str, stub: str, columns: Iterator[tuple[str, str, Floats]], storage: str = "byte") -> None:
        new = [Variable.of(stub + ending, values, storage, label) for ending, label, values in columns]
        for variable in new:
            check_variable_name(variable.name)
        self.data = self.data.with_variables(*new)
        self.made += [variable.name for variable in new]
        self.patterns[term] = f"{stub}*" if new else ""

    def _kept(self, name: str) -> list[_Indicator]:
        indicators, omitted, _ = self._coding(name)
        return [one for one in indicators if one is not omitted]

    def _coding(self, name: str) -> tuple[list[_Indicator], _Indicator | None, bool]:
        """The indicator of each value, the one to omit, and whether the codes are the values themselves."""
        variable = self.data[name]
        values, absent = variable.strings_or_doubles(), variable.missing()
        groups = Groups.of([values[~absent]])
        levels = values[~absent][groups.firsts].tolist()
        if not levels:
            raise StataError(2000, f"no observations: {name} is always missing")
        _check_size(f"i.{name}", len(levels))
        is_natural = not variable.is_string and all(level >= 0 and level.is_integer() for level in levels)
        indicators = [
            _Indicator(
                int(level) if is_natural else rank,
                f"{name}=={macro_text(level)}",
                np.where(absent, MISSING, values == level),
            )
            for rank, level in enumerate(levels, start=1)
        ]
        chosen = f"{name}=={variable.characteristics.get('omit')}"
        default = int(groups.sizes.argmax()) if self.data.characteristics.get("omit") == "prevalent" else 0
        omitted = next((one for one in indicators if one.meaning == chosen), indicators[default])
        return indicators, omitted if self.omits else None, is_natural


def _check_size(term: str, variables: int) -> None:
    if variables > MOST_COLUMNS:
        raise StataError(902, f"{term} would make {variables:,} variables; the limit is {MOST_COLUMNS:,}")
