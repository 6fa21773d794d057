"""How well a binary or count model fits: estat classification, estat gof and lroc."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.framework.estimator import declared_predictions
from ermcli.commands.framework.named_estimates import stored_weight
from ermcli.commands.framework.rebuilding import weights_on
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.inference.goodness_of_fit import GroupedFit, RocCurve, classification_table, quantile_groups
from ermcli.inference.wald import chi2_tail
from ermcli.interpreter.session import Session
from ermcli.model.layout import ResponseFamily
from ermcli.objectives.generalized import squared_residuals
from ermcli.postestimation.evaluation import Predictor
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.prediction import Prediction
from ermcli.render.classification import classification_lines, grouped_fit_lines
from ermcli.render.numbers import count_text, fixed_text, number_text
from ermcli.render.plots.plot import Axis, Legend, Panel, Plot, Series
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Integer, Option, Real, command, parse_expression
from ermcli.wording import plain_number

_BINARY = ("logit", "logistic", "probit", "dprobit")
_ALL = Flag("all", help="use all the data, not only the estimation sample")
_MOST_POINTS = 2000  # of a drawn curve


class _Predicted(NamedTuple):
    """The outcome and its predicted mean, in the rows that a call asks for."""

    fit: Fitted
    y: Floats
    mean: Floats
    weights: Floats
    rows: Mask

    @classmethod
    def of(cls, session: Session, call: Call, commands: tuple[str, ...] = _BINARY) -> "_Predicted":
        estimates, name = session.current_estimates(), call.command.name
        offered = declared_predictions(estimates)
        if offered is None or not estimates.made_by(*commands):
            raise StataError(321, f"{name} not valid after {estimates.command}; it follows {', '.join(commands)}")
        weight, fit = call.weight or stored_weight(estimates), Fitted.of(estimates)
        if estimates.variance.is_survey or (weight and weight.type != "fweight"):
            raise StataError(101, f"{name} counts observations, so it is not allowed after svy, pweights or iweights")
        rows = session.rows(call)
        if not (call["all"] or call.condition or call.range):
            rows = rows & estimates.sample_mask(session.data)
        for rule in estimates.stored.macro("rules").split():
            rows = rows & (session.evaluate(parse_expression(rule)) == 0)
        weights, rows = weights_on(session, weight, rows)
        predictor = Predictor.on(fit, session.data)
        y = predictor.data[fit.specification.main.outcome]
        mean = predictor.values(Prediction(offered.statistics[0]), rows)
        rows = rows & ~np.isnan(y + mean)
        if not rows.any():
            raise StataError(2000, "no observations")
        y = 1.0 * (y != 0) if estimates.made_by(*_BINARY) else y
        return cls(fit, y[rows], mean[rows], weights.values[rows] if weights else np.ones(rows.sum()), rows)

    @property
    def model(self) -> str:
        return "Probit" if self.fit.estimates.made_by("probit", "dprobit") else "Logistic"

    @property
    def outcome(self) -> str:
        return self.fit.specification.main.outcome


@command(
    "estat CLASsification",
    "How many outcomes a binary model classifies correctly",
    options=[Option("CUToff", Real(0, 1), default=0.5, help="the least probability that counts as positive"), _ALL],
    if_in=True,
    weights="fweight",
    aliases=["lstat"],
)
def classification(session: Session, call: Call) -> None:
    data = _Predicted.of(session, call)
    table = classification_table(data.y, data.mean, data.weights, call["cutoff"])
    with np.errstate(invalid="ignore"):
        by_truth, by_class = 100 * table / table.sum(axis=0), 100 * table / table.sum(axis=1, keepdims=True)
    rates = {"P_corr": 100 * table.trace() / table.sum()}
    for i, classified in enumerate("pn"):
        for j, true in enumerate("10"):
            rates |= {f"P_{classified}{true}": by_truth[i, j], f"P_{true}{classified}": by_class[i, j]}
    totalled = np.column_stack([table, table.sum(axis=1)])
    totalled = np.vstack([totalled, totalled.sum(axis=0)])
    session.r = Stored.of(**rates, ctable=Matrix.of(totalled))
    session.console.print(["", f"{data.model} model for {data.outcome}", ""])
    session.console.print(classification_lines(totalled, rates, call["cutoff"], data.outcome))


@command(
    "estat gof",
    "Goodness of fit after a binary or Poisson model",
    options=[
        Option("Group", Integer(3), help="Hosmer and Lemeshow's test, on this many quantiles of the probability"),
        Flag("Table", help="show the groups"),
        Flag("OUTsample", help="the degrees of freedom for data that were not used in the fit"),
        _ALL,
    ],
    if_in=True,
    weights="fweight",
    aliases=["lfit", "poisgof"],
)
def goodness_of_fit(session: Session, call: Call) -> None:
    data = _Predicted.of(session, call, (*_BINARY, "poisson"))
    if data.fit.estimates.made_by("poisson"):
        return _poisson_fit(session, call, data)
    if call["group"]:
        codes, test, units = quantile_groups(data.mean, data.weights, call["group"]), "Hosmer–Lemeshow", "groups"
    else:
        values = Predictor.on(data.fit, session.data).data
        keys = [data.mean, *(values[source][data.rows] for source in data.fit.specification.main.needed)]
        codes, test, units = Groups.of(keys).codes, "Pearson", "covariate patterns"
    grouped = GroupedFit.of(data.y, data.mean, data.weights, codes)
    total, chi2 = grouped.total, grouped.chi2
    df = len(total) - (0 if call["outsample"] else 2 if call["group"] else _n_coefficients(data))
    p = chi2_tail(chi2, df) if df > 0 else np.nan
    session.r = Stored.of(N=total.sum(), m=len(total), df=df, chi2=chi2, p=p)

    if call["group"]:
        session.console.print(f"note: obs collapsed on {call['group']} quantiles of estimated probabilities.")
        if len(total) < call["group"]:
            session.console.print(f"Warning: There are only {len(total)} distinct quantiles because of ties.")
    session.console.print(
        ["", f"Goodness-of-fit test after {data.model.lower()} model", f"Variable: {data.outcome}", ""]
    )
    if call["table"]:
        title = ["  Table collapsed on quantiles of estimated probabilities"] if call["group"] else []
        session.console.print(
            [*title, *grouped_fit_lines(grouped.highest, grouped.observed, grouped.expected, total), ""]
        )
    lines = {
        "Number of observations": count_text(total.sum()),
        f"Number of {units}": count_text(len(total)),
        f"{test} chi2({df})": fixed_text(chi2, 2),
        "Prob > chi2": fixed_text(p, 4),
    }
    left, right = max(map(len, lines)), max(map(len, lines.values()))
    return session.console.print([f"{label:>{left}} = {value:>{right}}" for label, value in lines.items()])


def _n_coefficients(data: _Predicted) -> int:
    e = data.fit.estimates.stored
    if "Cns" in e:
        return int(e.scalar("rank"))
    return sum(column.status == "estimated" for column in data.fit.specification.main.columns)


def _poisson_fit(session: Session, call: Call, data: _Predicted) -> None:
    if others := [name for name in ("group", "table", "outsample") if call.given(name)]:
        raise StataError(198, f"option {others[0]} not allowed after poisson")
    deviance, pearson = np.array(squared_residuals(ResponseFamily("poisson"), data.y, data.mean)) @ data.weights
    df = data.weights.sum() - _n_coefficients(data)
    session.r = Stored.of(
        df=df, chi2_d=deviance, p_d=chi2_tail(deviance, df), chi2_p=pearson, p_p=chi2_tail(pearson, df)
    )
    for name, chi2 in (("Deviance", deviance), ("Pearson", pearson)):
        statistic = f"{name + ' goodness-of-fit':<24} = {number_text(chi2, '%9.0g', 9)}"
        tail = f"{f'Prob > chi2({plain_number(df)})':<24} = {fixed_text(chi2_tail(chi2, df), 4):>9}"
        session.console.print(["", " " * 9 + statistic, " " * 9 + tail])


@command(
    "lroc",
    "The ROC curve of a binary model, and the area under it",
    options=[Flag("NOGraph", help="only the area"), _ALL, GRAPH_OPTIONS],
    other_options=True,
    if_in=True,
    weights="fweight",
)
def lroc(session: Session, call: Call) -> None:
    data = _Predicted.of(session, call)
    if data.y.min() == data.y.max():
        raise StataError(2000, f"outcome does not vary: {data.outcome} is the same in every row")
    curve = RocCurve.of(data.y, data.mean, data.weights)
    area = curve.area
    session.console.print(["", f"{data.model} model for {data.outcome}", ""])
    session.console.print(f"Number of observations = {count_text(data.weights.sum()):>8}")
    session.console.print(f"Area under ROC curve   = {fixed_text(area, 4):>8}")
    if not call["nograph"]:
        drawn = np.unique(np.linspace(0, len(curve.true) - 1, _MOST_POINTS).round().astype(np.intp))
        series = [
            Series(curve.false[drawn], curve.true[drawn], (), "ROC curve", "line"),
            Series([0, 1], [0, 1], (), "Chance", "line"),
        ]
        panel = Panel(series, Axis("1 - specificity"), Axis("Sensitivity"))
        note = f"Area under ROC curve = {fixed_text(area, 4)}"
        keep_plot(session, Plot([panel], note=note, legend=Legend(shown=False)), call)
    session.r = Stored.of(N=data.weights.sum(), area=area)
