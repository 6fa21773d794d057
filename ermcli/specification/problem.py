"""A model ready to be fitted: its sample, its specification and its arrays.

ModelRequest (what was typed) → Specification (levels and columns fixed by the sample) → Model (arrays)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.model.layout import Role
from ermcli.model.metric import Metric
from ermcli.model.model import Equation, Model
from ermcli.results import Stripe
from ermcli.specification.design import model_of
from ermcli.specification.estimates import Sample
from ermcli.specification.request import ModelRequest, check_triangular
from ermcli.specification.sample import usable_rows
from ermcli.specification.specification import MAIN, EquationSpec, Specification, parameter_names
from ermcli.specification.specify import Note, specify


@dataclass(frozen=True, eq=False)
class Weights:
    type: str  # fweight, pweight, iweight or aweight
    expression: str
    values: Floats  # for each row of the data; NaN where missing


@dataclass(frozen=True, eq=False)
class EstimationProblem:
    """All that an estimator needs of the data."""

    specification: Specification
    names: tuple[Stripe, ...]  # of e(b)
    model: Model
    sources: Sources  # on the estimation sample
    sample: Sample
    weights: Weights | None = None
    cluster: str | None = None  # one variable, or several with blanks between them

    @property
    def counts_rows(self) -> bool:
        """Whether each row stands for as many observations as its weight."""
        return self.weights is not None and self.weights.type == "fweight"

    @property
    def main(self) -> Equation:
        """The arrays of the outcome's equation."""
        return self.model.equations[MAIN]

    def count(self, rows: Mask | None = None) -> float:
        """The number of observations in the sample, or in some of its rows."""
        if self.counts_rows and self.model.weights is not None:
            return float(self.model.weights.sum(where=True if rows is None else rows))
        return self.model.n_rows if rows is None else int(np.count_nonzero(rows))

    def clusters(self) -> Ints | None:
        """A code for each row or, with random effects, for each panel; a column of them for each of several ways."""
        if self.cluster is None:
            return None
        codes = cluster_codes(self.sources.data, self.cluster, self.sample.used)
        if self.model.panel is None:
            return codes
        return per_panel(codes, self.model.panel, f"panels are not nested within clusters of {self.cluster}")

    def with_main(self, main: EquationSpec, rows: Mask | None = None) -> "EstimationProblem":
        """With other columns in the main equation, and on only these of the sample's rows."""
        used = self.sample.used.copy()
        used[self.sample.used] = True if rows is None else rows
        specification = replace(self.specification, equations=(main, *self.specification.equations[1:]))
        return problem_of(specification, Sources(self.sources.data, used), used, self.weights, self.cluster)

    def reported_as(self, ancillary: Mapping[Role, Sequence[tuple[str, Stripe]]]) -> "EstimationProblem":
        """In a classic command's metric: coefficients, then /cut1, /cut2, ..., then the roles in the order given.

        Each role lists the transform and the name of each of its parameters. Those of one level of a treatment
        stand together.
        """
        parameters = self.specification.layout.parameters

        def positions_of(role: Role) -> list[int]:
            return [position for position, parameter in enumerate(parameters) if parameter.role is role]

        # Each entry of e(b) is (its position in theta, its transform, its name).
        coefficients = positions_of(Role.COEFFICIENT) + positions_of(Role.SCALE)
        entries = [(position, "", self.names[position]) for position in coefficients]
        entries += [(position, "", Stripe("/", self.names[position].name)) for position in positions_of(Role.CUTPOINT)]
        others = [
            (position, transform, name)
            for role, reported in ancillary.items()
            for position, (transform, name) in zip(positions_of(role), reported, strict=True)
        ]
        entries += sorted(others, key=lambda entry: parameters[entry[0]].level)
        positions, transforms, names = zip(*entries, strict=True)
        specification = replace(self.specification, reported=Metric(positions, transforms))
        return replace(self, specification=specification, names=names)


def prepare_problem(
    request: ModelRequest,
    data: Dataset,
    rows: Mask,
    note: Note,
    weights: Weights | None,
    cluster: str | None,
    threads: int,
) -> EstimationProblem:
    """Choose the sample and build the model on it. `rows` are those that `if`, `in` and the weights admit."""
    check_triangular(request)
    whole = Sources(data, None, threads)
    used = rows & usable_rows(request, whole)
    used &= has_clusters(data, cluster)
    sources = whole if used.all() else Sources(data, used, threads)
    return problem_of(specify(request, sources, note), sources, used, weights, cluster)


def problem_of(
    specification: Specification, sources: Sources, used: Mask, weights: Weights | None, cluster: str | None
) -> EstimationProblem:
    """The arrays of a finished specification. `sources` holds the rows marked in `used`."""
    model = model_of(specification, sources, None if weights is None else _checked(weights, sources))
    if model.panel is not None and model.weights is not None:
        per_panel(model.weights, model.panel, "weights must be constant within each panel")
    sample = Sample(sources.data.row_ids, used)
    return EstimationProblem(specification, parameter_names(specification), model, sources, sample, weights, cluster)


def has_clusters(data: Dataset, cluster: str | None) -> Mask:
    """The rows in which no cluster variable is missing."""
    rows = np.ones(data.n_rows, dtype=bool)
    for name in (cluster or "").replace("#", " ").split():
        rows &= ~data[name].missing()
    return rows


def cluster_codes(data: Dataset, cluster: str, rows: Mask) -> Ints:
    """Codes 0, 1, ... of shape (rows,) for one cluster variable, and (rows, ways) for several. A way may be a#b."""
    chosen = slice(None) if rows.all() else rows
    ways = [Groups.of([data[name].values[chosen] for name in way.split("#")]).codes for way in cluster.split()]
    return ways[0] if len(ways) == 1 else np.array(ways).T


def per_panel(values: Array, panel: Ints, complaint: str) -> Array:
    """Each panel's value of something that must not vary within panels."""
    of_panel = np.empty((int(panel.max()) + 1, *values.shape[1:]), dtype=values.dtype)
    of_panel[panel] = values
    if (of_panel[panel] != values).any():
        raise StataError(498, complaint)
    return of_panel


def _checked(weights: Weights, sources: Sources) -> Floats:
    values = sources.restricted(weights.values)
    if (values < 0).any():
        raise StataError(402, "negative weights encountered")
    return values / values.mean() if weights.type == "aweight" else values
