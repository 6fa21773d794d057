"""recode: changing values by rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.data.variables.labels import fitted_to_labels, label_code
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.conversion import assigned
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.data.statistics import Statistics
from ermcli.data.storage import default_format
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Choice,
    Context,
    Exclusive,
    Flag,
    Name,
    Names,
    Option,
    ParseTree,
    Rule,
    Trait,
    Varlist,
    command,
    unquoted,
)
from ermcli.syntax.numbers import number_of
from ermcli.syntax.parser import parse
from ermcli.wording import counted

_LARGEST = float(np.nextafter(MISSING, 0))
_KEYWORDS = Choice("MISsing", "NONMissing", "else", "*")
_KEYWORD_RANGES = {"missing": (MISSING, np.inf), "nonmissing": (-np.inf, _LARGEST)}


class Recoding(NamedTuple):
    """One rule. An end or a target is a number, "min" or "max"."""

    ranges: list[tuple[float | str, float | str]]
    target: float | str
    label: tuple[float, str] | None
    catches_rest: bool

    @property
    def needs_extremes(self) -> bool:
        return not {"min", "max"}.isdisjoint([self.target, *(first for first, last in self.ranges if first == last)])


class Recodings(Rule):
    """Gives the names of the variables, and the rules."""

    def __init__(self) -> None:
        super().__init__("recode", "arguments", self._parts, "varlist (rule) ...")

    @staticmethod
    def _parts(tree: ParseTree, text: str) -> tuple[Any, list[Recoding]]:
        names, rules = tree.children
        if rules is None:
            raise StataError(198, "rules expected, as in recode x (1 2 = 0) (3/max = 1)")
        return Varlist().parse(str(names)), [_recoding(rule) for rule in parse("recode", "rules", str(rules)).children]

    def bind(self, parsed: tuple[Any, list[Recoding]], context: Context) -> tuple[list[str], list[Recoding]]:
        return Varlist(numeric=True).bind(parsed[0], context), parsed[1]


def _recoding(rule: Any) -> Recoding:
    sources, target, *label = rule.children
    ranges: list[tuple[float | str, float | str]] = []
    catches_rest = False
    for first, *last in (source.children for source in sources.children):
        if first.type == "WORD" and first not in ("min", "max") and not last:
            ranges.append(_KEYWORD_RANGES.get(_KEYWORDS.parse(first), (-np.inf, np.inf)))
            catches_rest = True
        else:
            ranges.append((_value(first), _value(last[0] if last else first)))
    labelled = (label_code(str(target)), unquoted(str(label[0]))) if label else None
    return Recoding(ranges, "copy" if target == "copy" else _value(target), labelled, catches_rest)


def _value(token: Any) -> float | str:
    return Choice("min", "max").parse(token) if token.type == "WORD" else number_of(token)


@command(
    "recode",
    "Change values by rules",
    Recodings(),
    if_in=True,
    handles_by=True,
    options=[
        [
            Option("Generate", Names(), aliases=["INto"]),
            Option("PREfix", Name()),
            Option("Label", Name()),
            Exclusive("generate", "prefix"),
        ],
        [Flag("COPYrest"), Flag("Test")],
    ],
    traits=Trait.CHANGES_DATA,
)
def recode(session: Session, call: Call) -> None:
    (names, rules), rows = call.arguments, session.rows(call)
    new_names, table = _new_names(session, call, names), dict(rule.label for rule in rules if rule.label)
    if call.by and any(rule.needs_extremes for rule in rules):
        raise StataError(190, "min and max may not be combined with by, except as the ends of a range")
    if not new_names and (table or call["label"]):
        raise StataError(198, "rules defining value labels not allowed when overwriting a variable; use generate()")
    label = (call["label"] or new_names[0]) if table else ""
    if label in session.data.value_labels and session.data.value_labels[label] != table:
        if call["label"]:
            raise StataError(110, f"label {label} already defined")
        label = _free_label_name(session, label)
    if label:
        session.data = session.data.with_value_label(label, table)
    for name, new_name in zip(names, new_names or names, strict=True):
        old = session.data[name]
        new = assigned(old, rows, _recoded(session, old.doubles()[rows], rules, call["test"]))
        changes = np.count_nonzero(new.doubles() != old.doubles())
        if new_names:
            new = new if call["copyrest"] else assigned(new, ~rows, np.array([MISSING]))
            title = f"RECODE of {name}" + (f" ({old.label})" if old.label else "")
            new = Variable(new_name, new.type, new.values, default_format("float"), title[:LONGEST_LABEL], label)
            session.data = session.data.with_variables(fitted_to_labels(new, table))
            session.console.print(f"({counted(changes, 'difference')} between {name} and {new_name})")
        else:
            session.data = session.data.with_variables(new) if changes else session.data
            session.console.print(f"({name}: {counted(changes, 'change')} made)")
        session.r = Stored.of(N=int(changes))


def _new_names(session: Session, call: Call, names: list[str]) -> list[str]:
    new_names = [call["prefix"] + name for name in names] if call["prefix"] else call["generate"] or []
    if new_names and len(new_names) != len(names):
        raise StataError(198, "the number of new and transformed varnames should be the same")
    check_new_names(session, new_names)
    return new_names


def _free_label_name(session: Session, stem: str) -> str:
    """A label left by a dropped variable may still serve others, so it is not overwritten."""
    candidates = (f"{stem[:28]}{number}" for number in range(1, len(session.data.value_labels) + 2))
    return next(name for name in candidates if name not in session.data.value_labels)


def _recoded(session: Session, values: Floats, rules: Sequence[Recoding], test: bool) -> Floats:
    """The first rule that matches a value decides."""
    statistics, result, settled = Statistics(values), values.copy(), np.zeros(len(values), dtype=bool)
    extremes: dict[float | str, Any] = {"min": statistics.scalar("min"), "max": statistics.scalar("max")}
    for number, rule in enumerate(rules, start=1):
        matched = np.any([_within(values, first, last, extremes) for first, last in rule.ranges], axis=0)
        if test and not rule.catches_rest and (matched & settled).any():
            session.console.print(f"(rule {number} overlaps an earlier rule)")
        if test and not (matched & ~settled).any():
            session.console.print(f"(rule {number} is never used)")
        if rule.target != "copy":
            result[matched & ~settled] = extremes.get(rule.target, rule.target)
        settled |= matched
    return result


def _within(values: Floats, first: float | str, last: float | str, extremes: dict[float | str, Any]) -> Mask:
    if first == last:
        return (values == extremes.get(first, first)) & ((values < MISSING) | (first not in extremes))
    open_ends: dict[float | str, Any] = {"min": -np.inf, "max": _LARGEST}
    low, high = sorted(open_ends.get(end, end) for end in (first, last))
    return (low <= values) & (values <= high)
