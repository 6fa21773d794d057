"""lrtest and hausman."""

import numpy as np

from ermcli.commands.framework.named_estimates import named_estimates
from ermcli.diagnostics.cautions import warning_lines
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail
from ermcli.interpreter.session import Session
from ermcli.model.columns import Column
from ermcli.model.names import equations_of
from ermcli.postestimation.hypotheses import hausman_statistic
from ermcli.render.hypotheses import render_hausman, render_ratio_test
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Exclusive, Flag, Integer, Option, Words, command

_FORCE = Flag("force", help="test even where the test's assumptions do not hold")
_DF = Option("DF", Integer(1), help="the degrees of freedom")
_Named = tuple[str, Estimates]


@command(
    "lrtest",
    "Likelihood-ratio test of two nested fits",
    Words(),
    options=[Flag("STats", help="also show information criteria"), _FORCE, _DF],
)
def lrtest(session: Session, call: Call) -> None:
    pair = _two_fits(session, call)
    for name, estimates in pair:
        if "ll" not in estimates.stored:
            raise StataError(498, f"{name} has no log likelihood")
    if not call["force"]:
        _check_comparable(session, *pair)
    narrow, wide = sorted(pair, key=lambda named: (named[1].stored.scalar("rank"), named[1].stored.scalar("ll")))
    df = call.get("df", wide[1].stored.scalar("rank") - narrow[1].stored.scalar("rank"))
    if df == 0:
        raise StataError(498, "the models have the same number of parameters, so neither is nested in the other")
    chi2 = 2 * (wide[1].stored.scalar("ll") - narrow[1].stored.scalar("ll"))
    p = chi2_tail(chi2, df)
    session.console.print(render_ratio_test(narrow[0], wide[0], df, chi2, p))
    if chi2 < -1e-4:
        session.console.note(
            "Warning: The larger model fits worse: the two are not nested, or it is at a local maximum."
        )
    if call["stats"]:
        session.run(f"estimates stats {narrow[0]} {wide[0]}")
    session.r = Stored.of(p=p, chi2=chi2, df=df)


@command(
    "hausman",
    "Hausman's test of a consistent estimator against an efficient one",
    Words(),
    options=[
        Flag("Constant", help="compare the constants too"),
        Flag("Alleqs", help="compare every equation of the same name, not only the first"),
        Flag("SIGmamore", help="scale both covariances by the efficient estimator's error variance"),
        Flag("SIGMALess", help="scale both by the consistent estimator's"),
        _FORCE,
        _DF,
        Exclusive("sigmamore", "sigmaless"),
    ],
)
def hausman(session: Session, call: Call) -> None:
    pair = _two_fits(session, call)
    (_, consistent), (_, efficient) = pair
    if not call["force"]:
        _check_model_based(pair, "hausman")
    first, second = (_compared(estimates, call) for _, estimates in pair)
    shared = [key for key in first if key in second]
    if not shared:
        raise StataError(498, "no coefficients in common")
    positions = [[compared[key] for key in shared] for compared in (first, second)]
    b, B = consistent.b[positions[0]], efficient.b[positions[1]]
    V_b, V_B = (
        estimates.V[np.ix_(own, own)] * factor
        for (_, estimates), own, factor in zip(pair, positions, _variance_factors(call, pair), strict=True)
    )
    chi2, rank, is_definite = hausman_statistic(b - B, V_b, V_B)
    df = call.get("df", rank)
    p = chi2_tail(chi2, df) if chi2 >= 0 else np.nan
    names = [consistent.names[position] for position in positions[0]]
    errors = np.sqrt(np.where(np.diag(V_b - V_B) > 0, np.diag(V_b - V_B), np.nan))
    labels = [(name, estimates.command) for name, estimates in pair]
    session.console.print(render_hausman(labels, names, np.column_stack([b, B, b - B, errors]), df, chi2, p))
    if not is_definite:
        session.console.note("(V_b-V_B is not positive definite, so the test's assumptions do not hold in this sample)")
    session.r = Stored.of(p=p, df=df, chi2=chi2, rank=rank)


def _two_fits(session: Session, call: Call) -> list[_Named]:
    pair = named_estimates(session, [*call.arguments, "."][: max(len(call.arguments), 2)])
    if len(pair) != 2 or pair[0][1] is pair[1][1]:
        raise StataError(198, f"{call.command.name} compares two different fits; . or nothing is the current one")
    for name, estimates in pair:
        if estimates.variance.is_survey:
            raise StataError(322, f"{call.command.name} is not valid after svy; use test")
        session.console.note(warning_lines(estimates.stored, f"model {name}"))
    return pair


def _check_model_based(pair: list[_Named], test: str) -> None:
    for name, estimates in pair:
        if "V_modelbased" in estimates.stored and estimates.variance.kind not in ("bootstrap", "jackknife"):
            raise StataError(498, f"{test} is invalid for {name}, whose variance is robust or clustered; use test")


def _check_comparable(session: Session, first: _Named, second: _Named) -> None:
    _check_model_based([first, second], "lrtest")
    one, other = first[1].stored, second[1].stored
    for name, what in (("cmd", "estimators"), ("depvar", "dependent variables"), ("wexp", "weights")):
        if one.macro(name) != other.macro(name):
            raise StataError(498, f"the test involves different {what}: {one.macro(name)} and {other.macro(name)}")
    if one.scalar("N") != other.scalar("N"):
        raise StataError(498, f"observations differ: {one.scalar('N'):,.0f} vs. {other.scalar('N'):,.0f}")
    masks = [estimates.sample_mask(session.data) for _, estimates in (first, second)]
    if all(mask.any() for mask in masks) and not np.array_equal(masks[0], masks[1]):
        raise StataError(498, "samples differ")


def _compared(estimates: Estimates, call: Call) -> dict[tuple[str, object], int]:
    """The position of each coefficient that takes part, by its equation and column."""
    first = equations_of(estimates.names)[0]
    found: dict[tuple[str, object], int] = {}
    for position, (equation, name) in enumerate(estimates.names):
        wanted = (call["alleqs"] or equation == first) and (call["constant"] or name != "_cons")
        if wanted and estimates.V[position, position] > 0:
            column = Column.parse(name)
            found["" if equation == first else equation, column.key if column else name] = position
    return found


def _variance_factors(call: Call, pair: list[_Named]) -> list[float]:
    option = call.which("sigmamore", "sigmaless")
    if option is None:
        return [1.0, 1.0]
    if not all("rmse" in estimates.stored for _, estimates in pair):
        raise StataError(198, f"option {option} needs two fits that store e(rmse)")
    deviations = [estimates.stored.scalar("rmse") for _, estimates in pair]
    return [(deviations[option == "sigmamore"] / own) ** 2 for own in deviations]
