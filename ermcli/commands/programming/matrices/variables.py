"""Between variables and matrices: mkmat, svmat, matrix score and matrix accum."""

from collections.abc import Sequence as Items

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.matrices import existing_matrix, store_matrix
from ermcli.commands.framework.selection import Selection
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.combining import lengthened
from ermcli.data.conversion import assigned
from ermcli.data.dataset import Variable
from ermcli.data.factors import columns_of, sources_of
from ermcli.data.functions.algebra import dimension
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.data.terms import terms_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, coded, with_nan
from ermcli.model.columns import Column
from ermcli.render.numbers import frequency_text
from ermcli.results import Matrix, Stored, Stripe, check_matrix_size
from ermcli.syntax import (
    Assignment,
    Call,
    Choice,
    Exclusive,
    Exp,
    Flag,
    Integer,
    Name,
    NewVarname,
    Option,
    Optional,
    Real,
    Sequence,
    Terms,
    Text,
    Trait,
    Varlist,
    Varname,
    command,
)

_WEIGHTS = "aweight fweight iweight pweight"


@command(
    "mkmat",
    "Copy variables into matrices",
    Varlist(numeric=True),
    if_in=True,
    options=[
        *(Option("MATrix", Name()), Flag("NOMISsing"), Flag("obs"), Option("NCHar", Integer(1, 32), default=32)),
        *(Option("ROWNames", Varname()), Option("ROWEq", Varname()), Option("ROWPREfix", Text(), default="")),
        Exclusive("obs", "rownames"),
    ],
)
def mkmat(session: Session, call: Call) -> None:
    names = call.arguments
    selection = Selection.of(session, call).complete(names if call["nomissing"] else []).require_rows()
    check_matrix_size(dimension(selection.n_rows) * (len(names) if call["matrix"] else 1))
    rows = _row_names(selection, call)
    for name, columns in [(call["matrix"], names)] if call["matrix"] else [(name, [name]) for name in names]:
        store_matrix(session, name, Matrix.of(np.column_stack([*map(selection.doubles, columns)]), rows, columns))


def _row_names(selection: Selection, call: Call) -> list[Stripe]:
    def texts(name: str) -> list[str]:
        levels = selection.levels(name)
        distinct = [text.replace(" ", "_").replace(".", "_") for text in levels.texts(selection.data, use_labels=False)]
        return [distinct[code][: call["nchar"]] for code in levels.groups.codes]

    if call["rownames"]:
        names = texts(call["rownames"])
    elif call["obs"]:
        names = [str(row + 1) for row in np.flatnonzero(selection.rows)]
    else:
        names = [f"{'' if call['rowprefix'] else 'r'}{row + 1}" for row in range(selection.n_rows)]
    equations = texts(call["roweq"]) if call["roweq"] else [""] * len(names)
    return [Stripe(equation, call["rowprefix"] + name or "_") for equation, name in zip(equations, names, strict=True)]


