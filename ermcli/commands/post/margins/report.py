"""Storing margins, and showing them. What is shown is read from what is stored, so posted margins can be replayed."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ermcli.commands.framework.coefficients import cluster_note, note_lines, rows_of, table_matrix, value_labels
from ermcli.commands.framework.display import COEFLEGEND, DISPLAY, LEVEL, display_options, level_of
from ermcli.commands.framework.stored import Results
from ermcli.commands.post.margins.comparisons import ERROR_CODES, pairwise, statuses_of, wald_tests, with_adjustment
from ermcli.diagnostics.cautions import inherited_warnings, warning_lines
from ermcli.inference.multiplicity import METHODS
from ermcli.interpreter.session import Session
from ermcli.postestimation.margins import Margins, Population
from ermcli.render.coefficients import CoefficientTable, Row, render_coefficients
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.hypotheses import render_tests
from ermcli.render.numbers import count_text
from ermcli.render.text import paragraph
from ermcli.results import Matrix, Stored, numbered
from ermcli.specification.estimates import Estimates, Sample
from ermcli.syntax import Call, Clause, Flag, Options, Syntax

SHOWING: Options = [LEVEL, COEFLEGEND, Flag("NOLegend", help="hide the legend"), DISPLAY]
_SHOWING_NAMES = Syntax(options=SHOWING).option_by_name


def margin_results(estimates: Estimates, result: Margins, population: Population, unconditional: bool) -> Results:
    e, names = estimates.stored, result.names
    weights = population.weights if population.counts_rows else None
    counts = [len(margin.rows) if weights is None else weights[margin.rows].sum() for margin in result.margins]
    results: Results = {
        "N": population.count(population.rows),
        "N_sub": None
        if np.array_equal(population.rows, population.averaged)
        else population.count(population.averaged),
        "df_r": estimates.df,
        **inherited_warnings(e),
        "adjust": e.values.get("adjust"),
        "prefix": "svy" if estimates.variance.is_survey else None,  # its joint tests are adjusted
        "est_cmd": estimates.command,
        "est_cmdline": e.macro("cmdline"),
        "vce": estimates.variance.kind if unconditional else "delta",
        "vcetype": "Unconditional" if unconditional else "Delta-method",
        "model_vce": estimates.variance.kind,
        "model_vcetype": e.macro("vcetype"),
        "b": Matrix.of(result.b, ["y1"], names),
        "V": Matrix.of(result.V, names, names),
        "Jacobian": Matrix.of(result.jacobian, names, estimates.names),
        "error": Matrix.of([ERROR_CODES[margin.status] for margin in result.margins], None, names),
        "_N": Matrix.of(counts, None, names),
    }
    if unconditional:
        results |= {name: e.values.get(name) for name in ("clustvar", "N_clust")}
    if estimates.variance.is_survey and population.weights is not None:
        results |= {name: e.values.get(name) for name in ("N_strata", "N_psu")}
        results["N_pop"] = population.weights[population.rows].sum()
        results["N_subpop"] = results["N_sub"] and population.weights[population.averaged].sum()
    return results


def margin_rows(stored: Stored, level: float) -> list[Row]:
    margins = Estimates(stored)
    variances = np.diag(margins.V) if "V" in stored else np.full(len(margins.b), np.nan)
    rows = rows_of(margins.names, margins.b, variances, level, margins.df)
    rows = with_adjustment(stored, rows, level)
    return [
        replace(row, b=np.nan if status == "not estimable" else row.b, status=status, estimate_only="V" not in stored)
        for row, status in zip(rows, statuses_of(stored), strict=True)
    ]


def publish(session: Session, call: Call, stored: Stored, population: Population) -> None:
    """Show new results under the options mcompare() and df(), leave them in r(), and post them if asked."""
    if method := METHODS.get(call.get("mcompare")):
        note = f"Each estimate's p-value and limits are adjusted within its term by {method}'s method."
        stored = stored.updated(mcmethod=call["mcompare"], **numbered("note", [*stored.numbered("note"), note]))
    stored = stored.updated(df_r=call["df"]) if call.get("df") else stored
    session.r = show_margins(session, stored, call)
    if call["post"]:
        posted = stored.updated(properties="b V" if "V" in stored else "b")
        session.estimates = Estimates(posted, Sample(session.data.row_ids, population.rows)).identified()


def replayed(session: Session, call: Call) -> bool:
    """Show the command's own posted results again, if the call asks for nothing new."""
    asks = call.arguments or call.condition or call.range or call.weight or {*call.options} - {*_SHOWING_NAMES}
    if asks or not session.current_estimates().made_by(call.command.name):
        return False
    session.r = show_margins(session, session.current_estimates().stored, call)
    return True


