"""svy: before an estimator. The estimates are those of the weighted fit; the design gives their variance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.commands.estimation.estimator import Estimator, finish, replay
from ermcli.commands.estimation.fitting import rebuilt_fit, rebuilt_problem
from ermcli.commands.estimation.options import REPORTING
from ermcli.commands.resampling.replication import DOTS, dots_of, replicate, reweighted
from ermcli.commands.survey.mean import Means
from ermcli.commands.survey.settings import REPLICATE_WEIGHTS, Settings
from ermcli.commands.survey.svyset import METHODS
from ermcli.errors import StataError
from ermcli.estimation.estimates import Estimates, Sample
from ermcli.estimation.hypotheses import covariance_rank, with_model_test
from ermcli.estimation.stored import Results, coefficient_results, with_note
from ermcli.inference.survey import Design, replicate_variance
from ermcli.inference.variance import influence_totals
from ermcli.session import Session
from ermcli.syntax import Call, Clause, Flag, Option, Optional, Real, Syntax, Varname, Weight, command, parse_expression

_TITLES = {"linearized": "Linearized", "jackknife": "Jackknife", "brr": "BRR", "bootstrap": "Bootstrap"}
# These rest on a likelihood or on independent rows, and a survey sample has neither.
_INVALID = (
    *("ll", "ll_0", "ll_c", "r2_p", "r2_a", "rmse", "mss", "rss", "chi2_c", "p_c", "chi2_ct", "chi2_exog", "p_exog"),
    *("selambda", "se_sigma", "N_selected", "N_nonselected", "N_unc", "N_lc", "N_rc", "N_int"),
)


@command(
    "svy",
    "Fit a model to survey data",
    Optional(METHODS),
    options=[
        Option("SUBpop", Syntax(Optional(Varname(numeric=True)), if_in=True), help="estimate for a subpopulation"),
        Option("vce", METHODS, help="the variance estimator, in place of svyset's"),
        Option("dof", Real(0, exclusive=True), help="the design's degrees of freedom"),
        Flag("NOADJust", help="do not adjust Wald tests for those degrees of freedom"),
        Flag("mse", help="centre replicates on the full sample's estimate"),
        Flag("NOHEADer", help="hide the header"),
        DOTS,
        REPORTING,
    ],
    prefix="optional",
)
def svy(session: Session, call: Call) -> None:
    if not call.inner:
        if session.e.macro("prefix") != "svy":
            raise StataError(301, "last estimates not found: the last fit was not made by svy")
        replay(session, session.current_estimates(), call)
        return
    settings, inner = Settings.required(session.data), _estimation_call(session, call)
    method = call.arguments or call["vce"] or settings["vce"] or "linearized"
    if method == "linearized" and (typed := [name for name in ("mse", "nodots", "dots") if call.given(name)]):
        raise StataError(198, f"option {typed[0]} is allowed only with a replication method")
    session.console.print(f"(running {inner.command.name} on estimation sample)")
    estimates, rows, members = _weighted_fit(session, call, settings, inner)
    survey = _Survey.of(session, settings, estimates, inner, rows, members)
    results = _linearized(survey) if method == "linearized" else _replicated(session, call, survey, method)

    given_df = call["dof"] or float(settings["dof"] or 0)
    estimates = replace(estimates, sample=Sample(session.data.row_ids, survey.rows)).updated(
        **dict.fromkeys(_INVALID)
        | survey.results(call.given("subpop"))
        | results
        | ({"df_r": given_df} if given_df else {}),
        prefix="svy",
        cmdname=inner.command.name,
        command=inner.line,
        cmdline=call.line,
        vce=method,
        vcetype=_TITLES[method],
        adjust="noadjust" if call["noadjust"] else None,
        subpop=_membership(call["subpop"]) if call.given("subpop") else None,
    )
    if survey.design.has_singleton and survey.design.single_unit == "missing" and not estimates.V.any():
        text = "A stratum has a single sampling unit, so there are no standard errors. See svydescribe."
        estimates = with_note(estimates, "single_unit", text)
    estimates = estimates.updated(rank=covariance_rank(estimates.V))
    shown = replace(inner, options={**inner.options, **call.options})
    finish(session, shown, estimates if estimates.specification is None else with_model_test(estimates))


@dataclass(frozen=True, eq=False)
class _Survey:
    settings: Settings
    design: Design
    estimates: Estimates
    rows: Mask  # of the data: those in the design
    members: Mask  # of the design's rows, as are the next two: those in the subpopulation
    fitted: Mask
    weights: Floats
    n_strata_omitted: int
    influences: Callable[[], Floats]  # of the fitted rows, weighted
    refit: Callable[[Floats], Floats]  # from their weights

    @classmethod
    def of(
        cls, session: Session, settings: Settings, estimates: Estimates, inner: Call, rows: Mask, members: Mask
    ) -> "_Survey":
        """A stratum with no member of the subpopulation is left out."""
        data, fitted = session.data, estimates.sample_mask(session.data)
        weights = settings.weights(data)
        rows = rows & (fitted | ~members | (weights == 0))
        whole = settings.design(data, rows).first
        stratum = whole.stratum[whole.unit]
        has_members = np.bincount(stratum, fitted[rows]) > 0
        rows[rows] = has_members[stratum]
        parts = settings, settings.design(data, rows), estimates, rows, members[rows], fitted[rows], weights[rows]
        if estimates.specification is None:
            means = Means.of(session, inner)
            return cls(*parts, int((~has_members).sum()), means.influences, means)
        problem = rebuilt_problem(session, estimates)
        return cls(
            *parts,
            int((~has_members).sum()),
            lambda: influence_totals(rebuilt_fit(session, estimates, problem)),
            reweighted(estimates, problem),
        )

    def results(self, has_subpopulation: bool) -> Results:
        stage, subpopulation = self.design.first, self.members & (self.weights != 0)
        return {
            "N": len(self.weights),
            "N_pop": self.weights.sum(),
            "N_strata": len(stage.sizes),
            "N_strata_omit": self.n_strata_omitted,
            "N_psu": len(stage.stratum),
            "N_sub": subpopulation.sum() if has_subpopulation else None,
            "N_subpop": self.weights[subpopulation].sum() if has_subpopulation else None,
            "df_r": len(stage.stratum) - len(stage.sizes) or np.nan,
            "singleton": float(self.design.has_singleton),
            "singleunit": self.design.single_unit,
            **{name: self.settings[name] for name in ("wvar", "su1", "strata1", "fpc1")},
        }


def _estimation_call(session: Session, call: Call) -> Call:
    inner = session.parse(call.inner)
    if not isinstance(inner.command, Estimator) or "svy" not in inner.command.prefixes:
        raise StataError(322, f"{inner.command.name} is not supported by svy")
    if inner.arguments is None:
        raise StataError(100, "varlist required; svy alone shows the last fit again")
    if inner.weight:
        raise StataError(101, "weights not allowed with the svy prefix; declare them with svyset")
    for option in ("vce", "robust", "cluster", "first", "twostep"):
        if inner.given(option):
            raise StataError(198, f"option {option} not allowed with the svy prefix")
    return inner


def _membership(subpop: Clause) -> str:
    """The subpopulation as one condition."""
    if subpop.range or not (subpop.arguments or subpop.condition):
        raise StataError(198, "option subpop() takes a variable, an if condition, or both")
    parts = [subpop.arguments and f"{subpop.arguments} != 0", subpop.condition and subpop.condition.text.strip()]
    return " & ".join(f"({part})" for part in parts if part)


def _weighted_fit(session: Session, call: Call, settings: Settings, inner: Call) -> tuple[Estimates, Mask, Mask]:
    """The fit, the rows that have a place in the design, and the subpopulation's."""
    assert isinstance(inner.command, Estimator)
    rows = members = session.rows(inner) & settings.complete(session.data)
    if subpop := call["subpop"]:
        rows = rows & ~session.data[subpop.arguments].missing() if subpop.arguments else rows
        members = rows & (session.evaluate(parse_expression(_membership(subpop)), rows) != 0)
        if not members.any():
            raise StataError(461, "no observations in subpopulation")
    inner.weight = Weight("pweight", parse_expression(settings["wvar"] or "1"))
    inner.within, inner.options = members, {"log": False, **inner.options}
    return inner.command.estimate(session, inner), rows, members


