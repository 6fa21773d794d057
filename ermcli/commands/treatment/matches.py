"""The matches of teffects nnmatch and psmatch. They follow from what the fit stores, so predict finds them again."""

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.treatment.problem import TreatmentSample, design_of, stored_propensities
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.inference.treatment.matching import Matching
from ermcli.inference.treatment.neighbours import Points, whitened
from ermcli.model.large_matrices import expanded
from ermcli.specification.estimates import Estimates

_MOST_LISTED = 100_000_000  # entries in a table of every row's neighbours


def are_matched(estimates: Estimates) -> bool:
    return estimates.made_by("teffects nnmatch", "teffects psmatch")


def matching_of(estimates: Estimates, sample: TreatmentSample, threads: int) -> Matching:
    e, specification = estimates.stored, estimates.specification
    assert specification is not None
    level = sample.treatment.levels.index(int(e.scalar("treated")))
    treated = sample.level == level
    if specification.with_purpose("treatment"):
        coordinates = stored_propensities(estimates, sample.sources)[level][:, None]
    else:
        given = e.matrix("mmetric")
        X = expanded(design_of(specification.main, sample.sources))[:, :-1]  # without the constant
        if X.shape[1]:
            coordinates = whitened(X, sample.weights, e.macro("metric") if given is None else given.values)
        else:
            coordinates = np.zeros((len(X), 1))
    exact = [_classes(sample.sources.floats(name), e.scalar("dtolerance")) for name in e.macro("emvarlist").split()]
    points = Points.of(coordinates, treated, sample.weights, Groups.of(exact).codes if exact else None, threads)
    matches = points.neighbours(int(e.scalar("k_nneighbor")), caliper=e.scalar("caliper") if "caliper" in e else None)
    adjustment = specification.with_purpose("covariate")
    adjusters = expanded(design_of(adjustment, sample.sources))[:, :-1] if adjustment else None
    return Matching(sample.y, treated, matches, e.macro("stat") == "atet", adjusters)


def _classes(values: Floats, tolerance: float) -> Ints:
    """A code for each row, which values no further apart than the tolerance share."""
    distinct, codes = np.unique(values, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(distinct) > tolerance))[codes]


def listed_matches(matching: Matching) -> tuple[Floats, Floats]:
    """Each row's neighbours, by their positions in the sample, and their distances; shape (most neighbours, rows)."""
    width = matching.matches.most_rows(matching.matched)
    if width * len(matching.y) > _MOST_LISTED:
        raise StataError(900, f"no room to list the matches: ties give one observation {width:,} of them")
    rows, distances = matching.matches.listed(matching.matched)
    return rows.T, distances.T
