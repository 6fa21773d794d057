"""mvdecode and mvencode: between numbers and missing values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.conversion import assigned
from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.text import abbreviated
from ermcli.syntax import Call, Flag, Numlist, Option, ParseTree, Real, Rule, Trait, Varlist, command
from ermcli.syntax.numbers import parse_number
from ermcli.wording import counted


def _sides(tree: ParseTree) -> list[tuple[str, str]]:
    rules: list[Any] = tree.children
    return [(str(left).strip(), str(right or "").strip()) for left, right in (rule.children for rule in rules)]


def _missing_code(text: str) -> float:
    code = parse_number(text)
    if code is None or code < MISSING:
        raise StataError(198, f"'{text}' found where a missing value expected")
    return code


def _decodings(tree: ParseTree, text: str) -> list[tuple[tuple[float, ...], float]]:
    return [(Numlist(missing=True).parse(numbers), _missing_code(code or ".")) for numbers, code in _sides(tree)]


def _encodings(tree: ParseTree, text: str) -> list[tuple[float | None, Any]]:
    """Each missing value, or None for all the rest, with its number."""
    rules = [(code, number) if number else ("else", code) for code, number in _sides(tree)]
    return [(None if code in ("else", "*") else _missing_code(code), Real().parse(number)) for code, number in rules]


@command(
    "mvdecode",
    "Change numbers to missing values",
    Varlist(),
    if_in=True,
    options=[Option("mv", Rule("recode", "missing_rules", _decodings, "numlist [= .a] [\\ ...]"), required=True)],
    traits=Trait.CHANGES_DATA,
)
def mvdecode(session: Session, call: Call) -> None:
    rows = session.rows(call)
    for variable in _numeric(session, call.arguments):
        old = variable.doubles()
        new = old.copy()
        for numbers, code in reversed(call["mv"]):
            new[rows & np.isin(old, _as_stored(variable, numbers))] = code
        _store(session, variable, new, "generated")


@command(
    "mvencode",
    "Change missing values to numbers",
    Varlist(),
    if_in=True,
    options=[
        Option("mv", Rule("recode", "missing_rules", _encodings, "[.a =] # [\\ ...]"), required=True),
        Flag("Override"),
    ],
    traits=Trait.CHANGES_DATA,
)
def mvencode(session: Session, call: Call) -> None:
    rows, variables = session.rows(call), _numeric(session, call.arguments)
    for variable in [] if call["override"] else variables:
        for _, number in call["mv"]:
            if taken := np.count_nonzero(np.isin(variable.doubles()[rows], _as_stored(variable, [number]))):
                clash = f"{variable.name}: already {number:.12g} in {counted(taken, 'observation')}"
                raise StataError(9, f"{clash}\nno action taken; use option override")
    for variable in variables:
        new = variable.doubles().copy()
        for code, number in call["mv"]:
            new[rows & (new >= MISSING if code is None else new == code)] = number
        _store(session, variable, new, "recoded")


def _numeric(session: Session, names: list[str]) -> list[Variable]:
    variables = [session.data[name] for name in dict.fromkeys(names)]
    session.console.print(f"{abbreviated(v.name, 12):>12}: string variable ignored" for v in variables if v.is_string)
    return [variable for variable in variables if not variable.is_string]


def _as_stored(variable: Variable, numbers: Sequence[float]) -> Floats:
    """So that 99.9 finds the float nearest to it."""
    exact = np.array(numbers)
    rounded = Variable.of("", exact).doubles()
    return np.where(rounded < MISSING, rounded, exact) if variable.type == "float" else exact


def _store(session: Session, variable: Variable, values: Floats, verb: str) -> None:
    changed = values != variable.doubles()
    if changed.any():
        session.data = session.data.with_variables(assigned(variable, changed, values[changed]))
        session.console.print(f"{abbreviated(variable.name, 12):>12}: {counted(changed.sum(), 'missing value')} {verb}")
