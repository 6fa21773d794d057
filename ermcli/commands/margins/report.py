"""Storing margins, and showing them. What is shown is read from what is stored, so posted margins can be replayed."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby, takewhile

import numpy as np

from ermcli.commands.estimation.options import display_options, level_of
from ermcli.commands.estimation.report import cluster_note
from ermcli.commands.estimation.table import rows_of, table_matrix, value_labels
from ermcli.commands.margins.sampling import Population
from ermcli.estimation.estimates import Estimates
from ermcli.estimation.hypotheses import verdict
from ermcli.estimation.predictions.margins import Margins, Status
from ermcli.estimation.stored import Results
from ermcli.inference.wald import wald
from ermcli.render.coefficients import CoefficientTable, Row, render_coefficients
from ermcli.render.contrasts import Test, render_tests
from ermcli.render.header import PAGE_WIDTH, HeaderLine, count_text, render_header
from ermcli.render.terms import Term
from ermcli.results import Matrix, Stored
from ermcli.session import Session
from ermcli.syntax import Clause

ERROR_CODES: dict[Status, int] = {"estimated": 0, "base": 5, "omitted": 6, "not estimable": 8}  # in r(error)
NOT_CONVERGED = "Warning: The model did not converge, so these results should not be trusted."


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
        **{name: e.values.get(name) for name in ("converged", "prefix", "adjust")},
        "est_cmd": estimates.command,
        "est_cmdline": e.macro("cmdline"),
        "vce": e.macro("vce") if unconditional else "delta",
        "vcetype": "Unconditional" if unconditional else "Delta-method",
        "model_vce": e.macro("vce"),
        "model_vcetype": e.macro("vcetype"),
        "b": Matrix.of(result.b, ["y1"], names),
        "V": Matrix.of(result.V, names, names),
        "Jacobian": Matrix.of(result.jacobian, names, estimates.names),
        "error": Matrix.of([ERROR_CODES[margin.status] for margin in result.margins], None, names),
        "_N": Matrix.of(counts, None, names),
    }
    if unconditional:
        results |= {name: e.values.get(name) for name in ("clustvar", "N_clust")}
    return results


def numbered(stem: str, texts: Sequence[str]) -> Results:
    return {f"{stem}{number}": text for number, text in enumerate(texts, start=1)}


def read_numbered(stored: Stored, stem: str) -> list[str]:
    return list(takewhile(bool, (stored.macro(f"{stem}{number}") for number in count(1))))


def margin_rows(stored: Stored, level: float) -> list[Row]:
    margins, codes = Estimates(stored), stored.matrix("error")
    assert codes is not None
    variances = np.diag(margins.V) if "V" in stored else np.full(len(margins.b), np.nan)
    statuses = {code: status for status, code in ERROR_CODES.items()}
    return [
        replace(
            row,
            b=np.nan if statuses[code] == "not estimable" else row.b,
            status=statuses[code],
            estimate_only="V" not in stored,
        )
        for row, code in zip(
            rows_of(margins.names, margins.b, variances, level, margins.df), codes.values[0], strict=True
        )
    ]


def show_margins(session: Session, stored: Stored, clause: Clause) -> Stored:
    """Print the margins, and return them with their table."""
    level, df = level_of(session, clause), Estimates(stored).df
    rows, options = margin_rows(stored, level), display_options(session, clause)
    tables = stored.macro("tables").split() or ["effects"]
    table = CoefficientTable(
        rows,
        estimate_title=stored.macro("estimate_title"),
        vcetype=stored.macro("vcetype"),
        statistic="z" if df is None else "t",
        level=level,
        note_above=cluster_note(stored),
        value_labels=value_labels(session.data),
    )
    console = session.console
    console.print(["", *_header(stored)])
    legend = [] if clause.get("nolegend") else [line.rstrip() for line in read_numbered(stored, "legend")]
    console.print(["", *legend, ""] if legend else [""])
    results: Results = {"level": level, "table": table_matrix(rows, level, df)}
    if "wald" in tables and "V" in stored:
        tests = list(_tests(stored, rows))
        console.print([*render_tests(tests, df, table.value_labels, options), ""])
        columns = {"df": [test.df for test in tests], "chi2" if df is None else "F": [test.statistic for test in tests]}
        results |= {name: Matrix.of(values) for name, values in {**columns, "p": [test.p for test in tests]}.items()}
    console.print(render_coefficients(table, options if "effects" in tables else replace(options, nopvalues=True)))
    for note in read_numbered(stored, "note"):
        console.print(textwrap.wrap(f"Note: {note}", PAGE_WIDTH, subsequent_indent=" " * 6, break_on_hyphens=False))
    if stored.scalar("converged") == 0:
        console.note(NOT_CONVERGED)
    return stored.updated(**results)


def _header(stored: Stored) -> list[str]:
    variance = stored.macro("model_vcetype") or stored.macro("model_vce").upper().replace(
        "CONVENTIONAL", "Conventional"
    )
    lines = [HeaderLine(stored.macro("title"), "Number of obs", count_text(stored.scalar("N")))]
    second = HeaderLine(f"Model VCE: {variance}" if variance and stored.macro("vce") == "delta" else "")
    if "N_sub" in stored:
        second = replace(second, label="Subpop. no. obs", value=count_text(stored.scalar("N_sub")))
    return render_header(lines if second == HeaderLine() else [*lines, second])


def _tests(stored: Stored, rows: Sequence[Row]) -> Iterator[Test]:
    """Each contrast, and then jointly those of its term."""
    margins = Estimates(stored)

    def test(positions: list[int], is_joint: bool) -> Test:
        stripe = rows[positions[0]].stripe
        if any(rows[position].status == "not estimable" for position in positions):
            return Test(stripe, np.nan, np.nan, np.nan, is_joint)
        statistic, rank, _ = wald(margins.b, margins.V, np.eye(len(rows))[positions])
        result = verdict(margins, statistic, rank)
        return Test(stripe, rank, result.statistic, result.p, is_joint)

    def term(position: int) -> tuple[str, str]:
        return rows[position].stripe.equation, Term.read(rows[position].stripe.name).heading

    for _, members in groupby((position for position, row in enumerate(rows) if row.status != "base"), key=term):
        positions = list(members)
        yield from (test([position], is_joint=False) for position in positions if len(positions) > 1)
        yield test(positions, is_joint=True)
