"""A two-way table of counts, with its percentages and tests."""

from collections.abc import Callable

import numpy as np

from ermcli.arrays import Floats
from ermcli.data import association
from ermcli.data.formats import figure_text
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.frequencies import TabulatedVariable, association_lines, key_lines, two_way_lines
from ermcli.render.numbers import frequency_text
from ermcli.results import Stored
from ermcli.syntax import Call, Flag, Integer, Option, Switch

_CRAMERS_V = Flag("v")
_CRAMERS_V.spellings[0].shortest = _CRAMERS_V.spellings[0].full = "V"  # the one option that is typed in capitals
_TESTS = ("chi2", "lrchi2", "v", "gamma", "taub")

TWO_WAY_OPTIONS = [
    *(Flag("CHi2"), Flag("LRchi2"), _CRAMERS_V, Flag("Gamma"), Flag("Taub"), Flag("All")),
    *(Option("Exact", Integer(1), bare=True), Flag("NOLOg")),
    *(Flag("Row"), Flag("COlumn"), Flag("CEll"), Flag("EXPected"), Flag("CCHi2"), Flag("CLRchi2")),
    *(Flag("rowsort"), Flag("colsort"), Switch("Key"), Flag("Wrap")),
]


def _with_totals(table: Floats) -> Floats:
    table = np.column_stack([table, table.sum(axis=1)])
    return np.vstack([table, table.sum(axis=0)])


def _percent_of(total: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda counts: 100 * _with_totals(counts) / total(_with_totals(counts))


# By option: the name in the key, the entries with their totals, and their format.
_LAYERS: dict[str, tuple[str, Callable[[Floats], Floats], str]] = {
    "expected": ("expected frequency", lambda counts: _with_totals(association.expected_counts(counts)), "%10.1fc"),
    "cchi2": ("chi2 contribution", lambda counts: _with_totals(association.pearson_terms(counts)), "%10.1f"),
    "clrchi2": (
        "LR chi2 contribution",
        lambda counts: _with_totals(association.likelihood_ratio_terms(counts)),
        "%10.1f",
    ),
    "row": ("row percentage", _percent_of(lambda table: table[:, -1:]), "%10.2f"),
    "column": ("column percentage", _percent_of(lambda table: table[-1:]), "%10.2f"),
    "cell": ("cell percentage", _percent_of(lambda table: table[-1:, -1:]), "%10.2f"),
}


def crosstab(session: Session, call: Call, counts: Floats, rows: TabulatedVariable, columns: TabulatedVariable) -> None:
    with np.errstate(all="ignore"):
        results = Stored.of(N=counts.sum(), r=counts.shape[0], c=counts.shape[1], **_tests(call, counts))
        layers = {}
        if not call["nofreq"]:
            layers["frequency"] = [list(map(frequency_text, row)) for row in _with_totals(counts)]
        for option, (name, entries, fmt) in _LAYERS.items():
            if call[option]:
                layers[name] = [[figure_text(entry, fmt) for entry in row] for row in entries(counts)]
    if layers and call.get("key", len(layers) > 1):
        session.console.print(key_lines(list(layers)))
    if layers:
        width = 10**6 if call["wrap"] else session.settings.linesize
        session.console.print(two_way_lines(rows, columns, list(layers.values()), width))
    session.console.print(association_lines(results))
    session.r = results


def _tests(call: Call, counts: Floats) -> dict[str, float]:
    asked = {test for test in _TESTS if call[test] or call["all"]} | ({"exact"} if call.given("exact") else set())
    if asked and call.weight and call.weight.type != "fweight":
        raise StataError(101, f"tests of association are not allowed with {call.weight.type}s")
    if not asked or min(counts.shape) < 2:
        return {}
    results: dict[str, float] = {}
    if "chi2" in asked:
        results["chi2"], results["p"] = association.independence_test(association.pearson_terms(counts))
    if "lrchi2" in asked:
        results["chi2_lr"], results["p_lr"] = association.independence_test(association.likelihood_ratio_terms(counts))
    if "v" in asked:
        results["CramersV"] = association.cramers_v(counts)
    if "gamma" in asked:
        results["gamma"], results["ase_gam"] = association.gamma(counts)
    if "taub" in asked:
        results["taub"], results["ase_taub"] = association.tau_b(counts)
    if "exact" in asked:
        results["p_exact"] = association.fisher(counts, effort=int(call["exact"]))
        if counts.shape == (2, 2):
            results["p1_exact"] = association.fisher_one_sided(counts)
    return results
