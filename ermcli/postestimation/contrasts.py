"""Stata's contrast operators: which differences among a factor's levels each one stands for."""

from collections.abc import Iterator, Sequence

import numpy as np

from ermcli.arrays import Floats

OPERATORS = ("r", "a", "ar", "g", "h", "j", "gw", "hw", "jw")
CUSTOM = "u"  # in the names of contrasts whose weights the user gave


def contrasts(
    operator: str, levels: Sequence[int], base: int | None = None, shares: Floats | None = None
) -> Iterator[tuple[str, Floats]]:
    """Each contrast's name, such as `r2vs1` or `g2`, and its weight on every level.

    `base` is the level that `r` compares with, by default the first. `shares` weigh the means of gw, hw and jw.
    """
    unit = np.eye(len(levels))
    reference = 0 if base is None else list(levels).index(base)
    for rank, level in enumerate(levels):
        if operator in ("r", "a", "ar"):
            other = {"r": reference, "a": rank + 1, "ar": rank - 1}[operator]
            if other != rank and 0 <= other < len(levels):
                yield f"{operator}{level}vs{levels[other]}", unit[rank] - unit[other]
        else:
            others = unit[{"g": slice(None), "h": slice(rank + 1, None), "j": slice(rank)}[operator[0]]].sum(axis=0)
            if operator.endswith("w") and shares is not None:
                others = others * shares
            if others.any():
                yield f"{operator}{level}", unit[rank] - others / others.sum()


def differences(pairs: Sequence[tuple[int, int]], size: int) -> Floats:
    """The weights that take each pair's first margin from its second; shape (pairs, size)."""
    unit = np.eye(size)
    return np.array([unit[later] - unit[earlier] for earlier, later in pairs])
