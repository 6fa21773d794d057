"""test, testparm and testnl."""

from dataclasses import dataclass, field

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.post.hypotheses.common import (
    check_has_errors,
    estimates_with_variance,
    linearized,
    warn_if_infinite,
)
from ermcli.commands.post.hypotheses.details import separate_lines, separate_tests, show_restricted
from ermcli.data.factors import Term
from ermcli.errors import StataError
from ermcli.inference.wald import wald
from ermcli.interpreter.session import Session
from ermcli.model.columns import Column
from ermcli.model.names import find_equation
from ermcli.postestimation.hypotheses import reported_test
from ermcli.postestimation.linear_expressions import LinearReader, equal_sides, restriction_lines
from ermcli.render.numbers import number_text, whole_text
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import (
    Call,
    Choice,
    Expression,
    Flag,
    Kind,
    Option,
    Optional,
    Real,
    Several,
    Terms,
    Text,
    command,
    nodes,
)

_VARIANCE = [
    Option("df", Real(0, exclusive=True), help="an F test with these denominator degrees of freedom"),
    Flag("NOSVYadjust", help="no correction for the survey design's degrees of freedom"),
]


@dataclass
class LastTest:
    """What `test, accumulate` adds to."""

    estimates: Estimates | None = None
    restrictions: list[Floats] = field(default_factory=list)


@command(
    "TEst",
    "Wald test of linear hypotheses",
    Optional(Several(Text(asis=True)), ()),
    options=[
        Flag("Accumulate", help="test jointly with the hypotheses before"),
        Flag("NOTest", help="list the hypotheses only"),
        Option("Mtest", Choice("Bonferroni", "Holm", "Sidak", "NOADJust"), bare=True, help="test each one alone too"),
        Flag("COEF", help="show the estimates under the hypotheses"),
        Flag("CONStant", help="[equation] includes the constant"),
        _VARIANCE,
    ],
)
def test(session: Session, call: Call) -> None:
    estimates, last = estimates_with_variance(session), session.state(LastTest)
    earlier = last.restrictions if last.estimates is estimates and (call["accumulate"] or not call.arguments) else []
    reader = LinearReader(estimates.names, session.number)
    typed = [restriction for text in call.arguments for restriction in reader.restrictions(text, call["constant"])]
    _linear_test(session, call, estimates, [*earlier, *typed])


@command(
    "testparm",
    "Wald test that the coefficients of some terms are zero",
    Terms(),
    options=[
        Flag("Equal", help="test instead that they are equal"),
        Option("EQuation", Text(), help="in this equation only"),
        _VARIANCE,
    ],
)
def testparm(session: Session, call: Call) -> None:
    estimates, terms = estimates_with_variance(session), covariates(session, call.arguments)
    equation = find_equation(estimates.names, call["equation"]) if call.given("equation") else None
    units = [
        unit
        for unit, stripe in zip(np.eye(len(estimates.names) + 1), estimates.names, strict=False)
        if equation in (None, stripe.equation) and any(_belongs(Column.parse(stripe.name), term) for term in terms)
    ]
    if not units:
        raise StataError(111, f"no such variables: {call.argument_text} identifies no coefficient of the model")
    _linear_test(session, call, estimates, [unit - units[0] for unit in units[1:]] if call["equal"] else units)


class Equality(Kind):
    """`a = b = c`, giving the expressions a − b and a − c, each with its own text."""

    usage = "exp = exp [= exp ...]"

    def parse(self, text: str) -> list[Expression]:
        first, *others = equal_sides(text)
        if not others:
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return [
            Expression(f"{first.text} = {other.text}", nodes.Binary("-", first.root, other.root)) for other in others
        ]


@command("testnl", "Wald test of nonlinear hypotheses", Several(Equality()), options=_VARIANCE)
def testnl(session: Session, call: Call) -> None:
    estimates = estimates_with_variance(session)
    hypotheses = [difference for equality in call.arguments for difference in equality]
    values, gradients = map(np.array, zip(*(linearized(session, estimates, each) for each in hypotheses), strict=True))
    lines = [f"  ({number})  {each.text}" for number, each in enumerate(hypotheses, start=1)]
    # As in Stata the statistic is χ², whatever the estimator's own, unless the design or df() says otherwise.
    asymptotic = estimates if estimates.variance.is_survey else estimates.updated(df_r=None)
    _report(session, call, asymptotic, gradients, gradients @ estimates.b - values, lines)


def _belongs(column: Column | None, term: Term) -> bool:
    if column is None or column.status == "base":
        return False
    levels = {atom.source: atom.levels for atom in term if atom.levels}
    is_term = sorted(column.term) == sorted((atom.source, atom.is_factor) for atom in term)
    return is_term and all(part.level in levels.get(part.source, (part.level,)) for part in column.parts)


def _linear_test(session: Session, call: Call, estimates: Estimates, restrictions: list[Floats]) -> None:
    if not restrictions:
        raise StataError(302, "there is no hypothesis to test")
    lines, table = restriction_lines(restrictions, estimates.names), np.array(restrictions)
    if call.get("notest"):
        session.console.print(["", *lines])
    else:
        _report(session, call, estimates, table[:, :-1], -table[:, -1], lines)
    if call.get("coef"):
        show_restricted(session, call, estimates, table[:, :-1], -table[:, -1])
    last = session.state(LastTest)
    last.estimates, last.restrictions = estimates, restrictions


def _report(session: Session, call: Call, estimates: Estimates, R: Floats, r: Floats, lines: list[str]) -> None:
    check_has_errors(estimates, R)
    warn_if_infinite(session, estimates, R)
    if call.given("df"):
        estimates = estimates.updated(df_r=call["df"])
    found = wald(estimates.b, estimates.V, R, r)
    test = reported_test(estimates, found.statistic, found.rank, adjust=not call["nosvyadjust"])
    (statistic, df, df_r), name, p = test, test.name, test.p
    separate = separate_tests(estimates, R, r, call["mtest"]) if call.given("mtest") else None
    label = f"chi2({df:3})" if df_r is None else f"F({df:3},{whole_text(df_r, '%9.0g'):>6})"
    session.console.print(
        [
            *(["", "Adjusted Wald test"] if "N_psu" in estimates.stored and not call["nosvyadjust"] else []),
            *("", *lines),
            *(f"       Constraint {row + 1} dropped" for row in found.dropped),
            *(separate_lines(separate, call["mtest"]) if separate is not None else []),
            "",
            f"{label:>20} ={number_text(statistic, '%8.2f', 8)}",
            f"{f'Prob > {name}':>20} ={number_text(p, '%10.4f', 10)}",
        ]
    )
    dropped = {f"dropped_{number}": row + 1 for number, row in enumerate(found.dropped, start=1)}
    session.r = Stored.of(**{name: statistic}, df=df, df_r=df_r, p=p, drop=float(bool(dropped)), **dropped)
    session.r = session.r.updated(mtest=separate)