def _linearized(survey: _Survey) -> Results:
    values = np.zeros((len(survey.fitted), len(survey.estimates.b)))
    values[survey.fitted] = survey.influences()
    return coefficient_results(survey.estimates.names, survey.estimates.b, survey.design.variance(values))


def _replicated(session: Session, call: Call, survey: _Survey, method: str) -> Results:
    weights, multipliers, strata, results = _replicates(session, survey, method)
    b, title = survey.estimates.b, f"{_TITLES[method]} replications"
    inputs = (each[survey.fitted] for each in weights)
    table = replicate(session, survey.refit, inputs, len(strata), title, dots=dots_of(session, call)).table(len(b))
    complete = np.isfinite(table).all(axis=1)
    if complete.sum() < 2:
        raise StataError(2000, f"insufficient observations to compute {method} standard errors")
    mse = call["mse"] or bool(survey.settings["mse"])
    # The replicates that succeeded stand in for those of their stratum that failed.
    shares = np.bincount(strata, complete) / np.maximum(np.bincount(strata), 1)
    V = replicate_variance(
        table[complete], multipliers[complete] / shares[strata[complete]], strata[complete], b if mse else None
    )
    if not survey.settings[REPLICATE_WEIGHTS[method]] and survey.design.has_singleton:
        V = V * _single_unit_factor(survey.design)
    counts: Results = {"N_reps": complete.sum(), "N_misreps": (~complete).sum(), "mse": "mse" if mse else None}
    return coefficient_results(survey.estimates.names, b, V) | counts | results


