"""The arguments of estimators that are more than a varlist (grammar/estimation.lark)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ermcli.errors import StataError
from ermcli.syntax.clauses import Clause, Syntax
from ermcli.syntax.kinds import Context, Kind
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.options import Options
from ermcli.syntax.parser import ParseTree, branches, parse, tokens
from ermcli.syntax.varlists import check_name, varlist_of


class InstrumentedVarlists(NamedTuple):
    outside: tuple[VarlistNode, ...]  # the outcome and the exogenous covariates, from either side of the parentheses
    endogenous: tuple[VarlistNode, ...]
    instruments: tuple[VarlistNode, ...]


class Instrumented(Kind):
    """`y x1 (w = z) x2`."""

    usage = "depvar [varlist] (endogenous = instruments) [varlist]"
    many_words = True

    def parse(self, text: str) -> InstrumentedVarlists:
        varlists = [varlist_of(tree) for tree in branches(parse("estimation", "instrumented", text))]
        if len(varlists) != 4:
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        before, endogenous, instruments, after = varlists
        found = InstrumentedVarlists(before + after, endogenous, instruments)
        if not all(found):
            raise StataError(100, "varlist required")
        return found


@dataclass(frozen=True)
class TypedEquation:
    """One equation of a system."""

    name: str  # "" if none was given
    varlist: tuple[VarlistNode, ...]  # the outcome, then the covariates
    options: Clause
    n_before_equals: int = 1  # the nodes of the varlist that are outcomes


class Equations(Kind):
    """`(name: y1 = x1, options) (y2 x2) ...`, giving a tuple of TypedEquation. Names and "=" may be left out."""

    usage = "([name:] depvar [=] [varlist] [, options]) ..."
    many_words = True

    def __init__(self, options: Options, several_outcomes: bool = False) -> None:
        self.several_outcomes = several_outcomes
        self.syntax = Syntax(options=options)

    def parse(self, text: str) -> tuple[TypedEquation, ...]:
        return tuple(self._equation(tree, text) for tree in branches(parse("estimation", "equations", text)))

    def bind(self, parsed: tuple[TypedEquation, ...], context: Context) -> tuple[TypedEquation, ...]:
        return tuple(replace(one, options=self.syntax.bind(one.options, context)) for one in parsed)

    def _equation(self, tree: ParseTree, text: str) -> TypedEquation:
        left, *right = map(varlist_of, branches(tree, "varlist"))
        if not left:
            raise StataError(100, "varlist required: an equation starts with its dependent variable")
        if right and len(left) > 1 and not self.several_outcomes:
            raise StataError(103, "too many variables specified: an equation has one dependent variable before its =")
        options = self.syntax.clause_of(tree, text)
        return TypedEquation(name_before_colon(tree), sum(right, left), options, len(left) if right else 1)


def name_before_colon(tree: ParseTree) -> str:
    """That of an equation, or "" if it has none."""
    return "".join(check_name(typed.removesuffix(":").strip()) for typed in tokens(tree, "EQUATION_NAME"))
