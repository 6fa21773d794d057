"""The syntax that merge had up to Stata 10: no 1:1 or m:1, and options of its own."""

from ermcli.errors import StataError
from ermcli.syntax import Call, Flag, Name, Option

NOTICE = "(you are using old merge syntax; see help merge for the new syntax)"
OPTIONS = [
    Option("_merge", Name(), default="_merge", help="old syntax: as generate()"),
    Flag("NOKeep", help="old syntax: leave out the rows found only in the using data"),
    Flag("UNIQue", help="old syntax: the key must be unique in both datasets"),
    Flag("UNIQMaster", help="old syntax: the key must be unique in the master data"),
    Flag("UNIQUSing", help="old syntax: the key must be unique in the using data"),
    Flag("sort", help="old syntax: implies unique, unless uniqmaster or uniqusing is given"),
    Flag("NOSUMmary", help="old syntax: has no effect with one using file"),
]
_NEW_ONLY = ("keepusing", "generate", "nogenerate", "assert", "noreport", "sorted", "force")


def check_options(call: Call, is_old: bool) -> None:
    for name in filter(call.given, _NEW_ONLY if is_old else (option.name for option in OPTIONS)):
        cause = "needs" if is_old else "belongs to the old syntax, without"
        raise StataError(198, f"option {name} {cause} 1:1, m:1, 1:m or m:m before the key variables")


def uniqueness(call: Call) -> tuple[bool, bool]:
    """Whether the key must be unique in the master data, and in the using data."""
    both = call["unique"] or (call["sort"] and not (call["uniqmaster"] or call["uniqusing"]))
    return both or call["uniqmaster"], both or call["uniqusing"]
