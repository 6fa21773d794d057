"""drawnorm and corr2data: variables with given means and covariances."""

from collections.abc import Callable

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.matrices import NUMBER_ROWS, existing_matrix
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.data.dataset import Dataset, Variable, check_variable_count, new_row_ids
from ermcli.data.functions.algebra import require_numbers, require_symmetric
from ermcli.data.random import Generator
from ermcli.data.random.variates import normals
from ermcli.errors import StataError
from ermcli.inference.correlations import covariance_root, exactly_uncorrelated
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, check_matrix_size
from ermcli.syntax import (
    Call,
    Choice,
    Either,
    Exclusive,
    Exp,
    Expression,
    Flag,
    Integer,
    NewVarlist,
    Option,
    Options,
    Trait,
    command,
)

_MATRIX = Either(NUMBER_ROWS, Exp(matrix=True))
_OPTIONS: Options = [
    *(Option("n", Integer(1, 2**31)), Flag("clear"), Flag("Double"), Option("seed", SEED)),
    *(Option("Means", _MATRIX), Option("SDs", _MATRIX), Option("CORR", _MATRIX), Option("COV", _MATRIX)),
    *(Option("CStorage", Choice("Full", "Lower", "Upper"), default="full"), Flag("forcepsd")),
    Exclusive("cov", "sds"),
    Exclusive("cov", "corr"),
]


@command(
    "drawnorm",
    "Draw from a multivariate normal distribution",
    NewVarlist(may_exist=True),
    options=_OPTIONS,
    traits=Trait.CHANGES_DATA,
)
def drawnorm(session: Session, call: Call) -> None:
    def deviations(factor: Floats, n_rows: int) -> Floats:
        if call.given("seed"):
            set_seed(session, call["seed"])
        z = normals(session.rng, len(factor) * n_rows).reshape(len(factor), n_rows)
        return (factor @ z).astype(np.float32)  # as Stata does, even with option double

    _generate(session, call, deviations)


@command(
    "corr2data",
    "Make data with exactly these means and covariances",
    NewVarlist(may_exist=True),
    options=_OPTIONS,
    traits=Trait.CHANGES_DATA,
)
def corr2data(session: Session, call: Call) -> None:
    def deviations(factor: Floats, n_rows: int) -> Floats:
        if n_rows <= len(factor):
            raise StataError(2001, "insufficient observations: there must be more than variables")
        if isinstance(call["seed"], str):
            raise StataError(198, "option seed() of corr2data takes a number")
        z = normals(Generator(call.get("seed", 0)), len(factor) * n_rows).reshape(n_rows, len(factor))
        return factor @ exactly_uncorrelated(z).T

    _generate(session, call, deviations)


def _generate(session: Session, call: Call, deviations: Callable[[Floats, int], Floats]) -> None:
    """`deviations` gives a row of values for each variable, from a square root of the covariance."""
    size, before = len(call.arguments), session.data
    check_variable_count(size)
    check_matrix_size(size * size)
    means, factor = _vector(session, call, "means", np.zeros(size)), _square_root(session, call, size)
    n_rows = call.get("n", before.n_rows)
    if not n_rows:
        raise StataError(2000, "no observations: give option n(), or set obs first")
    if call["clear"] or n_rows != before.n_rows:
        if before.variables and before.changed and not call["clear"]:
            raise StataError(4, "no; dataset in memory has changed since last saved, and n() differs from its size")
        session.data = Dataset(row_ids=new_row_ids(n_rows))
        session.console.print(f"(obs {n_rows:,})")
    session.check_new_variables(tuple(call.arguments))
    if any(new.type for new in call.arguments):
        raise StataError(101, "storage types not allowed; use option double")
    storage = "double" if call["double"] else session.settings.type
    columns = deviations(factor, n_rows) + means[:, None]
    variables = (Variable.of(new.name, column, storage) for new, column in zip(call.arguments, columns, strict=True))
    session.data = session.data.with_variables(*variables)


def _matrix(session: Session, typed: Expression | list[list[float]]) -> Matrix:
    matrix = existing_matrix(session, typed) if isinstance(typed, Expression) else Matrix.of(typed)
    require_numbers(matrix)
    return matrix


def _vector(session: Session, call: Call, option: str, default: Floats) -> Floats:
    if not call.given(option):
        return default
    values = _matrix(session, call[option]).values
    if values.size != len(default) or 1 not in values.shape:
        raise StataError(503, f"conformability error: {option}() needs a vector of {len(default)} numbers")
    return values.ravel()


def _square_root(session: Session, call: Call, size: int) -> Floats:
    """The covariance's lower Cholesky factor or, if it is singular, another square root."""
    option = call.which("cov", "corr")
    sds = _vector(session, call, "sds", np.ones(size))
    if np.any(sds < 0):
        raise StataError(198, "option sds() may not hold negative numbers")
    shape = np.eye(size) if option is None else _square(_matrix(session, call[option]), option, call["cstorage"], size)
    if option == "corr" and not np.allclose(np.diag(shape), 1):
        raise StataError(198, "the diagonal elements of corr() must be 1")
    root, is_semidefinite = covariance_root(shape)
    if not is_semidefinite and not call["forcepsd"]:
        raise StataError(506, f"matrix not positive definite: {option}() has a negative eigenvalue")
    return sds[:, None] * root


def _square(matrix: Matrix, option: str, storage: str, size: int) -> Floats:
    """The symmetric matrix, typed whole or as the rows of one triangle."""
    square = np.zeros((size, size))
    cells = np.nonzero({"full": square == 0, "lower": np.tri(size), "upper": np.tri(size).T}[storage])
    if matrix.values.size != len(cells[0]):
        raise StataError(503, f"conformability error: {option}() needs {len(cells[0])} numbers for {size} variables")
    square[cells[::-1]] = matrix.values.ravel()
    square[cells] = matrix.values.ravel()
    require_symmetric(Matrix.of(square))
    return square
