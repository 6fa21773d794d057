"""The tables of svy: tabulate, with its tests, and of svydescribe."""

from collections.abc import Mapping, Sequence

from ermcli.arrays import Ints
from ermcli.render.grid import Grid, ruler, widest
from ermcli.render.numbers import count_text, fixed_text
from ermcli.render.text import centred
from ermcli.results import Stored


def survey_table_lines(
    variables: Sequence[str],
    rows: Sequence[str],
    columns: Sequence[str],
    entries: Mapping[str, Sequence[Sequence[str]]],
    with_totals: bool,
) -> list[str]:
    """`entries` has a table of texts for each item of the key. The last row and column hold totals.

    With two variables a cell's items are stacked; with one they stand side by side.
    """
    tables = list(entries.values())
    if len(variables) == 1:
        titles = [_short(key) for key in entries]
        blocks = [[[table[row][-1] for table in tables]] for row in range(len(rows))]
    else:
        titles = list(columns if with_totals else columns[:-1])
        blocks = [[list(table[row][: len(titles)]) for table in tables] for row in range(len(rows))]
    width = widest([*titles, *(text for block in blocks for line in block for text in line)])
    grid = Grid(widest([*rows, variables[0]], 9, 24), [width + 1] + [width + 2] * (len(titles) - 1))
    grid.border()
    above = [centred(variables[1], (width + 2) * len(titles))] if len(variables) > 1 else []
    grid.titles(variables[0], *above, titles)
    grid.rule()
    for position, (name, block) in enumerate(zip(rows if with_totals else rows[:-1], blocks, strict=False)):
        if position and (len(block) > 1 or position == len(rows) - 1):
            grid.row()
        grid.rows(("" if at else name, line) for at, line in enumerate(block))
    grid.border()
    return ["", *grid.lines, *(f"  {'' if at else 'Key:':4}  {key}" for at, key in enumerate(entries))]


def _short(key: str) -> str:
    marks = {"standard error": "se", "lower": "lb", "upper": "ub", "observations": "obs"}
    return next((short for mark, short in marks.items() if mark in key), key.split()[-1])


def corrected_test_lines(title: str, suffix: str, e: Stored) -> list[str]:
    chi2, F, p = (fixed_text(e.scalar(f"{name}_{suffix}"), 4) for name in ("cun", "F", "p"))
    df = round((e.scalar("r") - 1) * (e.scalar("c") - 1))
    corrected = ", ".join(fixed_text(e.scalar(f"{name}_{suffix}"), 2 if df > 1 else 0) for name in ("df1", "df2"))
    return [
        "",
        f"  {title}:",
        f"    Uncorrected   {f'chi2({df})':<16}= {chi2:>9}",
        f"    Design-based  {f'F({corrected})':<16}= {F:>9}     P = {p}",
    ]


def stage_lines(number: int, strata: Sequence[tuple[str, Ints]], whole: tuple[str, Ints]) -> list[str]:
    """Each stratum, and the `whole` stage, is a label and the number of observations in each of its units."""

    def line(*cells: str) -> str:
        return " ".join(cell.rjust(9) for cell in cells)

    def described(label: str, sizes: Ints) -> str:
        units = count_text(len(sizes)) + ("*" if len(sizes) == 1 else "")
        total, least, most = map(count_text, (sizes.sum(), sizes.min(), sizes.max()))
        return line(label, units, total, least, f"{sizes.mean():.1f}", most)

    rule = line(*[ruler(9)] * 6)
    head = ["", f"Survey: Describing stage {number} sampling units", "", "Number of obs per unit".rjust(len(rule))]
    titles = line("Stratum", "# units", "# obs", "Min", "Mean", "Max")
    return [*head, titles, rule, *(described(*stratum) for stratum in strata), rule, described(*whole)]
