"""Names as they are typed: varlists with their operators (grammar/varlist.lark), new variables, and wildcards."""

from fnmatch import fnmatchcase
from functools import lru_cache

from ermcli.errors import StataError
from ermcli.syntax.nodes import (
    Interaction,
    NamePattern,
    NewVariable,
    Operated,
    Run,
    TermGroup,
    VariableOperator,
    VarlistNode,
)
from ermcli.syntax.numbers import LONGEST_NUMLIST, parse_numlist
from ermcli.syntax.parser import ParseTree, branches, parse, rule_of, tokens

LONGEST_NAME = 32
_BASE_KEYWORDS = {"first": "first", "last": "last", "freq": "freq", "frequent": "freq"}


@lru_cache(maxsize=1024)
def parse_varlist(text: str) -> tuple[VarlistNode, ...]:
    return varlist_of(parse("varlist", "varlist", text))


def varlist_of(tree: ParseTree) -> tuple[VarlistNode, ...]:
    """The terms in a tree of the rule `varlist`, which another grammar may import."""
    return tuple(map(_term, branches(tree)))


def _term(tree: ParseTree) -> VarlistNode:
    words, terms = tokens(tree), tuple(map(_term, branches(tree)))
    match rule_of(tree):
        case "pattern":
            return NamePattern(*words)
        case "run":
            return Run(*words)
        case "group":
            return TermGroup(terms)
        case "operated":
            operators, (inner,) = parse_operators(*words), terms
            if isinstance(inner, Operated):
                return Operated(operators + inner.operators, inner.operand)
            return Operated(operators, inner)
    left, right = terms
    return Interaction(left, right, factorial=rule_of(tree) == "factorial")


def parse_operators(prefix: str) -> tuple[VariableOperator, ...]:
    """The pieces of a prefix such as `ib2L.`, its point included."""
    try:
        return tuple(_operator(piece) for piece in branches(parse("varlist", "operators", prefix)))
    except StataError:
        raise StataError(198, f"{prefix[:-1]}: operator invalid") from None


def _operator(piece: ParseTree) -> VariableOperator:
    code = "".join(tokens(piece, "CODE")).lower()
    code = code.upper() if code in ("l", "f", "d", "s") else code
    argument = "".join(tokens(piece, "INTEGER")) or "".join(tokens(piece, "ARGUMENT"))[1:-1].strip()
    if code == "b" and argument in _BASE_KEYWORDS:
        return VariableOperator(code, (), _BASE_KEYWORDS[argument])
    if code == "b" and argument == "none":
        return VariableOperator("bn")
    keyword = "#" if code == "b" and argument.startswith("#") else ""
    numbers = parse_numlist(argument.removeprefix(keyword)) if argument else ()
    if not all(number.is_integer() and abs(number) < 2**31 for number in numbers):
        raise StataError(198, "operator invalid")
    return VariableOperator(code, tuple(map(int, numbers)), keyword)


def parse_new_varlist(text: str) -> tuple[NewVariable, ...]:
    try:
        groups = branches(parse("varlist", "new_varlist", text))
    except StataError as error:
        culprit = next((word for word in text.split() if not word.isidentifier()), text)
        raise error if error.code != 198 else StataError(198, f"{culprit} invalid name") from None
    found: list[NewVariable] = []
    for group in groups:
        storage = next(iter(tokens(group)), None)
        for new in branches(group):
            names = tokens(new)
            if new.data == "numbered":
                found += [NewVariable(name, storage) for name in _numbered(*names)]
            else:
                found.append(NewVariable(names[0], storage, *names[1:]))
    return tuple(found)


def _numbered(first: str, last: str) -> list[str]:
    stem = first.rstrip("0123456789")
    low, high = first[len(stem) :], last.removeprefix(stem)
    if not (low and high.isdecimal() and last.startswith(stem) and 0 <= int(high) - int(low) < LONGEST_NUMLIST):
        raise StataError(198, f"{first}-{last} invalid name: a range of new variables is written like v1-v5")
    return [f"{stem}{number}" for number in range(int(low), int(high) + 1)]


def is_name(text: str) -> bool:
    return text.isidentifier() and len(text) <= LONGEST_NAME


def check_name(text: str) -> str:
    if not is_name(text):
        reason = f": names have at most {LONGEST_NAME} characters" if text.isidentifier() else ""
        raise StataError(198, f"{text} invalid name{reason}" if text else "invalid syntax: a name is required")
    return text


def is_like(text: str, pattern: str) -> bool:
    """Whether the text fits a pattern with * and ?. Brackets stand for themselves, as in var(y[id])."""
    return fnmatchcase(text, pattern.replace("[", "[[]"))
