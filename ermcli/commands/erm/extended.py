"""eregress, eintreg, eprobit, eoprobit and their panel forms."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from ermcli.commands.erm.equations import request_of
from ermcli.commands.erm.options import ExtendedOptions, extension_options
from ermcli.commands.framework.display import EFORM
from ermcli.commands.framework.error_distribution import distribution_options, normality_footer, with_error_distribution
from ermcli.commands.framework.estimator import PANEL_PREFIXES, PREFIXES, WEIGHTS, EstimationCommand, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, outcomes_and_covariates, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results, limit_text
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import statistics
from ermcli.postestimation.prediction import Each, Predictions, Statistic
from ermcli.postestimation.statistics import (
    BOUNDED,
    CONTINUOUS,
    COUNTERFACTUALS,
    MEAN,
    PR_LEVEL,
    SIGMA,
    STRUCTURAL_PR,
    XB,
)
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call, Terms


@dataclass(frozen=True)
class Family:
    name: str
    adjective: str
    kind: OutcomeKind
    n_outcomes: int = 1


FAMILIES = (
    Family("eregress", "linear", OutcomeKind.CONTINUOUS),
    Family("eintreg", "interval", OutcomeKind.CONTINUOUS, n_outcomes=2),
    Family("eprobit", "probit", OutcomeKind.PROBIT),
    Family("eoprobit", "ordered probit", OutcomeKind.ORDERED),
)

_EFFECT = "the effect on {quantity} ({treatment})"
EXTENDED_PREDICTIONS = Predictions(
    (
        STRUCTURAL_PR,
        replace(PR_LEVEL, note=STRUCTURAL_PR.note),
        MEAN,
        XB,
        *BOUNDED,
        SIGMA,
        Statistic("EXPMean", "Mean of exp({y})", statistics.exponential_mean, kinds=CONTINUOUS, conditions=True),
        Statistic(
            "POMean",
            "Potential-outcome mean{of}, {treatment}",
            statistics.potential_outcome,
            Each.TREATMENT,
            words="the potential {quantity} ({treatment})",
        ),
        Statistic("te", "Treatment effect{of}, {treatment}", statistics.treatment_effect, Each.EFFECT, words=_EFFECT),
        Statistic(
            "tet",
            "Treatment effect on the treated{of}, {treatment}",
            statistics.effect_given_treatment,
            Each.EFFECT,
            words=_EFFECT,
        ),
    ),
    (*COUNTERFACTUALS, "outlevel", "tlevel", "equation"),
)


def _declare(family: Family, panel: bool) -> EstimationCommand:
    title = f"Extended {family.adjective} regression"

    @estimator(
        f"xt{family.name}" if panel else family.name,
        f"{title} with random effects" if panel else title,
        Terms(),
        options=[
            extension_options(family.kind, panel),
            distribution_options(family.kind, panel),
            [] if family.kind is OutcomeKind.ORDERED else NOCONSTANT,
            OFFSET,
            LIKELIHOOD,
        ],
        reporting=[EFORM] if family.name == "eregress" else [],
        presentation=Presentation(footer=normality_footer, hidden_equations=_interval_equation, names_outcome=False),
        weights="" if panel else WEIGHTS,
        prefixes=PANEL_PREFIXES if panel else PREFIXES,
        predictions=EXTENDED_PREDICTIONS,
    )
    def fit(session: Session, call: Call) -> Estimates:
        options = call.options_as(ExtendedOptions)
        (outcome, *upper), terms = outcomes_and_covariates(session, call.arguments, family.n_outcomes)
        main = EquationSpec(outcome, "outcome", family.kind, outcome, upper_outcome=upper[0] if upper else None)
        request = with_error_distribution(session, call, request_of(session, options, main, terms, panel))
        problem = problem_for(session, call, request)
        estimates, _ = maximum_likelihood(session, call, problem, title)
        return estimates.updated(**extended_results(call.command.name, family.kind, options))

    return fit


def extended_results(name: str, kind: OutcomeKind, options: ExtendedOptions) -> Results:
    tobit = options.tobitselect
    return {
        "n_quad": options.intpoints,
        "n_quad3": options.triintpoints,
        "tsel_ll": limit_text(tobit.ll) if tobit else None,
        "tsel_ul": limit_text(tobit.ul) if tobit else None,
        "estat_cmd": "erm_estat",
        "predict": f"{name}_p",
        "marginsok": "default Mean pr xb POMean te tet"
        + (" e YStar EXPMean" if kind is OutcomeKind.CONTINUOUS else ""),
        "marginsnotok": "SCores",
        "marginsdefault": "predict(pr)" if kind is OutcomeKind.ORDERED else None,
    }


def _interval_equation(estimates: Estimates) -> Collection[str]:
    """An outcome made of two variables has no name to head its equation."""
    assert estimates.specification is not None
    main = estimates.specification.main
    return [main.name] if main.upper_outcome else []


ESTIMATORS = [_declare(family, panel) for panel in (False, True) for family in FAMILIES]
