"""Loops between rows, panels and nodes. Arrays over both rows and nodes have the nodes innermost.

Rows are in the order of their panels, and those of panel p are range(bounds[p], bounds[p + 1]). Nodes are taken in
sets of WIDTH; see `normal.lanes`. So `logs` and `shares` have the shape (panels, sets, lanes), and `effects`, which is
(1, ψ₁), has the shape (panels, 1 + dimensions, sets, lanes). The rows' arrays end in (rows, nodes). Each loop finishes
one panel before the next, so that it works within the processor's cache.
"""

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.products import add_cross_products
from ermcli.normal.compiling import kernel
from ermcli.normal.elementary import exp, log
from ermcli.normal.lanes import WIDTH, add, filled, largest, load, repeated, store, store_four, total, where
from ermcli.normal.univariate import half_line, shift_derivatives, whole_interval

_ROWS_IN_PRODUCT = 8  # whose probabilities share one logarithm; more could underflow


@kernel
def place_nodes(centre: Floats, factor: Floats, rule: Floats, form: Floats, effects: Floats, logs: Floats) -> None:
    """effects[panel] = (1, centre + factor @ abscissas), and logs = log weights − ½ effects′ form effects

    `rule` is `HermiteRule.in_lanes`.
    """
    for p in range(len(logs)):
        for i in range(logs.shape[1]):
            store(filled(1.0), effects, p, 0, i)
            sums = load(rule, 0, i) - filled(0.5 * form[0, 0, p])
            for a in range(1, len(form)):
                effect, slope = filled(centre[a - 1, p]), filled(form[a, 0, p])
                for b in range(a):
                    effect += factor[a - 1, b, p] * load(rule, 1 + b, i)
                for b in range(1, a):
                    slope += form[a, b, p] * load(effects, p, b, i)
                store(effect, effects, p, a, i)
                sums -= effect * (slope + 0.5 * form[a, a, p] * effect)
            store(sums, logs, p, i)


@kernel
def shift_limits(
    lower: Floats, upper: Floats, slopes: Floats, effects: Floats, bounds: Ints, low: Floats, high: Floats
) -> None:
    """low[j, row, node] = lower[j, row] + slopes[j] @ ψ₁, and likewise `high`."""
    for j in range(len(lower)):
        for p in range(len(effects)):
            for i in range(effects.shape[2]):
                shift = filled(0.0)
                for a in range(slopes.shape[1]):
                    shift += slopes[j, a] * load(effects, p, 1 + a, i)
                for row in range(bounds[p], bounds[p + 1]):
                    store(filled(lower[j, row]) + shift, low, j, row, WIDTH * i)
                    store(filled(upper[j, row]) + shift, high, j, row, WIDTH * i)


