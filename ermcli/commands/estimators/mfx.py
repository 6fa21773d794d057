"""mfx and dprobit, the older commands for marginal effects at one point. They run on the machinery of margins."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.discrete import ONE_EQUATION, probit
from ermcli.commands.estimators.likelihood_ratio import LRMODEL
from ermcli.commands.estimators.outcome_equation import ASIS
from ermcli.commands.framework.coefficients import rows_of
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD
from ermcli.commands.framework.options import OFFSET
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.commands.framework.report import Showing
from ermcli.commands.post.margins.statistic import predictions_in, read_options
from ermcli.data.statistics import Statistics
from ermcli.diagnostics.cautions import warning_lines
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.columns import ColumnPart
from ermcli.postestimation.evaluation import Predictor, Slope, combination, delta_variance
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.prediction import Prediction, label_of
from ermcli.postestimation.statistics import PR
from ermcli.render.coefficients import Row
from ermcli.render.grid import Grid
from ermcli.render.numbers import fixed_text, number_text
from ermcli.results import Matrix
from ermcli.specification.estimates import Estimates
from ermcli.syntax import (
    Call,
    Choice,
    Exclusive,
    Flag,
    Option,
    Optional,
    Pairs,
    Real,
    Sequence,
    Terms,
    Text,
    Trait,
    Varlist,
    command,
)

_FORMS = {"dydx": "dy/dx", "eyex": "ey/ex", "dyex": "dy/ex", "eydx": "ey/dx"}
_DISCRETE = "(*) {} is for discrete change of dummy variable from 0 to 1"

_Point = tuple[str, dict[str, str]]  # the statistic at which covariates are held, and the values typed for some
_MEANS: _Point = ("mean", {})


class _At(Sequence):
    def parse(self, text: str) -> tuple[object, ...]:
        return super().parse(text.replace(",", " ").strip())  # commas are optional


class _Effects(NamedTuple):
    """Of each covariate, with all of them held at `point`."""

    prediction: float
    point: dict[str, float]
    names: list[str]
    values: Floats
    errors: Floats
    is_discrete: list[bool]

    def matrix(self, values: Floats | list[float] | list[bool]) -> Matrix:
        return Matrix.of(np.array(values, dtype=np.float64), None, self.names)


def _effects(
    session: Session, estimates: Estimates, response: Prediction, form: str, discrete: bool, at: _Point = _MEANS
) -> _Effects:
    fit, problem = Fitted.of(estimates), rebuilt_problem(session, estimates)
    equations = fit.specification.equations
    parts = [column.parts for equation in equations for column in equation.columns]
    if any(len(each) > 1 or any(part.level is not None for part in each) for each in parts):
        raise StataError(101, "factor variables and interactions not allowed; use margins, dydx(*) atmeans")
    estimated = [column for equation in equations for column in equation.columns if column.status == "estimated"]
    names = list(dict.fromkeys(part.source for column in estimated for part in column.parts))
    if not names:
        raise StataError(102, "too few variables specified: the model has no covariate")
    columns = {source: problem.sources.floats(source) for equation in equations for source in equation.needed}
    point = _point(session, at, columns, problem.model.weights)

    predictor, row = Predictor.on(fit, session.data), np.flatnonzero(problem.sample.used)[:1]
    slopes = [Slope(ColumnPart.of(name), form.startswith("ey"), form.endswith("ex")) for name in names]
    effects = predictor.averages(response, row, point, slopes)
    is_discrete = [discrete and form == "dydx" and bool(np.isin(columns[name], (0, 1)).all()) for name in names]
    for position in np.flatnonzero(is_discrete):
        ends = [predictor.averages(response, row, point | {names[position]: value})[0] for value in (1.0, 0.0)]
        effects[position] = combination((1, -1), ends)
    V = delta_variance(np.array([effect.gradient for effect in effects]) @ fit.to_reported, estimates.V)
    values = np.array([effect.value for effect in effects])
    prediction = predictor.averages(response, row, point)[0].value
    return _Effects(prediction, point, names, values, np.sqrt(V.diagonal()), is_discrete)


def _point(session: Session, at: _Point, columns: dict[str, Floats], weights: Floats | None) -> dict[str, float]:
    statistic, fixed = at
    point = dict.fromkeys(columns, 0.0)
    if statistic != "zero":
        point = {
            name: Statistics(values, weights=weights).scalar("p50" if statistic == "median" else "mean")
            for name, values in columns.items()
        }
    for name, value in fixed.items():
        if name not in point:
            raise StataError(111, f"option at(): {name} is not a covariate of the model")
        point[name] = Real().bind(Real().parse(value), session)
    return point


@command(
    "mfx",
    "Marginal effects at the means; margins has replaced it",
    Optional(Choice("Compute")),
    options=[
        Option("PRedict", Text(asis=True), default="", help="the statistic, as predict names it"),
        Option("VARlist", Varlist(time_series=True), help="show only these covariates"),
        Option(
            "at",
            _At(Optional(Choice("mean", "median", "zero"), "mean"), Pairs()),
            default=_MEANS,
            help="mean, median or zero, and then name=# for any covariate",
        ),
        *(Flag(form, help=f"effects of the form {title}") for form, title in _FORMS.items()),
        Flag("NODiscrete", help="differentiate in 0/1 covariates too"),
        Flag("nose", help="no standard errors"),
        Flag("force", help="accepted; standard errors are always computed"),
        LEVEL,
        Exclusive(*_FORMS),
    ],
    traits=Trait.POSTS_ESTIMATES,
)
def mfx(session: Session, call: Call) -> None:
    estimates, form = session.current_estimates(), call.which(*_FORMS) or "dydx"
    fit = Fitted.of(estimates)
    response = predictions_in(session, fit, read_options(session, fit, call["predict"]))[0]
    if not response.statistic.averageable:
        raise StataError(119, f"{response.statistic.name} is unsuitable for marginal effects; choose with predict()")
    effects = _effects(session, estimates, response, form, not call["nodiscrete"], call["at"])
    if unknown := [name for name in call["varlist"] or () if name not in effects.names]:
        raise StataError(111, f"option varlist(): {unknown[0]} is not a covariate of the model")
    errors = np.full(len(effects.names), np.nan) if call["nose"] else effects.errors
    slopes, level, label = effects.matrix(effects.values), level_of(session, call), label_of(fit, response)

    grid = Grid(max(8, *map(len, effects.names)), [11, 12, 8, 8, 10, 9, 10])
    grid.border()
    grid.row("variable", [_FORMS[form], "Std. err.", "z", "P>|z|", "", f"[    {level:g}% C.I.   ]", "X   "])
    grid.rule()
    rows = rows_of(slopes.columns, effects.values, errors**2, level)
    for name, row, is_discrete in zip(effects.names, rows, effects.is_discrete, strict=True):
        if name in (call["varlist"] or effects.names):
            texts = [number_text(row.b, "%9.0g"), number_text(row.se, "%8.0g")]
            texts += [fixed_text(row.statistic, 2), fixed_text(row.p, 3)]
            texts += [number_text(value, "%8.0g") for value in (row.lower, row.upper, effects.point[name])]
            grid.beside(name.rjust(grid.stub or 0) + " *"[is_discrete], grid.spaced(text.strip() for text in texts))
    grid.border()
    statistic = f"predict, {call['predict']}" if call["predict"] else "predict"
    session.console.print(["", f"{'Marginal effects' if form == 'dydx' else 'Elasticities'} after {estimates.command}"])
    session.console.print(
        [f"      y  = {label} ({statistic})", f"         = {number_text(effects.prediction, '%10.0g', 10)}"]
    )
    session.console.print([*grid.lines, *([_DISCRETE.format("dy/dx")] if any(effects.is_discrete) else [])])
    session.console.note(warning_lines(estimates.stored))
    session.estimates = estimates.updated(
        **{f"Xmfx_{form}": slopes, f"Xmfx_se_{form}": effects.matrix(errors)},
        Xmfx_X=effects.matrix([effects.point[name] for name in effects.names]),
        Xmfx_y=effects.prediction,
        Xmfx_type=form,
        Xmfx_dummy=" ".join(str(int(each)) for each in effects.is_discrete),
        Xmfx_label_p=label,
    )


def _dprobit_rows(rows: list[Row], showing: Showing) -> list[Row]:
    """Each covariate's effect, beside the test of its coefficient."""
    e = showing.estimates.stored
    values, errors = e.matrix("dfdx"), e.matrix("se_dfdx")
    assert values is not None and errors is not None
    tests = {row.stripe.name: row for row in rows}
    return [
        replace(tests[row.stripe.name], b=row.b, se=row.se, lower=row.lower, upper=row.upper)
        for row in rows_of(values.columns, values.values[0], errors.values[0] ** 2, showing.level)
    ]


