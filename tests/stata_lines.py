"""The Stata lines that the tests run, read from their source.

A line counts if it is passed to a function, unless it is meant to fail. The holes of an f-string are filled with what
their names stand for: constants, the values of a loop, a row of `parametrize`, or the arguments given to a helper.
"""

import ast
from collections import defaultdict
from itertools import islice, product

NOT_RUN = {"fails", "parametrize", "param", "startswith", "endswith", "index", "count"}
MOST_FILLINGS = 400  # of one f-string


def scripts_of(path):
    module = ast.parse(path.read_text(encoding="utf-8"))
    calls = [node for node in ast.walk(module) if isinstance(node, ast.Call)]
    constants = _assignments(module.body)
    texts = set()
    for function in (node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)):
        body = [node for statement in function.body for node in ast.walk(statement)]
        scope = constants | _assignments(body)
        for row in _rows(function, scope) or [{}]:
            for call in (node for node in body if isinstance(node, ast.Call) and _called(node) not in NOT_RUN):
                texts.update(text for argument in call.args for text in _texts(argument, scope | row))
        for call in (call for call in calls if _called(call) == function.name):
            given = dict(zip((parameter.arg for parameter in function.args.args), call.args, strict=False))
            given |= {keyword.arg: keyword.value for keyword in call.keywords}
            inner = scope | {name: [_Resolved(value, module, constants)] for name, value in given.items()}
            for string in (node for node in body if isinstance(node, ast.JoinedStr)):
                texts.update(_texts(string, inner))
    return texts


class _Resolved:
    """The texts of a helper's argument, in the scope of the function that gives it."""

    def __init__(self, node, module, constants):
        caller = next(
            each for each in module.body if each.lineno <= node.lineno <= each.end_lineno or each is module.body[-1]
        )
        scope = constants | _assignments(ast.walk(caller))
        rows = _rows(caller, scope) if isinstance(caller, ast.FunctionDef) else []
        self.texts = list({text for row in rows or [{}] for text in _texts(node, scope | row)})


def _called(call):
    return getattr(call.func, "attr", None) or getattr(call.func, "id", None)


def _assignments(nodes):
    """For each name, the expressions that it may stand for."""
    scope = defaultdict(list)
    for node in nodes:
        if isinstance(node, ast.Assign):
            for name, value in _paired(node.targets[0], node.value):
                scope[name].append(value)
        elif isinstance(node, ast.For | ast.comprehension):
            for item in getattr(node.iter, "elts", [node.iter]):
                for name, value in _paired(node.target, item):
                    scope[name].append(value)
    return dict(scope)


def _paired(target, value):
    if isinstance(target, ast.Name):
        return [(target.id, value)]
    targets = getattr(target, "elts", [])
    values = value.elts if len(getattr(value, "elts", [])) == len(targets) > 0 else [value] * len(targets)
    return [pair for each in zip(targets, values, strict=True) for pair in _paired(*each)]


def _rows(function, scope):
    """A scope for each case of a parametrized test."""
    tables = []
    for mark in function.decorator_list:
        if isinstance(mark, ast.Call) and _called(mark) == "parametrize":
            names = " ".join(_texts(mark.args[0], scope)).replace(",", " ").split()
            target = ast.Tuple([ast.Name(name) for name in names]) if len(names) > 1 else ast.Name(names[0])
            table = scope.get(getattr(mark.args[1], "id", None), [mark.args[1]])[0]
            rows = getattr(table, "elts", [table])
            tables.append([{name: [value] for name, value in _paired(target, row)} for row in rows])
    return [{name: value for row in rows for name, value in row.items()} for rows in product(*tables)]


def _texts(node, scope):
    """Every string that an expression may give."""
    match node:
        case _Resolved():
            return node.texts
        case ast.Constant(value=str() as text):
            return [text]
        case ast.Name(id=name):
            others = {key: value for key, value in scope.items() if key != name}
            return [text for value in scope.get(name, []) for text in _texts(value, others)]
        case ast.JoinedStr(values=parts):
            return _joined(parts, scope)
        case ast.BinOp(op=ast.Add()):
            return _joined([node.left, node.right], scope)
        case ast.Call() if _called(node) not in ("items", "values", "split", "param", "dedent", "format", "replace"):
            return []
    return [text for child in ast.iter_child_nodes(node) for text in _texts(child, scope)]


def _joined(parts, scope):
    fillings = product(*(dict.fromkeys(_texts(part, scope)) or ["1"] for part in parts))
    return ["".join(filling) for filling in islice(fillings, MOST_FILLINGS)]
