"""The arrays and the likelihood of a finished fit, made again from the data in memory."""

from dataclasses import replace

from ermcli.arrays import Mask
from ermcli.commands.framework.estimator import EstimationCommand, declaration_of
from ermcli.commands.framework.named_estimates import stored_weight
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.objectives.base import ObjectiveMaker
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import Fit, fit_at
from ermcli.specification.estimates import Estimates
from ermcli.specification.panel_means import with_panel_means
from ermcli.specification.problem import EstimationProblem, Weights, problem_of
from ermcli.syntax import Command, Weight, parse_expression


def rebuilt_problem(session: Session, estimates: Estimates) -> EstimationProblem:
    """The arrays of a finished fit, from the rows of e(sample) as the data now are."""
    stored, specification = estimates.stored, estimates.specification
    if specification is None:
        raise StataError(301, f"last estimates not found: the results of {estimates.command} hold no model")
    rows = estimates.sample_mask(session.data)
    if "subpop" in stored:
        rows = rows & (session.evaluate(parse_expression(stored.macro("subpop")), rows) != 0)
    weights, rows = weights_on(session, stored_weight(estimates), rows)
    if not rows.any():
        raise StataError(459, "e(sample) does not identify the estimation sample; fit the model again on these data")
    sources = Sources(with_panel_means(estimates, session.data), rows)
    problem = problem_of(specification, sources, rows, weights, estimates.variance.cluster)
    return replace(problem, names=estimates.names)


def rebuilt_fit(session: Session, estimates: Estimates, problem: EstimationProblem) -> Fit:
    """The Fit at e(b), for its scores and for refitting; nothing is iterated."""
    objective = objective_type(declaration_of(estimates))(problem.model, session.settings.processors)
    return fit_at(objective, problem.specification.metric, estimates.b, stored_constraints(estimates))


def objective_type(command: Command | None) -> ObjectiveMaker:
    """The likelihood that an estimator declares, by default the one of jointly normal errors."""
    declared = command.objective if isinstance(command, EstimationCommand) else None
    return declared or NormalObjective


def stored_constraints(estimates: Estimates) -> Constraints | None:
    matrix = estimates.stored.matrix("Cns")
    return None if matrix is None else Constraints(matrix.values[:, :-1], matrix.values[:, -1])


def weights_on(session: Session, weight: Weight | None, rows: Mask) -> tuple[Weights | None, Mask]:
    if weight is None:
        return None, rows
    values, rows = session.weights(weight, rows)
    return Weights(weight.type, weight.expression.text.strip(), with_nan(values)), rows
