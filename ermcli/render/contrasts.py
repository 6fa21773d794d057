"""The table of Wald tests that stands above a table of contrasts."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

from ermcli.data.formats import display_width
from ermcli.render.cells import rule
from ermcli.render.numbers import number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import LEAST_WIDTH, name_cell
from ermcli.render.terms import Term, ValueLabels
from ermcli.render.text import flush_left
from ermcli.results import Stripe

# One contrast; all at one level of what follows the @; or the whole term, whose test comes after those of its parts.
Scope: TypeAlias = Literal["contrast", "level", "term"]
_NUMBERS_WIDTH = 34


class Test(NamedTuple):
    stripe: Stripe  # of the contrast, or of any contrast in the term
    df: float  # NaN if it cannot be tested
    statistic: float
    p: float
    scope: Scope


def render_tests(tests: Sequence[Test], df_r: float | None, labels: ValueLabels, options: DisplayOptions) -> list[str]:
    """The statistics are χ², or F if there are denominator degrees of freedom."""
    labels = {} if options.nofvlabel else labels
    blocks = [
        (name, _entries(list(own), labels)) for name, own in groupby(tests, key=lambda test: test.stripe.equation)
    ]
    width = max([LEAST_WIDTH, *(display_width(name) for _, entries in blocks for name, _ in entries)])
    statistic = "chi2" if df_r is None else "F"
    border = "-" * (width + 2 + _NUMBERS_WIDTH)
    lines = [border, name_cell("", width) + f"{'df':>11}{statistic:>12}{'P>' + statistic:>11}"]
    for equation, entries in blocks:
        lines.append(rule(width, _NUMBERS_WIDTH))
        lines += [flush_left(Term.read(equation).plain_name, width) + " |"] if equation else []
        lines += [name_cell(name, width) + _numbers(test) for name, test in entries]
    if df_r is not None:
        lines += [name_cell("", width), name_cell("Denominator", width) + number_text(df_r, "%9.0g", 11)]
    return [*lines, border]


def _entries(tests: list[Test], labels: ValueLabels) -> list[tuple[str, Test | None]]:
    entries: list[tuple[str, Test | None]] = []
    for heading, members in groupby(tests, key=lambda test: Term.read(test.stripe.name).heading):
        *single, joint = members
        entries += [("", None)] if entries else []
        if single:
            entries += [(heading, None), *((_part_name(test, labels) + " ", test) for test in single)]
        entries.append(("Joint " if single else heading, joint))
    return entries


def _part_name(test: Test, labels: ValueLabels) -> str:
    name = test.stripe.name
    return Term.read(name.partition("@")[2] if test.scope == "level" else name).levels_text(labels)


def _numbers(test: Test | None) -> str:
    if test is None:
        return ""
    if not test.df > 0:
        return "  (omitted)" if test.df == 0 else "  (not testable)"
    return (
        number_text(test.df, "%9.0g", 11) + number_text(test.statistic, "%10.2f", 12) + number_text(test.p, "%6.4f", 11)
    )
