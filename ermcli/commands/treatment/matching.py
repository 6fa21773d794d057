"""teffects nnmatch and teffects psmatch."""

from collections.abc import Callable

import numpy as np

from ermcli.arrays import Mask
from ermcli.commands.estimators.least_squares import with_zeros
from ermcli.commands.framework.estimator import EstimationCommand, Fitter, estimator
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.framework.matrices import named_matrix
from ermcli.commands.framework.options import NOCONSTANT
from ermcli.commands.framework.stored import coefficient_results, with_note
from ermcli.commands.framework.variables import check_new_names
from ermcli.commands.treatment.matches import listed_matches, matching_of
from ermcli.commands.treatment.predict import matched_predictions
from ermcli.commands.treatment.problem import (
    EFFECTS,
    LEVELS,
    OSAMPLE,
    PRESENTATION,
    PSTOLERANCE,
    TreatmentSample,
    control_and_treated,
    effect_names,
    estimated,
    fitted_treatment,
    mark_overlap,
    overlap_error,
    treatment_estimates,
    typed_models,
    with_osample,
)
from ermcli.data.dataset import Variable
from ermcli.data.factors import sources_of
from ermcli.errors import StataError
from ermcli.inference.treatment.matching import EstimatedScore, Matching, score_adjustment
from ermcli.inference.treatment.neighbours import Neighbours, is_metric
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.model.large_matrices import expanded
from ermcli.results import Matrix, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import (
    Call,
    Exclusive,
    Flag,
    Integer,
    Keyword,
    Name,
    Option,
    Options,
    Real,
    Switch,
    Syntax,
    Terms,
)
from ermcli.syntax.estimation import Equations
from ermcli.wording import counted, plain_number

_VCE = Keyword({"Robust": Syntax(options=[Option("nn", Integer(2), default=2)]), "iid": None})
_METRIC = Keyword({"MAHAlanobis": None, "IVARiance": None, "EUCLidean": None, "MATrix": Name()})


def _matching_estimator(
    name: str, summary: str, models: Options, options: Options
) -> Callable[[Fitter], EstimationCommand]:
    declare = estimator(
        name,
        summary,
        Equations(models),
        options=[
            EFFECTS,
            Option("NNeighbor", Integer(1), default=1, help="the number of matches; ties add to it"),
            Option("CALiper", Real(0), help="the greatest distance of a match"),
            options,
            Option("vce", _VCE, help="robust, from nn() neighbours in a row's own group, or iid"),
            Option("GENerate", Name(), help="a stub for variables with the matches' observation numbers"),
            OSAMPLE,
            LEVELS,
            Switch("LOg", help="has no effect: matching has no log"),
            Exclusive("ate", "atet"),
        ],
        presentation=PRESENTATION,
        predictor=matched_predictions,
        weights="fweight",
        prefixes="by statsby collect",  # the bootstrap is not valid for matching (Abadie and Imbens 2008)
    )
    return lambda fit: with_osample(declare(fit))


@_matching_estimator(
    "teffects nnmatch",
    "Treatment effects by nearest-neighbour matching",
    [],
    [
        Option("Ematch", Terms(), help="variables that must match exactly"),
        Option("BIASadj", Terms(), help="correct the matches by a regression on these"),
        Option("Metric", _METRIC, help="how distance is scaled; by default, mahalanobis"),
        Option("DTOLerance", Real(0), default=2.0**-26, help="the greatest difference that is an exact match"),
    ],
)
def nnmatch(session: Session, call: Call) -> Estimates:
    outcome, treatment = typed_models(session, call)
    treatment.require_bare(call.command.name, "treatment")
    exact, adjusted = list(sources_of(covariates(session, call["ematch"]))), covariates(session, call["biasadj"])
    if not outcome.terms and not exact:
        raise StataError(102, "too few variables specified: name covariates to match on, or give ematch()")
    sample = TreatmentSample.of(session, call, outcome, treatment, [*exact, *sources_of(adjusted)])
    equations = [sample.equation(session, "", "outcome", outcome.terms)]
    if adjusted:
        equations.append(sample.equation(session, "biasadj", "covariate", adjusted))

    metric, matrix_name = call.get("metric", ("mahalanobis", None))
    matrix = named_matrix(session, matrix_name) if matrix_name else None
    size = len(estimated(equations[0])) - 1
    if matrix is not None and not is_metric(matrix.values, size):
        raise StataError(506, f"matrix {matrix_name} must be {size} x {size}, symmetric and positive definite")
    estimates = _before_matching(session, call, sample, equations).updated(
        subcmd="nnmatch",
        title2="nearest-neighbor matching",
        metric=metric,
        mmetric=matrix,
        mvarlist=" ".join(sources_of(outcome.terms)),
        emvarlist=" ".join(exact),
        bavarlist=" ".join(sources_of(adjusted)),
        dtolerance=call["dtolerance"],
    )
    return _matched(session, call, sample, estimates, None)


