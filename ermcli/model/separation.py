"""Finding a covariate that predicts a binary outcome perfectly, so that its coefficient has no finite estimate."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.errors import StataError
from ermcli.wording import plain_number


class Separation(NamedTuple):
    """Wherever the covariate differs from `value`, the outcome is `success`."""

    value: float
    success: bool


def separation_by(covariate: Array, success: Mask, constant: bool) -> Separation | None:
    """The rule by which one covariate determines some rows, if there is one.

    Shapes (rows,). In a model with no `constant`, only a rule about 0 drives the coefficient to infinity.
    """
    if _clearly_overlaps(covariate, success):
        return None
    ranges = {True: _range(covariate[success]), False: _range(covariate[~success])}
    for outcome, (low, high) in ranges.items():
        other_low, other_high = ranges[not outcome]
        # The other outcome occurs at one value only, and that value is an end of this outcome's range.
        is_rule = other_low == other_high and low < high and other_low in (low, high)
        if is_rule and (constant or other_low == 0):
            return Separation(other_low, outcome)
    return None


def check_overlap(name: str, covariate: Array, success: Mask) -> None:
    """Refuse a covariate on which some threshold parts all the successes from all the failures."""
    if _clearly_overlaps(covariate, success):
        return
    successes, failures = _range(covariate[success]), _range(covariate[~success])
    if successes[0] > failures[1]:
        raise StataError(2000, f"outcome = {name} > {plain_number(failures[1])} predicts data perfectly")
    if successes[1] < failures[0]:
        raise StataError(2000, f"outcome = {name} <= {plain_number(successes[1])} predicts data perfectly")


def condensed(rows: Ints, values: Floats, success: Mask, n_successes: int) -> tuple[Floats, Mask]:
    """A sparse covariate's entries and their outcomes, with one 0 for each outcome that occurs in the other rows.

    The rules depend only on which values occur with each outcome, so these few rows give the same as all.
    """
    own = success[rows]
    other_successes = n_successes - int(np.count_nonzero(own))
    at_zero = [True] * (other_successes > 0) + [False] * (other_successes < len(success) - len(rows))
    return np.append(values, [0.0] * len(at_zero)), np.append(own, np.array(at_zero, dtype=bool))


def _clearly_overlaps(covariate: Array, success: Mask) -> bool:
    """Whether a thousand rows show each outcome above a value of the other, which clears nearly every covariate."""
    step = len(success) // 1000 + 1
    successes, failures = covariate[::step][success[::step]], covariate[::step][~success[::step]]
    if not (len(successes) and len(failures)):
        return False
    return bool(successes.min() < failures.max() and failures.min() < successes.max())


def _range(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())
