"""svy: tabulate. The cells' shares are those of `svy: proportion`, so every variance estimator serves them."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.headers import survey_header
from ermcli.commands.framework.reports import OWN_LAYOUT, note_inert
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.framework.stored import Results, coefficient_results
from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.inference import association
from ermcli.inference.contingency import EstimatedTable, rao_scott
from ermcli.inference.summary import critical_value, logit_limits
from ermcli.interpreter.prefixes import unwrap
from ermcli.interpreter.session import Session
from ermcli.model.columns import Column
from ermcli.render.descriptive.survey_table import corrected_test_lines, survey_table_lines
from ermcli.render.numbers import number_text
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import CONFIDENCE, Call, Clause, Exclusive, Flag, Format, Inert, Option, Syntax, Varlist
from ermcli.syntax.outline import leading_name

ITEMS = {"count": "weighted count", "cell": "cell proportion", "row": "row proportion", "column": "column proportion"}
_TESTS = {
    "Pear": ("Pearson", association.pearson_terms),
    "LR": ("Likelihood ratio", association.likelihood_ratio_terms),
}
SYNTAX = Syntax(
    Varlist(max=2),
    if_in=True,
    options=[
        *map(Flag, ("CELl", "COUnt", "row", "COLumn", "se", "ci", "obs", "PERcent", "PROPortion", "MISSing")),
        *map(Flag, ("PEArson", "lr", "NOLabel", "NOMARGinals", "NOTABle")),
        Flag("VERTical", help="one confidence bound above the other, as they always are"),
        *(Option("FORmat", Format()), Option("Level", CONFIDENCE)),
        *map(Inert, ("CELLWidth", "CSEPwidth", "STUBWidth")),
        Exclusive("percent", "proportion"),
    ],
)


def tabulation_in(session: Session, svy: Call) -> Clause | None:
    """What follows svy's colon, if it is tabulate."""
    command, line, _ = unwrap(session, svy.inner)
    return SYNTAX.bind(SYNTAX.parse(leading_name(line)[1]), session) if command.name == "tabulate" else None


def survey_tabulate(session: Session, svy: Call, clause: Clause) -> None:
    items = [item for item in ITEMS if clause[item]] or ["cell"]
    if len(items) > 1 and (clause["se"] or clause["ci"]):
        raise StataError(198, "only one of cell, count, row and column may be combined with se or ci")
    if len(clause.arguments) == 1 and (clause["row"] or clause["column"] or clause["lr"] or clause["pearson"]):
        raise StataError(198, "row, column and the tests of independence need two variables")
    session.console.print("(running tabulate on estimation sample)")
    selection = Selection(session.data, session.rows(clause))
    selection = selection.complete([] if clause["missing"] else clause.arguments).require_rows()
    sides = [selection.levels(name) for name in clause.arguments]
    codes = np.array([side.groups.codes for side in sides] + [np.zeros(selection.n_rows, dtype=np.intp)])[:2]
    cells = selection.spread(codes[0] * (codes[1].max() + 1) + codes[1])

    # Only the levels that occur in the subpopulation make rows and columns.
    fit = _survey_fit(session, svy, "proportion", cells)
    occurring = np.divmod([Column.parse(stripe.name).parts[0].level for stripe in fit.names], codes[1].max() + 1)  # type: ignore[union-attr,arg-type]
    (rows, at_row), (columns, at_column) = (np.unique(side, return_inverse=True) for side in occurring)
    shares = EstimatedTable.of(at_row, at_column, fit.b, fit.V)

    if clause["count"] and (clause["se"] or clause["ci"]):
        totals = _survey_fit(session, svy, "total", cells)
        counts = EstimatedTable.of(at_row, at_column, totals.b, totals.V)
    else:
        population = fit.stored.scalar("N_subpop" if "N_subpop" in fit.stored else "N_pop")
        counts = EstimatedTable(shares.cells * population, np.full_like(shares.V, np.nan))
    sizes = fit.stored.matrix("freq")
    assert sizes is not None
    observed = EstimatedTable.of(at_row, at_column, sizes.values[0], fit.V)

    figures = {item: counts.with_totals() if item == "count" else shares.shares_of(item) for item in ITEMS}
    level = clause["level"] or level_of(session, svy)
    b, se = figures[items[0]]
    critical = critical_value(level, fit.df)
    limits = (b - critical * se, b + critical * se) if items[0] == "count" else logit_limits(b, se, critical)
    shown = {item: figures[item][0] for item in ITEMS} | {"se": se, "lb": limits[0], "ub": limits[1]}
    if clause["percent"]:
        shown = {name: table if _is_count(name, items) else 100 * table for name, table in shown.items()}
    shown["obs"] = observed.with_totals()[0]

    texts = [side.texts(session.data, not clause["nolabel"]) for side in sides]
    labels = [[side[code] for code in kept] for side, kept in zip(texts, (rows, columns), strict=False)]
    tests = _tests(shares, fit) if min(shares.cells.shape) > 1 else {}
    primary = counts if items[0] == "count" else shares.within(items[0])
    names = _cell_names(shares.cells.shape) if len(sides) > 1 else [Stripe("", f"p{at + 1}") for at in range(len(rows))]
    stripes = [[*side, "Total"] for side in labels] + [["Total"]]
    estimates = fit.updated(
        **dict.fromkeys(("_N", "freq", "varlist", "V_srs", "V_srswr", "sd", "N_over")),
        **coefficient_results(names, primary.cells.ravel(), np.nan_to_num(primary.V)),
        **tests,
        **{f"table_{name}": Matrix.of(table[:, -len(stripes[1]) :], *stripes[:2]) for name, table in shown.items()},
        Prop=Matrix.of(shares.cells),
        Obs=Matrix.of(observed.cells),
        r=len(rows),
        c=len(columns) if len(sides) > 1 else None,
        rowvar=clause.arguments[0],
        colvar=clause.arguments[1] if len(sides) > 1 else None,
        setype=items[0],
        title="Tabulation",
        cmd="tabulate",
        cmdname="tabulate",
        command=svy.inner,
    ).identified()
    session.estimates, session.r = estimates, Stored()
    if not svy["noheader"]:
        session.console.print(survey_header(estimates.stored, False)[1:])
    _show(session, clause, estimates.stored, items, level)


