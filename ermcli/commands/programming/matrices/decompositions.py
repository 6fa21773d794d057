"""matrix symeigen and matrix svd."""

from collections.abc import Callable

from ermcli.commands.framework.matrices import evaluate_matrix, store_matrix
from ermcli.data.functions.algebra import singular_value_decomposition, symmetric_eigensystem
from ermcli.interpreter.session import Session
from ermcli.results import Matrix
from ermcli.syntax import Assignment, Call, Exp, Name, Sequence, Trait, command


@command(
    "MATrix SYMEigen",
    "Eigenvectors and eigenvalues of a symmetric matrix, from the largest",
    Assignment(Sequence(Name(), Name()), Exp(matrix=True)),
    raw=True,
    traits=Trait.DEFINES_NAME | Trait.DEFINES_SEVERAL,
)
def symeigen(session: Session, call: Call) -> None:
    _store_factors(session, call, symmetric_eigensystem)


@command(
    "MATrix svd",
    "The singular value decomposition U diag(w) V'",
    Assignment(Sequence(Name(), Name(), Name()), Exp(matrix=True)),
    raw=True,
    traits=Trait.DEFINES_NAME | Trait.DEFINES_SEVERAL,
)
def svd(session: Session, call: Call) -> None:
    _store_factors(session, call, singular_value_decomposition)


def _store_factors(session: Session, call: Call, decompose: Callable[[Matrix], tuple[Matrix, ...]]) -> None:
    names, expression = call.arguments
    for name, factor in zip(names, decompose(evaluate_matrix(session, expression)), strict=True):
        store_matrix(session, name, factor)
