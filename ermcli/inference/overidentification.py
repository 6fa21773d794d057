"""A score test that the instruments beyond those needed do not belong in a model's first equation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.inference.covariance import fit_scores, robust_covariance
from ermcli.inference.wald import Wald, wald
from ermcli.linear.least_squares import column_matrix
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import Fit, fit_at

INDEPENDENT = 1e-7  # the share of a column that must be its own


def spare_instruments(
    fit: Fit, exogenous: Sequence[Array], instruments: Sequence[Array], instrumented: Sequence[int]
) -> Floats:
    """The combinations of the instruments, in columns, that the indexes of the instrumented equations leave unused.

    `exogenous` holds the first equation's exogenous columns. The result is orthogonal to them and to those indexes.
    """
    model = ModelObjective.of(fit).model
    theta = fit.criterion.natural(fit.maximum.u)

    # Orthonormal bases of the exogenous columns, and of what the instruments add to them.
    rows = model.equations[0].observed()
    included = _basis(_stacked([np.ones(model.n_rows), *exogenous], rows), np.zeros((np.count_nonzero(rows), 0)))
    excluded = _basis(_stacked(instruments, rows), included)

    # Within the latter, the directions at right angles to every fitted index.
    indexes = []
    for j in instrumented:
        terms = zip(model.equations[j].columns, theta[model.layout.coefficients(j)], strict=True)
        indexes.append(sum((b * column for column, b in terms if column is not None), np.zeros(model.n_rows)))
    unused = np.linalg.svd(excluded.T @ _stacked(indexes, rows))[0][:, len(indexes) :]
    spare = np.zeros((model.n_rows, unused.shape[1]))
    spare[rows] = excluded @ unused
    return spare


def score_test(fit: Fit, columns: Floats, clusters: Ints | None = None, frequency: bool = False) -> Wald:
    """Test that these columns, if added to the first equation, have coefficients of 0.

    The variance is taken from the scores themselves, so the test holds under weights and clustering too.
    """
    n_added = columns.shape[1]
    wider = widened(fit, columns)

    # The efficient scores: those of the added coefficients, less what the other parameters could absorb.
    hessian, root = wider.maximum.point.standard.hessian, wider.standard_root
    added = wider.objective.scaling.inverse[:, :n_added]
    efficient = added + root @ (root.T @ hessian @ added)
    scores = fit_scores(wider, frequency).times(efficient)
    return wald(scores.totals().sum(axis=0), robust_covariance(scores, clusters, None), np.eye(n_added))


def widened(fit: Fit, columns: Floats) -> Fit:
    """The same fit, as one of a model whose first coefficients are these columns', constrained to 0."""
    objective = ModelObjective.of(fit)
    model, metric = objective.model, fit.criterion.metric
    n_added = columns.shape[1]
    shape, *shapes = model.layout.shapes
    main, *equations = model.equations
    model = replace(
        model,
        layout=replace(model.layout, shapes=(replace(shape, n_coefficients=shape.n_coefficients + n_added), *shapes)),
        equations=(replace(main, columns=(*columns.T.copy(), *main.columns)), *equations),
    )
    metric = replace(
        metric,
        positions=(*range(n_added), *(p + n_added if p >= 0 else p for p in metric.positions)),
        transforms=("",) * n_added + metric.transforms,
        unreported=tuple((position + n_added, value) for position, value in metric.unreported),
    )
    own = fit.criterion.constraints or Constraints(np.zeros((0, len(fit.b))), np.zeros(0))
    matrix = np.vstack([np.eye(n_added, n_added + len(fit.b)), np.pad(own.matrix, ((0, 0), (n_added, 0)))])
    constraints = Constraints(matrix, np.pad(own.values, (n_added, 0)))
    return fit_at(objective.on(model), metric, np.pad(fit.b, (n_added, 0)), constraints)


def _stacked(columns: Sequence[Array], rows: Mask) -> Floats:
    return column_matrix([column[rows] for column in columns], int(np.count_nonzero(rows)))


def _basis(columns: Floats, taken: Floats) -> Floats:
    """An orthonormal basis of what the columns add to the orthonormal columns of `taken`."""
    basis = taken
    for column in columns.T:
        residual, size = column, np.linalg.norm(column - column.mean()) or np.linalg.norm(column)
        for _ in range(2):  # the second pass removes the rounding of the first
            residual = residual - basis @ (basis.T @ residual)
        if np.linalg.norm(residual) > INDEPENDENT * size:
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return basis[:, taken.shape[1] :]
