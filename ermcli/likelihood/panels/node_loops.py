"""Loops between rows, panels and nodes. Arrays over both rows and nodes have the nodes innermost.

Rows are in the order of their panels, and those of panel p are range(bounds[p], bounds[p + 1]). `effects` is (1, ψ₁),
of shape (panels, 1 + dimensions, nodes). Each loop finishes one panel before the next, so that it works within the
processor's cache. Nodes are taken in sets of WIDTH, and `node` is the first of its set; see `normal.lanes`.
"""

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.products import add_cross_products
from ermcli.normal.compiling import kernel
from ermcli.normal.elementary import exp, log
from ermcli.normal.lanes import WIDTH, filled, load, repeated, store, total, where
from ermcli.normal.univariate import half_line, shift_derivatives, whole_interval

_ROWS_IN_PRODUCT = 8  # whose probabilities share one logarithm; more could underflow


@kernel
def place_nodes(
    centre: Floats, factor: Floats, abscissas: Floats, log_weights: Floats, form: Floats, effects: Floats, logs: Floats
) -> None:
    """effects[panel, :, node] = (1, centre + factor @ abscissas), and logs = log_weights − ½ effects′ form effects"""
    for p in range(len(logs)):
        for node in range(0, len(log_weights), WIDTH):
            store(filled(1.0), effects, p, 0, node)
            sums = load(log_weights, node) - filled(0.5 * form[0, 0, p])
            for a in range(1, len(form)):
                effect, slope = filled(centre[a - 1, p]), filled(form[a, 0, p])
                for b in range(a):
                    effect += factor[a - 1, b, p] * load(abscissas, b, node)
                for b in range(1, a):
                    slope += form[a, b, p] * load(effects, p, b, node)
                store(effect, effects, p, a, node)
                sums -= effect * (slope + 0.5 * form[a, a, p] * effect)
            store(sums, logs, p, node)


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
                    shift += slopes[j, a] * load(effects, p, 1 + a, node)
                for row in range(bounds[p], bounds[p + 1]):
                    store(filled(lower[j, row]) + shift, low, j, row, node)
                    store(filled(upper[j, row]) + shift, high, j, row, node)


@kernel
def add_to_panels(values: Floats, bounds: Ints, out: Floats) -> None:
    """out[panel, node] += values[row, node], for each of the panel's rows."""
    for p in range(len(out)):
        for node in range(0, out.shape[1], WIDTH):
            sums = load(out, p, node)
            for row in range(bounds[p], bounds[p + 1]):
                sums += load(values, row, node)
            store(sums, out, p, node)


