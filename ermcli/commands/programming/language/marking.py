"""marksample, mark and markout: a 0/1 variable for the rows that a program may use."""

from dataclasses import replace

from ermcli.arrays import Mask
from ermcli.commands.programming.language.temporaries import new_temporary
from ermcli.data.dataset import Variable
from ermcli.data.expressions.columns import select_rows
from ermcli.data.timeseries import TIME_SERIES_CODES, source_values
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import (
    Call,
    Clause,
    Flag,
    Name,
    NewVarname,
    Optional,
    Sequence,
    Syntax,
    Terms,
    Trait,
    Varname,
    command,
)
from ermcli.syntax.nodes import Interaction, Operated, TermGroup, VarlistNode
from ermcli.syntax.varlists import parse_varlist

_WEIGHTS = "fweight aweight pweight iweight"
_QUALIFIERS = Syntax(if_in=True, weights=_WEIGHTS)
_MARKING = [Flag("ZEROweight"), Flag("noby")]


@command(
    "marksample",
    "Mark the rows that a program's varlist, if, in and weight allow",
    Name(),
    options=[Flag("NOVarlist"), Flag("Strok"), _MARKING],
    traits=Trait.CHANGES_DATA,
)
def marksample(session: Session, call: Call) -> None:
    local = session.macros.local
    typed = [_with_keyword("if", local("if")), _with_keyword("in", local("in"))]
    if local("weight"):
        typed.append(f"[{local('weight')} = {local('exp').removeprefix('=')}]")
    rows = _allowed(session, _QUALIFIERS.parse(" ".join(typed)), call)
    if not call["novarlist"]:
        rows &= _complete(session, parse_varlist(local("varlist")), call["strok"])
    _store(session, new_temporary(session, call.arguments), rows)


@command(
    "mark",
    "Mark the rows that if, in and a weight allow",
    NewVarname(),
    if_in=True,
    weights=_WEIGHTS,
    options=_MARKING,
    traits=Trait.CHANGES_DATA,
)
def mark(session: Session, call: Call) -> None:
    _store(session, call.arguments.name, _allowed(session, call, call))


@command(
    "markout",
    "Unmark the rows in which variables are missing",
    Sequence(Varname(numeric=True), Optional(Terms(), ())),
    options=[Flag("Strok")],
    traits=Trait.CHANGES_DATA,
)
def markout(session: Session, call: Call) -> None:
    name, terms = call.arguments
    marker = session.data[name]
    values = marker.values * _complete(session, terms, call["strok"])
    session.data = session.data.with_variables(replace(marker, values=values))


def _with_keyword(keyword: str, text: str) -> str:
    """`syntax [if/]` leaves the keyword out of its macro."""
    return f"{keyword} {text}" if text and not text.startswith(f"{keyword} ") else text


def _allowed(session: Session, clause: Clause, options: Clause) -> Mask:
    by, group = ((), None) if options["noby"] else (session.frame.by, session.frame.group)
    rows = select_rows(session, clause.condition, clause.range, by, group)
    if clause.weight is None:
        return rows
    usable = session.weights(clause.weight, rows)[1]
    return usable | (session.evaluate(clause.weight.expression, rows) == 0) if options["zeroweight"] else usable


def _complete(session: Session, terms: tuple[VarlistNode, ...], strings_allowed: bool) -> Mask:
    rows = select_rows(session, None, None)
    for source in session.expand_varlist(tuple(map(_without_factors, terms)), time_series=True):
        if source in session.data and session.data[source].is_string:
            rows &= strings_allowed and ~session.data[source].missing()
        else:
            rows &= source_values(session.data, source) < MISSING
    return rows


def _without_factors(term: VarlistNode) -> VarlistNode:
    match term:
        case Interaction(left, right):
            return TermGroup((_without_factors(left), _without_factors(right)))
        case Operated(operators, operand):
            shifts = tuple(operator for operator in operators if operator.code in TIME_SERIES_CODES)
            return Operated(shifts, _without_factors(operand))
        case TermGroup(terms):
            return TermGroup(tuple(map(_without_factors, terms)))
    return term


def _store(session: Session, name: str, rows: Mask) -> None:
    session.data = session.data.with_variables(Variable.of(name, rows * 1.0, "byte"))
