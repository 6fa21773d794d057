"""ermcli --keep-going: going on after a failed command, without letting anything older stand in for its results.

What the command should have made, which `intended.py` judges, is recorded as absent. A later command that needs any of
that fails with NotRun, and what it should have made is absent in turn. An unknown command may have done anything: it
leaves e(), r() and the current graph absent, and the data doubtful.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase

from ermcli.errors import FailedLine, NotRun, StataError
from ermcli.interpreter.absences import Absences
from ermcli.interpreter.dispatch import parse_call, run_call
from ermcli.interpreter.doubts import set_doubts
from ermcli.interpreter.expansion import PlainReferences
from ermcli.interpreter.intended import UNKNOWN_MACRO, IntendedCommand, intended_commands
from ermcli.interpreter.reading import preview
from ermcli.interpreter.state import SessionState
from ermcli.results import Stored
from ermcli.syntax import Trait
from ermcli.syntax.blocks import Statement
from ermcli.syntax.outline import leading_name
from ermcli.wording import counted

_WORD = re.compile(r"[\w*?~]+")
_QUOTED = re.compile(r'"[^"]*"')
_LEAVES_R = Trait.DEFINES_NAME | Trait.DEFINES_LOCAL | Trait.DEFINES_GLOBAL | Trait.KEEPS_RESULTS


def check_needs(session: SessionState, absences: Absences, line: str) -> None:
    """Refuse a line that would run, but with something else in place of what is absent.

    That is a macro that would be empty, a name that now abbreviates another, or a wildcard that misses a variable.
    """
    if macro := absences.absent_macro_in(line):
        raise macro
    absent = _still_absent(session, absences)
    if not absent:
        return
    made_here = [name for intended in intended_commands(session, line) for name in intended.names()]
    _, arguments = leading_name(line)
    typed = _WORD.findall(_QUOTED.sub("", arguments))
    for word in typed:
        is_read = typed.count(word) > made_here.count(word)
        if word in absent and is_read:
            if any(name.startswith(word) for name in session.data.variables):
                raise NotRun(111, word, absent[word])
        elif word.strip("*?~"):
            for name in absent:
                if name != word and fnmatchcase(name, word):
                    raise NotRun(111, name, absent[name])


def explained(session: SessionState, absences: Absences, error: StataError, line: str) -> StataError:
    """The error as a consequence of an earlier failure, if that is what it is."""
    absent = _still_absent(session, absences)
    if isinstance(error, NotRun):
        return error
    complaint = error.message.partition(";")[0]  # without any suggestion of another name
    missed = [word for word in _WORD.findall(complaint) if word in absent and word in line]
    if macro := absences.absent_macro_in(error.message):
        found = macro
    elif error.code == 111 and missed:
        found = NotRun(111, missed[0], absent[missed[0]])
    elif absences.condition and session.frame.last_condition is None and "preceding if" in error.message:
        found = NotRun(198, "the condition", absences.condition)
    else:
        return error
    found.location = error.location
    return found


def record_failure(
    session: SessionState, absences: Absences, error: StataError, statement: Statement, line: str
) -> None:
    """`line` is the statement's text with its macros expanded, if they could be."""
    place = statement.location or "-c"
    error.location = error.location or place
    absences.errors.append(error)
    absences.times_failed[place] += 1
    failure = FailedLine(place, error.cause if isinstance(error, NotRun) else error.location)
    for text in (line, *_lines_within(session, statement)):
        for intended in reversed(list(intended_commands(session, text))):  # the innermost runs first
            _record_absences(session, absences, failure, intended)


def closing_lines(absences: Absences) -> Iterator[str]:
    """Each cause, with the lines that were not run because of it."""
    firsts: dict[tuple[str | None, bool], StataError] = {}  # a line in a loop is listed once
    for error in absences.errors:
        firsts.setdefault((error.location, isinstance(error, NotRun)), error)
    causes = [error for error in firsts.values() if not isinstance(error, NotRun)]
    consequences = [error for error in firsts.values() if isinstance(error, NotRun)]
    more = f", and {len(consequences):,} more could not be run" if consequences else ""
    yield f"{counted(len(causes), 'command')} failed{more}:"
    for cause in causes:
        times = absences.times_failed[str(cause.location)]
        repeats = f" ({times:,} times)" if times > 1 else ""
        first_line = cause.message.partition("\n")[0]
        yield f"  {cause.location}: r({cause.code}); {first_line}{repeats}"
        for error in consequences:
            if error.cause == cause.location:
                yield f"      {error.location}: {error.message}"