@command(
    "svmat",
    "Copy the columns of a matrix into new variables",
    Sequence(Optional(Choice(*NUMERIC_TYPES), "float"), Exp(matrix=True)),
    options=[Option("Names", Name())],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def svmat(session: Session, call: Call) -> None:
    storage, expression = call.arguments
    matrix = existing_matrix(session, expression)
    names = _variable_names(matrix.columns, expression.text, call["names"])
    check_new_names(session, map(Name().parse, names))
    n_rows = max(len(matrix.rows), session.data.n_rows)
    if n_rows > session.data.n_rows:
        session.console.print(f"Number of observations (_N) was {session.data.n_rows:,}, now {n_rows:,}.")
        session.data = lengthened(session.data, n_rows - session.data.n_rows)
    columns = np.vstack([matrix.values, np.full((n_rows - len(matrix.rows), len(names)), MISSING)]).T.copy()
    variables = (Variable.of(name, column, storage) for name, column in zip(names, columns, strict=True))
    session.data = session.data.with_variables(*variables)


def _variable_names(columns: Items[Stripe], matrix_name: str, rule: str | None) -> list[str]:
    if rule in ("col", "eqcol", "matcol"):
        return [{"col": "", "eqcol": own.equation or "_", "matcol": matrix_name}[rule] + own.name for own in columns]
    return [f"{rule or matrix_name}{position + 1}" for position in range(len(columns))]


@command(
    "MATrix SCOre",
    "Make the linear combination of variables that a row of coefficients names",
    Assignment(NewVarname(may_exist=True), Exp(matrix=True)),
    if_in=True,
    options=[Option("EQuation", Text(), default="#1"), Option("Missval", Real()), Flag("replace")],
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def score(session: Session, call: Call) -> None:
    new, expression = call.arguments
    if not call["replace"]:
        session.check_new_variables((new,))
    if (new.type or "").startswith("str"):
        raise StataError(109, f"type mismatch: {new.name} must be numeric")
    selection = Selection.of(session, call)
    total = np.zeros(selection.n_rows)
    for name, coefficient in _equation(existing_matrix(session, expression), call["equation"]):
        column = Column.parse(name)
        if column is None:
            raise StataError(111, f"{name} not found")
        present = selection.sources.complete(part.source for part in column.parts)
        total += coefficient * np.where(
            present, selection.sources.column(column), np.float64(call.get("missval", np.nan))
        )
    if call["replace"]:
        variable = assigned(session.data[new.name], selection.rows, coded(total))
    else:
        variable = Variable.of(new.name, selection.spread(coded(total)), new.type or session.settings.type)
    session.data = session.data.with_variables(variable)


def _equation(coefficients: Matrix, wanted: str) -> list[tuple[str, float]]:
    """The names and coefficients of the equation given by its name, or as #1, #2, ...."""
    if len(coefficients.rows) != 1:
        raise StataError(503, "conformability error: the coefficients must be one row")
    equations = dict.fromkeys(column.equation for column in coefficients.columns)
    equation = {f"#{position}": name for position, name in enumerate(equations, start=1)}.get(wanted, wanted)
    if equation not in equations:
        raise StataError(303, f"equation {wanted} not found")
    pairs = zip(coefficients.columns, with_nan(coefficients.values[0]), strict=True)
    return [(column.name, coefficient) for column, coefficient in pairs if column.equation == equation]


@command(
    "MATrix ACcum",
    "The cross products X'X",
    Assignment(Name(), Terms()),
    if_in=True,
    weights=_WEIGHTS,
    options=[Flag("NOConstant"), Flag("Deviations"), Option("Means", Name())],
    traits=Trait.DEFINES_NAME,
)
def accum(session: Session, call: Call) -> None:
    names, columns, weights = _design(session, call)
    means = columns @ weights / weights.sum()
    if call["deviations"]:
        columns = columns - np.where(np.array(names) == "_cons", 0, means)[:, None]
    session.console.print(f"(obs={frequency_text(session.r.scalar('N'))})")
    products = (columns * weights) @ columns.T
    store_matrix(session, call.arguments[0], Matrix.of((products + products.T) / 2, names, names))
    if call["means"]:
        store_matrix(session, call["means"], Matrix.of(means, ["_cons"], names))


@command(
    "MATrix VECACcum",
    "The cross products y'X of the first variable with the others",
    Assignment(Name(), Terms()),
    if_in=True,
    weights=_WEIGHTS,
    options=[Flag("NOConstant")],
    traits=Trait.DEFINES_NAME,
)
def vecaccum(session: Session, call: Call) -> None:
    names, columns, weights = _design(session, call)
    if len(names) < 2:
        raise StataError(102, "too few variables specified")
    store_matrix(session, call.arguments[0], Matrix.of(columns[1:] @ (columns[0] * weights), names[:1], names[1:]))


def _design(session: Session, call: Call) -> tuple[list[str], Floats, Floats]:
    """The names, the columns (one to a row) and the weights of the complete rows, whose number goes into r(N)."""
    terms = terms_of(call.arguments[1], session.expand_varlist)
    selection = Selection.of(session, call).complete(sources_of(terms)).require_rows()
    columns = columns_of(terms, selection.sources, np.ones(selection.n_rows, dtype=bool))
    columns += [] if call["noconstant"] else [Column(())]
    weights = selection.frequencies(np.arange(selection.n_rows), selection.n_rows)
    session.r = Stored.of(N=selection.n_rows if selection.weight_type in ("aweight", "pweight") else weights.sum())
    values = np.array([selection.sources.column(column) for column in columns], dtype=np.float64)
    return [column.name for column in columns], values, weights