@kernel
def add_to_panels(values: Floats, bounds: Ints, logs: Floats) -> None:
    """Add values[row, node] to the logs of the row's panel."""
    for p in range(len(logs)):
        for i in range(logs.shape[1]):
            sums = load(logs, p, i)
            for row in range(bounds[p], bounds[p + 1]):
                sums += load(values, row, WIDTH * i)
            store(sums, logs, p, i)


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

    The derivatives are those of `RectangleDerivatives`, ending in (rows, sets, lanes). They are skipped if their arrays
    are empty.
    """
    two_sided, with_derivatives = len(gradient) == 2, gradient.size > 0
    for p in range(len(logs)):
        first, last = bounds[p], bounds[p + 1]
        for i in range(logs.shape[1]):
            shift, sums = filled(0.0), load(logs, p, i)
            for a in range(slopes.shape[1]):
                shift += slopes[0, a] * load(effects, p, 1 + a, i)
            product = filled(1.0)
            for row in range(first, last):
                low, high = repeated(lower, 0, row) + shift, repeated(upper, 0, row) + shift
                if two_sided:
                    scaled, log_factor, by_lower, by_upper = whole_interval(low, high)
                    slope, curvature, crossed, in_lower = shift_derivatives(low, high, by_lower, by_upper)
                    if with_derivatives:
                        store(by_lower, gradient, 1, row, i)
                        store(crossed, hessian, 0, 1, row, i)
                        store(in_lower, hessian, 1, 1, row, i)
                else:
                    scaled, log_factor, slope, curvature = half_line(low, high)
                if with_derivatives:
                    store(slope, gradient, 0, row, i)
                    store(curvature, hessian, 0, 0, row, i)
                sums, product = sums + log_factor, product * scaled
                if row == last - 1 or (row - first) % _ROWS_IN_PRODUCT == _ROWS_IN_PRODUCT - 1:
                    sums, product = sums + log(product), filled(1.0)
            store(sums, logs, p, i)


@kernel
def normalize(logs: Floats, effects: Floats, log_sums: Floats, moments: Floats) -> None:
    """Turn logs into each node's share of its panel's sum, whose log is left in `log_sums`.

    moments[a, b, panel] is the sum over the nodes of shares × effects[a] × effects[b].
    """
    n_panels, n_sets, _ = logs.shape
    for p in range(n_panels):
        tops = load(logs, p, 0)
        for i in range(1, n_sets):
            tops = where(load(logs, p, i) > tops, load(logs, p, i), tops)
        log_sums[p] = largest(tops)

    # Each step has a loop of its own, in which the processor can work on several panels at once.
    for p in range(n_panels):
        sums = filled(0.0)
        for i in range(n_sets):
            terms = exp(load(logs, p, i) - repeated(log_sums, p))
            sums += terms
            store(terms, logs, p, i)
        moments[0, 0, p] = total(sums)
    for p in range(n_panels):
        scale = 1.0 / moments[0, 0, p]
        for i in range(n_sets):
            store(scale * load(logs, p, i), logs, p, i)
    for p in range(0, n_panels, WIDTH):
        add(log(load(moments, 0, 0, p)), log_sums, p)
        store(filled(1.0), moments, 0, 0, p)
    for a in range(1, len(moments)):
        for b in range(a + 1):
            for p in range(n_panels):
                sums = filled(0.0)
                for i in range(n_sets):
                    sums += load(logs, p, i) * load(effects, p, a, i) * load(effects, p, b, i)
                moments[a, b, p] = moments[b, a, p] = total(sums)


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
                    out[place, np.uintp(row)] = total(weight * load(derivatives, k, row, 0))
                continue
            if t == 0 or a != products[t - 1, 1] or b != products[t - 1, 2]:
                for i in range(len(weights)):
                    store(load(shares, p, i) * load(effects, p, a, i) * load(effects, p, b, i), weights, i)
            for row in range(first, last):
                sums = filled(0.0)
                for i in range(len(weights)):
                    sums += load(derivatives, k, row, WIDTH * i) * load(weights, i)
                out[place, np.uintp(row)] = total(sums)


@kernel
def add_node_scores(
    gradient: Floats, groups: Ints, by_row: Floats, by_effect: Floats, effects: Floats, bounds: Ints, scores: Floats
) -> None:
    """Add some rows' part of the score to scores[panel, set of nodes, parameter].

    It is Σ gradient[k] × ∂index_k/∂phi, and the last factor is by_row[:, row] + by_effect @ ψ₁. Those two have four
    rows for each of the `groups`; see `posterior.ScoreGroups`.
    """
    for p in range(len(scores)):
        first, last = bounds[p], bounds[p + 1]
        for group in range(len(groups) if first < last else 0):
            k, j, e = groups[group, 0], groups[group, 1], 4 * group
            for i in range(scores.shape[1]):
                s0, s1 = load(scores, p, i, j), load(scores, p, i, j + 1)
                s2, s3 = load(scores, p, i, j + 2), load(scores, p, i, j + 3)
                summed = filled(0.0)
                for row in range(first, last):
                    g = load(gradient, k, row, WIDTH * i)
                    s0, s1 = s0 + g * repeated(by_row, e, row), s1 + g * repeated(by_row, e + 1, row)
                    s2, s3 = s2 + g * repeated(by_row, e + 2, row), s3 + g * repeated(by_row, e + 3, row)
                    summed += g
                for a in range(groups[group, 2]):
                    g = summed * load(effects, p, 1 + a, i)
                    s0, s1 = s0 + g * repeated(by_effect, e, a), s1 + g * repeated(by_effect, e + 1, a)
                    s2, s3 = s2 + g * repeated(by_effect, e + 2, a), s3 + g * repeated(by_effect, e + 3, a)
                store_four(s0, s1, s2, s3, scores, p, i, j)


@kernel
def start_scores(linear: Floats, quadratic: Floats, start: int, effects: Floats, scores: Floats) -> None:
    """Fill `scores` with that of `gaussian.GaussianScore` at ξ = 0, in whose arrays these panels begin at `start`."""
    size = linear.shape[1]
    first_varied = size - quadratic.shape[2]
    for p in range(len(scores)):
        for i in range(scores.shape[1]):
            effect = load(effects, p, 1, i)
            for k in range(size):
                store(-effect * repeated(linear, 0, k, start + p), scores, p, i, k)
            for k in range(size, scores.shape[2]):
                store(filled(0.0), scores, p, i, k)
            for a in range(effects.shape[1] - 1):
                effect = load(effects, p, 1 + a, i)
                for k in range(size if a else 0):
                    add(-effect * repeated(linear, a, k, start + p), scores, p, i, k)
                for b in range(a + 1):
                    product = (-0.5 if a == b else -1.0) * effect * load(effects, p, 1 + b, i)
                    for k in range(first_varied, size):
                        add(product * repeated(quadratic, a, b, k - first_varied, start + p), scores, p, i, k)


@kernel
def add_score_products(
    scores: Floats, shares: Floats, weights: Floats, means: Floats, left: Floats, right: Floats, sums: Floats
) -> None:
    """Σ weight × share × (s − E s)(s − E s)′, in the arrays of a `ProductSums`. `means` is scratch space for E s."""
    size, count = len(means), 0
    for p in range(len(scores)):
        for k in range(size):
            mean = filled(0.0)
            for i in range(scores.shape[1]):
                mean += load(shares, p, i) * load(scores, p, i, k)
            means[k] = total(mean)
        for i in range(scores.shape[1]):
            share = weights[p] * load(shares, p, i)
            for k in range(size):
                deviation = load(scores, p, i, k) - repeated(means, k)
                store(deviation, left, k, count)
                store(share * deviation, right, k, count)
            count += 1
            if count == left.shape[1] or (p == len(scores) - 1 and i == scores.shape[1] - 1):
                for a in range(0, size, 2):
                    add_cross_products(left, right, sums, a, a + 1 < size, a, count)
                count = 0
