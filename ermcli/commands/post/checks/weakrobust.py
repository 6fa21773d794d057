"""estat weakrobust."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.post.checks.examined import Effect, Examined
from ermcli.commands.post.checks.tipping import rounded_text
from ermcli.errors import StataError
from ermcli.inference.anderson_rubin import AndersonRubin
from ermcli.inference.confidence_sets import Interval
from ermcli.inference.restricted import InvertedTest
from ermcli.inference.wald import TestStatistic
from ermcli.interpreter.session import Session
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import OutcomeKind
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.text import note_paragraph, paragraph
from ermcli.results import Matrix, Stored
from ermcli.specification.linear_form import obstacle_to_linear_form
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, Flag, Option, Optional, Real, Text, command
from ermcli.wording import plain_number

_REACH = 3.0  # a search for values that are not rejected covers this many error deviations for each of the variable's


class WeakRobust(NamedTuple):
    method: str
    test: TestStatistic
    intervals: list[Interval] | None  # None if they were not asked for
    notes: list[str]


@command(
    "estat WEAKrobust",
    "A test and a confidence set for an effect that hold however weak the instruments",
    Optional(Text()),
    options=[
        Option("null", Real(), default=0.0, help="the value to test; by default 0"),
        Flag("noci", help="only the test, which is much quicker than the set"),
        LEVEL,
    ],
)
def weakrobust(session: Session, call: Call) -> None:
    examined, level, null = Examined.of(session, call), level_of(session, call), call["null"]
    is_nominal = examined.specification.main.kind is OutcomeKind.NOMINAL  # whose equations are its levels
    if examined.checked and (len(examined.specification.equations) == 1 or is_nominal):
        raise StataError(321, "estat weakrobust needs a model with selection, a treatment or an endogenous covariate")
    part, effect = examined.index_effect(call.arguments)
    with session.console.progress("Inverting the test"):
        method, test, intervals, notes = weak_robust(examined, part, effect, null, None if call["noci"] else level)

    b, se, *usual = examined.effect_in(effect, level)
    console = session.console
    console.print(["", f"{method} test, robust to weak instruments"])
    console.print([*paragraph(f"{effect.words} is {plain_number(null)}", "H0: "), ""])
    console.print(f"{test.label:>18} = {number_text(test.statistic, '%9.2f'):>9}")
    console.print(f"{'Prob > ' + test.name:>18} = {number_text(test.p, '%6.4f'):>9}")
    if intervals is not None:
        robust: list[NamedRow] = [
            ("and" if place else method, ["", *map(_end_text, ends)]) for place, ends in enumerate(intervals)
        ]
        wald: NamedRow = ("Usual (Wald)", [number_text(value, "%9.0g") for value in (b, *usual)])
        titles = [["Estimate", f"[{level:g}% conf.", "set]"]]
        console.print(["", *simple_table(effect.name, titles, [[wald], robust or [(method, ["", "(empty)", ""])]])])
    for note in notes:
        console.note(note_paragraph(note))

    limits = np.array(intervals or [], dtype=np.float64).reshape(-1, 2)
    limits[np.isinf(limits)] = np.nan
    session.r = Stored.of(
        **{test.name: test.statistic},
        df=test.df,
        df_r=test.df_r,
        p=test.p,
        null=null,
        b=b,
        se=se,
        level=level,
        k_intervals=None if intervals is None else len(intervals),
        lb=limits[0, 0] if intervals else None,
        ub=limits[-1, 1] if intervals else None,
        method=method,
        effect=effect.name,
        ci=Matrix.of(limits, None, ["ll", "ul"]) if intervals else None,
    )


def weak_robust(examined: Examined, part: ColumnPart, effect: Effect, null: float, level: float | None) -> WeakRobust:
    """With no `level`, only the test."""
    assert effect.contrast is not None
    b, se, *_ = examined.effect_in(effect, 95)
    unit = examined.error_deviation / examined.spread(Column((part,)))
    step = min(se, unit / 4) if se > 0 else unit / 4
    if test := _anderson_rubin(examined, part, effect.contrast):
        intervals = test.confidence_set(level, b, 4 * step) if level else None
        return WeakRobust("Anderson-Rubin", test.test(null), intervals, _shape_notes(intervals))

    assert examined.checked is not None
    if not se > 0 and "Cns" in examined.estimates.stored:
        raise StataError(498, f"{effect.words} is fixed by a constraint, so it cannot be tested")
    covariance: Callable[..., Floats] | None = examined.covariance if examined.is_robust else None
    inverted = InvertedTest(examined.checked.fit, effect.contrast, step, covariance)
    found = inverted.test(null)._replace(df_r=examined.estimates.df)
    intervals = inverted.confidence_set(level, _REACH * unit, examined.estimates.df) if level else None

    notes, n_instruments = _shape_notes(intervals), len(examined.excluded_instruments())
    if inverted.highest is not examined.checked.fit:
        other = rounded_text(float(effect.contrast @ inverted.highest.b))
        notes.append(f"The likelihood has a higher maximum, at which the effect is {other}. Try multistart(10).")
    if np.isnan(found.statistic):
        notes.append(f"There is no test, because no maximum was found with the effect at {plain_number(null)}.")
    if any(inverted.is_degenerate_at(end) for ends in intervals or () for end in ends if np.isfinite(end)):
        notes.append("The set ends only where a correlation nears 1 or -1: the model bounds it there, not the data.")
    if not inverted.is_complete:
        notes.append("The set is left open where no maximum could be found for values further out.")
    if not n_instruments:
        notes.append("The model has no excluded instrument, so the test rests on its functional form alone.")
    elif n_instruments > len(examined.specification.equations) and not covariance:
        notes.append("With many instruments that are all weak, this test rejects too often. Keep the strongest.")
    return WeakRobust("Robust score" if covariance else "Likelihood-ratio", found, intervals, notes)


def _anderson_rubin(examined: Examined, part: ColumnPart, contrast: Floats) -> AndersonRubin | None:
    """None where that test does not apply, and the likelihood must serve."""
    specification = examined.specification
    is_endogenous = examined.fitted.equation_for(part.source) in examined.fitted.endogenous_in(MAIN)
    if examined.checked and (
        obstacle_to_linear_form(specification) or "Cns" in examined.estimates.stored or not is_endogenous
    ):
        return None
    equation = examined.linear_equation(contrast)
    if equation.n_overidentifying < 0:
        return None
    covariance = examined.row_covariance if examined.rows_vary_freely else None
    test = AndersonRubin(equation, examined.problem.count(), covariance, examined.cluster_df)
    if covariance and test.df_r < equation.excluded.shape[1]:
        raise StataError(498, "estat weakrobust needs more clusters than instruments")
    return test


def _shape_notes(intervals: list[Interval] | None) -> list[str]:
    if intervals is None:
        return []
    if not intervals:
        return ["Every value is rejected: the instruments disagree, so some of them are probably not valid."]
    if np.isinf(intervals).any():
        return ["The set is unbounded: the instruments are too weak to rule out an effect of any size."]
    return ["The set is in pieces: the values between them are rejected."] if len(intervals) > 1 else []


def _end_text(end: float) -> str:
    return f"{end:+}" if np.isinf(end) else number_text(end, "%9.0g")


def set_text(intervals: list[Interval]) -> str:
    texts = [[_end_text(end) if np.isinf(end) else rounded_text(end) for end in ends] for ends in intervals]
    return " and ".join(f"[{lower}, {upper}]" for lower, upper in texts) or "empty"
