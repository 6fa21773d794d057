"""The tables of ci, prtest, ranksum, spearman, oneway, sktest and swilk."""

from collections.abc import Sequence

from ermcli.arrays import Floats
from ermcli.render.descriptive.ttest import three_across
from ermcli.render.grid import Grid, NamedRow, boxed, column_runs, ruler
from ermcli.render.header import spread
from ermcli.render.numbers import fixed_text, frequency_text, number_text, whole_text
from ermcli.render.text import abbreviated, clipped
from ermcli.results import Stored


def figures(*values: float | None) -> list[str]:
    return ["" if value is None else number_text(value, "%9.0g") for value in values]


def open_table(
    corner: str, titles: Sequence[Sequence[str]], rows: Sequence[NamedRow], widths: Sequence[int], stub: int = 12
) -> list[str]:
    """Titles, a rule and rows, with no border."""
    grid = Grid(stub, widths)
    grid.titles(corner, *titles)
    grid.rule()
    grid.rows(rows)
    return ["", *grid.lines]


def interval_lines(titles: Sequence[str], method: str, level: float, rows: Sequence[NamedRow]) -> list[str]:
    """`titles` are those before the limits."""
    widths = [11, 12, 12, 16, 12] if len(titles) == 3 else [11, 14, 15, 12]
    above = [[*[""] * (len(titles) + 1), method.center(20).rstrip().ljust(20)]] if method else []
    return open_table("Variable", [*above, [*titles, "", f"[{level:g}% conf. interval]"]], rows, widths)


def proportion_test_lines(
    names: Sequence[str], corner: str, rows: Sequence[Sequence[float]], r: Stored, null: float
) -> list[str]:
    """`rows` hold a proportion, its standard error and its limits: for each sample and then for their difference."""
    interval, z = f"[{r.scalar('level'):g}% conf. interval]", fixed_text(r.scalar("z"), 4)
    grid = Grid(12, [11, 11, 9, 8, 13, 12])
    grid.border()
    grid.row(corner, ["Mean", "Std. err.", *(["z  ", "P>|z|"] if len(names) > 1 else ["", ""]), "", interval])
    grid.rule()
    for name, (p, se, lower, upper) in zip(names, rows, strict=False):
        grid.row(name, figures(p, se, None, None, lower, upper))
    if len(names) == 1:
        head = [spread("One-sample test of proportion", f"Number of obs      = {frequency_text(r.scalar('N')):>9}")]
        quantity, definition = "p", f"proportion({names[0]})"
    else:
        sizes = [
            f"{clipped(name, 12)}: Number of obs = {frequency_text(r.scalar(f'N{at}')):>8}"
            for at, name in enumerate(names, 1)
        ]
        head = [spread("Two-sample test of proportions", sizes[0]), spread("", sizes[1])]
        quantity, definition = "diff", f"prop({names[0]}) - prop({names[1]})"
        grid.rule()
        grid.row("diff", figures(*rows[2][:2], None, None, *rows[2][2:]))
        tested = [fixed_text(r.scalar("z"), 2), fixed_text(r.scalar("p"), 3)]
        grid.row("", ["under H0:", *figures(r.scalar("se_diff0")), *tested])
    grid.border()
    value = number_text(null, "%9.0g")
    below, either, above = (fixed_text(r.scalar(name), 4) for name in ("p_l", "p", "p_u"))
    return [
        *("", *head, *grid.lines),
        spread(f"    {quantity} = {definition}", f"z = {z:>8}"),
        f"H0: {quantity} = {value}",
        "",
        three_across([f"Ha: {quantity} {relation} {value}" for relation in ("<", "!=", ">")]),
        three_across([f"Pr(Z < z) = {below}", f"Pr(|Z| > |z|) = {either}", f"Pr(Z > z) = {above}"]),
    ]


