"""Linear expressions in the coefficients, as constraint, test and lincom take them.

An expression is a vector: a weight for each coefficient, then a constant. A restriction says that it is zero.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.formats import figure_text
from ermcli.errors import StataError
from ermcli.missing import is_missing
from ermcli.model.columns import Column
from ermcli.model.names import find, find_all, find_equation
from ermcli.results import Stripe
from ermcli.syntax import nodes, parse_expression
from ermcli.syntax.parser import parse

NONLINEAR = 131


class LinearReader:
    """`scalar` evaluates what is not a coefficient, such as r(mean), ln(2) or the name of a scalar."""

    def __init__(self, names: Sequence[Stripe], scalar: Callable[[nodes.Expression], float]) -> None:
        self._names, self._scalar = names, scalar

    def combination(self, text: str) -> Floats:
        return self._value(parse("coefficients", "combination", text).children[0])

    def restrictions(self, text: str, constant: bool = False) -> list[Floats]:
        """Of `exp = exp`, `exp`, a list of names, `[eq]` or `[eq1 = eq2]`; the last two take _cons if `constant`."""
        tree: Any = parse("coefficients", "restrictions", text)
        match tree.data, tree.children:
            case "equalities", sides:
                first, *others = map(self._value, sides)
                return [first - other for other in others]
            case "zero", [side] if side.data != "coefficient":
                return [self._value(side)]
            case "zero", [side]:
                return self._zeros(side.children)
            case "zeros", typed:
                return self._zeros(typed)
        equations, *typed = tree.children
        return self._in_equations([name.strip() for name in equations[1:-1].split("=")], typed, constant)

    def _zeros(self, typed: Sequence[str]) -> list[Floats]:
        return [self._unit(position) for name in typed for position in find_all(self._names, name)]

    def _in_equations(self, typed_equations: list[str], typed: Sequence[str], constant: bool) -> list[Floats]:
        equations = [find_equation(self._names, name) for name in typed_equations]
        typed = typed or [
            stripe.name
            for stripe in self._names
            if stripe.equation == equations[0] and (constant or stripe.name != "_cons")
        ]
        units = [[self._unit(find(self._names, f"[{equation}]{name}")) for name in typed] for equation in equations]
        if len(units) == 1:
            return units[0]
        return [first - other for others in units[1:] for first, other in zip(units[0], others, strict=True)]

    def _value(self, tree: Any) -> Floats:
        match tree.data, tree.children:
            case "coefficient", [name]:
                return self._named(str(name))
            case "number" | "function", [text]:
                return self._constant(str(text))
            case "unary", [sign, operand]:
                return -self._value(operand) if sign == "-" else self._value(operand)
        left, operator, right = tree.children
        return _combined(self._value(left), str(operator), self._value(right))

    def _named(self, name: str) -> Floats:
        try:
            return self._unit(find(self._names, name))
        except StataError as not_found:
            try:
                return self._constant(f"scalar({name})")
            except StataError:
                raise not_found from None

    def _constant(self, text: str) -> Floats:
        expression = parse_expression(text)
        columns = [column for stripe in self._names if (column := Column.parse(stripe.name))]
        variables = {part.variable for column in columns for part in column.parts} | {"_cons"}
        for node in nodes.walk(expression.root):
            is_name = isinstance(node, nodes.Identifier) and node.name in variables and not text.startswith("scalar(")
            if is_name or isinstance(node, nodes.Coefficient | nodes.OperatedName):
                raise StataError(
                    NONLINEAR, f"not possible with test or lincom: {text} is not linear; use nlcom or testnl"
                )
        value = self._scalar(expression)
        if is_missing(value):
            raise StataError(198, f"{text} is missing")
        return value * self._unit(-1)

    def _unit(self, position: int) -> Floats:
        unit = np.zeros(len(self._names) + 1)
        unit[position] = 1.0
        return unit


def _combined(left: Floats, operator: str, right: Floats) -> Floats:
    if operator in "+-":
        return left + right if operator == "+" else left - right
    if operator == "*" and not left[:-1].any():
        left, right = right, left
    if right[:-1].any() or (operator == "^" and left[:-1].any()):
        raise StataError(NONLINEAR, "not possible with test or lincom: it is not linear; use nlcom or testnl")
    with np.errstate(all="ignore"):
        if operator == "^":
            result = np.append(left[:-1], left[-1] ** right[-1])
        else:
            result = left * right[-1] if operator == "*" else left / right[-1]
    if not np.isfinite(result).all():
        raise StataError(198, "invalid syntax: the expression divides by zero or overflows")
    return result


def restriction_lines(restrictions: Sequence[Floats], names: Sequence[Stripe]) -> list[str]:
    """Lines such as ` ( 1)  [y]x1 - [y]x2 = 0`."""
    return [
        f" ({number:2})  {_sum_text(restriction[:-1], names)} = {figure_text(-restriction[-1] + 0.0)}"
        for number, restriction in enumerate(restrictions, start=1)
    ]


def _sum_text(weights: Floats, names: Sequence[Stripe]) -> str:
    text = ""
    for position in np.flatnonzero(weights).tolist():
        weight, (equation, name) = weights[position], names[position]
        sign = ("- " if weight < 0 else "+ ") if text or weight < 0 else ""
        factor = "" if abs(weight) == 1 else f"{figure_text(abs(weight))}*"
        text += f" {sign}{factor}{f'[{equation}]' if equation else ''}{name}"
    return text.strip() or "0"
