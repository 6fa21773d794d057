"""A weighted fit within its survey design, and its variance: linearized, or from replicate weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.estimators.instrumented import ReweightedInstruments
from ermcli.commands.estimators.mean import RequestedMeans
from ermcli.commands.framework.rebuilding import rebuilt_fit, rebuilt_problem
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.replication import dots_of, replicate, reweighted
from ermcli.commands.prefixes.survey.settings import JACKKNIFE, REPLICATE_WEIGHTS, TITLES, SurveySettings
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.inference.covariance import influence_functions, simple_sample_covariance, survey_covariance
from ermcli.inference.resampling import ReplicateDesign
from ermcli.inference.survey import Design
from ermcli.interpreter.session import Session
from ermcli.model.influences import Influences, placed, scaled, taken
from ermcli.results import Matrix
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import per_panel
from ermcli.syntax import Call


def design_rows(data: Dataset, settings: SurveySettings, estimates: Estimates, rows: Mask, members: Mask) -> Mask:
    """Of `rows`, all but the members of the subpopulation whom the fit could not use."""
    return rows & (estimates.sample_mask(data) | ~members | (settings.weights(data) == 0))


@dataclass(frozen=True, eq=False)
class SurveyFit:
    settings: SurveySettings
    design: Design
    estimates: Estimates
    rows: Mask  # of the data: those in the design
    members: Mask  # of the design's rows, as are the next two: those in the subpopulation
    fitted: Mask
    weights: Floats  # as sampled
    n_strata_omitted: int
    influences: Callable[[], Influences]  # of the fitted rows, weighted
    refit: Callable[[Floats], Floats]  # from their weights

    @classmethod
    def of(
        cls, session: Session, settings: SurveySettings, estimates: Estimates, inner: Call, rows: Mask, members: Mask
    ) -> "SurveyFit":
        """A stratum with no member of the subpopulation is left out, unless poststrata make it count."""
        data, fitted = session.data, estimates.sample_mask(session.data)
        rows = design_rows(data, settings, estimates, rows, members)
        whole = settings.design(data, rows).first
        stratum = whole.stratum[whole.unit]
        has_members = np.bincount(stratum, fitted[rows]) > 0
        has_members |= bool(settings["poststrata"])
        rows[rows] = has_members[stratum]
        parts = (
            settings,
            settings.design(data, rows),
            estimates,
            rows,
            members[rows],
            fitted[rows],
            settings.weights(data)[rows],
        )
        if estimates.specification is None:
            means = RequestedMeans.of(session, inner).means
            return cls(*parts, int((~has_members).sum()), means.weighted_influences, means.estimate)
        problem = rebuilt_problem(session, estimates)
        if "absvars" in estimates.stored or estimates.method is Method.GMM:
            raise StataError(322, "neither absorb() nor ivregress gmm is allowed with the svy prefix")
        if estimates.made_by("ivregress", "ivreg"):
            refit = ReweightedInstruments.of(problem, estimates)
            return cls(*parts, int((~has_members).sum()), refit.weighted_influences, refit)
        if not estimates.specification.by_likelihood:
            raise StataError(322, f"svy allows {estimates.command} only when it is fitted by maximum likelihood")
        groups = problem.model.panel
        if groups is not None:
            units = parts[1].stages[-1].unit[fitted[rows]]
            per_panel(
                units, groups, f"the groups of {problem.specification.panel} are not nested within sampling units"
            )

        def influences() -> Influences:
            """A group's influence is shared equally among its rows."""
            totals = influence_functions(rebuilt_fit(session, estimates, problem)).weighted()
            return totals if groups is None else taken(scaled(totals, 1 / np.bincount(groups)), groups)

        return cls(*parts, int((~has_members).sum()), influences, reweighted(estimates, problem))

    def results(self, has_subpopulation: bool) -> Results:
        stage, subpopulation = self.design.first, self.members & (self.weights != 0)
        weights, poststrata = self.design.adjusted(self.weights), self.design.poststrata
        return {
            **self.settings.results(),
            "singleunit": self.design.single_unit,
            "N": len(self.weights),
            "N_pop": weights.sum(),
            "N_poststrata": len(poststrata.sizes) if poststrata else None,
            "N_strata": len(stage.sizes),
            "N_strata_omit": self.n_strata_omitted,
            "N_psu": len(stage.stratum),
            "N_sub": subpopulation.sum() if has_subpopulation else None,
            "N_subpop": weights[subpopulation].sum() if has_subpopulation else None,
            "df_r": len(stage.stratum) - len(stage.sizes) or np.nan,
            "singleton": float(self.design.has_singleton),
        }

    def linearized(self) -> tuple[Floats, Results]:
        """The variance, and those that a simple random sample of the same size would give."""
        names, influences = self.estimates.names, self.influences()
        V = survey_covariance(placed(influences, np.flatnonzero(self.fitted), len(self.fitted)), self.design)
        specification = self.estimates.specification
        if self.design.poststrata or (specification and specification.panel):
            return V, {}
        n, population = len(self.weights), self.weights.sum()
        simple = simple_sample_covariance(influences, self.weights[self.fitted], n, population)
        rate = min(n / population, 1.0) if self.settings["fpc1"] else 0.0
        results = {"V_srs": simple * (1 - rate), "V_srswr": simple}
        return V, {name: Matrix.of(matrix, names, names) for name, matrix in results.items()}