def _is_count(table: str, items: list[str]) -> bool:
    """Standard errors and limits are in the units of the first item."""
    return (table if table in ITEMS else items[0]) == "count"


def _cell_names(shape: tuple[int, ...]) -> list[Stripe]:
    """p11, p12, ...; with ten levels or more a side has leading zeros, or p111 would name two cells."""
    return [
        Stripe("", "p" + "".join(str(at + 1).zfill(len(str(size))) for at, size in zip(place, shape, strict=True)))
        for place in np.ndindex(shape)
    ]


def _survey_fit(session: Session, svy: Call, command: str, cells: Floats) -> Estimates:
    name = session.temporary_name()
    data = session.data.with_variables(Variable.of(name, cells, "double"))
    with session.with_data(data), session.console.silently():
        session.run_call(replace(svy, inner=f"{command} i.{name}"))
    return session.current_estimates()


def _tests(shares: EstimatedTable, fit: Estimates) -> Results:
    n = fit.stored.scalar("N")
    results: Results = {}
    for suffix, (_, terms) in _TESTS.items():
        test = rao_scott(terms(shares.cells * n).sum(), shares.cells, shares.V, n, fit.df or n - 1)
        results |= {
            f"{name}_{suffix}": value for name, value in zip(("cun", "F", "df1", "df2", "p"), test, strict=True)
        }
    return results


def _show(session: Session, clause: Clause, e: Stored, items: list[str], level: float) -> None:
    def texts(name: str, pattern: str = "{}") -> list[list[str]]:
        table = e.matrix(f"table_{name}")
        assert table is not None
        format = "%12.0g" if name == "obs" else clause["format"] or ("%9.0g" if _is_count(name, items) else "%6.0g")
        return [[pattern.format(number_text(value, format)) for value in row] for row in table.values]

    titles = {
        item: ITEMS[item].replace("proportion", "percentage") if clause["percent"] else ITEMS[item] for item in items
    }
    entries = {title: texts(item) for item, title in titles.items()}
    if clause["se"]:
        entries[f"({e.macro('vce')} standard error of {titles[items[0]]})"] = texts("se", "({})")
    if clause["ci"]:
        entries[f"lower {level:g}% confidence bound"] = texts("lb")
        entries[f"upper {level:g}% confidence bound"] = texts("ub")
    if clause["obs"]:
        entries["number of observations"] = texts("obs")
    layout = e.matrix("table_obs")
    assert layout is not None
    rows, columns = [[stripe.name for stripe in side] for side in (layout.rows, layout.columns)]
    variables = [title_of(session.data[name]) for name in clause.arguments]
    if not clause["notable"]:
        session.console.print(survey_table_lines(variables, rows, columns, entries, not clause["nomarginals"]))
    asked = [suffix for suffix, option in (("Pear", "pearson"), ("LR", "lr")) if clause[option]] or ["Pear"]
    for suffix in asked if "F_Pear" in e else ():
        session.console.print(corrected_test_lines(_TESTS[suffix][0], suffix, e))
    note_inert(session, clause, because=OWN_LAYOUT)
