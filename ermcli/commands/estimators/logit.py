"""logit, logistic, ologit and mlogit."""

import re
from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.discrete import ONE_EQUATION
from ermcli.commands.estimators.likelihood_ratio import LRMODEL, against_constant, with_pseudo_r2
from ermcli.commands.estimators.outcome_equation import ASIS, family_request, screened
from ermcli.commands.framework.display import ODDS_RATIOS, PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Showing
from ermcli.commands.framework.stored import category_results
from ermcli.data.factors import check_size
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, ResponseFamily
from ermcli.objectives.generalized import Logit, MultinomialLogit
from ermcli.objectives.ordered_logit import OrderedLogit
from ermcli.postestimation import generalized
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.postestimation.prediction import Predictions, rank_of
from ermcli.postestimation.statistics import STDP, XB
from ermcli.render.coefficients import Row
from ermcli.results import Matrix, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem, problem_of
from ermcli.syntax import Call, Flag, Option, Options, Terms, Text
from ermcli.wording import plain_number

LOGISTIC = ResponseFamily("binomial", "logit")
_BINARY_OPTIONS: Options = [NOCONSTANT, OFFSET, ASIS, LRMODEL, LIKELIHOOD]
_BINARY_PREDICTIONS = Predictions((generalized.LOGIT_PR, XB, STDP, *generalized.INFLUENCE), ("nooffset", "asif"))
_MOST_OUTCOMES = 50


def _binary(session: Session, call: Call) -> Estimates:
    problem = problem_for(session, call, family_request(session, call, OutcomeKind.PROBIT, LOGISTIC))
    problem, rules = screened(session, call, problem)
    estimates, _ = maximum_likelihood(session, call, problem, "Logistic regression")
    return with_pseudo_r2(against_constant(session, call, problem, estimates)).updated(rules=rules)


@estimator(
    "logit",
    "Logistic regression, reporting coefficients",
    Terms(),
    options=_BINARY_OPTIONS,
    reporting=[ODDS_RATIOS, PARTS],
    presentation=replace(ONE_EQUATION, also_replays=("logistic",)),
    predictions=_BINARY_PREDICTIONS,
    objective=Logit,
)
def logit(session: Session, call: Call) -> Estimates:
    return _binary(session, call)


@estimator(
    "logistic",
    "Logistic regression, reporting odds ratios",
    Terms(),
    options=_BINARY_OPTIONS,
    reporting=[Flag("coef", help="show the coefficients"), ODDS_RATIOS, PARTS],
    presentation=replace(ONE_EQUATION, ratio="or", also_replays=("logit",)),
    predictions=_BINARY_PREDICTIONS,
    objective=Logit,
)
def logistic(session: Session, call: Call) -> Estimates:
    shows_log = call.get("log", False)
    return _binary(session, replace(call, options={**call.options, "log": shows_log}))


@estimator(
    "OLOGit",
    "Ordered logistic regression",
    Terms(),
    options=[OFFSET, LRMODEL, LIKELIHOOD],
    reporting=[ODDS_RATIOS, PARTS],
    presentation=ONE_EQUATION,
    predictions=Predictions((generalized.ORDERED_PR, XB, STDP), ("nooffset", "outcome")),
    objective=OrderedLogit,
)
def ologit(session: Session, call: Call) -> Estimates:
    problem = problem_for(session, call, family_request(session, call, OutcomeKind.ORDERED, LOGISTIC)).reported_as({})
    estimates, _ = maximum_likelihood(session, call, problem, "Ordered logistic regression")
    estimates = estimates.updated(**category_results(problem.specification.main))
    return with_pseudo_r2(against_constant(session, call, problem, estimates))


def _with_base_outcome(rows: list[Row], showing: Showing) -> list[Row]:
    """The base outcome's zeros are shown as one line."""
    e = showing.estimates.stored
    base = e.macro("eqnames").split()[int(e.scalar("ibaseout")) - 1]
    first = [row.stripe.equation for row in rows].index(base)
    others = [row for row in rows if row.stripe.equation != base]
    return [*others[:first], Row(Stripe(base, "_cons"), 0.0, status="base outcome", derived=True), *others[first:]]


@estimator(
    "MLOGit",
    "Multinomial logistic regression",
    Terms(),
    options=[
        Option("Baseoutcome", Text(), aliases=["Basecategory"], help="the level whose coefficients are 0"),
        NOCONSTANT,
        LRMODEL,
        LIKELIHOOD,
    ],
    reporting=[Flag("RRr", help="show relative-risk ratios"), PARTS],
    presentation=replace(ONE_EQUATION, rows=_with_base_outcome),
    predictions=Predictions(generalized.MULTINOMIAL, ("outcome", "equation")),
    objective=MultinomialLogit,
)
def mlogit(session: Session, call: Call) -> Estimates:
    single = problem_for(session, call, family_request(session, call, OutcomeKind.NOMINAL, LOGISTIC))
    main = single.specification.main
    if len(main.levels) > _MOST_OUTCOMES:
        raise StataError(
            149, f"too many categories: {main.outcome} has {len(main.levels)}, of {_MOST_OUTCOMES} allowed"
        )
    if not any(column.status == "estimated" for column in main.columns):
        raise StataError(102, f"too few variables specified: the equations for {main.outcome} have no term")
    check_size(len(main.levels) * len(main.columns))
    commonest = int(np.bincount(np.asarray(single.main.level), single.model.weights).argmax())
    base = rank_of(call["baseoutcome"].strip(), main.levels, main.outcome) if call["baseoutcome"] else commonest
    names = _outcome_names(session, main.outcome, main.levels)
    problem = _for_each_outcome(single, names, base)

    estimates, _ = maximum_likelihood(session, call, problem, "Multinomial logistic regression")
    estimates = estimates.updated(
        **dict.fromkeys(("k_out", "k_eq_model", "k_eform"), len(names)),
        **dict.fromkeys(("ibaseout", "k_eq_base"), base + 1),
        depvar=main.outcome,
        k_dv=1,
        baseout=main.levels[base],
        baselab=names[base],
        eqnames=" ".join(names),
        out=Matrix.of(main.levels),
    )
    return with_pseudo_r2(against_constant(session, call, problem, with_model_test(estimates)))


def _outcome_names(session: Session, outcome: str, levels: tuple[float, ...]) -> list[str]:
    """The value labels made into names; or the values, where there are no labels or two would read alike."""
    labels = session.data.labels_of(outcome) if outcome in session.data.variables else {}
    values = [plain_number(level).replace(".", "_") for level in levels]
    names = [
        re.sub(r"\W", "_", labels.get(level, ""))[:32] or value for level, value in zip(levels, values, strict=True)
    ]
    return names if len(set(names)) == len(names) else values


def _for_each_outcome(single: EstimationProblem, names: list[str], base: int) -> EstimationProblem:
    main = single.specification.main
    zeros = tuple(column.marked("base") for column in main.columns)
    equations = [replace(main, name=name, columns=zeros if j == base else main.columns) for j, name in enumerate(names)]
    specification = replace(single.specification, equations=tuple(equations))
    return problem_of(specification, single.sources, single.sample.used, single.weights, single.cluster)
