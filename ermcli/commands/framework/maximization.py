"""The maximize options, and the iteration log that they control."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.model.names import find
from ermcli.normal import notice
from ermcli.optimize.fit import Iteration
from ermcli.optimize.newton import MaximizeOptions
from ermcli.render.descriptive.matrices import MatrixStyle, matrix_lines
from ermcli.render.header import iteration_line
from ermcli.render.numbers import number_text
from ermcli.results import Matrix, Stripe
from ermcli.syntax import (
    Call,
    Choice,
    Clause,
    Exclusive,
    Flag,
    Integer,
    Option,
    Options,
    ParseTree,
    Real,
    Rule,
    Switch,
    Syntax,
    parse_expression,
)
from ermcli.syntax.parser import branches, tokens

_TECHNIQUE = Choice("nr", "bhhh", "dfp", "bfgs")
_ITERATIONS_PER_TURN = 5


def _turn(technique: str, iterations: int | str = _ITERATIONS_PER_TURN) -> tuple[str, int]:
    return _TECHNIQUE.parse(technique), int(Integer(1).checked(float(iterations)))


def _techniques(tree: ParseTree, text: str) -> tuple[tuple[str, int], ...]:
    return tuple(_turn(*tokens(turn)) for turn in branches(tree))


_TECHNIQUES = Rule("estimation", "techniques", _techniques, usage="nr|bhhh|dfp|bfgs [#] ...")
_STARTS = Syntax(
    Rule("coefficients", "starts", usage="matname | name=# ... | # ..."), options=[Flag("skip"), Flag("copy")]
)
MAXIMIZE: Options = [
    Option("ITERate", Integer(0, 16_000), help="the most iterations"),
    Option("TECHnique", _TECHNIQUES, default=MaximizeOptions.techniques, help="the algorithms, which take turns"),
    Flag("DIFficult", help="step differently where the likelihood is not concave"),
    Option("from", _STARTS, help="starting values"),
    Option("MULTIstart", Integer(1, 1000), default=0, help="also search from this many other starting correlations"),
    Flag("NOCHECKs", help="do not look for other maxima, nonnormal errors or weak instruments"),
    Option("TOLerance", Real(0), default=MaximizeOptions.tolerance, help="for the change in the coefficients"),
    Option("LTOLerance", Real(0), default=MaximizeOptions.ltolerance, help="for the change in the log likelihood"),
    Option("NRTOLerance", Real(0), default=MaximizeOptions.nrtolerance, help="for the scaled gradient"),
    Flag("NONRTOLerance", help="do not test the scaled gradient"),
    Switch("LOg", help="show the iteration log"),
    Flag("TRace", help="log the coefficients"),
    Flag("GRADient", help="log the gradient"),
    Flag("HESSian", help="log the negative Hessian"),
    Flag("showstep", help="log the length of each step"),
    Flag("SHOWTOLerance", help="log the scaled gradient"),
    Exclusive("nrtolerance", "nonrtolerance"),
]


def maximize_options(session: Session, call: Call, names: Sequence[Stripe]) -> MaximizeOptions:
    return MaximizeOptions(
        techniques=call["technique"],
        iterations=call.get("iterate", session.settings.maxiter),
        tolerance=call["tolerance"],
        ltolerance=call["ltolerance"],
        nrtolerance=None if call["nonrtolerance"] else call["nrtolerance"],
        difficult=call["difficult"],
        start=_start(session, call["from"], names) if call.given("from") else None,
        multistart=call["multistart"],
    )


def shows_log(session: Session, call: Call) -> bool:
    return call.get("log", session.settings.iterlog) and session.console.shows()


@contextmanager
def iteration_log(
    session: Session, call: Call, names: Sequence[Stripe], pseudo: bool
) -> Iterator[Callable[[Iteration], None] | None]:
    """Yield the maximizer's observer, with a progress display for a long fit and a word if kernels are compiled."""
    technique = "nr" if len(call["technique"]) > 1 else call["technique"][0][0]

    def observe(iteration: Iteration) -> None:
        nonlocal technique
        if iteration.technique != technique and len(call["technique"]) > 1:
            technique = iteration.technique
            session.console.print(f"({'switching' if iteration.number else 'setting'} technique to {technique})")
        session.console.print(_iteration_lines(call, iteration, names, pseudo))

    def compiling() -> None:
        with session.console.noisily():
            session.console.note(notice.message())

    notice.listeners.append(compiling)
    try:
        with session.console.progress(f"Fitting {call.command.name}"):
            yield observe if shows_log(session, call) else None
    finally:
        notice.listeners.remove(compiling)


def _iteration_lines(call: Call, iteration: Iteration, names: Sequence[Stripe], pseudo: bool) -> Iterator[str]:
    yield iteration_line(iteration.number, iteration.loglik, pseudo, iteration.note)
    if call["showstep"] and iteration.number:
        yield f"              Step length = {number_text(iteration.step_length, '%9.0g')}"
    if call["showtolerance"]:
        yield f"              g inv(H) g' = {number_text(iteration.scaled_gradient, '%9.0g')}"
    hessian = iteration.hessian if call["hessian"] else None
    for option, title, values in (
        ("trace", "Coefficient vector:", iteration.b),
        ("gradient", "Gradient vector:", iteration.gradient if call["gradient"] else None),
        ("hessian", "Negative Hessian:", None if hessian is None else -hessian),
    ):
        if call[option] and values is not None:
            yield from (
                title,
                *matrix_lines(Matrix.of(values, names if values.ndim == 2 else None, names), MatrixStyle()),
                "",
            )


def _start(session: Session, clause: Clause, names: Sequence[Stripe]) -> Floats:
    """NaN where from() gives no value."""
    tree: ParseTree = clause.arguments
    typed = tokens(tree)
    if tree.data == "matrices":
        given = [entry for name in typed for entry in _entries(session, name)]
    elif tree.data == "named":
        given = list(zip(typed[::2], map(float, typed[1::2]), strict=True))
    elif clause["copy"]:
        given = [("", float(token)) for token in typed]
    else:
        raise StataError(198, "from() with a list of numbers needs its suboption copy")

    if clause["copy"]:
        if len(given) != len(names):
            raise StataError(503, f"conformability error: from() has {len(given)} values for {len(names)} parameters")
        return np.array([value for _, value in given])
    start = np.full(len(names), np.nan)
    for name, value in given:
        try:
            start[find(names, name)] = value
        except StataError:
            if not clause["skip"]:
                raise StataError(
                    111, f"from(): the model has no parameter {name}; the suboption skip ignores it"
                ) from None
    return start


def _entries(session: Session, name: str) -> list[tuple[str, float]]:
    matrix = session.value(parse_expression(name, True))
    if not isinstance(matrix, Matrix) or len(matrix.rows) != 1:
        raise StataError(503, f"conformability error: from() needs a row vector, and {name} is not one")
    return list(zip(map(str, matrix.columns), with_nan(matrix.values[0]), strict=True))
