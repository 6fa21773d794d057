"""Turning the column headings of other programs into Stata's names."""

import unicodedata
from collections.abc import Iterable

from ermcli.data.varlists import check_variable_name
from ermcli.errors import StataError
from ermcli.syntax.varlists import LONGEST_NAME


def variable_names(headings: Iterable[str], fallbacks: Iterable[str], case: str = "preserve") -> list[str]:
    """Each heading without what a name cannot hold, or its fallback if nothing usable is left or the name is taken."""
    names: dict[str, None] = {}
    for heading, fallback in zip(headings, fallbacks, strict=False):
        composed = unicodedata.normalize("NFC", heading)  # as a keyboard types it
        name = "".join(character for character in _in_case(composed, case) if f"_{character}".isidentifier())
        while name and not name[0].isidentifier():
            name = name[1:]
        name = name[:LONGEST_NAME]
        if name in names or not _is_allowed(name):
            name = fallback
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def _in_case(text: str, case: str) -> str:
    return text.lower() if case == "lower" else text.upper() if case == "upper" else text


def _is_allowed(name: str) -> bool:
    try:
        check_variable_name(name)
    except StataError:
        return False
    return True
