"""ermcli --keep-going: going on after a failed command, without letting anything older stand in for its results.

What the command should have made is recorded as absent, going by its declared traits and the words of its line. A later
command that needs any of that fails with NotRun, and what it should have made is absent in turn. An unknown command may
have done anything: it leaves e() and r() absent, and the data doubtful.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase

from ermcli.errors import FailedLine, NotRun, StataError
from ermcli.interpreter.absences import Absences
from ermcli.interpreter.dispatch import identify, parse_call, run_call
from ermcli.interpreter.doubts import set_doubts
from ermcli.interpreter.expansion import PlainReferences
from ermcli.interpreter.reading import preview
from ermcli.interpreter.state import SessionState
from ermcli.results import Stored
from ermcli.syntax import Command, Filename, Optional, Spelling, Trait, unquoted
from ermcli.syntax.blocks import Statement
from ermcli.syntax.outline import Outline, leading_name, outline, split_at_colon, words
from ermcli.wording import counted

_MARK = re.compile("\ue000\\d+\ue001")  # stands in an absent macro; these characters are for private use
_WORD = re.compile(r"[\w*?~]+")
_TYPE = re.compile(r"byte|int|long|float|double|str(\d*|L)")
_UNKNOWN_MACRO = "\ue002"
_ANYTHING = Trait.POSTS_ESTIMATES | Trait.CHANGES_DATA
_REPORTING_FAMILIES = ("estat", "graph")  # even a subcommand unknown here leaves the data and e() alone
_NAMES_ITS_RESULT = Trait.DEFINES_NAME | Trait.DEFINES_LOCAL | Trait.DEFINES_GLOBAL
_NEW_VARIABLE_OPTIONS = [Spelling(name) for name in ("Generate", "into")]


def check_needs(session: SessionState, absences: Absences, line: str) -> None:
    """Refuse a line that would run, but with something else in place of what is absent.

    That is a macro that would be empty, a name that now abbreviates another, or a wildcard that misses a variable.
    """
    if mark := _MARK.search(line):
        raise NotRun(111, "a macro", absences.macros[mark[0]])
    absent = _still_absent(session, absences)
    if not absent:
        return
    arguments = leading_name(line)[1]
    own = [name for _, traits, rest in _commands(session, line) for name in _new_names(traits, rest)]
    typed = _WORD.findall(re.sub(r'"[^"]*"', "", arguments))
    for word in typed:
        if word in absent and typed.count(word) > own.count(word):
            if any(name.startswith(word) for name in session.data.variables):
                raise NotRun(111, word, absent[word])
        elif word.strip("*?~") and (missed := [name for name in absent if name != word and fnmatchcase(name, word)]):
            raise NotRun(111, missed[0], absent[missed[0]])


def explained(session: SessionState, absences: Absences, error: StataError, line: str) -> StataError:
    """The error as a consequence of an earlier failure, if that is what it is."""
    absent = _still_absent(session, absences)
    missed = [word for word in _WORD.findall(error.message.partition(";")[0]) if word in absent and word in line]
    if isinstance(error, NotRun):
        return error
    if mark := _MARK.search(error.message):
        found = NotRun(111, "a macro", absences.macros[mark[0]])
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
        for command, traits, rest in reversed(list(_commands(session, text))):  # the innermost runs first
            _record_absences(session, absences, failure, command, traits, rest)


def closing_lines(absences: Absences) -> Iterator[str]:
    """Each cause, with the lines that were not run because of it."""
    firsts: dict[tuple[str | None, bool], StataError] = {}  # a line in a loop is listed once
    for error in absences.errors:
        firsts.setdefault((error.location, isinstance(error, NotRun)), error)
    causes = [error for error in firsts.values() if not isinstance(error, NotRun)]
    followed = [error for error in firsts.values() if isinstance(error, NotRun)]
    more = f", and {len(followed):,} more could not be run" if followed else ""
    yield f"{counted(len(causes), 'command')} failed{more}:"
    for cause in causes:
        times = absences.times_failed[str(cause.location)]
        first_line = cause.message.partition("\n")[0]
        yield f"  {cause.location}: r({cause.code}); {first_line}{f' ({times:,} times)' if times > 1 else ''}"
        yield from (f"      {error.location}: {error.message}" for error in followed if error.cause == cause.location)


def _still_absent(session: SessionState, absences: Absences) -> dict[str, FailedLine]:
    made = session.data.variables.keys() | session.scalars.keys() | session.matrices.keys()
    absences.names = {name: failure for name, failure in absences.names.items() if name not in made}
    return absences.names


def _lines_within(session: SessionState, statement: Statement) -> Iterator[str]:
    """The lines of a block that was not run. The definition of a program makes nothing."""
    for inner in statement.body or () if statement.contents is None else ():
        yield preview(PlainReferences(session, _UNKNOWN_MACRO), inner.text)
        yield from _lines_within(session, inner)


def _commands(session: SessionState, line: str) -> Iterator[tuple[Command | None, Trait, str]]:
    """Each command of a line from the outside in, with its traits and the text after its name. Little need parse."""
    while line.strip() and not line.lstrip().startswith("*"):
        try:
            command, rest = identify(session, line.strip())
        except StataError:
            name, rest = leading_name(line)
            yield None, Trait(0) if name in _REPORTING_FAMILIES else _ANYTHING, rest
            return
        if command.name in session.programs:
            yield command, _ANYTHING, rest
            return
        line = ""
        with suppress(StataError):
            if command.wraps:
                own, inner = split_at_colon(rest) if command.prefix else ("", command.parse(rest)[1])
                rest, line = own, inner or ""
        is_posting = any(option.word == "post" for option in _outline(rest).options)
        yield command, command.traits | Trait.POSTS_ESTIMATES if is_posting else command.traits, rest


def _outline(text: str) -> Outline:
    with suppress(StataError):
        return outline(text)
    return Outline(text, {}, [])


def _option_words(typed: Outline, *spellings: Spelling) -> list[str]:
    arguments = (one.argument for one in typed.options if one.argument and any(s.matches(one.word) for s in spellings))
    return [word for argument in arguments for word in words(_outline(argument).arguments)]


def _first_name(rest: str) -> list[str]:
    typed = re.findall(rf"[\w*{_UNKNOWN_MACRO}]+", rest)
    if typed[:1] in (["if"], ["in"]):
        return []
    return typed[1:2] if len(typed) > 1 and _TYPE.fullmatch(typed[0]) else typed[:1]


def _new_names(traits: Trait, rest: str) -> list[str]:
    """The variables, scalars and matrices that a command makes or changes by name."""
    names = _option_words(_outline(rest), *_NEW_VARIABLE_OPTIONS)
    return [*names, *(_first_name(rest) if Trait.DEFINES_NAME in traits else ())]


def _record_absences(
    session: SessionState, absences: Absences, failure: FailedLine, command: Command | None, traits: Trait, rest: str
) -> None:
    typed = _outline(rest)
    if Trait.BRANCHES in traits:
        session.frame.last_condition, absences.condition = None, failure
    if Trait.RUNS_DO_FILE in traits:
        traits |= _ANYTHING
    is_replay = command is not None and command.syntax.if_in and not typed.arguments
    if Trait.POSTS_ESTIMATES in traits and not is_replay:
        from ermcli.specification.estimates import Estimates

        session.estimates = Estimates(Stored(failure=failure))
    if Trait.STORES_ESTIMATES in traits and command is not None:
        _store_absent_estimates(session, absences, command, rest)
    if not (traits & (_NAMES_ITS_RESULT | Trait.KEEPS_RESULTS) or (command and (command.wraps or command.block))):
        session.r = Stored(failure=failure)

    _record_macros(session, absences, failure, traits, rest)
    names = _new_names(traits, rest)
    existing = [name for name in names if any(fnmatchcase(one, _pattern(name)) for one in session.data.variables)]
    for name in names:
        absences.names[name] = failure
        if Trait.CHANGES_DATA not in traits:
            session.scalars.pop(name, None)
            session.matrices.pop(name, None)
    is_harmless = Trait.KEEPS_VALUES in traits or (Trait.DEFINES_NAME in traits and names and not existing)
    if Trait.CHANGES_DATA in traits and not is_harmless:
        set_doubts(session, absences, (*absences.doubts, failure.place))
    for name in _files(session, command, traits, typed):
        absences.files[session.resolve_path(name)] = name, failure


def _pattern(name: str) -> str:
    return name.replace(_UNKNOWN_MACRO, "*")


def _store_absent_estimates(session: SessionState, absences: Absences, command: Command, rest: str) -> None:
    """Let the command store the mark of absent estimates, under whatever name it would have chosen."""
    estimates = session.estimates
    if estimates is None or estimates.stored.failure is None:
        return
    name = _outline(rest).arguments
    if _UNKNOWN_MACRO in name:
        session.stored_estimates |= {
            one: estimates for one in session.stored_estimates if fnmatchcase(one, _pattern(name))
        }
        return
    absences.stores_absent_estimates = True
    with suppress(StataError), session.console.silently():
        run_call(session, parse_call(session, f"{command.name} {name}"))
    absences.stores_absent_estimates = False


def _record_macros(session: SessionState, absences: Absences, failure: FailedLine, traits: Trait, rest: str) -> None:
    """An absent macro holds a mark, which passes into every line, and so every other macro, that uses it."""
    mark = f"\ue000{len(absences.macros)}\ue001"
    locals_ = [
        *_option_words(_outline(rest), Spelling("Local")),
        *(_first_name(rest) if Trait.DEFINES_LOCAL in traits else ()),
    ]
    globals_ = _first_name(rest) if Trait.DEFINES_GLOBAL in traits else []
    for define, names in ((session.macros.set_local, locals_), (session.macros.set_global, globals_)):
        for name in names:
            absences.macros[mark] = failure
            with suppress(StataError):
                define(name, mark)


def _files(session: SessionState, command: Command | None, traits: Trait, typed: Outline) -> Iterable[str]:
    """Those that the command should have written. Of an unknown command, `using` may as well name one to read."""
    names = _option_words(typed, Spelling("SAVing"), Spelling("export"))[:1]
    using = words(typed.qualifiers.get("using", ""))[:1]
    kind = command and command.syntax.arguments
    if Trait.WRITES_FILES in traits:
        takes_file = isinstance(kind.kind if isinstance(kind, Optional) else kind, Filename)
        names += using or (words(typed.arguments)[:1] if takes_file else [])
    elif command is None and any(option.word in ("replace", "append") for option in typed.options):
        names += using
    return [unquoted(name) for name in names if unquoted(name) and not re.search("[\ue000-\ue002]", name)]
