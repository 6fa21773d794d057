"""estpost: descriptive statistics as row vectors in e(), for esttab's cells()."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.data.statistics.tabstat import STATISTICS, statistic_names
from ermcli.commands.framework.selection import Selection
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.matrices import MatrixStyle, matrix_lines
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates, Sample
from ermcli.syntax import Call, Choice, Exclusive, Flag, Option, Trait, Varlist, Varname, command

_Figures = dict[Stripe, Mapping[str, float]]  # by the row of the table, and then by the vector
_COMMON = [Flag("LISTwise", aliases=["CASEwise"]), Flag("ESample"), Flag("Quietly")]
_WEIGHTS = "aweight fweight"


@command(
    "estpost SUmmarize",
    "Post summary statistics for esttab",
    Varlist(default_all=True, time_series=True),
    if_in=True,
    weights=f"{_WEIGHTS} iweight",
    prefixes="by",
    options=[Flag("Detail"), Flag("MEanonly"), _COMMON, Exclusive("detail", "meanonly")],
    traits=Trait.POSTS_ESTIMATES,
)
def estpost_summarize(session: Session, call: Call) -> None:
    selection = _selection(session, call)
    mode = call.which("detail", "meanonly") or ""
    figures: _Figures = {}
    for name in call.arguments:
        found = _scalars(_returned(session, call, selection, f"summarize {name}, {mode}"))
        figures[Stripe("", name)] = {"count": found.pop("N"), **found}
    _post(session, call, selection, figures)


@command(
    "estpost tabstat",
    "Post chosen statistics, by group, for esttab",
    Varlist(numeric=True),
    if_in=True,
    weights=_WEIGHTS,
    prefixes="by",
    options=[
        STATISTICS,
        Option("by", Varname()),
        Option("Columns", Choice("Variables", "Statistics", "vars", "stats")),
        *(Flag("NOTotal"), Flag("Missing"), _COMMON),
    ],
    traits=Trait.POSTS_ESTIMATES,
)
def estpost_tabstat(session: Session, call: Call) -> None:
    names = call.arguments
    by = call["by"]
    statistics = statistic_names(call)
    selection = _selection(session, call).complete([by] if by and not call["missing"] else [])
    options = f"statistics({' '.join(statistics)}) by({by or ''}) missing save"
    found = _returned(session, call, selection, f"tabstat {' '.join(names)}, {options}")
    n_groups = sum(name.removeprefix("Stat").isdecimal() for name in found.values)
    labels = distinct_labels([found.macro(f"name{number + 1}") or "(missing)" for number in range(n_groups)])
    groups = {label: found.matrix(f"Stat{number}") for number, label in enumerate(labels, start=1)}
    groups["Total" if by else ""] = found.matrix("StatTotal")
    by_statistic = call.get("columns", "s" if len(names) == 1 else "v").startswith("s")
    rows, vectors = (names, statistics) if by_statistic else (statistics, names)
    figures: _Figures = {}
    for group, table in groups.items():
        if table is not None and not (group == "Total" and call["nototal"]):
            for row, values in zip(rows, table.values.T if by_statistic else table.values, strict=True):
                stripe = Stripe("", group) if by and len(rows) == 1 else Stripe(group, row)
                figures[stripe] = dict(zip(vectors, values, strict=True))
    _post(session, call, selection, figures)


@command(
    "estpost ttest",
    "Post two-group t tests for esttab",
    Varlist(numeric=True),
    if_in=True,
    prefixes="by",
    options=[Option("by", Varname(), required=True), Flag("UNEqual"), Flag("Welch"), _COMMON],
    traits=Trait.POSTS_ESTIMATES,
)
def estpost_ttest(session: Session, call: Call) -> None:
    selection = _selection(session, call).complete([call["by"]])
    options = " ".join([f"by({call['by']})", *filter(call.given, ("unequal", "welch"))])
    figures: _Figures = {}
    for name in call.arguments:
        test = _scalars(_returned(session, call, selection, f"ttest {name}, {options}"))
        kept = {key: test[key] for key in ("se", "t", "df_t", "p_l", "p", "p_u", "N_1", "mu_1", "N_2", "mu_2")}
        figures[Stripe("", name)] = {"b": test["mu_1"] - test["mu_2"], "count": test["N_1"] + test["N_2"], **kept}
    _post(session, call, selection, figures)


@command(
    "estpost CORrelate",
    "Post correlations for esttab: the first variable's, or with matrix all",
    Varlist(min=2, numeric=True, time_series=True),
    if_in=True,
    weights=_WEIGHTS,
    prefixes="by",
    options=[Flag("Matrix"), Flag("NOHalf"), _COMMON],
    traits=Trait.POSTS_ESTIMATES,
)
def estpost_correlate(session: Session, call: Call) -> None:
    names, selection = call.arguments, _selection(session, call)
    found = _returned(session, call, selection, f"pwcorr {' '.join(names)}, sig").values
    tables = {"b": found["C"], "rho": found["C"], "p": found["sig"], "count": found["Nobs"]}
    pairs = [(0, second) for second in range(1, len(names))]
    if call["matrix"]:
        pairs = [
            (first, second) for first, second in np.ndindex(len(names), len(names)) if second >= first or call["nohalf"]
        ]
    figures: _Figures = {
        Stripe(names[first] if call["matrix"] else "", names[second]): {
            name: table.values[first, second] for name, table in tables.items() if isinstance(table, Matrix)
        }
        for first, second in pairs
    }
    _post(session, call, selection, figures)
    if not call["matrix"]:
        session.estimates = session.current_estimates().updated(depvar=names[0])


def _selection(session: Session, call: Call) -> Selection:
    whole = call["listwise"] or call["esample"]
    return Selection.of(session, call).complete(call.arguments if whole else []).require_rows()


def _returned(session: Session, call: Call, selection: Selection, line: str) -> Stored:
    with session.console.silently():
        session.run_call(replace(session.parse(line), weight=call.weight, within=selection.rows))
    return session.r


def _scalars(results: Stored) -> dict[str, float]:
    return {name: value for name, value in results.values.items() if isinstance(value, float)}


def _post(session: Session, call: Call, selection: Selection, figures: _Figures) -> None:
    names = list(dict.fromkeys(name for row in figures.values() for name in row))
    rows = list(figures)
    table = np.array([[row.get(name, MISSING) for name in names] for row in figures.values()])
    counted = selection.where(~np.all([selection.variable(name).missing() for name in call.arguments], axis=0))
    count = (
        counted.weights.sum() if counted.weights is not None and counted.weight_type == "fweight" else counted.n_rows
    )
    stored = Stored.of(N=count, cmd="estpost", subcmd=call.command.name.split()[1], cmdline=call.line)
    sample = Sample(session.data.row_ids, selection.rows) if call["esample"] else None
    post_vectors(session, Estimates(stored, sample), dict(zip(names, table.T, strict=True)), rows, call["quietly"])


def distinct_labels(labels: Sequence[str]) -> list[str]:
    """A table finds its rows by name, so a label that an earlier group or the total has too gets a number."""
    seen = Counter(["Total"])
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return distinct


def post_vectors(
    session: Session, estimates: Estimates, vectors: Mapping[str, Floats], names: list[Stripe], quiet: bool
) -> None:
    """Make these the active estimates, with each vector as a matrix of one row, and show the vectors as columns."""
    stored = estimates.stored.updated(**{name: Matrix.of(vector, ["r1"], names) for name, vector in vectors.items()})
    session.estimates, session.r = replace(estimates, stored=stored).identified(), Stored()
    if not quiet:
        shown = Matrix.of(np.column_stack(list(vectors.values())), names, [f"e({name})" for name in vectors])
        session.console.print(["", *matrix_lines(shown, MatrixStyle("%9.0g", line_width=session.settings.linesize))])
