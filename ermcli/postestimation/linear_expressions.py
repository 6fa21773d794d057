"""Linear expressions in the coefficients, as constraint, test and lincom take them.

An expression is a vector: a weight for each coefficient, then a constant. A restriction says that it is zero.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.formats import figure_text
from ermcli.errors import StataError
from ermcli.missing import is_missing
from ermcli.model.names import find, find_all, find_equation
from ermcli.results import Stripe
from ermcli.syntax import Expression, expression_of, nodes
from ermcli.syntax.expressions import constant_value
from ermcli.syntax.parser import ParseTree, branches, parse, tokens

NOT_FOUND = 111
NONLINEAR = 131


class LinearReader:
    """Reads text by grammar/coefficients.lark. `evaluate` computes what holds no coefficient, as `display` would."""

    def __init__(self, names: Sequence[Stripe], evaluate: Callable[[Expression], float]) -> None:
        self._names, self._evaluate = names, evaluate

    def combination(self, text: str) -> Floats:
        return self._value(expression_of(parse("coefficients", "combination", text), text).root, text)

    def restrictions(self, text: str, constant: bool = False) -> list[Floats]:
        """Of `exp = exp`, `exp`, a list of names, `[eq]` or `[eq1 = eq2]`; the last two take _cons if `constant`."""
        listing = _listing(text)
        if listing is None:
            first, *others = (self._value(side.root, side.text) for side in equal_sides(text))
            return [first - other for other in others] if others else [first]
        if listing.data == "zeros":
            return self._zeros(tokens(listing))
        equations, *typed = tokens(listing)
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

    def _value(self, node: nodes.Node, text: str) -> Floats:
        """The vector of one node of the expression `text`."""
        match node:
            case nodes.Binary("+" | "-" | "*" | "/" as operator, left, right):
                return _combined(self._value(left, text), operator, self._value(right, text))
            case nodes.Unary("+" | "-" as sign, operand):
                return -self._value(operand, text) if sign == "-" else self._value(operand, text)
        position = self._position(node)
        if position is not None:
            return self._unit(position)
        if self._holds_coefficient(node):
            raise StataError(NONLINEAR, f"not possible with test or lincom: {text} is not linear; use nlcom or testnl")
        value = constant_value(Expression(text, node), self._evaluate)
        if is_missing(value):
            raise StataError(198, f"{text} is missing")
        return value * self._unit(-1)

    def _position(self, node: nodes.Node) -> int | None:
        """Of the coefficient that a node names, if it is one. A name is a coefficient before it is a scalar."""
        match node:
            case nodes.Coefficient("b", name) | nodes.OperatedName(name):
                return find(self._names, name)
            case nodes.Identifier(name):
                try:
                    return find(self._names, name)
                except StataError:
                    if not self._is_constant(node):
                        raise
        return None

    def _is_constant(self, name: nodes.Identifier) -> bool:
        """Whether it is a scalar, a matrix or _pi."""
        try:
            constant_value(Expression(name.name, name), self._evaluate)
        except StataError as error:
            return error.code != NOT_FOUND
        return True

    def _holds_coefficient(self, node: nodes.Node) -> bool:
        match node:
            case nodes.Application("scalar" | "matrix", _):
                return False
            case nodes.Subscript(_, indexes):
                return any(map(self._holds_coefficient, indexes))
        return self._position(node) is not None or any(map(self._holds_coefficient, nodes.children(node)))

    def _unit(self, position: int) -> Floats:
        unit = np.zeros(len(self._names) + 1)
        unit[position] = 1.0
        return unit


def equal_sides(text: str) -> list[Expression]:
    """The expressions in `a = b = c`."""
    tree = parse("coefficients", "equalities", text)
    for relation in tokens(tree):
        if relation != "==":
            raise StataError(198, f"invalid syntax: a hypothesis or constraint is an equality, and takes no {relation}")
    return [expression_of(side, text) for side in branches(tree)]


def _listing(text: str) -> ParseTree | None:
    """The tree of a text that only lists coefficients or equations."""
    try:
        return parse("coefficients", "listing", text)
    except StataError:
        return None


def _combined(left: Floats, operator: str, right: Floats) -> Floats:
    if operator in "+-":
        return left + right if operator == "+" else left - right
    if operator == "*" and not left[:-1].any():
        left, right = right, left
    if right[:-1].any():
        raise StataError(NONLINEAR, "not possible with test or lincom: it is not linear; use nlcom or testnl")
    with np.errstate(all="ignore"):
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
