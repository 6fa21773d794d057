"""Which variables identify each auxiliary equation."""

import re
from typing import NamedTuple

from ermcli.inference.wald import Wald
from ermcli.model.columns import Column
from ermcli.specification.specification import MAIN, EquationSpec, Specification

WEAK = 10.0  # the usual rule of thumb for a first stage's F, which is χ² over its degrees of freedom


class Exclusion(NamedTuple):
    """An auxiliary equation, the equation that its outcome enters or selects, and what it alone holds."""

    equation: int
    target: int
    items: tuple[int, ...]  # among the auxiliary equation's columns

    def columns(self, specification: Specification) -> list[Column]:
        return [specification.equations[self.equation].columns[item] for item in self.items]

    def variables(self, specification: Specification) -> list[str]:
        """The excluded terms, each once."""
        terms = ("#".join(part.source for part in column.parts) for column in self.columns(specification))
        return list(dict.fromkeys(terms))


def exclusions(specification: Specification) -> list[Exclusion]:
    """One for each auxiliary equation that another depends on. One that is only correlated needs no instrument."""
    found = []
    for j, equation in enumerate(specification.equations):
        target = _target(specification, equation) if j != MAIN or equation.indicator else None
        if target is not None:
            held = {_term(column, specification) for column in estimated(specification.equations[target])}
            items = [
                item
                for item, column in enumerate(equation.columns)
                if column.status == "estimated" and column.parts and _term(column, None) not in held
            ]
            found.append(Exclusion(j, target, tuple(items)))
    return found


def is_weak(strength: Wald) -> bool:
    return strength.rank > 0 and strength.statistic < WEAK * strength.rank


def estimated(equation: EquationSpec) -> list[Column]:
    return [column for column in equation.columns if column.status == "estimated"]


def is_exogenous(column: Column, specification: Specification) -> bool:
    outcomes = {equation.outcome for equation in specification.equations}
    return not any(part.source in outcomes for part in column.parts)


def _target(specification: Specification, auxiliary: EquationSpec) -> int | None:
    cuts_by = specification.main.cuts_by
    if auxiliary.purpose == "selection" or (cuts_by and cuts_by.source == auxiliary.outcome):
        return MAIN
    users = (
        j
        for j, equation in enumerate(specification.equations)
        if auxiliary.outcome in equation.sources or _selects(auxiliary, equation)
    )
    return next(users, None)


def _selects(auxiliary: EquationSpec, equation: EquationSpec) -> bool:
    """Whether the one's outcome appears in the indicator of the other."""
    return auxiliary.outcome != equation.outcome and auxiliary.outcome in re.findall(r"\w+", equation.indicator or "")


def _term(column: Column, specification: Specification | None) -> tuple[str, ...]:
    """A column's variables, whatever their levels; given a specification, without its treatment."""
    sources = sorted(part.source for part in column.parts)
    treatment = specification.treatment.source if specification and specification.treatment else None
    return tuple(source for source in sources if source != treatment or len(sources) == 1)