def rank_sum_lines(name: str, by: str, groups: Sequence[str], untied_variance: float, r: Stored) -> list[str]:
    n, variance = r.scalar("N"), r.scalar("Var_a")
    first = [r.scalar(result) for result in ("N_1", "sum_obs", "sum_exp")]
    both = [n, n * (n + 1) / 2, n * (n + 1) / 2]
    second = [whole - part for whole, part in zip(both, first, strict=True)]
    grid = Grid(12, [9, 12, 12])
    grid.row(by, ["Obs", "Rank sum", "Expected"])
    for block in (zip(groups, (first, second), strict=True), [("Combined", both)]):
        grid.rule()
        grid.rows((label, [whole_text(value, "%11.0g") for value in values]) for label, values in block)
    sides = [f"{name}({by}=={group})" for group in groups]
    return [
        *("", "Two-sample Wilcoxon rank-sum (Mann–Whitney) test", "", *grid.lines, ""),
        f"Unadjusted variance {fixed_text(untied_variance, 2):>11}",
        f"Adjustment for ties {fixed_text(variance - untied_variance, 2):>11}",
        " " * 21 + ruler(10),
        f"Adjusted variance   {fixed_text(variance, 2):>11}",
        "",
        f"H0: {sides[0]} = {sides[1]}",
        f"         z = {fixed_text(r.scalar('z'), 3):>6}",
        f"Prob > |z| = {fixed_text(r.scalar('p'), 4)}",
        *([f"Exact prob = {fixed_text(r.scalar('p_exact'), 4)}"] if "p_exact" in r else []),
        *(["", f"P{{{sides[0]} > {sides[1]}}} = {fixed_text(r.scalar('porder'), 3)}"] if "porder" in r else []),
    ]


def stacked_triangle_lines(
    corner: str,
    rows: Sequence[str],
    columns: Sequence[str],
    cells: Sequence[Sequence[Sequence[str]]],
    key: Sequence[str] = (),
) -> list[str]:
    """The lower half of a matrix, in which `cells[i][j]`, for j up to i, is a stack of texts."""
    lines = ["", *boxed("Key", [entry.ljust(15) for entry in key])] if len(key) > 1 else []
    for run in column_runs(len(columns), 6):
        body: list[NamedRow] = []
        for name, row in list(zip(rows, cells, strict=True))[run.start :]:
            stacks = list(zip(*row[run.start : run.stop], strict=True))
            body += [("" if at else name, texts) for at, texts in enumerate(stacks)]
            body += [("", [])] if len(stacks) > 1 else []
        lines += open_table(corner, [[abbreviated(columns[at], 9) + " " for at in run]], body, [11] * len(run))
    return lines


def anova_lines(
    squares: Sequence[float], df: Sequence[float], test: Sequence[float], bartlett: Sequence[float]
) -> list[str]:
    """`squares` and `df` are between the groups and within them."""

    def row(name: str, total: float, count: float) -> str:
        mean = number_text(total / count if count else float("nan"), "%11.0g")
        return f"{name:<16}{number_text(total, '%11.0g'):>15}{count:>7.0f}{mean:>13}"

    lines = [
        "",
        "                        Analysis of variance",
        "    Source              SS         df      MS            F     Prob > F",
        ruler(72),
        row("Between groups", squares[0], df[0]) + f"{fixed_text(test[0], 2):>9}{fixed_text(test[1], 4):>11}",
        row(" Within groups", squares[1], df[1]),
        ruler(72),
        row("    Total", sum(squares), sum(df)),
    ]
    chi2, groups, p = bartlett
    if groups > 0:
        result = f"chi2({groups:.0f}) = {fixed_text(chi2, 4):>8}    Prob>chi2 = {fixed_text(p, 3)}"
        lines += ["", f"Bartlett's equal-variances test: {result}"]
    return lines


def comparison_lines(title: str, method: str, groups: Sequence[str], differences: Floats, p: Floats) -> list[str]:
    cells = [
        [
            [number_text(differences[row, column], "%8.0g") + " ", fixed_text(p[row, column], 3) + " "]
            for column in range(row)
        ]
        for row in range(1, len(groups))
    ]
    heading = ["", title.center(72).rstrip(), f"({method.capitalize()})".center(72).rstrip()]
    return [*heading, *stacked_triangle_lines("Row mean - Col mean", groups[1:], groups[:-1], cells)[1:]]
