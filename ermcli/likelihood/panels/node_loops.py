"""Loops between rows, panels and nodes. Arrays over both rows and nodes have the nodes innermost.

Rows are in the order of their panels, and those of panel p are range(bounds[p], bounds[p + 1]). `effects` is (1, ψ₁),
of shape (1 + dimensions, panels, nodes). Where a loop steps by WIDTH, `node` is the first of that many; see `lanes`.
"""

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.panels.lanes import WIDTH, filled, load, store, total
from ermcli.normal.compiling import kernel
from ermcli.normal.elementary import exp, log


@kernel
def place_nodes(centre: Floats, factor: Floats, abscissas: Floats, effects: Floats) -> None:
    """effects[:, panel, node] = (1, centre + factor @ abscissas)"""
    for a in range(len(effects)):
        for p in range(effects.shape[1]):
            for node in range(0, effects.shape[2], WIDTH):
                effect = filled(centre[a - 1, p] if a else 1.0)
                for b in range(a):
                    effect += factor[a - 1, b, p] * load(abscissas[b], node)
                store(effects[a, p], node, effect)


@kernel
def quadratic_logs(form: Floats, effects: Floats, log_weights: Floats, out: Floats) -> None:
    """out[panel, node] = log_weights[node] − ½ effects′ form effects"""
    for p in range(len(out)):
        for node in range(0, out.shape[1], WIDTH):
            logs = load(log_weights, node)
            for a in range(len(form)):
                for b in range(a + 1):
                    entry = form[a, b, p] * (0.5 if a == b else 1.0)
                    logs -= entry * load(effects[a, p], node) * load(effects[b, p], node)
            store(out[p], node, logs)


@kernel
def shift_limits(
    lower: Floats, upper: Floats, slopes: Floats, effects: Floats, bounds: Ints, low: Floats, high: Floats
) -> None:
    """low[j, row, node] = lower[j, row] + slopes[j] @ ψ₁, and likewise `high`."""
    for j in range(len(lower)):
        for p in range(len(bounds) - 1):
            for node in range(0, low.shape[2], WIDTH):
                shift = filled(0.0)
                for a in range(slopes.shape[1]):
                    shift += slopes[j, a] * load(effects[1 + a, p], node)
                for row in range(bounds[p], bounds[p + 1]):
                    store(low[j, row], node, filled(lower[j, row]) + shift)
                    store(high[j, row], node, filled(upper[j, row]) + shift)


@kernel
def add_to_panels(values: Floats, bounds: Ints, out: Floats) -> None:
    """out[panel, node] += values[row, node], for each of the panel's rows."""
    for p in range(len(out)):
        for node in range(0, out.shape[1], WIDTH):
            sums = load(out[p], node)
            for row in range(bounds[p], bounds[p + 1]):
                sums += load(values[row], node)
            store(out[p], node, sums)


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


@kernel
def weigh_products(effects: Floats, shares: Floats, weighted: Floats, moments: Floats) -> None:
    """weighted[a, b] = shares × effects[a] × effects[b] for b <= a, and moments[a, b] is its sum over the nodes."""
    for a in range(len(effects)):
        for b in range(a + 1):
            for p in range(len(shares)):
                sums = filled(0.0)
                for node in range(0, shares.shape[1], WIDTH):
                    product = load(shares[p], node) * load(effects[a, p], node) * load(effects[b, p], node)
                    store(weighted[a, b, p], node, product)
                    sums += product
                moments[a, b, p] = moments[b, a, p] = total(sums)


@kernel
def _average(values: Floats, weights: Floats, panel: Ints, out: Floats) -> None:
    for row in range(len(panel)):
        sums = filled(0.0)
        for node in range(0, values.shape[1], WIDTH):
            sums += load(values[row], node) * load(weights[panel[row]], node)
        out[row] = total(sums)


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

    `weights` is from `weigh_products`. An empty `hessian` is passed over.
    """
    for u in range(len(index)):
        _average(gradient[index[u]], weights[power[u], 0], panel, first[u])
        for v in range(u, len(index) if hessian.size else 0):
            curvatures = hessian[min(index[u], index[v]), max(index[u], index[v])]
            _average(curvatures, weights[max(power[u], power[v]), min(power[u], power[v])], panel, second[u, v])


@kernel
def term_gradients(
    gradient: Floats,
    data: Floats,
    start: int,
    index: Ints,
    variable: Ints,
    effects: Floats,
    bounds: Ints,
    out: Floats,
) -> None:
    """out[t, panel, node] = Σ gradient[index[t], row, node] · (d, ψ₁)[variable[t]], over the panel's rows.

    The rows' data d are those of `data` from `start` on, and their first variable is the constant.
    """
    for t in range(len(index)):
        power = max(variable[t] - len(data) + 1, 0)
        slopes, factors = gradient[index[t]], data[0 if power else variable[t], start:]
        for p in range(len(bounds) - 1):
            for node in range(0, out.shape[2], WIDTH):
                sums = filled(0.0)
                for row in range(bounds[p], bounds[p + 1]):
                    sums += factors[row] * load(slopes[row], node)
                store(out[t, p], node, sums * load(effects[power, p], node))


@kernel
def weigh_deviations(
    scores: Floats, form: Floats, effects: Floats, shares: Floats, roots: Floats, scratch: Floats, out: Floats
) -> None:
    """out[t] = roots × (s − its mean), for s = scores[t] − ½ effects′ form effects. `scratch` holds one panel's s."""
    for t in range(len(scores)):
        is_quadratic = False
        for a in range(1, len(effects)):
            for b in range(a + 1):
                for p in range(len(shares)):
                    is_quadratic |= form[a, b, t, p] != 0.0
        for p in range(len(shares)):
            sums = filled(0.0)
            for node in range(0, shares.shape[1], WIDTH):
                score = load(scores[t, p], node)
                for a in range(1, len(effects) if is_quadratic else 0):  # the constant drops out of a variance
                    slope = 0.5 * form[a, a, t, p] * load(effects[a, p], node)
                    for b in range(a):
                        slope += form[a, b, t, p] * load(effects[b, p], node)
                    score -= slope * load(effects[a, p], node)
                sums += load(shares[p], node) * score
                store(scratch, node, score)
            mean = filled(total(sums))
            for node in range(0, shares.shape[1], WIDTH):
                store(out[t, p], node, load(roots[p], node) * (load(scratch, node) - mean))
