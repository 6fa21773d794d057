"""matrix symeigen and matrix svd."""

import numpy as np

from ermcli.commands.framework.matrices import evaluate_matrix, store_matrix
from ermcli.data.functions.algebra import require_numbers, require_symmetric
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Matrix
from ermcli.syntax import Assignment, Call, Exp, Name, Sequence, command


@command(
    "MATrix SYMEigen",
    "Eigenvectors and eigenvalues of a symmetric matrix, from the largest",
    Assignment(Sequence(Name(), Name()), Exp(matrix=True)),
    raw=True,
)
def symeigen(session: Session, call: Call) -> None:
    (vectors_name, values_name), expression = call.arguments
    matrix = evaluate_matrix(session, expression)
    require_symmetric(matrix)
    values, vectors = np.linalg.eigh(matrix.values)
    vectors *= np.where(vectors.sum(axis=0) < 0, -1, 1)
    names = [f"e{position + 1}" for position in range(len(values))]
    store_matrix(session, vectors_name, Matrix.of(vectors[:, ::-1], matrix.rows, names))
    store_matrix(session, values_name, Matrix.of(values[::-1], None, names))


@command(
    "MATrix svd",
    "The singular value decomposition U diag(w) V'",
    Assignment(Sequence(Name(), Name(), Name()), Exp(matrix=True)),
    raw=True,
)
def svd(session: Session, call: Call) -> None:
    names, expression = call.arguments
    matrix = evaluate_matrix(session, expression)
    require_numbers(matrix)
    if len(matrix.rows) < len(matrix.columns):
        raise StataError(503, "conformability error: the matrix must have at least as many rows as columns")
    left, values, right = np.linalg.svd(matrix.values, full_matrices=False)
    factors = Matrix.of(left, matrix.rows), Matrix.of(values), Matrix.of(right.T, matrix.columns)
    for name, factor in zip(names, factors, strict=True):
        store_matrix(session, name, factor)
