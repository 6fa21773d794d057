"""areg, which regress also is with absorb(). Every effect costs a degree of freedom, even within clusters."""

from ermcli.commands.estimators.absorbing import (
    ABSORB,
    ABSORBED_PREDICTIONS,
    AbsorbedDegrees,
    SweptRegression,
    absorbed_terms,
    absorber_for,
    absorbing_sample,
)
from ermcli.commands.estimators.least_squares import (
    LINEAR_WEIGHTS,
    fit_lines,
    note_sum_of_weights,
)
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import problem_for
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.errors import StataError
from ermcli.inference.wald import f_tail
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.render.header import HeaderLine, render_header, spread
from ermcli.render.numbers import count_text, fixed_text
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Terms
from ermcli.wording import plain_number


def absorbing_header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    absorbed = f"Absorbed variable{'s' * (' ' in e.macro('absvar'))}: {e.macro('absvar')}"
    categories = HeaderLine(absorbed, "No. of categories", count_text(e.scalar("k_absorb")))
    return render_header([*count_lines(e), categories, *test_lines(e, fit_lines(e, True))], 17, 6)


def absorbing_footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if "F_absorb" not in e or "N_reps" in e:
        return []
    df = f"{plain_number(e.scalar('df_a'))}, {plain_number(e.scalar('df_r'))}"
    test = f"F test of absorbed indicators: F({df}) = {fixed_text(e.scalar('F_absorb'), 3)}"
    return [spread(test, f"Prob > F = {fixed_text(e.scalar('p_absorb'), 3)}")]


def absorbing_indicators(session: Session, call: Call) -> Estimates:
    terms, variance = absorbed_terms(session, call), variance_of(call, "ols")
    if any(term.saved_as for term in terms):
        raise StataError(198, "only reghdfe saves effects through absorb(); use predict with option d")
    main = main_equation(session, call, OutcomeKind.CONTINUOUS)
    rows, sets, _ = absorbing_sample(session, call, terms, [main.spec.outcome, *main.sources], drop_singletons=False)
    problem = problem_for(session, call, ModelRequest((main,)), rows)
    note_sum_of_weights(session, problem)
    absorber, degrees = absorber_for(session, call, problem, sets), AbsorbedDegrees(terms, sets)
    swept = SweptRegression.of(session, problem, absorber)
    estimates = swept.estimates(variance, degrees)
    e, df_a = estimates.stored, degrees.lost - 1
    if not variance.is_robust:
        F = swept.effects_F(df_a, e.scalar("df_r"))
        estimates = estimates.updated(F_absorb=F, p_absorb=f_tail(F, df_a, e.scalar("df_r")))
    title = "Linear regression, absorbing indicators"
    return estimates.updated(title=title, absvar=e.macro("absvars"), df_a=df_a, k_absorb=e.scalar("df_a_initial"))


@estimator(
    "areg",
    "Linear regression that absorbs the indicators of a factor",
    Terms(),
    options=[ABSORB, variance_options("ols")],
    reporting=[PARTS],
    presentation=Presentation(absorbing_header, footer=absorbing_footer),
    weights=LINEAR_WEIGHTS,
    prefixes=f"{PANEL_PREFIXES} rolling",
    predictions=ABSORBED_PREDICTIONS,
)
def areg(session: Session, call: Call) -> Estimates:
    if not call.given("absorb"):
        raise StataError(198, "option absorb() required")
    return absorbing_indicators(session, call)
