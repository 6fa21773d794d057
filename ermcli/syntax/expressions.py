"""From the text of an expression to its nodes (grammar/expression.lark), and the value of a constant one."""

from collections.abc import Callable
from typing import TypeAlias

from ermcli.errors import StataError
from ermcli.syntax import nodes
from ermcli.syntax.nodes import Expression, Node
from ermcli.syntax.numbers import number_of
from ermcli.syntax.outline import unquoted
from ermcli.syntax.parser import ParseTree, branches, by_skeleton, parse, rule_of, skeleton, span_of, text_of, tokens

_Builder: TypeAlias = Callable[[str], Node]  # from a text, given the tree of its skeleton
_RESULT_SOURCES = ("r", "e", "s", "c", "return")
_SYSTEM_CONSTANTS = ("_pi", "_N", "_rc")
_SPELLINGS = {"~=": "!=", "~": "!", "**": "^"}
# get(_b) is the older e(b).
_GOT: dict[tuple[Node, ...], str] = {(nodes.Identifier("_b"),): "b", (nodes.Identifier("VCE"),): "V"}


def parse_expression(text: str, matrix: bool = False) -> Expression:
    build = _builder_of("matrix_expression" if matrix else "expression", text)
    return Expression(text, build(text), matrix)


def expression_of(tree: ParseTree, text: str) -> Expression:
    """The expression in a tree of `text` from another grammar, one that imports the rule `expression`."""
    return Expression(text_of(tree, text), _builder(tree)(text))


def constant_value(expression: Expression, evaluate: Callable[[Expression], float]) -> float:
    """The value of an expression whose names are scalars and matrices.

    `display` reads a variable's name as its first value. Where one number is wanted, that would hide a mistake.
    """

    def succeeds(node: Node) -> bool:
        try:
            evaluate(Expression(expression.text, node))
        except StataError:
            return False
        return True

    def without_variables(node: Node) -> Node:
        match node:
            case nodes.Identifier(name) if name not in _SYSTEM_CONSTANTS:
                matrix = nodes.Application("matrix", (node,))
                is_matrix = succeeds(nodes.Application("rowsof", (matrix,)))
                return matrix if is_matrix else nodes.Application("scalar", (node,))
            case nodes.OperatedName(text):
                raise StataError(111, f"scalar {text} not found")
            case nodes.Unary(operator, operand):
                return nodes.Unary(operator, without_variables(operand))
            case nodes.Binary(operator, left, right):
                return nodes.Binary(operator, without_variables(left), without_variables(right))
            case nodes.Application(function, arguments) if function not in ("scalar", "matrix"):
                return nodes.Application(function, tuple(map(without_variables, arguments)))
        return node

    return evaluate(Expression(expression.text, without_variables(expression.root)))


def split_conditional(text: str) -> tuple[Expression, str]:
    """Cut `exp command` where the expression ends."""
    condition, command = _conditional_spans("conditional", text)
    return parse_expression(text[condition]), text[command]


@by_skeleton
def _conditional_spans(start: str, text: str) -> tuple[slice, slice]:
    parts = parse("expression", start, text).children
    cut = span_of(parts[1]).start if len(parts) > 1 else len(text)
    return slice(0, cut), slice(cut, None)


@by_skeleton
def _builder_of(start: str, text: str) -> _Builder:
    return _builder(parse("expression", start, text))


def _builder(tree: ParseTree) -> _Builder:
    """A function that makes the tree's nodes from any text that differs from the parsed one only in its digits."""
    rule, parts = rule_of(tree), tree.children
    if rule in _LEAVES:
        make = _LEAVES[rule]
        if "0" in skeleton("".join(tokens(tree))):
            span = slice(span_of(parts[0]).start, span_of(parts[-1]).stop)
            return lambda text: make(text[span])
        leaf = make("".join(tokens(tree)))  # with no digits, every text of this skeleton has the same leaf
        return lambda _: leaf
    inner = [_builder(branch) for branch in branches(tree)]
    typed = "".join("".join(tokens(tree)[:1]).split())  # "! =" is !=
    operator = _SPELLINGS.get(typed, typed)
    match rule, inner:
        case "binary", [left, right]:
            return lambda text: nodes.Binary(operator, left(text), right(text))
        case "unary", [operand]:
            return lambda text: nodes.Unary(operator, operand(text))
        case "transposed", [operand]:
            return lambda text: nodes.Unary("'", operand(text))
        case "subscript", [target, *indexes]:
            return lambda text: nodes.Subscript(target(text), tuple(index(text) for index in indexes))
        case "span", _:
            return lambda text: nodes.Span(*(end(text) for end in inner))
        case "application", _:
            span = span_of(parts[0])
            return lambda text: _application(text[span], tuple([argument(text) for argument in inner]))
    return inner[0]


def _application(function: str, arguments: tuple[Node, ...]) -> Node:
    if function in _RESULT_SOURCES and len(arguments) == 1 and isinstance(arguments[0], nodes.Identifier):
        return nodes.StoredResult(function, arguments[0].name)
    if function == "get" and arguments in _GOT:
        return nodes.StoredResult("e", _GOT[arguments])
    if function in ("_by", "_byn1", "_byn2", "_bylastcall", "replay", "_caller") and not arguments:
        return nodes.StoredResult("c", function)  # like c(), they report on the session
    return nodes.Application(function, arguments)


def _coefficient(text: str) -> Node:
    equation = ""
    if text.startswith("["):
        equation, _, text = text.partition("]")
        equation += "]"
    statistic, bracket, name = text.strip().partition("[")
    if not bracket:
        return nodes.Coefficient("b", equation + statistic)
    return nodes.Coefficient("se" if statistic.strip() == "_se" else "b", equation + name[:-1].strip())


def _prediction(text: str) -> Node:
    function, _, options = text.partition("(")
    return nodes.PredictCall(function, options[:-1].strip())


def _date_literal(text: str) -> Node:
    function, _, inside = text[:-1].partition("(")
    function = function.strip()
    if function == "y":
        return parse_expression(inside.strip()).root
    function = f"t{function}" if len(function) == 1 else function
    dates = inside.split(",") if function in ("tin", "twithin") else [inside]
    return nodes.Application(function, tuple(nodes.Constant(unquoted(date.strip())) for date in dates))


_LEAVES: dict[str, Callable[[str], Node]] = {
    "number": lambda text: nodes.Constant(number_of(text)),
    "missing": lambda text: nodes.Constant(number_of(text)),
    "string": lambda text: nodes.Constant(unquoted(text)),
    "identifier": nodes.Identifier,
    "operated": nodes.OperatedName,
    "coefficient": _coefficient,
    "parameter": lambda text: nodes.Coefficient("b", text),
    "prediction": _prediction,
    "date_literal": _date_literal,
}
