"""From estimates and their covariance to the rows of a coefficient table, its notes, and r(table)."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset
from ermcli.diagnostics.cautions import infinite_coefficients
from ermcli.inference.summary import Scale, critical_value, summarize
from ermcli.model.columns import Column
from ermcli.model.layout import Parameter, Role
from ermcli.render.coefficients import Row
from ermcli.render.numbers import count_text
from ermcli.render.stub import Status
from ermcli.render.terms import ValueLabels
from ermcli.render.text import note_paragraph
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates


def rows_of(
    names: Sequence[Stripe],
    b: Floats,
    variances: Floats,
    level: float,
    df: float | None = None,
    scales: Sequence[Scale] | None = None,
) -> list[Row]:
    summary = summarize(b, variances, level, df, scales)
    numbers = np.column_stack(summary[:6]).tolist()
    return [
        Row(stripe, b, se, z, p, low, high) for stripe, (b, se, z, p, low, high) in zip(names, numbers, strict=True)
    ]


def coefficient_rows(estimates: Estimates, level: float) -> list[Row]:
    """The rows of e(b). Variances and cutpoints have no test, and each kind of ancillary parameter has a block."""
    names = estimates.names
    scales = [_scale(stripe) for stripe in names]
    variances = np.diag(estimates.V) if "V" in estimates.stored else np.zeros(len(names))
    if estimates.variance.kind not in ("oim", "opg") and (infinite := infinite_coefficients(estimates.stored)):
        # The rows that such a coefficient decides have no scores, so a robust variance makes it look precise.
        variances = np.where([stripe in infinite for stripe in names], np.nan, variances)
    rows = rows_of(names, estimates.b, variances, level, estimates.df, scales)
    return [
        replace(
            row,
            status=status,
            tested=scale == "correlation" or not row.stripe.equation.startswith("/"),
            block=_block(row.stripe, scale),
        )
        for row, scale, status in zip(rows, scales, _statuses(estimates), strict=True)
    ]


def with_offsets(rows: Sequence[Row], estimates: Estimates) -> list[Row]:
    """The rows, with one for each equation's offset after that equation's coefficients."""
    shown = list(rows)
    if estimates.specification is None:
        return shown
    equations = estimates.specification.equations
    names = {one.equation: estimates.names[entry].equation for entry, one in _coefficients(estimates).items()}
    for number, equation in enumerate(equations):
        if equation.offset_name:
            name = names.get(number, equation.name if len(equations) > 1 else "")
            own = [position for position, row in enumerate(shown) if row.stripe.equation == name]
            status: Status = "exposure" if equation.exposure else "offset"
            offset = Row(Stripe(name, equation.offset_name), 1.0, status=status, derived=True)
            shown.insert(own[-1] + 1 if own else 0, offset)  # an ordered outcome's equation may have no other row
    return shown


def exponentiated(row: Row) -> Row:
    """With the test of the coefficient itself."""
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([row.b, row.lower, row.upper])
    return replace(row, b=ratio, se=row.se * ratio, lower=lower, upper=upper)


def table_matrix(rows: Sequence[Row], level: float, df: float | None = None, eform: Collection[str] = ()) -> Matrix:
    """r(table): what the rows print, and missing for what they do not. `eform` names the exponentiated equations."""
    shared = [np.nan if df is None else df, critical_value(level, df)]
    columns = []
    for row in rows:
        test = (row.statistic, row.p) if row.tested else (np.nan, np.nan)
        columns.append([row.b, row.se, *test, row.lower, row.upper, *shared, float(row.stripe.equation in eform)])
    titles = ["b", "se", "z" if df is None else "t", "pvalue", "ll", "ul", "df", "crit", "eform"]
    return Matrix.of(np.reshape(columns, (len(rows), len(titles))).T, titles, [row.stripe for row in rows])


def value_labels(data: Dataset) -> ValueLabels:
    return {name: data.labels_of(name) for name, variable in data.variables.items() if variable.value_label}


def _scale(stripe: Stripe) -> Scale:
    scales: dict[str, Scale] = {"var": "variance", "tail": "variance", "corr": "correlation"}
    function, bracket, _ = stripe.name.partition("(")
    return scales.get(function, "plain") if bracket and stripe.equation.startswith("/") else "plain"


def _block(stripe: Stripe, scale: Scale) -> Hashable:
    if stripe.equation == "/" and stripe.name.startswith(("skew(", "tail(")):
        return "shape"
    return None if scale == "plain" else (scale, "[" in stripe.name)


def _coefficients(estimates: Estimates) -> dict[int, Parameter]:
    """The model's coefficients, constants among them, by their positions in e(b)."""
    specification = estimates.specification
    assert specification is not None
    positions = enumerate(specification.metric.positions)
    parameters = {entry: specification.layout.parameters[position] for entry, position in positions if position >= 0}
    return {entry: parameter for entry, parameter in parameters.items() if parameter.role is Role.COEFFICIENT}


def _statuses(estimates: Estimates) -> list[Status]:
    known: dict[int, Column] = {}
    if (specification := estimates.specification) is not None:  # only the model tells an empty cell from an omitted one
        for entry, parameter in _coefficients(estimates).items():
            column = specification.equations[parameter.equation].columns[parameter.item]
            is_base_outcome = column.status == "base" and not any(part.base == "b" for part in column.parts)
            known[entry] = column.marked("omitted") if is_base_outcome else column
    columns = [known.get(entry) or Column.parse(stripe.name) for entry, stripe in enumerate(estimates.names)]
    statuses: list[Status] = ["estimated" if column is None else column.status for column in columns]
    if (constraints := estimates.stored.matrix("Cns")) is not None:
        restricted = constraints.values[:, :-1]
        for entry in np.flatnonzero(np.diag(np.linalg.pinv(restricted) @ restricted) > 1 - 1e-9).tolist():
            statuses[entry] = "constrained" if statuses[entry] == "estimated" else statuses[entry]
    return statuses


def note_lines(e: Stored) -> list[str]:
    """The diagnoses stored as e(note1), e(note2), ...; a note's later lines, such as a list, stand as they are."""
    lines = []
    for note in e.numbered("note"):
        sentence, *listing = note.splitlines()
        lines += [*note_paragraph(sentence), *listing]
    return lines


def cluster_note(e: Stored) -> str:
    if "clustvar" not in e or "N_clust" not in e:
        return ""
    basis = "Replications based on" if "N_reps" in e else "Std. err. adjusted for"
    if "N_clust2" in e and "N_reps" not in e:
        ways = enumerate(e.macro("clustvar").split(), start=1)
        counts = " and ".join(f"{count_text(e.scalar(f'N_clust{way}'))} clusters in {name}" for way, name in ways)
        return f"({basis} {counts})"
    return f"({basis} {count_text(e.scalar('N_clust'))} clusters in {e.macro('clustvar')})"