def _still_absent(session: SessionState, absences: Absences) -> dict[str, FailedLine]:
    """The absent names, from which those that a later command has made are first removed."""
    made = session.data.variables.keys() | session.scalars.keys() | session.matrices.keys()
    absences.names = {name: failure for name, failure in absences.names.items() if name not in made}
    absences.earlier_variables = {name: found for name, found in absences.earlier_variables.items() if name not in made}
    return absences.names


def _lines_within(session: SessionState, statement: Statement) -> Iterator[str]:
    """The lines of a block that was not run. The definition of a program makes nothing."""
    if statement.contents is not None:
        return
    for inner in statement.body or ():
        yield preview(PlainReferences(session, UNKNOWN_MACRO), inner.text)
        yield from _lines_within(session, inner)


def _record_absences(session: SessionState, absences: Absences, failure: FailedLine, intended: IntendedCommand) -> None:
    traits, command = intended.traits, intended.command
    if Trait.BRANCHES in traits:
        session.frame.last_condition = None
        absences.condition = failure
    if Trait.POSTS_ESTIMATES in traits and not intended.is_replay:
        from ermcli.specification.estimates import Estimates

        session.estimates = Estimates(Stored(failure=failure))
    if Trait.STORES_ESTIMATES in traits and command is not None:
        _store_absent_estimates(session, absences, command.name, intended.typed.arguments)
    holds_other_commands = command is not None and (command.wraps or command.block)
    if not (traits & _LEAVES_R or holds_other_commands):
        session.r = Stored(failure=failure)
    if Trait.DRAWS_GRAPH in traits:
        absences.graphs[""] = absences.graphs[intended.graph_name()] = failure
    if absences.draws is None and intended.moves_random_stream:
        absences.draws = failure
    _record_macros(session, absences, failure, intended)
    _record_names(session, absences, failure, intended)
    for name in intended.files():
        absences.files[session.resolve_path(name)] = name, failure


def _record_names(session: SessionState, absences: Absences, failure: FailedLine, intended: IntendedCommand) -> None:
    """The data become doubtful unless the command would only have added to them."""
    names, traits = intended.names(), intended.traits
    absences.names |= dict.fromkeys(names, failure)
    scalars_and_matrices = intended.matrices() if Trait.CHANGES_DATA in traits else names
    for name in scalars_and_matrices:
        session.scalars.pop(name, None)
        session.matrices.pop(name, None)
    if Trait.CHANGES_DATA not in traits:
        return
    variables = [name for name in names if name not in scalars_and_matrices]
    new = [name for name in variables if not any(_may_be(existing, name) for existing in session.data.variables)]
    for name in new:
        absences.earlier_variables.setdefault(name, set(session.data.variables))
    only_adds = Trait.DEFINES_NAME in traits and new and new == variables
    if not (only_adds or Trait.KEEPS_VALUES in traits):
        set_doubts(session, absences, (*absences.doubts, failure.place))


def _may_be(name: str, typed: str) -> bool:
    """Whether what was typed, perhaps with macros whose values are unknown, could be this name."""
    return fnmatchcase(name, typed.replace(UNKNOWN_MACRO, "*"))


def _store_absent_estimates(session: SessionState, absences: Absences, command: str, name: str) -> None:
    """Let the command store the mark of absent estimates, under whatever name it would have chosen."""
    estimates = session.estimates
    if estimates is None or estimates.stored.failure is None:
        return
    if UNKNOWN_MACRO in name:
        session.stored_estimates |= {stored: estimates for stored in session.stored_estimates if _may_be(stored, name)}
        return
    absences.stores_absent_estimates = True
    with suppress(StataError), session.console.silently():
        run_call(session, parse_call(session, f"{command} {name}"))
    absences.stores_absent_estimates = False


def _record_macros(session: SessionState, absences: Absences, failure: FailedLine, intended: IntendedCommand) -> None:
    scopes = (session.macros.set_local, intended.local_macros()), (session.macros.set_global, intended.global_macros())
    for define, names in scopes:
        for name in names:
            with suppress(StataError):
                define(name, absences.new_macro_mark(failure))
