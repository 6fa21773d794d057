"""Loops between rows, panels and nodes. Arrays over both rows and nodes have the nodes innermost."""

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import kernel, summing


@kernel
def shift_limits(limits: Floats, shifts: Floats, panel: Ints, out: Floats) -> None:
    """out[j, row, node] = limits[j, row] + shifts[j, panel, node]"""
    for j in range(len(limits)):
        for row in range(len(panel)):
            limit, p = limits[j, row], panel[row]
            for node in range(out.shape[2]):
                out[j, row, node] = limit + shifts[j, p, node]


@kernel
def add_to_panels(values: Floats, data: Floats, start: int, index: Ints, field: Ints, panel: Ints, out: Floats) -> None:
    """out[t, panel, node] += values[index[t], row, node] · data[field[t], start + row]"""
    for t in range(len(index)):
        k, factors = index[t], data[field[t], start:]
        for row in range(len(panel)):
            factor, p = factors[row], panel[row]
            for node in range(out.shape[2]):
                out[t, p, node] += factor * values[k, row, node]


@summing
def _average(values: Floats, weights: Floats, panel: Ints, out: Floats) -> None:
    for row in range(len(panel)):
        total, p = 0.0, panel[row]
        for node in range(values.shape[1]):
            total += values[row, node] * weights[p, node]
        out[row] = total


@kernel
def average_nodes(
    gradient: Floats,
    hessian: Floats,
    weights: Floats,
    panel: Ints,
    index: Ints,
    power: Ints,
    first: Floats,
    second: Floats,
) -> None:
    """Each row's posterior mean derivatives, in the coefficients of (1, ψ₁)[power] in each `index`.

    `weights[a, b]` is the posterior times (1, ψ₁)[a] (1, ψ₁)[b]. An empty `hessian` is passed over.
    """
    for u in range(len(index)):
        _average(gradient[index[u]], weights[power[u], 0], panel, first[u])
        for v in range(u, len(index) if hessian.size else 0):
            bends = hessian[min(index[u], index[v]), max(index[u], index[v])]
            _average(bends, weights[power[u], power[v]], panel, second[u, v])
