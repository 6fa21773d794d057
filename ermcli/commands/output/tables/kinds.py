"""Kinds of argument that the table commands share."""

from typing import Any

from ermcli.errors import StataError
from ermcli.render.tables.comparison import EquationMatch
from ermcli.render.tables.regression import Stars
from ermcli.syntax import Context, Format, Kind, Pairs, ParseTree, Real, Rule, unquoted
from ermcli.syntax.parser import branches, tokens


class NumberFormat(Format):
    """A Stata format, a number of decimals, or `a3` for at least three significant digits."""

    usage = "%fmt|#|a#"

    def parse(self, text: str) -> str:
        text = unquoted(text)
        if text.isdecimal() and int(text) <= 15:
            return f"%{int(text) + 12}.{int(text)}f"
        if len(text) == 2 and text[0] == "a" and text[1] in "123456789":
            return text
        return {"g": "%9.0g", "f": "%9.0f"}.get(text) or super().parse(text)

    def bind(self, parsed: str, context: Context) -> str:
        return parsed if parsed.startswith("a") else super().bind(parsed, context)


class StarLevels(Pairs):
    """`* 0.10 ** 0.05`, or with the level first, `0.10 "*" 0.05 "**"`."""

    usage = "mark level ..."

    def __init__(self, level_first: bool = False) -> None:
        self.level_first = level_first

    def parse(self, text: str) -> Any:
        pairs = super().parse(text).items()
        marked = [(mark, level) for level, mark in pairs] if self.level_first else pairs
        stars: Stars = [(mark, Real(0, 1).parse(level)) for mark, level in marked]  # type: ignore[misc]
        return sorted(stars, key=lambda star: -star[1])


class Brackets(Kind):
    """`"(%s)"`, as what stands before and after the number."""

    usage = '"(%s)"'

    def parse(self, text: str) -> tuple[str, str]:
        before, mark, after = unquoted(text).partition("%s")
        if not mark:
            raise StataError(198, f"{text} has no %s for the number")
        return before.replace("%%", "%"), after.replace("%%", "%")


def _matches(tree: ParseTree, text: str) -> list[EquationMatch]:
    matches = []
    for number, match in enumerate(branches(tree), start=1):
        name = "".join(tokens(match, "MATCH_NAME")).removesuffix("=").strip()
        positions = [None if word == "." else int(word) for word in tokens(match, "POSITION")]
        matches.append(EquationMatch(name or f"#{number}", positions))
    return matches


# Which equation of each model, by position, stands in each block of rows.
EQUATION_MATCHES = Rule("tables", "matches", _matches, usage="[name =] #[:#...] [, ...]")
