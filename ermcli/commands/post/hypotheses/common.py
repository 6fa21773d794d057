"""What the commands on coefficients share: the estimates that they work on, and derivatives of expressions."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.coefficients import coefficient_rows
from ermcli.data.expressions.scope import Overrides
from ermcli.diagnostics.advice import listed
from ermcli.diagnostics.cautions import infinite_coefficients, warning_lines
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import is_missing
from ermcli.model.names import find
from ermcli.render.text import paragraph
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Expression, nodes

STEP = 1e-3  # of a coefficient's size or its standard error, whichever is less


def estimates_with_variance(session: Session) -> Estimates:
    """The current estimates, with a warning if they are not to be trusted."""
    estimates = session.current_estimates()
    if "V" not in estimates.stored:
        raise StataError(301, "last estimates not found: there is no e(V)")
    session.console.note(warning_lines(estimates.stored))
    return estimates


def linearized(session: Session, estimates: Estimates, expression: Expression) -> tuple[float, Floats]:
    """An expression in _b[], and its gradient by fourth-order central differences."""
    parts = list(nodes.walk(expression.root))
    used = {find(estimates.names, node.name) for node in parts if isinstance(node, nodes.Coefficient)}
    if not used or any(isinstance(node, nodes.Identifier) and node.name in session.data for node in parts):
        raise StataError(198, f"expression ({expression.text}) must name coefficients as _b[name], and no variable")

    def value(b: Floats) -> float:
        number = session.number(expression, Overrides(lambda name: float(b[find(estimates.names, name)])))
        if is_missing(number):
            raise StataError(498, f"expression ({expression.text}) evaluates to missing at or near the estimates")
        return number

    b, gradient = estimates.b, np.zeros(len(estimates.b))
    for position in used:
        sizes = [size for size in (abs(b[position]), np.sqrt(estimates.V[position, position])) if size > 0]
        step = STEP * max(min(sizes, default=1.0), 1e-4 * abs(b[position]))
        shift = step * np.eye(len(b))[position]
        near, far = (value(b + reach * shift) - value(b - reach * shift) for reach in (1, 2))
        gradient[position] = (8 * near - far) / (12 * step)
    return value(b), gradient


def check_has_errors(estimates: Estimates, weights: Floats) -> None:
    """Refuse to treat as known a parameter that lacks a standard error because the fit was in trouble."""
    for position in np.flatnonzero(np.atleast_2d(weights).any(axis=0) & (np.diag(estimates.V) == 0)):
        if "diagnoses" in estimates.stored and coefficient_rows(estimates, 95)[position].status == "estimated":
            raise StataError(498, f"{estimates.names[position]} has no standard error; see the notes under the fit")


def warn_if_infinite(session: Session, estimates: Estimates, weights: Floats) -> None:
    """Only a warning, since a sum of infinite coefficients may be finite."""
    infinite = infinite_coefficients(estimates.stored)
    used = [estimates.names[position] for position in np.flatnonzero(np.atleast_2d(weights).any(axis=0))]
    if names := [str(stripe) for stripe in used if stripe in infinite]:
        text = f"Warning: there is no finite estimate of {listed(names)}, so what follows may mean nothing."
        session.console.note(paragraph(text))
