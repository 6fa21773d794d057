"""What a maximization is asked, and what it reports on the way. Vectors are in the command's own metric."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from ermcli.arrays import Floats


class Constraints(NamedTuple):
    """matrix @ b == values"""

    matrix: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Search:
    """Stata's maximize options."""

    techniques: tuple[tuple[str, int], ...] = (("nr", 5),)  # each with the iterations of its turn
    iterations: int = 300
    tolerance: float = 1e-6
    ltolerance: float = 1e-7
    nrtolerance: float | None = 1e-5
    difficult: bool = False
    start: Floats | None = None  # from(); NaN leaves a parameter at its default start
    multistart: int = 0


@dataclass(frozen=True, eq=False)
class Iteration:
    number: int
    loglik: float
    technique: str
    note: str  # "", "not concave", "backed up", or "new start" where the log goes on from other starting values
    b: Floats
    gradient: Floats
    hessian: Floats | None  # None where the technique did not compute it
    step: float  # the share of the proposed step that led here
    scaled_gradient: float  # g·(−H)⁻¹·g′, or NaN


class Trouble(StrEnum):
    NOT_CONVERGED = "not converged"  # the parameters are those still moving most
    BOUNDARY = "boundary"  # a correlation at ±1, a variance at 0, or a cutpoint that meets the one below
    SINGULAR_CORRELATIONS = "singular correlations"  # none of them is at ±1, but their matrix is singular
    UNIDENTIFIED = "unidentified"
    PERFECT_PREDICTION = "perfect prediction"  # the parameters, all of one equation, have no finite estimate
    NEAR_SINGULAR = "near singular"
    COARSE_QUADRATURE = "coarse quadrature"  # of the random effects; it names no parameter


class Finding(NamedTuple):
    trouble: Trouble
    parameters: tuple[int, ...]  # positions in b


class Maximum(NamedTuple):
    """One of the distinct maxima that climbs from several starts reached."""

    loglik: float
    b: Floats
    interior: bool
    starts: int  # how many climbs ended here
    reported: bool
