"""Turning the column headings of other programs into Stata's names."""

from collections.abc import Iterable

from ermcli.syntax.varlists import LONGEST_NAME

_RESERVED = frozenset(
    ("_all", "_b", "byte", "_coef", "_cons", "double", "float", "if", "in", "int", "long", "_n", "_N", "_pi", "_pred"),
) | {"_rc", "_se", "_skip", "strL", "using", "with"}


def variable_names(headings: Iterable[str], fallbacks: Iterable[str], case: str = "preserve") -> list[str]:
    """Each heading without what a name cannot hold, or its fallback if nothing usable is left or the name is taken."""
    names: dict[str, None] = {}
    for heading, fallback in zip(headings, fallbacks, strict=False):
        name = "".join(character for character in in_case(heading, case) if f"_{character}".isidentifier())
        while name and not name[0].isidentifier():
            name = name[1:]
        name = name[:LONGEST_NAME]
        if not name or name in names or name in _RESERVED:
            name = fallback
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def in_case(text: str, case: str) -> str:
    return text.lower() if case == "lower" else text.upper() if case == "upper" else text
