"""The fixed effects that a regression sweeps out: by the names of their variables, and as codes on some rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Mask
from ermcli.data.dataset import Dataset
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.linear.absorption import EffectSet
from ermcli.specification.estimates import Estimates, Method


class AbsorbedTerm(NamedTuple):
    factors: tuple[str, ...]  # none for the constant alone
    slope: str = ""
    saved_as: str = ""

    @property
    def name(self) -> str:
        return "#".join([*self.factors, *([f"c.{self.slope}"] if self.slope else [])]) or "_cons"

    @classmethod
    def named(cls, name: str) -> "AbsorbedTerm":
        factors, _, slope = name.partition("#c.")
        return cls(() if name == "_cons" else tuple(factors.split("#")), slope)


def terms_absorbed_by(estimates: Estimates) -> list[AbsorbedTerm]:
    """Those of absorb(), or the panels of a fit with fixed effects; none after any other fit."""
    e = estimates.stored
    names = e.macro("absvars") or (e.macro("ivar") if estimates.method is Method.FIXED_EFFECTS else "")
    return [AbsorbedTerm.named(name) for name in names.split()]


def effect_sets(data: Dataset, terms: Sequence[AbsorbedTerm], rows: Mask) -> list[EffectSet]:
    sources = Sources(data, rows)
    sets = []
    for term in terms:
        keys = [sources.restricted(data[f].values) if f in data else sources.variable(f).values for f in term.factors]
        groups = Groups.of(keys) if keys else Groups.whole(sources.n_rows)
        slope = sources.floats(term.slope) if term.slope else None
        if slope is not None and any(other.factors == term.factors and not other.slope for other in terms):
            # Beside its own intercepts, a slope may be measured from any origin, and these converge fastest.
            slope = slope - slope[groups.firsts][groups.codes]
            slope -= (np.bincount(groups.codes, slope) / groups.sizes)[groups.codes]
        sets.append(EffectSet(groups.codes, slope))
    return sets
