"""The tables of pca."""

from ermcli.render.grid import BAR, Grid, column_runs
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text, fixed_text, number_text
from ermcli.results import Matrix, Stored


def component_lines(e: Stored, blanks: float) -> list[str]:
    eigenvalues, loadings = e.matrix("Ev"), e.matrix("L")
    assert eigenvalues is not None and loadings is not None
    header = [
        HeaderLine(f"Principal components/{e.macro('Ctype')}", "Number of obs", count_text(e.scalar("N"))),
        HeaderLine("", "Number of comp.", count_text(e.scalar("f"))),
        HeaderLine("", "Trace", number_text(e.scalar("trace"), "%9.0g")),
        HeaderLine("    Rotation: (unrotated = principal)", "Rho", fixed_text(e.scalar("rho"), 4)),
    ]
    values = eigenvalues.values[0]
    shares = values / values.sum()
    grid = Grid(12, [13, 13, 21, 13], indent=4)
    grid.border()
    grid.row("Component", ["Eigenvalue", "Difference", "Proportion", "Cumulative"])
    grid.rule()
    for at, stripe in enumerate(eigenvalues.columns):
        step = values[at] - values[at + 1] if at + 1 < len(values) else float("nan")
        sizes = [number_text(value, "%8.0g") for value in (values[at], step)]
        grid.row(stripe.name, [*sizes, fixed_text(shares[at], 4), fixed_text(shares[: at + 1].sum(), 4)])
    grid.border()
    vectors = loading_lines(loadings, e.matrix("Psi"), blanks)
    return ["", *render_header(header, 16, 10), "", *grid.lines, "", "Principal components (eigenvectors)", *vectors]


def loading_lines(loadings: Matrix, unexplained: Matrix | None = None, blanks: float = 0.0) -> list[str]:
    """A loading smaller in size than `blanks` is not shown."""
    lines = []
    for run in column_runs(len(loadings.columns), 4 if unexplained else 6):
        widths = [9, *[10] * (len(run) - 1)]
        grid = Grid(12, [*widths, BAR, 12] if unexplained else widths, indent=4)
        grid.border()
        grid.row("Variable", [*(loadings.columns[at].name for at in run), "Unexplained"])
        grid.rule()
        for row, stripe in enumerate(loadings.rows):
            texts = ["" if abs(value) < blanks else fixed_text(value, 4) for value in loadings.values[row, run]]
            grid.row(stripe.name, [*texts, number_text(unexplained.values[0, row], "%6.0g") if unexplained else ""])
        grid.border()
        lines += ["", *grid.lines]
    return lines