def show_margins(session: Session, stored: Stored, clause: Clause) -> Stored:
    """Print the margins, or what r(tables) asks for in their place, and return them with their tables."""
    level, df = level_of(session, clause), Estimates(stored).df
    tables = stored.macro("tables").split() or (["pvalues", "intervals"] if "V" in stored else [])
    options = display_options(session, clause)
    options = replace(
        options, nopvalues=options.nopvalues or "pvalues" not in tables, noci=options.noci or "intervals" not in tables
    )
    shown, rows = stored, margin_rows(stored, level)
    results: Results = {"level": level, "table": table_matrix(rows, level, df)}
    if "pairs" in tables:
        shown = pairwise(stored)
        rows = margin_rows(shown, level)
        results |= {"b_vs": shown.matrix("b"), "V_vs": shown.matrix("V"), "table_vs": table_matrix(rows, level, df)}

    console, labels = session.console, value_labels(session.data)
    legend = [] if clause.get("nolegend") else [line.rstrip() for line in stored.numbered("legend")]
    console.print(["", *_header(shown), "", *([*legend, ""] if legend else [])])
    is_tested = bool({"each", "joint"} & {*tables}) and "V" in stored
    if is_tested:
        tests = list(wald_tests(stored, "each" in tables))
        console.print(render_tests(tests, df, labels, options))
        _, dfs, statistics, p, _ = zip(*tests, strict=True)
        results |= {"df": Matrix.of(dfs), "chi2" if df is None else "F": Matrix.of(statistics), "p": Matrix.of(p)}
    table = CoefficientTable(
        rows,
        estimate_title=shown.macro("estimate_title"),
        vcetype=stored.macro("vcetype") if "V" in stored else "",
        statistic="z" if df is None else "t",
        level=level,
        interval_above=METHODS.get(stored.macro("mcmethod"), "Unadjusted" if "pairs" in tables else ""),
        note_above=cluster_note(stored),
        value_labels=labels,
        has_errors="V" in stored,
    )
    if not is_tested or {"pvalues", "intervals"} & {*tables}:
        console.print(([""] if is_tested else []) + render_coefficients(table, options))
    console.print(note_lines(_without_repetition(session, stored)))
    console.note([line for warning in warning_lines(stored) for line in paragraph(warning)])
    return stored.updated(**results)


def _without_repetition(session: Session, stored: Stored) -> Stored:
    """With the long note on what was averaged cut short, if it is the one that the user saw last."""
    text, console = stored.macro("note1"), session.console
    if not text.startswith("Averaged over") or not console.shows():
        return stored
    is_repeated, console.last_averaged = text == console.last_averaged, text
    return stored.updated(note1="Averaged in the same way as the previous margins.") if is_repeated else stored


def _header(stored: Stored) -> list[str]:
    if "vcetype" not in stored:  # contrast and pwcompare average nothing
        return [stored.macro("title")]
    variance = stored.macro("model_vcetype") or stored.macro("model_vce").upper().replace(
        "CONVENTIONAL", "Conventional"
    )
    model = [f"Model VCE: {variance}"] if variance and stored.macro("vce") == "delta" else []
    counts = {"N": "Number of obs", "N_pop": "Population size", "N_sub": "Subpop. no. obs", "N_subpop": "Subpop. size"}
    above, left = [], [stored.macro("title"), *model]
    if "N_pop" in stored:
        design = {"N_strata": "Number of strata", "N_psu": "Number of PSUs"}
        above, counts = [stored.macro("title"), ""], counts | {"df_r": "Design df"}
        left = [f"{label:<16} = {count_text(stored.scalar(name))}" for name, label in design.items() if name in stored]
        left += model
    right = [(label, count_text(stored.scalar(name))) for name, label in counts.items() if name in stored]
    lines = [HeaderLine(text or "", *size or ()) for text, size in zip_longest(left, right)]
    return [*above, *render_header(lines)]