def _dprobit_footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    values = e.matrix("dfdx")
    assert values is not None
    dummies = [name.name for name, flag in zip(values.columns, e.macro("dummy").split(), strict=True) if flag == "1"]
    observed, predicted = (number_text(e.scalar(name), "%9.0g").strip() for name in ("pbar", "pred_p"))
    return [
        f"obs. P = {observed}; pred. P = {predicted} (at x-bar)",
        *([f"dF/dx is the discrete change from 0 to 1 for: {' '.join(dummies)}"] if dummies else []),
        "z and P>|z| correspond to the test of the underlying coefficient being 0",
    ]


@estimator(
    "dprobit",
    "Probit regression, reporting marginal effects at the means",
    Terms(),
    options=[Flag("Classic", help="differentiate in 0/1 covariates too"), OFFSET, ASIS, LRMODEL, LIKELIHOOD],
    presentation=replace(ONE_EQUATION, rows=_dprobit_rows, footer=_dprobit_footer, estimate_title="dF/dx"),
    predictions=probit.predictions,
    prefixes="by statsby collect",  # the others would replace the variance, and leave the effects' as it was
)
def dprobit(session: Session, call: Call) -> Estimates:
    estimates = probit.fitter(session, call)
    effects = _effects(session, estimates, Prediction(PR), "dydx", not call["classic"])
    problem = rebuilt_problem(session, estimates)
    return estimates.updated(
        title="Probit regression, reporting marginal effects",
        dfdx=effects.matrix(effects.values),
        se_dfdx=effects.matrix(effects.errors),
        dummy=" ".join(str(int(each)) for each in effects.is_discrete),
        pbar=np.average(np.asarray(problem.main.level), weights=problem.model.weights),
        pred_p=effects.prediction,
    )
