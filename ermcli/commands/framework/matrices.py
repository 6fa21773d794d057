"""The session's matrices, and tables of numbers typed on one line."""

from ermcli.data.expressions.matrices import NULL_MATRIX, as_matrix
from ermcli.errors import StataError, suggestion
from ermcli.interpreter.session import Session
from ermcli.results import Matrix
from ermcli.syntax import Expression
from ermcli.syntax.kinds import Rule
from ermcli.syntax.nodes import Identifier, StoredResult
from ermcli.syntax.numbers import parse_number
from ermcli.syntax.parser import ParseTree, text_of


def store_matrix(session: Session, name: str, matrix: Matrix) -> None:
    session.matrices[name] = matrix
    session.scalars.pop(name, None)  # scalars and matrices share their names


def named_matrix(session: Session, name: str) -> Matrix:
    if name not in session.matrices:
        raise StataError(111, f"matrix {name} not found{suggestion(name, session.matrices)}")
    return session.matrices[name]


def evaluate_matrix(session: Session, expression: Expression) -> Matrix:
    """The value of an `Exp(matrix=True)`; a number gives a 1 × 1 matrix."""
    matrix = as_matrix(session.value(expression))
    if matrix is NULL_MATRIX:
        raise StataError(111, f"matrix not found: {expression.text} is empty")
    return matrix


def existing_matrix(session: Session, expression: Expression) -> Matrix:
    """As `evaluate_matrix`, but a lone name or stored result must be a matrix."""
    root = expression.root
    if isinstance(root, Identifier):
        return named_matrix(session, root.name)
    if isinstance(root, StoredResult) and not isinstance(session.find_result(root.source, root.name), Matrix):
        if root.source == "e":
            session.current_estimates()
        raise StataError(111, f"matrix {expression.text} not found")
    return evaluate_matrix(session, expression)


def _rows(tree: ParseTree, text: str) -> list[list[float | None]]:
    rows = [[parse_number(text_of(token, text)) for token in row.children] for row in tree.find_data("row")]
    if any(len(row) != len(rows[0]) for row in rows):
        raise StataError(503, "conformability error: the rows differ in length")
    return rows


NUMBER_ROWS = Rule("matrices", "rows", _rows, usage=r"# # ... \ # # ...")