def _replicates(session: Session, survey: _Survey, method: str) -> tuple[Iterable[Floats], Floats, Ints, Results]:
    """Each replicate's weights, multiplier and stratum, and the results that depend on the method."""
    settings, stage = survey.settings, survey.design.first
    names = settings[REPLICATE_WEIGHTS[method]].split()
    if not names and method == "jackknife":
        multipliers = ((1 - stage.rate) * (stage.sizes - 1) / stage.sizes)[stage.stratum]
        return (
            (survey.weights * factors for factors in survey.design.jackknife_factors()),
            multipliers,
            stage.stratum,
            {},
        )
    if not names:
        raise StataError(198, f"vce({method}) needs replicate weights: svyset with {REPLICATE_WEIGHTS[method]}()")
    for name in names:
        if not (session.data[name].floats()[survey.rows] >= 0).all():
            raise StataError(402, f"the replicate weight {name} has negative or missing values")

    count = len(names)
    strata = np.zeros(count, dtype=np.intp)
    if method == "jackknife":
        strata = np.unique(settings["jkr_stratum"].split() or strata, return_inverse=True)[1]
        multipliers = np.array(settings["jkr_multiplier"].split() or 1 - 1 / np.bincount(strata)[strata], dtype=float)
    else:
        factor = float(settings["bsn"] or 1) if method == "bootstrap" else 1 / (1 - float(settings["fay"] or 0)) ** 2
        multipliers = np.full(count, factor / count)
    df = None if method == "bootstrap" else count - strata.max() - 1
    weights = (session.data[name].floats()[survey.rows] for name in names)
    return weights, multipliers, strata, {"df_r": df, "N_psu": None, "N_strata": None, "singleton": None}


def _single_unit_factor(design: Design) -> float:
    """What the jackknife's variance is multiplied by when a stratum has one unit, which cannot be dropped."""
    sizes = design.first.sizes
    if design.single_unit == "centered":
        raise StataError(198, "singleunit(centered) needs the linearized variance")
    factors = {"missing": 0.0, "certainty": 1.0, "scaled": len(sizes) / max(int((sizes > 1).sum()), 1)}
    return factors[design.single_unit] if (sizes == 1).any() else 1.0