@kernel
def add_intervals(
    lower: Floats,
    upper: Floats,
    slopes: Floats,
    effects: Floats,
    bounds: Ints,
    logs: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """For rectangles of one dimension: `shift_limits`, ln P and `add_to_panels` in one step.

    The derivatives are laid out as in `RectangleDerivatives`, and are skipped if their arrays are empty.
    """
    two_sided, with_derivatives = len(gradient) == 2, gradient.size > 0
    for p in range(len(logs)):
        first, last = bounds[p], bounds[p + 1]
        for node in range(0, logs.shape[1], WIDTH):
            shift, sums = filled(0.0), load(logs, p, node)
            for a in range(slopes.shape[1]):
                shift += slopes[0, a] * load(effects, p, 1 + a, node)
            product = filled(1.0)
            for row in range(first, last):
                low, high = repeated(lower, 0, row) + shift, repeated(upper, 0, row) + shift
                if two_sided:
                    scaled, log_factor, by_lower, by_upper = whole_interval(low, high)
                    slope, curvature, crossed, in_lower = shift_derivatives(low, high, by_lower, by_upper)
                    if with_derivatives:
                        store(by_lower, gradient, 1, row, node)
                        store(crossed, hessian, 0, 1, row, node)
                        store(in_lower, hessian, 1, 1, row, node)
                else:
                    scaled, log_factor, slope, curvature = half_line(low, high)
                if with_derivatives:
                    store(slope, gradient, 0, row, node)
                    store(curvature, hessian, 0, 0, row, node)
                sums, product = sums + log_factor, product * scaled
                if row == last - 1 or (row - first) % _ROWS_IN_PRODUCT == _ROWS_IN_PRODUCT - 1:
                    sums, product = sums + log(product), filled(1.0)
            store(sums, logs, p, node)


@kernel
def normalize(logs: Floats, effects: Floats, totals: Floats, moments: Floats) -> None:
    """Turn logs into each node's share of its panel's sum, whose log is left in `totals`.

    moments[a, b, panel] is the sum over the nodes of shares × effects[a] × effects[b].
    """
    for p in range(len(logs)):
        top = logs[p, 0]
        for node in range(logs.shape[1]):
            top = where(logs[p, node] > top, logs[p, node], top)
        sums = filled(0.0)
        for node in range(0, logs.shape[1], WIDTH):
            terms = exp(load(logs, p, node) - top)
            sums += where(load(effects, p, 0, node) > 0.0, terms, 0.0)  # the constant is 0 past the last node
            store(terms, logs, p, node)
        totals[p], moments[0, 0, p] = top, total(sums)
    for p in range(len(logs)):
        whole = moments[0, 0, p]
        totals[p], moments[0, 0, p] = totals[p] + log(whole), 1.0
        for a in range(1, len(moments)):
            for b in range(a + 1):
                sums = filled(0.0)
                for node in range(0, logs.shape[1], WIDTH):
                    sums += load(logs, p, node) * load(effects, p, a, node) * load(effects, p, b, node)
                moments[a, b, p] = moments[b, a, p] = total(sums) / whole
        for node in range(0, logs.shape[1], WIDTH):
            store(1.0 / whole * load(logs, p, node), logs, p, node)


@kernel
def average_nodes(
    derivatives: Floats, shares: Floats, effects: Floats, bounds: Ints, products: Ints, weights: Floats, out: Floats
) -> None:
    """For each (k, a, b, place) in `products`, out[place, row] = Σ shares × effects[a] × effects[b] × derivatives[k].

    The sums are over the nodes. `weights` is scratch space for one panel's first three factors.
    """
    for p in range(len(shares)):
        first, last = bounds[p], bounds[p + 1]
        for t in range(len(products) if first < last else 0):
            k, a, b, place = products[t, 0], products[t, 1], products[t, 2], products[t, 3]
            if len(weights) == 1:  # so few nodes are quicker without a loop
                weight = load(shares, p, 0) * load(effects, p, a, 0) * load(effects, p, b, 0)
                for row in range(first, last):
                    out[place, row] = total(weight * load(derivatives, k, row, 0))
                continue
            if t == 0 or a != products[t - 1, 1] or b != products[t - 1, 2]:
                for i in range(len(weights)):
                    node = WIDTH * i
                    store(load(shares, p, node) * load(effects, p, a, node) * load(effects, p, b, node), weights, i)
            for row in range(first, last):
                sums = filled(0.0)
                for i in range(len(weights)):
                    sums += load(derivatives, k, row, WIDTH * i) * load(weights, i)
                out[place, row] = total(sums)


@kernel
def add_node_scores(
    gradient: Floats,
    data: Floats,
    start: int,
    terms: Ints,
    effects: Floats,
    bounds: Ints,
    entries: Ints,
    slopes: Floats,
    sums: Floats,
    scores: Floats,
) -> None:
    """Add some rows' part of the score to scores[panel, set of nodes, parameter]. Their data begin at `start`.

    For each (k, f, a) in `terms`, the gradient in that entry of C is Σ gradient[k] × data[f] × effects[a] over a
    panel's rows. `sums` is scratch space for these. For each (term, parameter) in `entries`, `slopes` has ∂C/∂phi.
    """
    for p in range(len(scores)):
        first, last = bounds[p], bounds[p + 1]
        for i in range(scores.shape[1] if first < last else 0):
            for t in range(len(terms)):
                k, f, by_term = terms[t, 0], terms[t, 1], filled(0.0)
                for row in range(first, last):
                    by_term += repeated(data, f, start + row) * load(gradient, k, row, WIDTH * i)
                store(by_term * load(effects, p, terms[t, 2], WIDTH * i), sums, t)
            for entry in range(len(entries)):
                t, k = entries[entry, 0], entries[entry, 1]
                store(load(scores, p, i, k) + slopes[entry] * load(sums, t), scores, p, i, k)


@kernel
def centre_scores(
    scores: Floats, linear: Floats, quadratic: Floats, effects: Floats, shares: Floats, means: Floats
) -> None:
    """Add the score of `gaussian.GaussianScore`, at ξ = 0, to `scores`; and subtract their mean over the nodes."""
    size, n_sets = len(means), scores.shape[1]
    first_varied = size - quadratic.shape[2]
    for p in range(len(scores)):
        for k in range(size):
            store(filled(0.0), means, k)
        for i in range(n_sets):
            for a in range(effects.shape[1] - 1):
                effect = load(effects, p, 1 + a, WIDTH * i)
                for k in range(size):
                    store(load(scores, p, i, k) - repeated(linear, a, k, p) * effect, scores, p, i, k)
                for b in range(a + 1):
                    product = (0.5 if a == b else 1.0) * effect * load(effects, p, 1 + b, WIDTH * i)
                    for k in range(first_varied, size):
                        term = repeated(quadratic, a, b, k - first_varied, p) * product
                        store(load(scores, p, i, k) - term, scores, p, i, k)
            share = load(shares, p, WIDTH * i)
            for k in range(size):
                store(load(means, k) + share * load(scores, p, i, k), means, k)
        for k in range(size):
            mean = filled(total(load(means, k)))
            for i in range(n_sets):
                store(load(scores, p, i, k) - mean, scores, p, i, k)


@kernel
def add_score_products(
    scores: Floats, shares: Floats, weights: Floats, left: Floats, right: Floats, sums: Floats
) -> None:
    """Σ weight × share × s s′, in the arrays of a `ProductSums`."""
    size, count = scores.shape[2], 0
    for p in range(len(scores)):
        for i in range(scores.shape[1]):
            share = weights[p] * load(shares, p, WIDTH * i)
            for k in range(size):
                store(load(scores, p, i, k), left, k, count)
                store(share * load(scores, p, i, k), right, k, count)
            count += 1
            if count == left.shape[1] or (p == len(scores) - 1 and i == scores.shape[1] - 1):
                for a in range(0, size, 2):
                    add_cross_products(left, right, sums, a, a + 1 < size, a, count)
                count = 0
