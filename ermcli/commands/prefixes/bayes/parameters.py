"""Parameters as Bayesian commands name them, in braces, and the priors given to them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ermcli.errors import StataError, suggestion
from ermcli.inference.bayes.priors import FAMILIES, Prior
from ermcli.model.columns import Column
from ermcli.model.names import find, find_equation
from ermcli.results import Stripe
from ermcli.syntax import Expression, Kind, Name, Rule, parse_expression
from ermcli.syntax.outline import pieces

_BRACED = re.compile(r"\{[^{}]*\}")


class Group(NamedTuple):
    equation: str
    names: tuple[str, ...]  # none: all of the equation


def _groups(tree: Any, text: str = "") -> tuple[Group, ...]:
    return tuple(
        Group(
            next((token[:-1] for token in group.children if token.type == "EQUATION"), ""),
            tuple(str(token) for token in group.children if token.type == "PARAMETER"),
        )
        for group in tree.children
    )


def _prior(tree: Any, text: str) -> tuple[tuple[Group, ...], Prior]:
    parameters, family, *numbers = tree.children
    if family not in FAMILIES:
        raise StataError(198, f"unknown prior {family}{suggestion(family, FAMILIES) or '; try ' + ', '.join(FAMILIES)}")
    prior = Prior(str(family), tuple(map(float, numbers)))
    if not prior.is_valid:
        raise StataError(198, f"invalid arguments for the prior {family}({', '.join(FAMILIES[family].arguments)})")
    return _groups(parameters), prior


PARAMETERS = Rule("bayes", "parameters", _groups, usage="{[equation:]name ...} ... | _all")
PRIOR = Rule("bayes", "prior", _prior, usage="{[equation:]name ...}, distribution(#, ...)")


class Function(NamedTuple):
    """An expression in which the variables _p0, _p1, ... stand for the parameters."""

    name: str
    typed: str
    expression: Expression
    parameters: tuple[Group, ...]


class Quantities(Kind):
    """Parameters, and functions of them in parentheses."""

    usage = "[{[equation:]name ...} | ([name:] exp)] ..."
    many_words = True

    def parse(self, text: str) -> list[Group | Function]:
        # A parameter's name may hold parentheses, as {var(e.y)} does, so each is set aside first.
        typed = _BRACED.findall(text)
        numbers = iter(range(len(typed)))
        groups = tuple(group for each in typed for group in PARAMETERS.parse(each))
        found: list[Group | Function] = []
        for piece in pieces(_BRACED.sub(lambda _: f" _p{next(numbers)} ", text)):
            if piece.startswith("("):
                label, colon, body = piece[1:-1].partition(":")
                count = sum(isinstance(each, Function) for each in found)
                name, body = (Name().parse(label.strip()), body) if colon else (f"expr{count + 1}", label)
                shown = re.sub(r" _p(\d+) ", lambda match: typed[int(match[1])], body).strip()
                found.append(Function(name, shown, parse_expression(body), groups))
            elif piece[2:].isdecimal() and piece.startswith("_p") and int(piece[2:]) < len(groups):
                found.append(groups[int(piece[2:])])
            elif piece == "_all":
                found.append(Group("", ()))
            else:
                raise StataError(198, f"{piece} is neither a parameter in braces nor an expression in parentheses")
        return found


def positions_of(groups: Sequence[Group], names: Sequence[Stripe]) -> list[int]:
    """With no groups, all. `{y:i.a}` is every level of the factor."""
    found = [position for group in groups for position in _positions(group, names)]
    return list(dict.fromkeys(found)) if groups else list(range(len(names)))


def braced(names: Sequence[Stripe]) -> str:
    """Parameters of one equation, as they are typed."""
    equation = names[0].equation
    return f"{{{'' if equation in ('', '/') else equation + ':'}{' '.join(stripe.name for stripe in names)}}}"


def _positions(group: Group, names: Sequence[Stripe]) -> list[int]:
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
