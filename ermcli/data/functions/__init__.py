"""The functions of the expression language, by name."""

from functools import cache
from importlib import import_module

from ermcli.data.functions.declaration import DECLARED, Draw, Function, Value

__all__ = ["Draw", "Function", "Value", "lookup", "names"]

# Searched in this order. The last three load SciPy, so only a call that needs it pays for it.
_FAMILIES = (
    "mathematical",
    "programming",
    "matrices",
    "algebra",
    "variates",
    "strings",
    "unicode",
    "patterns",
    "dates",
    "date_reading",
    "special",
    "distributions",
    "counts",
)


@cache
def lookup(name: str) -> Function | None:
    for family in _FAMILIES:
        if name in DECLARED:
            break
        import_module(f"{__name__}.{family}")
    return DECLARED.get(name)


def names() -> list[str]:
    """The name of every function."""
    for family in _FAMILIES:
        import_module(f"{__name__}.{family}")
    return sorted(DECLARED)
