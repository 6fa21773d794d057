"""eststo, which stores estimates for esttab, and estadd, which adds results to them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count

from ermcli.commands.estimates.selection import named_estimates, update_estimates
from ermcli.commands.estimates.store import list_stored, store
from ermcli.commands.tables.kinds import Labelled
from ermcli.commands.tables.prefix import run_inner
from ermcli.commands.tables.vectors import outcome_summary, standardized
from ermcli.errors import StataError
from ermcli.render.coefficients import number_text
from ermcli.results import Matrix, Result
from ermcli.session import Session
from ermcli.syntax import (
    Assignment,
    Call,
    Either,
    Exp,
    Flag,
    Name,
    Option,
    Optional,
    Repeated,
    Sequence,
    Syntax,
    Text,
    Words,
    command,
    parse_expression,
)
from ermcli.syntax.outline import leading_name


@dataclass
class Listed:
    names: list[str] = field(default_factory=list)


def listed_names(session: Session) -> list[str]:
    """What eststo has stored and nothing has dropped: the models of an esttab that names none."""
    listed = session.state(Listed)
    listed.names = [name for name in listed.names if name in session.stored_estimates]
    return listed.names


@command(
    "eststo",
    "Store the active estimates, or those of a command, for esttab",
    Optional(Name()),
    options=[
        Option("Title", Text()),
        Option("Prefix", Name(), default="est"),
        Option("ADDscalars", Syntax(Labelled(), options=[Flag("Replace")])),
    ],
    prefix="optional",
    prefixes="by",
    atomic=False,
)
def eststo(session: Session, call: Call) -> None:
    added = call["addscalars"].arguments if call["addscalars"] else []
    if len(added) % 2:
        raise StataError(198, "option addscalars() takes pairs of a name and an expression")
    scalars = {Name().parse(name): parse_expression(text) for name, text in zip(added[::2], added[1::2], strict=True)}
    if call.inner:
        run_inner(session, call)
    estimates = session.current_estimates()
    for name in scalars:
        _refuse_existing(session, name, call["addscalars"]["replace"])
    session.estimates = estimates.updated(**{name: session.number(value) for name, value in scalars.items()})
    listed = listed_names(session)
    automatic = (f"{call['prefix']}{number}" for number in count(len(listed) + 1))
    name = call.arguments or next(name for name in automatic if name not in listed)
    store(session, name, call["title"])
    listed += [name] if name not in listed else []
    if not call.arguments:
        session.console.print(f"({name} stored)")


@command("eststo clear", "Forget the estimates that eststo stored")
def eststo_clear(session: Session, call: Call) -> None:
    for name in listed_names(session):
        del session.stored_estimates[name]


@command("eststo drop", "Forget some of the estimates that eststo stored, by name or number", Repeated(Text()))
def eststo_drop(session: Session, call: Call) -> None:
    numbered = {str(number): name for number, name in enumerate(listed_names(session), start=1)}
    for name, _ in named_estimates(session, [numbered.get(word, word) for word in call.arguments]):
        session.stored_estimates.pop(name, None)
        session.console.print(f"({name} dropped)")


@command("eststo dir", "List the estimates that eststo stored")
def eststo_dir(session: Session, call: Call) -> None:
    list_stored(session, listed_names(session))


class ResultByName(Exp):
    """`r(p)` alone, which gives its name to the scalar."""

    def parse(self, text: str) -> tuple[str, object]:  # type: ignore[override]
        _, rest = leading_name(text)
        return Name().parse(rest.removeprefix("(").removesuffix(")").strip()), super().parse(text)


_ADD_OPTIONS = [Flag("Replace"), Flag("Quietly")]
_SCALAR = Either(ResultByName(), Sequence(Name(), Exp()), Assignment(Name(), Exp()))


@command("estadd SCAlar", "Add a scalar to e()", _SCALAR, options=_ADD_OPTIONS, prefix="optional")
def estadd_scalar(session: Session, call: Call) -> None:
    name, expression = call.arguments
    _add(session, call, lambda: {name: session.number(expression)})


@command("estadd LOCal", "Add a text to e()", Text(asis=True), options=_ADD_OPTIONS, prefix="optional")
def estadd_local(session: Session, call: Call) -> None:
    name, rest = leading_name(call.arguments)

    def text() -> str:
        value = session.scalar(parse_expression(rest[1:])) if rest.startswith("=") else Text().parse(rest)
        return value if isinstance(value, str) else f"{value:.16g}"

    _add(session, call, lambda: {Name().parse(name): text()})


_MATRIX = Either(ResultByName(matrix=True), Assignment(Name(), Optional(Exp(matrix=True))))


@command("estadd MATrix", "Add a matrix to e()", _MATRIX, options=_ADD_OPTIONS, prefix="optional")
def estadd_matrix(session: Session, call: Call) -> None:
    name, expression = call.arguments
    _add(session, call, lambda: {name: session.matrix(expression or Exp(matrix=True).parse(name))})


@command("estadd ysumm", "Add the outcome's mean, s.d. and range to e()", options=_ADD_OPTIONS, prefix="optional")
def estadd_ysumm(session: Session, call: Call) -> None:
    _add(session, call, lambda: outcome_summary(session, session.current_estimates()))


@command("estadd beta", "Add standardized coefficients to e()", options=_ADD_OPTIONS, prefix="optional")
def estadd_beta(session: Session, call: Call) -> None:
    _add(session, call, lambda: {"beta": standardized(session, session.current_estimates())})


def _add(session: Session, call: Call, compute: Callable[[], Mapping[str, Result]]) -> None:
    """The values are computed for each model after the colon, with that model active."""
    active, changes = session.estimates, []
    for model, estimates in named_estimates(session, Words().parse(call.inner)):
        session.estimates = estimates
        added = compute()
        for name in added:
            _refuse_existing(session, name, call["replace"])
        changes.append((model, estimates.updated(**added)))
    session.estimates = active
    for model, changed in changes:
        update_estimates(session, model, changed)
    if not call["quietly"] and not call.inner:
        kinds, texts = zip(*map(_described, added.values()), strict=True)
        lines = [f"{f'e({name})':>22} {text}" for name, text in zip(added, texts, strict=True)]
        session.console.print(["", f"added {kinds[0]}{'s' * (len(added) > 1)}:", *lines])


def _described(value: Result) -> tuple[str, str]:
    if isinstance(value, Matrix):
        return "matrix", f":  {len(value.rows)} x {len(value.columns)}"
    return ("macro", f': "{value}"') if isinstance(value, str) else ("scalar", "= " + number_text(value, "%10.0g"))


def _refuse_existing(session: Session, name: str, replacing: bool) -> None:
    if name in ("b", "V", "sample"):
        raise StataError(198, f"e({name}) may not be changed")
    if name in session.e and not replacing:
        raise StataError(110, f"e({name}) already defined; add the option replace to change it")
