"""Parameters as Bayesian commands name them, in braces, and the priors given to them."""

from collections.abc import Sequence
from typing import NamedTuple

from ermcli.errors import StataError, suggestion
from ermcli.inference.bayes.priors import FAMILIES, Prior
from ermcli.model.columns import Column
from ermcli.model.names import find, find_equation
from ermcli.results import Stripe
from ermcli.syntax import Expression, Name, ParseTree, Rule, expression_of
from ermcli.syntax.parser import branches, text_of, tokens


class ParameterGroup(NamedTuple):
    equation: str
    names: tuple[str, ...]  # none: all of the equation


def _group(tree: ParseTree) -> ParameterGroup:
    equation = "".join(tokens(tree, "EQUATION")).removesuffix(":")
    return ParameterGroup(equation, tuple(tokens(tree, "PARAMETER")))


def _groups(tree: ParseTree, text: str = "") -> tuple[ParameterGroup, ...]:
    return tuple(map(_group, branches(tree)))


def _prior(tree: ParseTree, text: str) -> tuple[tuple[ParameterGroup, ...], Prior]:
    family, *numbers = tokens(tree)
    if family not in FAMILIES:
        raise StataError(198, f"unknown prior {family}{suggestion(family, FAMILIES) or '; try ' + ', '.join(FAMILIES)}")
    prior = Prior(family, tuple(map(float, numbers)))
    if not prior.is_valid:
        raise StataError(198, f"invalid arguments for the prior {family}({', '.join(FAMILIES[family].arguments)})")
    return _groups(branches(tree)[0]), prior


PARAMETERS = Rule("bayes", "parameters", _groups, usage="{[equation:]name ...} ... | _all")
PRIOR = Rule("bayes", "prior", _prior, usage="{[equation:]name ...}, distribution(#, ...)")


class ParameterFunction(NamedTuple):
    """`(name: exp)`. The parameters are names in the expression, braces and all."""

    name: str
    expression: Expression


def _quantities(tree: ParseTree, text: str) -> list[ParameterGroup | ParameterFunction]:
    found: list[ParameterGroup | ParameterFunction] = []
    for part in branches(tree):
        if part.data == "stray":
            typed = text_of(part, text)
            raise StataError(198, f"{typed} is neither a parameter in braces nor an expression in parentheses")
        if part.data == "function":
            number = 1 + sum(isinstance(earlier, ParameterFunction) for earlier in found)
            name = Name().parse("".join(tokens(part)) or f"expr{number}")
            found.append(ParameterFunction(name, expression_of(branches(part)[0], text)))
        else:
            found.append(_group(part))
    return found


QUANTITIES = Rule("bayes", "quantities", _quantities, usage="[{[equation:]name ...} | ([name:] exp)] ...")


def positions_of(groups: Sequence[ParameterGroup], names: Sequence[Stripe]) -> list[int]:
    """With no groups, all. `{y:i.a}` is every level of the factor."""
    found = [position for group in groups for position in _positions(group, names)]
    return list(dict.fromkeys(found)) if groups else list(range(len(names)))


def braced(names: Sequence[Stripe]) -> str:
    """Parameters of one equation, as they are typed."""
    equation = names[0].equation
    return f"{{{'' if equation in ('', '/') else equation + ':'}{' '.join(stripe.name for stripe in names)}}}"


def _positions(group: ParameterGroup, names: Sequence[Stripe]) -> list[int]:
    equation = find_equation(names, group.equation) if group.equation else None
    within = [position for position, stripe in enumerate(names) if equation in (None, stripe.equation)]
    found = [] if group.names else within
    for name in group.names:
        if name.startswith("i."):
            columns = {position: Column.parse(names[position].name) for position in within}
            levels = [position for position, column in columns.items() if column and column.term == ((name[2:], True),)]
            found += levels or [find(names, name)]
        else:
            found.append(find(names, f"[{equation}]{name}" if equation else name))
    return found
