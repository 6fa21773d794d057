"""What the classic selection commands share: their select() option, and the fits of each equation alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ermcli.commands.framework.fitting import covariance_root, covariates, variance_results
from ermcli.commands.framework.headers import BLANK, count_lines, likelihood_lines
from ermcli.commands.framework.maximization import iteration_log, shows_log
from ermcli.commands.framework.options import NOCONSTANT, OFFSET, variance_of
from ermcli.commands.framework.report import STANDARD, show_estimates
from ermcli.commands.framework.stored import coefficient_results
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.fit import Fit, maximize
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.render.header import likelihood_text, render_header
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call, Flag, Option
from ermcli.syntax.erm import Extension, Select

SELECT = Option(
    "SELect",
    Extension("heckman_select", [NOCONSTANT, OFFSET]),
    help="the selection equation (required); with no variable, a missing outcome means not selected",
)
FIRST = Flag("FIRst", help="show the probit of selection first")


def selection_equation(session: Session, call: Call) -> EquationRequest:
    select: Select | None = call.get("select")
    if select is None:
        raise StataError(198, "option select() required")
    name = select.outcome or "select"
    spec = EquationSpec(name, "selection", OutcomeKind.PROBIT, select.outcome, offset=select.offset)
    return EquationRequest(spec, covariates(session, select.covariates), constant=not select.noconstant)


def selection_header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    title, *counts = count_lines(e)
    counts[0] = replace(counts[0], left=e.macro("title2"))
    return render_header([title, *counts, BLANK, *likelihood_lines(estimates, width=9)], 17, 10)


def with_censored_count(estimates: Estimates) -> Estimates:
    """Do-files still read e(N_nonselected) by the name that it had before Stata 15."""
    return estimates.updated(N_cens=estimates.stored.scalar("N_nonselected"))


def separate_fits(session: Session, call: Call, problem: EstimationProblem, titles: Sequence[str] = ()) -> float | None:
    """Fit each equation alone, with a log if they have titles. Return their log likelihood, if a test may use it."""
    pseudo = variance_of(call).is_robust
    comparable = not pseudo and not call.given("constraints")
    if not (comparable or call.get("first")):
        return None
    logged = bool(titles) and shows_log(session, call)
    total = 0.0
    for equation in range(len(problem.model.equations)):
        if logged:
            session.console.print(["", f"Fitting {titles[equation]}:", ""])
        model = problem.model.alone(equation)
        model = model.take(model.equations[0].observed())
        quiet = replace(call, options={"log": logged})
        with iteration_log(session, quiet, (), pseudo) as observe:
            fit = maximize(NormalObjective(model, session.settings.processors), observe=observe)
        total += fit.loglik if fit.converged else np.nan
        if call.get("first") and problem.specification.equations[equation].purpose != "outcome":
            show_probit(session, call, problem, problem.specification.equations[equation], fit)
    if logged:
        session.console.print(["", f"Comparison:   {likelihood_text(total, pseudo)}", "", "Fitting full model:", ""])
    return total if comparable and np.isfinite(total) else None


def show_probit(session: Session, call: Call, problem: EstimationProblem, equation: EquationSpec, fit: Fit) -> None:
    """The fit of one equation alone, with the kind of variance that the whole model has."""
    names = [Stripe(equation.name, column.name) for column in equation.columns]
    variance, clusters = variance_of(call), problem.clusters()
    root = covariance_root(fit, variance, clusters, problem.counts_rows)
    stored = Stored.of(
        **coefficient_results(names, fit.b, root @ root.T),
        **variance_results(replace(problem, names=tuple(names)), variance, clusters, fit.covariance),
        title="Probit regression",
        N=problem.count(),
        ll=fit.loglik,
        depvar=equation.name,
    )
    estimates = with_model_test(Estimates(stored, variance=variance))
    if equation.shape.constant and not equation.offset and not variance.is_robust:
        # As probit does, test against the constant alone, which fits each outcome's share exactly.
        model = ModelObjective.of(fit).model
        counts = np.bincount(np.asarray(model.equations[0].level), model.weights)
        null = float(counts @ np.log(counts / counts.sum()))
        chi2 = max(2 * (fit.loglik - null), 0.0)
        p = chi2_tail(chi2, estimates.stored.scalar("df_m"))
        estimates = estimates.updated(chi2=chi2, p=p, chi2type="LR", r2_p=1 - fit.loglik / null)
    show_estimates(session, estimates, call, STANDARD)
