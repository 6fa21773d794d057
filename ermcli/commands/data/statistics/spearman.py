"""spearman: correlations of ranks."""

import numpy as np

from ermcli.commands.framework.reports import skippable
from ermcli.commands.framework.selection import Selection
from ermcli.errors import StataError
from ermcli.inference.correlations import correlation_p_values, rank_moments
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.classic_tests import stacked_triangle_lines
from ermcli.render.numbers import fixed_text, frequency_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Choice, Exclusive, Flag, Option, Real, Repeated, Varlist, command

_KEY = {"rho": "rho", "obs": "Number of obs", "p": "p-value"}


@skippable()
@command(
    "spearman",
    "Spearman's rank correlations",
    Varlist(default_all=True),
    if_in=True,
    prefixes="by",
    options=[
        Option("STats", Repeated(Choice(*_KEY)), default=["rho"]),
        *(Option("Print", Real(0, 1)), Option("STar", Real(0, 1))),
        *map(Flag, ("Bonferroni", "SIDak", "pw", "MATrix")),
        Exclusive("bonferroni", "sidak"),
    ],
)
def spearman(session: Session, call: Call) -> None:
    names = [name for name in call.arguments if not session.data[name].is_string]
    if len(names) < 2:
        raise StataError(102, "too few variables specified: 2 numeric ones are needed")
    selection = Selection.of(session, call).complete([] if call["pw"] else names).require_rows()
    counts, _, rho = rank_moments(np.array([selection.variable(name).floats() for name in names]))
    p = correlation_p_values(rho, counts, call.which("bonferroni", "sidak"))
    matrices = {name: Matrix.of(values, names, names) for name, values in (("Rho", rho), ("P", p), ("Nobs", counts))}
    session.r = Stored.of(N=counts[-1, -2], rho=rho[-1, -2], p=p[-1, -2], **matrices)

    def cell(row: int, column: int) -> list[str]:
        star = "*" if call["star"] and p[row, column] <= call["star"] else " "
        texts = {
            "rho": fixed_text(rho[row, column], 4) + star,
            "obs": frequency_text(counts[row, column]) + " ",
            "p": "" if row == column else fixed_text(p[row, column], 4) + " ",
        }
        return ["" if call["print"] and p[row, column] > call["print"] else texts[name] for name in call["stats"]]

    if not call["pw"] or len(names) == 2:
        session.console.print(["", f"Number of observations = {frequency_text(counts[0, 1]):>7}"])
    if len(names) == 2 and not call["matrix"]:
        test = [f"Test of H0: {names[0]} and {names[1]} are independent", f"{'Prob':>22} = {fixed_text(p[0, 1], 4):>7}"]
        session.console.print([f"        Spearman's rho = {fixed_text(rho[0, 1], 4):>7}", "", *test])
    else:
        cells = [[cell(row, column) for column in range(row + 1)] for row in range(len(names))]
        session.console.print(stacked_triangle_lines("", names, names, cells, [_KEY[name] for name in call["stats"]]))
