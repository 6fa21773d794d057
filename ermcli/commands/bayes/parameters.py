"""Parameters as Bayesian commands name them, in braces, and the priors given to them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ermcli.errors import StataError, suggestion
from ermcli.inference.bayes.priors import FAMILIES, Prior
from ermcli.model.columns import Column
from ermcli.model.names import find, find_equation
from ermcli.results import Stripe
from ermcli.syntax import Rule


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