@_matching_estimator(
    "teffects psmatch",
    "Treatment effects by propensity-score matching",
    [NOCONSTANT, Flag("logit"), Flag("probit")],
    [PSTOLERANCE],
)
def psmatch(session: Session, call: Call) -> Estimates:
    outcome, treatment = typed_models(session, call)
    outcome.require_bare(call.command.name, "outcome")
    link = treatment.kind("logit", "probit")
    sample = TreatmentSample.of(session, call, outcome, treatment)
    _check_binary(sample)
    control, treated = control_and_treated(session, call, sample.treatment)
    (equation,), model = fitted_treatment(session, call, sample, treatment, link, control)
    names = [Stripe(equation.name, column.name) for column in equation.columns]
    b, V = with_zeros(model.b[0], model.V, estimated(equation), len(names))
    estimates = _before_matching(session, call, sample, [sample.bare_outcome, equation]).updated(
        subcmd="psmatch",
        title2="propensity-score matching",
        tmodel=link,
        psvarlist=" ".join(sources_of(treatment.terms)),
        bps=Matrix.of(b, ["y1"], names),
        Vps=Matrix.of(V, names, names),
    )
    score = EstimatedScore(expanded(model.Z), model.p[treated], model.density, model.V)
    return _matched(session, call, sample, estimates, score)


def _check_binary(sample: TreatmentSample) -> None:
    if (count := len(sample.treatment.levels)) != 2:
        raise StataError(
            459, f"treatment variable {sample.treatment.source} must have 2 levels, but {count} were found"
        )


def _before_matching(session: Session, call: Call, sample: TreatmentSample, equations: list[EquationSpec]) -> Estimates:
    """All that is stored but the effect and its variance."""
    _check_binary(sample)
    control, treated = control_and_treated(session, call, sample.treatment)
    statistic = call.which("ate", "atet") or "ate"
    names = effect_names(sample.treatment, statistic, control)
    return treatment_estimates(sample, equations, names, np.zeros(1), np.ones((1, 1))).updated(
        stat=statistic,
        control=sample.treatment.levels[control],
        treated=sample.treatment.levels[treated],
        omodel="matching",
        k_nneighbor=call["nneighbor"],
        caliper=call["caliper"],
    )


def _matched(
    session: Session, call: Call, sample: TreatmentSample, estimates: Estimates, score: EstimatedScore | None
) -> Estimates:
    kind, suboptions = call.get("vce", ("robust", None))
    is_robust, n_neighbours = kind == "robust", suboptions["nn"] if suboptions else 2
    matching = matching_of(estimates, sample, session.settings.processors)
    # A row is its own nearest neighbour. Stata's psmatch counts it among the nn(), and nnmatch does not.
    wanted = n_neighbours + (score is None)
    alike = matching.matches.points.neighbours(wanted, True, call["caliper"]) if is_robust else None
    _check_enough_matches(session, call, sample, matching, alike, wanted)

    variance = matching.variance(alike)
    adjustment = score_adjustment(matching, score, call["nneighbor"], n_neighbours) if score and is_robust else 0.0
    if variance + adjustment <= 0 < variance:
        text = (
            "The correction for the estimated propensity score would make the variance negative, so it is left out. "
            "A larger nn() in vce(robust, nn()) may help."
        )
        estimates, adjustment = with_note(estimates, "score_uncorrected", text), 0.0
    sizes = matching.matches.sizes[matching.matched]
    generated = _match_variables(session, call, sample, matching) if call["generate"] else []
    mark_overlap(session, call, sample)
    session.data = session.data.with_variables(*generated) if generated else session.data
    return estimates.updated(
        **coefficient_results(estimates.names, np.array([matching.effect]), np.array([[variance + adjustment]])),
        k_nnmin=sizes.min(),
        k_nnmax=sizes.max(),
        k_robust=n_neighbours if is_robust else None,
        vce=kind,
        vcetype="AI robust" if is_robust else None,
        indexvar=" ".join(variable.name for variable in generated),
    )


def _check_enough_matches(
    session: Session, call: Call, sample: TreatmentSample, matching: Matching, alike: Neighbours | None, wanted: int
) -> None:
    """Both shortages are marked at once, so that one more run without those rows has a chance."""
    unmatched = matching.matched & (matching.matches.sizes < call["nneighbor"])
    lonely: Mask = np.zeros_like(unmatched)
    if alike is not None:  # only the rows that serve as matches need a variance
        lonely = (alike.sizes < wanted) & (matching.matches.uses(matching.matched) > 0)
    if not (unmatched | lonely).any():
        return
    kind = "exact " if call.given("ematch") else ""
    within = f" within caliper {plain_number(call['caliper'])}" if call.given("caliper") else ""
    short = unmatched if unmatched.any() else lonely
    first = np.flatnonzero(sample.rows)[short.argmax()] + 1
    which = f"{counted(int(short.sum()), 'observation')}, the first of them observation {first}"
    if unmatched.any():
        amount = "no" if call["nneighbor"] == 1 else f"fewer than {call['nneighbor']}"
        cause = f"{amount} {kind}matches{within} for {which}"
    else:
        cause = (
            f"too few {kind}matches{within} in their own group for the robust variance of {which} (vce(iid) needs none)"
        )
    raise overlap_error(session, call, sample, unmatched | lonely, cause)


def _match_variables(session: Session, call: Call, sample: TreatmentSample, matching: Matching) -> list[Variable]:
    positions, _ = listed_matches(matching)
    names = [f"{call['generate']}{number + 1}" for number in range(len(positions))]
    check_new_names(session, [*names, *filter(None, [call["osample"]])])
    numbers = np.append(np.flatnonzero(sample.rows) + 1.0, np.nan)  # the last stands for no match
    return [
        Variable.of(name, coded(sample.on_data(numbers[np.nan_to_num(column, nan=-1).astype(np.intp)])), "long")
        for name, column in zip(names, positions, strict=True)
    ]
