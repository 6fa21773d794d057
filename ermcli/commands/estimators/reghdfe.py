"""reghdfe: regression with several sets of fixed effects, under the conventions of Correia's command of that name."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.estimators.absorbing import (
    ABSORB,
    ABSORBED_PREDICTIONS,
    SWEEPING,
    AbsorbedDegrees,
    SweptRegression,
    absorbed_terms,
    absorber_for,
    absorbing_sample,
    degrees_table,
)
from ermcli.commands.estimators.least_squares import LINEAR_WEIGHTS, fit_lines
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import problem_for
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import variance_of, variance_options
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.model.layout import OutcomeKind
from ermcli.render.coefficients import Row
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import fixed_text
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Exclusive, Flag, Integer, Name, Option, Terms
from ermcli.wording import plain_number

_RESIDUALS = "_reghdfe_resid"


def _header(estimates: Estimates) -> list[str]:
    e, count = estimates.shown, int(estimates.stored.scalar("N_hdfe"))
    statistics = [
        *fit_lines(e.updated(rmse=None), adjusted=True),
        HeaderLine("", "Within R-sq.", fixed_text(e.scalar("r2_within"), 4)),
        HeaderLine("", "Root MSE", fixed_text(e.scalar("rmse"), 4)),
    ]
    first, *others = test_lines(e, statistics)
    if "F" in e and "N_reps" not in e:
        first = replace(first, label=f"F({plain_number(e.scalar('df_m')):>4},{plain_number(e.scalar('df_r')):>7})")
    absorbing = replace(first, left=f"Absorbing {count} HDFE group{'s' * (count > 1)}")
    return render_header([*count_lines(e), absorbing, *others], 15, 10)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    return rows if showing.estimates.stored.scalar("report_constant") else rows[:-1]


@estimator(
    "reghdfe",
    "Linear regression with several sets of fixed effects",
    Terms(),
    options=[
        ABSORB,
        Flag("NOAbsorb", help="absorb only the constant"),
        Exclusive("absorb", "noabsorb"),
        SWEEPING,
        Option("RESiduals", Name(), bare=True, help=f"save the residuals, by default as {_RESIDUALS}"),
        Flag("NOCONstant", help="do not show _cons"),
        Flag("compact", help="the original's way to save memory, which is not needed here"),
        Option("POOLsize", Integer(1), help="likewise"),
        variance_options("UNadjusted", "ols"),
    ],
    reporting=[PARTS],
    presentation=Presentation(_header, _rows, degrees_table),
    weights=LINEAR_WEIGHTS,
    prefixes=f"{PANEL_PREFIXES} rolling",
    predictions=ABSORBED_PREDICTIONS,
)
def reghdfe(session: Session, call: Call) -> Estimates:
    terms = absorbed_terms(session, call)
    residuals = _RESIDUALS if call["residuals"] is True else call["residuals"] or ""
    saved = [term.saved_as for term in terms if term.saved_as]
    if saved and any(term.slope for term in terms):
        raise StataError(198, "effects cannot be saved one by one beside slopes; predict with option d gives their sum")
    _check_new(session, [name for name in (*saved, residuals) if name])

    main = replace(main_equation(session, call, OutcomeKind.CONTINUOUS), constant=True)
    needed = [main.spec.outcome, *main.sources]
    rows, sets, n_singletons = absorbing_sample(session, call, terms, needed, not call["keepsingletons"])
    problem = problem_for(session, call, ModelRequest((main,)), rows)
    absorber = absorber_for(session, call, problem, sets)
    swept = SweptRegression.of(session, problem, absorber)
    session.console.print(f"(MWFE estimator converged in {swept.iterations} iterations)")
    estimates = swept.estimates(variance_of(call, "ols"), AbsorbedDegrees(terms, sets, problem.clusters()))

    new = [_variable(residuals, swept.fit.residuals, rows, "Residuals")] if residuals else []
    if saved:
        effects = zip(terms, absorber.effects_in(swept.outcome - swept.index()), strict=True)
        new += [_variable(term.saved_as, part, rows, f"[FE] {term.name}") for term, part in effects if term.saved_as]
    if new:
        session.data = session.data.with_variables(*new)
    return estimates.updated(
        title="HDFE Linear regression",
        num_singletons=n_singletons,
        N_full=problem.count() + n_singletons,
        ic=swept.iterations,
        resid=residuals,
        report_constant=float(not call["noconstant"]),
    )


def _check_new(session: Session, names: list[str]) -> None:
    """The default names are replaced by each fit that saves under them."""
    for name in names:
        if names.count(name) > 1 or (name in session.data and not name.startswith(("__hdfe", _RESIDUALS))):
            raise StataError(110, f"variable {name} already defined")


def _variable(name: str, values: Floats, rows: Mask, label: str) -> Variable:
    column = np.full(len(rows), MISSING)
    column[rows] = values
    return Variable.of(name, column, "double", label)
