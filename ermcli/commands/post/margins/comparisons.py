"""Which tests and pairwise comparisons of stored margins are shown, and under what names."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, groupby

import numpy as np

from ermcli.commands.framework.stored import Results
from ermcli.errors import StataError
from ermcli.inference.multiplicity import adjusted
from ermcli.inference.wald import Wald, wald
from ermcli.postestimation.contrasts import differences
from ermcli.postestimation.evaluation import delta_variance
from ermcli.postestimation.hypotheses import reported_test
from ermcli.postestimation.margins import MarginAxis, Status
from ermcli.render.coefficients import Row
from ermcli.render.hypotheses import ContrastTest, Scope
from ermcli.render.terms import CoefficientName
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Choice, Clause, Flag, Option, Real

ERROR_CODES: dict[Status, int] = {"estimated": 0, "base": 5, "omitted": 6, "not estimable": 8}  # in r(error)
EFFECTS = [
    Flag("EFFects", help="show each contrast with its test and its limits"),
    Flag("PVeffects", help="with its test"),
    Flag("CIeffects", help="with its limits"),
]
MCOMPARE = Option("MCOMPare", Choice("NOADJust", "BONferroni", "SIDak", "SCHeffe"), help="adjust for many comparisons")
DF = Option("df", Real(0, exclusive=True), help="degrees of freedom for t and F")
_COLUMNS = {"effects": "pvalues intervals", "pveffects": "pvalues", "cieffects": "intervals"}


def comparison_results(typed: Clause | None, is_pairwise: bool, is_explicit: bool) -> Results:
    """r(tables): `pairs`, or tests of `each` contrast or only `joint` ones; then `pvalues`, `intervals` or neither."""
    options = {*typed.options} if typed else set()
    is_tested = not is_pairwise and "nowald" not in options
    tables = ["pairs"] if is_pairwise else []
    if is_tested:
        tables.append("each" if is_explicit else "joint")
    columns = [text for name, text in _COLUMNS.items() if name in options]
    if not columns and (is_explicit or not is_tested):
        columns = ["intervals"]
    return {"tables": " ".join(tables + columns)}


def with_adjustment(stored: Stored, rows: list[Row], level: float) -> list[Row]:
    """The rows, with the tests and limits of each term adjusted as r(mcmethod) says."""
    margins, method, rows = Estimates(stored), stored.macro("mcmethod"), list(rows)
    for positions in _terms(stored) if method and "V" in stored else ():
        rank = max(_joint_test(margins, positions).rank, 1)
        p, critical = adjusted(method, np.array([rows[k].statistic for k in positions]), rank, level, margins.df)
        for k, own in zip(positions, p, strict=True):
            reach = critical * rows[k].se
            rows[k] = replace(rows[k], p=float(own), lower=rows[k].b - reach, upper=rows[k].b + reach)
    return rows


def statuses_of(stored: Stored) -> list[Status]:
    codes, statuses = stored.matrix("error"), {code: status for status, code in ERROR_CODES.items()}
    assert codes is not None
    return [statuses[code] for code in codes.values[0]]


def wald_tests(stored: Stored, each: bool) -> Iterator[ContrastTest]:
    """Of each contrast, or else of those at each level after an @; and then jointly of all in the term."""
    margins, statuses = Estimates(stored).with_stored_variance(), statuses_of(stored)

    def test(positions: list[int], scope: Scope) -> ContrastTest:
        stripe = margins.names[positions[0]]
        if any(statuses[position] == "not estimable" for position in positions):
            return ContrastTest(stripe, np.nan, np.nan, np.nan, scope)
        statistic, rank, _ = _joint_test(margins, positions)
        result = reported_test(margins, statistic, rank)
        return ContrastTest(stripe, rank, result.statistic, result.p, scope)

    for positions in _terms(stored):
        parts: dict[str, list[int]] = {}
        for position in positions:
            name = margins.names[position].name
            parts.setdefault(name if each else name.partition("@")[2], []).append(position)
        yield from (test(part, "contrast" if each else "level") for part in parts.values() if len(parts) > 1)
        yield test(positions, "term")


def pairwise(stored: Stored) -> Stored:
    """The same results, with each pair's difference in place of the margins."""
    margins, statuses = Estimates(stored), statuses_of(stored)
    pairs = [pair for positions in _terms(stored) for pair in combinations(positions, 2)]
    if not pairs:
        raise StataError(198, "option pwcompare needs two margins to compare, from a factor term, at() or over()")
    weights = differences(pairs, len(statuses))
    names = [_pair_name(margins.names[earlier], margins.names[later]) for earlier, later in pairs]
    codes = [ERROR_CODES["not estimable"] if any(statuses[k] == "not estimable" for k in pair) else 0 for pair in pairs]
    return stored.updated(
        title=f"Pairwise comparisons of {stored.macro('title').lower()}",
        estimate_title="Contrast",
        b=Matrix.of(weights @ margins.b, ["y1"], names),
        V=Matrix.of(delta_variance(weights, margins.V), names, names) if "V" in stored else None,
        error=Matrix.of(codes, None, names),
    )


def _joint_test(margins: Estimates, positions: list[int]) -> Wald:
    return wald(margins.b, margins.V, np.eye(len(margins.b))[positions])


def _terms(stored: Stored) -> Iterator[list[int]]:
    """The positions of each term's margins."""
    names = Estimates(stored).names
    positions = (position for position, status in enumerate(statuses_of(stored)) if status != "base")
    for _, members in groupby(
        positions, key=lambda k: (names[k].equation, CoefficientName.read(names[k].name).heading)
    ):
        yield list(members)


def _pair_name(earlier: Stripe, later: Stripe) -> Stripe:
    pieces = zip(CoefficientName.read(later.name).pieces, CoefficientName.read(earlier.name).pieces, strict=True)
    return Stripe(
        later.equation,
        "#".join(MarginAxis(one.source, ()).name(f"{one.level}vs{other.level}") for one, other in pieces),
    )
