"""epoisson: the extended regression of a count."""

from dataclasses import replace

from ermcli.commands.erm.equations import request_of
from ermcli.commands.erm.extended import EXTENDED_PREDICTIONS, extended_results
from ermcli.commands.erm.options import ExtendedOptions, extension_options
from ermcli.commands.framework.counts import EXPOSURE, IRR, with_exposure
from ermcli.commands.framework.error_distribution import distribution_options
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, outcomes_and_covariates, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.count_probabilities import count_probability
from ermcli.postestimation.dual import Number
from ermcli.postestimation.prediction import Case, Statistic
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call, Terms

TITLE = "Extended Poisson regression"


def _for_counts(statistic: Statistic) -> Statistic:
    """The statistics of a normal outcome still serve the auxiliary equations. Of the count, only pr() has a meaning."""
    if statistic.kinds != (OutcomeKind.CONTINUOUS,):
        return statistic

    def formula(case: Case) -> Number:
        spec = case.spec(case.y)
        if not spec.poisson:
            return statistic.formula(case)
        if statistic.name != "pr":
            raise StataError(198, f"option {statistic.name} not allowed for {spec.name}, which is a count; try mean")
        return count_probability(case)

    return replace(statistic, formula=formula, declared=statistic.declared.replace("Pr(a,b)", "Pr(n)"))


@estimator(
    "epoisson",
    TITLE,
    Terms(),
    options=[
        extension_options(OutcomeKind.CONTINUOUS, panel=False),
        distribution_options(OutcomeKind.COUNT),
        NOCONSTANT,
        OFFSET,
        EXPOSURE,
        LIKELIHOOD,
    ],
    reporting=[IRR],
    presentation=Presentation(hidden_equations=lambda estimates: (), names_outcome=False),
    predictions=replace(EXTENDED_PREDICTIONS, statistics=tuple(map(_for_counts, EXTENDED_PREDICTIONS.statistics))),
)
def epoisson(session: Session, call: Call) -> Estimates:
    options = call.options_as(ExtendedOptions)
    (outcome,), terms = outcomes_and_covariates(session, call.arguments)
    main = EquationSpec(outcome, "outcome", OutcomeKind.CONTINUOUS, outcome, offset=options.offset, poisson=True)
    main = with_exposure(main, call)
    request = request_of(session, replace(options, offset=main.offset), main, terms, panel=False)
    estimates, _ = maximum_likelihood(session, call, problem_for(session, call, request), TITLE)
    return estimates.updated(**extended_results("epoisson", OutcomeKind.COUNT, options))