def replicated_variance(session: Session, call: Call, survey: SurveyFit, method: str) -> tuple[Floats, Results]:
    """From refits under replicate weights: the jackknife, BRR or the bootstrap."""
    names = survey.settings[REPLICATE_WEIGHTS[method]].split()
    if not names and method != "jackknife":
        raise StataError(198, f"vce({method}) needs replicate weights: svyset with {REPLICATE_WEIGHTS[method]}()")
    results: Results = {}
    if names:
        replicates = _supplied_design(session.data, survey, method, names)
        weights = (session.data[name].floats()[survey.rows] for name in names)
        df = None if method == "bootstrap" else len(names) - replicates.strata.max() - 1
        results = {"df_r": df, "N_psu": None, "N_strata": None, "singleton": None}
    else:
        replicates = ReplicateDesign.delete_one(survey.design)
        weights = (survey.weights * factors for factors in survey.design.jackknife_factors())

    b, count, title = survey.estimates.b, len(replicates.strata), f"{TITLES[method]} replications"
    inputs = (survey.design.adjusted(each)[survey.fitted] for each in weights)
    table = replicate(session, survey.refit, inputs, count, title, dots=dots_of(session, call)).table(len(b))
    complete = np.asarray(np.isfinite(table).all(axis=1))
    if not replicates.suffices(complete):
        raise StataError(2000, f"too few replications succeeded to compute {method} standard errors")
    mse = call["mse"] or bool(survey.settings["mse"])
    V = replicates.covariance(table, complete, b, about_observed=mse)
    return V, {"N_reps": complete.sum(), "N_misreps": (~complete).sum(), "mse": "mse" if mse else None, **results}


def _supplied_design(data: Dataset, survey: SurveyFit, method: str, names: list[str]) -> ReplicateDesign:
    for name in names:
        if not (data[name].floats()[survey.rows] >= 0).all():
            raise StataError(402, f"the replicate weight {name} has negative or missing values")
    if method == "bootstrap":
        return ReplicateDesign.bootstrap(len(names), float(survey.settings["bsn"] or 1))
    if method == "brr":
        return ReplicateDesign.balanced(len(names), float(survey.settings["fay"] or 0))
    strata = np.unique(_characteristics(data, names, "stratum", 1.0), return_inverse=True)[1]
    fpc, multipliers = _characteristics(data, names, "fpc", 0.0), _characteristics(data, names, "multiplier", np.nan)
    return ReplicateDesign.supplied_jackknife(strata, fpc, multipliers)


def _characteristics(data: Dataset, names: list[str], option: str, default: float) -> Floats:
    """A number that each jackknife weight carries with it."""
    try:
        return np.array([float(data[name].characteristics.get(JACKKNIFE + option) or default) for name in names])
    except ValueError:
        raise StataError(459, f"the characteristic {JACKKNIFE}{option} of a replicate weight is no number") from None
