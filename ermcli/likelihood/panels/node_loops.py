"""Loops between rows, panels and nodes. Arrays over both rows and nodes have the nodes innermost."""

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import kernel, summing
from ermcli.normal.elementary import exp, log


@kernel
def place_nodes(centre: Floats, factor: Floats, abscissas: Floats, effects: Floats) -> None:
    """effects[:, panel, node] = (1, centre + factor @ abscissas)"""
    for a in range(len(effects)):
        for p in range(effects.shape[1]):
            start = centre[a - 1, p] if a else 1.0
            for node in range(effects.shape[2]):
                effects[a, p, node] = start
            for b in range(a):
                scale = factor[a - 1, b, p]
                for node in range(effects.shape[2]):
                    effects[a, p, node] += scale * abscissas[b, node]


@kernel
def quadratic_logs(form: Floats, effects: Floats, log_weights: Floats, out: Floats) -> None:
    """out[panel, node] = log_weights[node] − ½ effects′ form effects"""
    for p in range(len(out)):
        for node in range(out.shape[1]):
            out[p, node] = log_weights[node] - 0.5 * form[0, 0, p]
        for a in range(1, len(form)):
            for b in range(a + 1):
                entry = form[a, b, p] * (0.5 if a == b else 1.0)
                for node in range(out.shape[1]):
                    out[p, node] -= entry * effects[a, p, node] * effects[b, p, node]


@kernel
def shift_limits(lower: Floats, upper: Floats, shifts: Floats, panel: Ints, low: Floats, high: Floats) -> None:
    """low[j, row, node] = lower[j, row] + shifts[j, panel, node], and likewise `high`."""
    for j in range(len(lower)):
        for row in range(len(panel)):
            start, stop, p = lower[j, row], upper[j, row], panel[row]
            for node in range(low.shape[2]):
                shift = shifts[j, p, node]
                low[j, row, node], high[j, row, node] = start + shift, stop + shift


@kernel
def normalize(logs: Floats, totals: Floats) -> None:
    """Turn logs into each node's share of its panel's sum, whose log is left in `totals`."""
    for p in range(len(logs)):
        top = logs[p, 0]
        for node in range(logs.shape[1]):
            top = max(top, logs[p, node])
        for node in range(logs.shape[1]):
            logs[p, node] -= top
        totals[p] = top
    flat = logs.reshape(logs.size)
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    for p in range(len(logs)):
        total = 0.0
        for node in range(logs.shape[1]):
            total += logs[p, node]
        totals[p] += log(total)
        scale = 1.0 / total
        for node in range(logs.shape[1]):
            logs[p, node] *= scale


@summing
def _mean(values: Floats, weights: Floats, row: int, p: int) -> float:
    total = 0.0
    for node in range(values.shape[1]):
        total += values[row, node] * weights[p, node]
    return total


@kernel
def weigh_deviations(
    scores: Floats, form: Floats, products: Floats, shares: Floats, weights: Floats, out: Floats
) -> None:
    """Take ½ Σ form × products from `scores`; then out[t, panel, node] = weights × shares × (scores − their mean)."""
    for t in range(len(scores)):
        own = scores[t]
        for p in range(len(shares)):
            for a in range(1, len(products)):  # the constant drops out of a variance
                for b in range(a + 1):
                    entry = form[a, b, t, p] * (0.5 if a == b else 1.0)
                    if entry:
                        for node in range(shares.shape[1]):
                            own[p, node] -= entry * products[a, b, p, node]
            mean, weight = _mean(own, shares, p, p), weights[p]
            for node in range(shares.shape[1]):
                out[t, p, node] = weight * shares[p, node] * (own[p, node] - mean)


@kernel
def add_to_panels(
    values: Floats, data: Floats, start: int, index: Ints, variable: Ints, panel: Ints, out: Floats
) -> None:
    """out[t, panel, node] += values[index[t], row, node] · data[variable[t], start + row]"""
    for t in range(len(index)):
        k, factors = index[t], data[variable[t], start:]
        for row in range(len(panel)):
            factor, p = factors[row], panel[row]
            for node in range(out.shape[2]):
                out[t, p, node] += factor * values[k, row, node]


@kernel
def _average(values: Floats, weights: Floats, panel: Ints, out: Floats) -> None:
    for row in range(len(panel)):
        out[row] = _mean(values, weights, row, panel[row])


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
            curvatures = hessian[min(index[u], index[v]), max(index[u], index[v])]
            _average(curvatures, weights[power[u], power[v]], panel, second[u, v])
