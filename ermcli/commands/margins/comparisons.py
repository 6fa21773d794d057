"""Tests and pairwise comparisons of stored margins."""

from collections.abc import Iterator
from itertools import combinations, groupby

import numpy as np

from ermcli.effects.averages import delta_variance
from ermcli.errors import StataError
from ermcli.estimation.estimates import Estimates
from ermcli.estimation.hypotheses import verdict
from ermcli.estimation.predictions.margins import Axis, Status
from ermcli.inference.wald import wald
from ermcli.render.contrasts import Test
from ermcli.render.terms import Term
from ermcli.results import Matrix, Stored, Stripe

ERROR_CODES: dict[Status, int] = {"estimated": 0, "base": 5, "omitted": 6, "not estimable": 8}  # in r(error)


def statuses_of(stored: Stored) -> list[Status]:
    codes, statuses = stored.matrix("error"), {code: status for status, code in ERROR_CODES.items()}
    assert codes is not None
    return [statuses[code] for code in codes.values[0]]


def wald_tests(stored: Stored) -> Iterator[Test]:
    """Of each contrast, and then jointly of those in its term."""
    margins, statuses = Estimates(stored), statuses_of(stored)

    def test(positions: list[int], is_joint: bool) -> Test:
        stripe = margins.names[positions[0]]
        if any(statuses[position] == "not estimable" for position in positions):
            return Test(stripe, np.nan, np.nan, np.nan, is_joint)
        statistic, rank, _ = wald(margins.b, margins.V, np.eye(len(statuses))[positions])
        result = verdict(margins, statistic, rank)
        return Test(stripe, rank, result.statistic, result.p, is_joint)

    for positions in _terms(stored):
        yield from (test([position], is_joint=False) for position in positions if len(positions) > 1)
        yield test(positions, is_joint=True)


def pairwise(stored: Stored) -> Stored:
    """The same results, with each pair's difference in place of the margins."""
    margins, statuses = Estimates(stored), statuses_of(stored)
    pairs = [pair for positions in _terms(stored) for pair in combinations(positions, 2)]
    if not pairs:
        raise StataError(198, "option pwcompare needs two margins to compare, from a factor term, at() or over()")
    unit = np.eye(len(statuses))
    weights = np.array([unit[later] - unit[earlier] for earlier, later in pairs])
    names = [_pair_name(margins.names[earlier], margins.names[later]) for earlier, later in pairs]
    codes = [ERROR_CODES["not estimable"] * any(statuses[k] == "not estimable" for k in pair) for pair in pairs]
    return stored.updated(
        title=f"Pairwise comparisons of {stored.macro('title').lower()}",
        estimate_title="Contrast",
        b=Matrix.of(weights @ margins.b, ["y1"], names),
        V=Matrix.of(delta_variance(weights, margins.V), names, names) if "V" in stored else None,
        error=Matrix.of(codes, None, names),
    )


def _terms(stored: Stored) -> Iterator[list[int]]:
    """The positions of each term's margins."""
    names = Estimates(stored).names
    positions = (position for position, status in enumerate(statuses_of(stored)) if status != "base")
    for _, members in groupby(positions, key=lambda k: (names[k].equation, Term.read(names[k].name).heading)):
        yield list(members)


def _pair_name(earlier: Stripe, later: Stripe) -> Stripe:
    pieces = zip(Term.read(later.name).pieces, Term.read(earlier.name).pieces, strict=True)
    return Stripe(
        later.equation, "#".join(Axis(one.source, ()).name(f"{one.level}vs{other.level}") for one, other in pieces)
    )
