"""estadd, which adds results to estimates."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from ermcli.commands.framework.named_estimates import named_estimates, update_estimates
from ermcli.commands.output.tables.vectors import outcome_summary, regressor_summary, standardized
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.numbers import number_text
from ermcli.results import Matrix, Result
from ermcli.syntax import (
    Assignment,
    Call,
    Either,
    Exp,
    Flag,
    Name,
    Optional,
    Parenthesized,
    Sequence,
    Text,
    Trait,
    Words,
    command,
    parse_expression,
)
from ermcli.syntax.outline import leading_name
from ermcli.wording import plural


class ResultByName(Exp):
    """`r(p)` alone, which gives its name to the scalar."""

    def parse(self, text: str) -> tuple[str, object]:  # type: ignore[override]
        _, rest = leading_name(text)
        return Name().parse(rest.removeprefix("(").removesuffix(")").strip()), super().parse(text)


_ADD_OPTIONS = [Flag("Replace"), Flag("Quietly")]
_SUMMARIES = [Flag(name) for name in ("MEan", "sd", "MIn", "MAx", "sum")]
_SCALAR = Either(ResultByName(), Sequence(Name(), Exp()), Assignment(Name(), Exp()))


@command(
    "estadd SCAlar",
    "Add a scalar to e()",
    _SCALAR,
    options=_ADD_OPTIONS,
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_scalar(session: Session, call: Call) -> None:
    name, expression = call.arguments
    _add(session, call, lambda: {name: session.number(expression)})


@command(
    "estadd LOCal",
    "Add a text to e()",
    Text(asis=True),
    options=_ADD_OPTIONS,
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_local(session: Session, call: Call) -> None:
    name, rest = leading_name(call.arguments)

    def text() -> str:
        value = session.scalar(parse_expression(rest[1:])) if rest.startswith("=") else Text().parse(rest)
        return value if isinstance(value, str) else f"{value:.16g}"

    _add(session, call, lambda: {Name().parse(name): text()})


_MATRIX = Either(ResultByName(matrix=True), Assignment(Name(), Optional(Exp(matrix=True))))


@command(
    "estadd MATrix",
    "Add a matrix to e()",
    _MATRIX,
    options=_ADD_OPTIONS,
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_matrix(session: Session, call: Call) -> None:
    name, expression = call.arguments
    _add(session, call, lambda: {name: session.matrix(expression or Exp(matrix=True).parse(name))})


@command(
    "estadd ysumm",
    "Add the outcome's mean, s.d. and range to e()",
    options=[_ADD_OPTIONS, _SUMMARIES],
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_ysumm(session: Session, call: Call) -> None:
    _add(session, call, lambda: outcome_summary(session, session.current_estimates(), _summaries(call)))


@command(
    "estadd beta",
    "Add standardized coefficients to e()",
    options=_ADD_OPTIONS,
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_beta(session: Session, call: Call) -> None:
    call = replace(call, options={**call.options, "replace": True})  # regress has left an e(beta) of its own
    _add(session, call, lambda: {"beta": standardized(session, session.current_estimates())})


@command(
    "estadd r",
    "Add a result in r() to e(), under its own name",
    Parenthesized(Name()),
    options=_ADD_OPTIONS,
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_r(session: Session, call: Call) -> None:
    result = session.find_result("r", call.arguments)
    if result is None:
        raise StataError(111, f"r({call.arguments}) not found")
    _add(session, call, lambda: {call.arguments: result})


@command(
    "estadd summ",
    "Add the regressors' means, s.d. and ranges to e()",
    options=[_ADD_OPTIONS, _SUMMARIES],
    prefix="optional",
    traits=Trait.NAMES_AFTER_COLON,
)
def estadd_summ(session: Session, call: Call) -> None:
    _add(session, call, lambda: regressor_summary(session, session.current_estimates(), _summaries(call)))


def _summaries(call: Call) -> list[str]:
    return [flag.name for flag in _SUMMARIES if call[flag.name]] or ["mean", "sd", "min", "max"]


def _add(session: Session, call: Call, compute: Callable[[], Mapping[str, Result]]) -> None:
    """The values are computed for each model after the colon, with that model active."""
    active, changes = session.estimates, []
    for model, estimates in named_estimates(session, Words().parse(call.inner)):
        session.estimates = estimates
        added = compute()
        for name in added:
            refuse_existing(session, name, call["replace"])
        changes.append((model, estimates.edited(**added)))
    session.estimates = active
    for model, changed in changes:
        update_estimates(session, model, changed)
    if not call["quietly"] and not call.inner:
        kinds, texts = zip(*map(_described, added.values()), strict=True)
        lines = [f"{f'e({name})':>22} {text}" for name, text in zip(added, texts, strict=True)]
        what = "matrices" if kinds[0] == "matrix" and len(added) > 1 else plural(kinds[0], len(added))
        session.console.print(["", f"added {what}:", *lines])


def _described(value: Result) -> tuple[str, str]:
    if isinstance(value, Matrix):
        return "matrix", f":  {len(value.rows)} x {len(value.columns)}"
    return ("macro", f': "{value}"') if isinstance(value, str) else ("scalar", "= " + number_text(value, "%10.0g"))


def refuse_existing(session: Session, name: str, replacing: bool) -> None:
    if name in ("b", "V", "sample"):
        raise StataError(198, f"e({name}) may not be changed")
    if name in session.e and not replacing:
        raise StataError(110, f"e({name}) already defined; add the option replace to change it")
