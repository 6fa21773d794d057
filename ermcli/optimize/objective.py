"""What the optimizer needs to know about a model."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.model.metric import Metric
from ermcli.model.sparse import Columns, FactoredScores
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.parameters import AffineMap, ParameterSpace


class ObjectiveValue(NamedTuple):
    """The weighted log likelihood and its derivatives in phi. Those beyond the order asked for may hold anything."""

    loglik: float
    gradient: Floats  # (k,)
    hessian: Floats  # (k, k)


class SeparableIndex(NamedTuple):
    """A linear index x′β that might predict its outcome perfectly, and so have no finite estimate."""

    columns: Columns  # of x, each of shape (rows,) or None
    coefficients: slice  # their positions
    parameters: Mask  # (k,): its coefficients and the cutpoints that it is compared with
    rows: Mask  # where its outcome is observed
    scale: float = 1.0  # the standard deviation of its error, against which a change in the index is measured


class Objective(Protocol):
    """A log likelihood Σ wᵢ·ℓᵢ(phi) over independent units, which are rows or groups of rows.

    Its k parameters `phi` are standardized: a change of 1 in any of them is a large change, whatever the units of the
    data. An objective must have the attributes and the first four methods. The other methods have defaults.
    """

    space: ParameterSpace  # the values that phi may take
    scaling: AffineMap  # from phi to the natural parameters theta
    free: Mask  # (k,): False for a parameter fixed at 0, such as the coefficient of an omitted column
    n_rows: int
    weights: Floats | None  # (rows,)
    n_units: int
    unit_weights: Floats | None  # (units,)

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        """The log likelihood, with its gradient if `order` is 1, and its Hessian too if it is 2."""

    def scores(self, phi: Floats) -> Iterable[tuple[Ints | slice, Floats]]:
        """Blocks of units with their unweighted ∂ℓᵢ/∂phi, shape (units, k). Each unit comes once."""

    def reweighted(self, weights: Floats) -> "Objective":
        """The same objective, `scaling` included, with other weights for the rows. Some may be zero."""

    def null_start(self) -> Floats:
        """An admissible phi that takes no iteration to find, such as that of a model with no slopes."""

    def sparse_scores(self, phi: Floats) -> FactoredScores | None:
        """The same scores in factors, if there are many indicators."""
        return None

    # Starting values.

    def start(self, metric: Metric, constraints: Constraints | None) -> Floats:
        """The default start, in u. It need not meet the constraints."""
        return self.space.from_standard(self.null_start())

    @property
    def n_restarts(self) -> int:
        """How many of `other_starts` to try if the first ends badly; 0 where there is only one maximum."""
        return 0

    def other_starts(self, u: Floats) -> Iterator[tuple[Floats, Mask]]:
        """Variations on the start `u`, each with the coordinates to hold while the others are fitted to them."""
        return iter(())

    # Numerical integration.

    @property
    def adaptive(self) -> bool:
        """Whether the log likelihood is computed by quadrature on nodes that should follow the parameters."""
        return False

    def adapt(self, phi: Floats) -> None:
        """Place the nodes for `phi`. Every other method holds them fixed."""
        return

    def finer_gradient(self, phi: Floats) -> Floats | None:
        """The gradient under a finer quadrature rule, if the rule in use is in doubt at `phi`."""
        return None

    # Diagnosis.

    def degenerate(self, phi: Floats) -> Mask:
        """Parameters that have gone where the likelihood rises without end. They are held there, as on a bound."""
        return np.zeros(len(phi), dtype=bool)

    def separable_indexes(self, theta: Floats) -> Iterable[SeparableIndex]:
        return ()

    def unidentified_with(self, unidentified: Mask) -> Mask:
        """Parameters that are unidentified whenever these are, though the Hessian at one point may not show it."""
        return np.zeros_like(unidentified)
