"""How the panels are cut up for a pass. The cuts do not depend on the number of threads, so neither do the sums.

A *chunk* is small enough for the processor's cache to hold its rows at every node. A *batch* is several chunks, and is
one thread's task. What needs no nodes is done once for the batch, since NumPy's cost is mostly in the number of calls.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.parallel import spans

_LEAST_TASKS = 4  # for threads to share
_SHARED_CHUNKS, _UNSHARED_CHUNKS = 4, 8  # the most in a batch


class PanelChunk(NamedTuple):
    """Consecutive panels."""

    panels: slice
    spans: list[slice]  # of each pattern's rows
    small: bool  # whether all its rectangles can be held at once


class PanelBatch(NamedTuple):
    whole: PanelChunk
    chunks: list[PanelChunk]


def cut_batches(costs: Floats, bounds: list[Ints], capacity: int, is_shared: bool) -> list[PanelBatch]:
    """Batches of about equal cost, whose chunks cost about `capacity`. A panel is never cut, whatever it costs.

    `costs` is the total before each panel and after the last, and so is each pattern's count of rows in `bounds`.
    """
    count = 1 if costs[-1] <= capacity else 2 * np.ceil(costs[-1] / capacity / 2)  # even, to share out
    edges = np.searchsorted(costs, np.linspace(0, costs[-1], int(min(count, len(costs) - 1)) + 1))
    edges = edges[np.append(True, edges[1:] > edges[:-1])]
    panels, rows = edges.tolist(), np.array([each[edges] for each in bounds]).T.tolist()

    def between(first: int, last: int) -> PanelChunk:
        is_small = costs[panels[last]] - costs[panels[first]] <= 2 * capacity
        return PanelChunk(slice(panels[first], panels[last]), list(map(slice, rows[first], rows[last])), is_small)

    chunks = [between(*ends) for ends in pairwise(range(len(edges)))]
    most = min(max(len(chunks) // _LEAST_TASKS, 1), _SHARED_CHUNKS) if is_shared else _UNSHARED_CHUNKS
    return [PanelBatch(between(own.start, own.stop), chunks[own]) for own in spans(0, len(chunks), most)]
