"""An exp_list: the statistics that a prefix collects from each run of its command."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.expressions.scope import Overrides
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.model.names import equations_of, find, find_equation
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Expression, Kind, Name, nodes, parse_expression
from ermcli.syntax.parser import ParseTree, branches, parse, text_of, tokens
from ermcli.syntax.varlists import is_name

_ARITHMETIC = nodes.Constant | nodes.Unary | nodes.Binary | nodes.Application


class Named(NamedTuple):
    equation: str
    name: str  # "" if none was given
    expression: Expression


class Vector(NamedTuple):
    """`_b`, `_se`, `[eq]_b` or `[eq]_se`."""

    kind: str
    equation: str | None = None


class ExpList(Kind):
    usage = "[exp_list]"
    many_words = True

    def parse(self, text: str) -> tuple[Named | Vector, ...]:
        return tuple(_items(parse("results", "exp_list", text), text, ""))


def _items(tree: ParseTree, text: str, equation: str) -> Iterator[Named | Vector]:
    for item in branches(tree):
        if item.data == "vector":
            bracketed, _, kind = text_of(item, text).removesuffix("[]").rpartition("_")
            yield Vector(kind, bracketed[1:-1].strip() or None)
        elif item.data == "equation":
            yield from _items(item, text, Name().parse(*tokens(item)))
        else:
            names = [Name().parse(label.removesuffix("=").strip()) for label in tokens(item, "LABEL")]
            yield Named(equation, "".join(names), parse_expression(text_of(item.children[-1], text)))


@dataclass(frozen=True)
class Statistic:
    stripe: Stripe  # its name in e(b)
    variable: str  # and in a dataset of results
    text: str
    expression: Expression | None = None
    entry: tuple[str, Stripe] | None = None  # with no expression: "b" or "se", and the coefficient

    @property
    def coefficient_kinds(self) -> set[str]:
        if self.expression is None:
            return {self.entry[0]} if self.entry else set()
        return {node.statistic for node in nodes.walk(self.expression.root) if isinstance(node, nodes.Coefficient)}


@dataclass(frozen=True)
class Statistics:
    members: tuple[Statistic, ...]
    is_whole_b: bool = False

    @classmethod
    def of(cls, items: tuple[Named | Vector, ...], estimates: Estimates | None, stem: str) -> "Statistics":
        """Spell out the list for these estimates. Unnamed statistics are called `stem` and a number."""
        members: list[Statistic] = []
        for item in items:
            if isinstance(item, Named):
                name = item.name or f"{stem}{len(members) + 1}"
                variable = f"{item.equation}_{name}" if item.equation and item.name else name
                members.append(Statistic(Stripe(item.equation, name), variable, item.expression.text, item.expression))
            elif estimates is None:
                raise StataError(301, f"last estimates not found: _{item.kind} needs a command that stores e(b)")
            else:
                members += _entries(item, estimates.names)
        members = [
            each if is_name(each.variable) else replace(each, variable=f"{stem}{number}")
            for number, each in enumerate(members, start=1)
        ]
        variables = [each.variable for each in members]
        if repeated := [name for name in variables if variables.count(name) > 1]:
            raise StataError(110, f"{repeated[0]} already defined: two statistics have this name")
        return cls(tuple(members), items == (Vector("b"),))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def names(self) -> list[Stripe]:
        return [each.stripe for each in self.members]

    @property
    def uses_coefficients(self) -> bool:
        return any(each.coefficient_kinds for each in self.members)

    @property
    def needs_only_b(self) -> bool:
        """Whether a replication need give nothing but e(b)."""
        trees = [each.expression.root for each in self.members if each.expression]
        is_plain = all(isinstance(node, _ARITHMETIC | nodes.Coefficient) for tree in trees for node in nodes.walk(tree))
        return is_plain and not any("se" in each.coefficient_kinds for each in self.members)

    def values(self, session: Session) -> Floats:
        """As the session's results now are; NaN for a missing value, and for a coefficient that is not there."""
        entries = _entry_values(session.estimates) if any(each.entry for each in self.members) else {}
        return np.array(
            [
                _number(session, each.expression) if each.expression else entries.get(each.entry, np.nan)
                for each in self.members
            ]
        )

    def values_at(self, session: Session, names: tuple[Stripe, ...], b: Floats) -> Floats:
        """At other coefficients, if they are all that is needed."""
        if self.is_whole_b:
            return b
        other = Overrides(coefficient=lambda name: float(b[find(names, name)]))
        entries: dict[object, float] = {("b", name): value for name, value in zip(names, b, strict=True)}
        values = [session.number(s.expression, other) if s.expression else entries[s.entry] for s in self.members]
        return with_nan(np.array(values))


def _entries(vector: Vector, names: tuple[Stripe, ...]) -> Iterator[Statistic]:
    equations = equations_of(names)
    chosen = None if vector.equation is None else find_equation(names, vector.equation)
    for stripe in names:
        if chosen not in (None, stripe.equation):
            continue
        equation = stripe.equation if stripe.equation.isidentifier() else f"_eq{equations.index(stripe.equation) + 1}"
        stem = equation if len(equations) > 1 else ""
        variable = f"{stem}_{vector.kind}_{stripe.name.replace('_cons', 'cons')}"
        named = stripe if vector.kind == "b" else Stripe(f"{equation}_se" if stripe.equation else "_se", stripe.name)
        text = f"_{vector.kind}[{stripe if len(equations) > 1 else stripe.name}]"
        yield Statistic(named, variable, text, entry=(vector.kind, stripe))


def _entry_values(estimates: Estimates | None) -> dict[object, float]:
    if estimates is None or "b" not in estimates.stored:
        return {}
    vectors = {"b": estimates.b}
    if "V" in estimates.stored:
        vectors["se"] = np.sqrt(np.maximum(np.diag(estimates.V), 0))
    return {(kind, name): vector[at] for kind, vector in vectors.items() for at, name in enumerate(estimates.names)}


def _number(session: Session, expression: Expression) -> float:
    return float(with_nan(np.array(session.number(expression))))
