"""by and bysort."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from ermcli.data.dataset import Dataset
from ermcli.data.groups import is_sorted_by, run_starts, sorted_data
from ermcli.data.labelled import labelled_texts
from ermcli.errors import StataError
from ermcli.interpreter.dispatch import is_break
from ermcli.interpreter.prefixes import unwrap
from ermcli.interpreter.scripts import report
from ermcli.interpreter.session import Session
from ermcli.render.grid import ruler
from ermcli.syntax import Call, Clause, Command, Context, Flag, Terms, Trait, Varlist, command
from ermcli.syntax.nodes import TermGroup, VarlistNode


class ByVariables(Terms):
    """`groups [(order)]`, giving the two lists of names."""

    usage = "varlist [(varlist)]"

    def bind(self, parsed: tuple[VarlistNode, ...], context: Context) -> tuple[list[str], list[str]]:
        groups, order = (parsed[:-1], parsed[-1:]) if isinstance(parsed[-1], TermGroup) else (parsed, ())
        if not groups:
            raise StataError(100, "varlist required")
        return Varlist().bind(groups, context), context.expand_varlist(order)


_OPTIONS = [Flag("Sort"), Flag("rc0")]


@command(
    "by",
    "Repeat a command for each group",
    ByVariables(),
    options=_OPTIONS,
    prefix=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def by(session: Session, call: Call) -> None:
    _run_by(session, call, call["sort"])


@command(
    "BYSort",
    "Sort, then repeat a command for each group",
    ByVariables(),
    options=_OPTIONS,
    prefix=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def bysort(session: Session, call: Call) -> None:
    _run_by(session, call, sort=True)


def _run_by(session: Session, call: Call, sort: bool) -> None:
    names, order = call.arguments
    if sort:
        session.data = sorted_data(session.data, names + order)
    elif not is_sorted_by(session.data, names + order):
        raise StataError(5, f"not sorted; use bysort, or first sort {' '.join(names + order)}")
    unwrapped = unwrap(session, call.inner)
    with unwrapped.volume(session):
        inner = replace(session.parse(unwrapped.line), by=tuple(names))
        check_repeatable(inner.command, inner)
        if inner.command.handles_by:
            session.run_call(inner)
        else:
            _repeat(session, inner, names, call["rc0"])


def check_repeatable(inner: Command, clause: Clause | None) -> None:
    if "by" not in inner.prefixes:
        raise StataError(190, f"{inner.name} may not be combined with by")
    if clause and clause.range is not None:
        raise StataError(190, "in may not be combined with by")


def _repeat(session: Session, inner: Call, names: list[str], past_errors: bool) -> None:
    program = session.programs.get(inner.command.spellings[0])
    for heading, group in _groups(session.data, names):
        if not (program and program.hides_groups):
            session.console.print(["", ruler(session.settings.linesize - 1), f"-> {heading}"])
        try:
            session.run_call(replace(inner, group=group))
        except StataError as error:
            lacks_rows = error.code in (2000, 2001)  # Stata goes on past such a group, even without rc0
            if is_break(error) or not (past_errors or lacks_rows):
                raise
            report(session, error, with_code=False)
    session.console.print()


def _groups(data: Dataset, names: list[str]) -> Iterator[tuple[str, slice]]:
    starts = run_starts([data[name].values for name in names])
    firsts = data.take(starts)
    shown = [labelled_texts(firsts[name], data.labels_of(name)) for name in names]
    for place, (start, stop) in enumerate(pairwise([*starts.tolist(), data.n_rows])):
        yield (
            ", ".join(f"{name} = {texts[place]}" for name, texts in zip(names, shown, strict=True)),
            slice(start, stop),
        )
