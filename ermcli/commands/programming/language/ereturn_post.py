"""ereturn post and repost: estimates made of a program's own matrices."""

from dataclasses import replace

import numpy as np

from ermcli.commands.programming.language.results import release
from ermcli.data.functions.matrices import is_symmetric, matmissing
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates, Sample
from ermcli.syntax import (
    Call,
    Flag,
    Integer,
    Kind,
    Option,
    Real,
    Text,
    Trait,
    Varname,
    Words,
    command,
    parse_expression,
)
from ermcli.syntax.nodes import Expression
from ermcli.syntax.parser import branches, parse, tokens

_SAMPLE = Option("Esample", Varname(numeric=True))
_PROPERTIES = Option("PROPerties", Text())

_FACTOR_INFORMATION = Flag("buildfvinfo", help="not needed: the names say what each column is")


@command(
    "ERETurn post",
    "Make matrices the current estimates",
    Words(),
    options=[
        Option("DEPname", Text()),
        Option("Obs", Integer(0)),
        Option("Dof", Real(0)),
        _SAMPLE,
        _PROPERTIES,
        _FACTOR_INFORMATION,
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES | Trait.POSTS_ESTIMATES,
)
def ereturn_post(session: Session, call: Call) -> None:
    if len(call.arguments) > 3:
        raise StataError(198, "invalid syntax: ereturn post takes b, V and Cns at most")
    given = {
        name: parse_expression(text, matrix=True) for name, text in zip(("b", "V", "Cns"), call.arguments, strict=False)
    }
    matrices = {name: session.matrix(expression) for name, expression in given.items()}
    _check(matrices.get("b"), matrices.get("V"))
    properties = call["properties"] or " ".join(list(matrices)[:2])
    stored = Stored.of(N=call["obs"], df_r=call["dof"], depvar=call["depname"], properties=properties, **matrices)
    session.estimates = Estimates(stored, _take_sample(session, call["esample"]))
    for expression in given.values():
        release(session, expression)


class Replacements(Kind):
    usage = "[b = matrix] [V = matrix]"

    def parse(self, text: str) -> dict[str, Expression]:
        try:
            pairs = map(tokens, branches(parse("results", "replacements", text)))
        except StataError:
            raise StataError(198, f"invalid syntax: expected {self.usage}") from None
        return {name: parse_expression(value, matrix=True) for name, value in pairs}


@command(
    "ERETurn repost",
    "Replace e(b) or e(V)",
    Replacements(),
    options=[_SAMPLE, _PROPERTIES, _FACTOR_INFORMATION, Flag("REName")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES | Trait.POSTS_ESTIMATES,
)
def ereturn_repost(session: Session, call: Call) -> None:
    old = session.current_estimates()
    new = {name: session.matrix(expression) for name, expression in call.arguments.items()}
    names = new["b"].columns if call["rename"] and "b" in new else old.names
    b, V = (new.get(name) or old.stored.matrix(name) for name in ("b", "V"))
    if any(matrix is not None and len(matrix.columns) != len(old.names) for matrix in (b, V)):
        raise StataError(503, f"conformability error: the estimates have {len(old.names)} coefficients")
    b, V = b and replace(b, columns=names), V and Matrix(V.values, names[: len(V.rows)], names)
    _check(b, V)
    estimates = old.updated(b=b, V=V, properties=call["properties"] or old.stored.macro("properties"))
    sample = _take_sample(session, call["esample"]) or old.sample
    if names == old.names:
        session.estimates = replace(estimates, sample=sample)
    else:  # under other names, these are no longer the estimator's parameters
        session.estimates = Estimates(estimates.published, sample, variance=old.variance)
    for expression in call.arguments.values():
        release(session, expression)


def _check(b: Matrix | None, V: Matrix | None) -> None:
    if b is not None and (len(b.rows) != 1 or (V is not None and V.values.shape != (len(b.columns),) * 2)):
        raise StataError(
            503, "conformability error: b is one row, and V has a row and a column for each of its elements"
        )
    if any(matrix is not None and matmissing(matrix) for matrix in (b, V)):
        raise StataError(504, "estimates post: matrix has missing values")
    if b is not None and V is not None:
        if not b.columns == V.columns == V.rows:
            raise StataError(507, "name conflict: the rows and columns of V must have the column names of b")
        if not is_symmetric(V):
            raise StataError(505, "matrix not symmetric")


def _take_sample(session: Session, name: str | None) -> Sample | None:
    """As in Stata, the variable leaves the data."""
    if name is None:
        return None
    data = session.data
    session.data = replace(data.without([name]), changed=data.changed)
    return Sample(data.row_ids, np.nan_to_num(data[name].floats()) != 0)
