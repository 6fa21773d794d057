"""ermcli --check: what in a do-file ermcli would refuse or skip, found without running it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ermcli.commands.programming.language.do_files import read_do_file, shown_name
from ermcli.commands.programming.language.foreseeing import (
    UNKNOWN,
    as_prefixed,
    check_computed_macro,
    check_functions_and_formats,
    check_prefix,
    check_replication_options,
    why_skipped,
)
from ermcli.commands.programming.language.macros import Definition, global_, local, without_outer_quotes
from ermcli.commands.programming.language.old_loop import for_, substituted
from ermcli.commands.programming.language.output import capture
from ermcli.commands.programming.language.xi import with_terms_replaced, xi
from ermcli.errors import StataError
from ermcli.interpreter.dispatch import identify
from ermcli.interpreter.intended import IntendedCommand
from ermcli.interpreter.reading import body_opened_by, first_word, shaping_commands, statements, with_late_text
from ermcli.interpreter.session import Session
from ermcli.syntax import Clause, Command, Spelling, Trait
from ermcli.syntax.blocks import Contents, Statement
from ermcli.syntax.lines import LineReader, physical_lines
from ermcli.syntax.macros import expand_macros
from ermcli.syntax.options import find_option, unknown_option
from ermcli.syntax.outline import leading_name, outline, split_at_colon
from ermcli.syntax.restrictions import NOT_COMBINABLE
from ermcli.wording import counted, plural

_MOST_PLACES = 5  # listed for a finding that is repeated


def check_file(session: Session, name: str) -> int:
    """Print the findings, and return the exit status."""
    checker = _Checker(session)
    checker.read_file(session.resolve_path(name, ".do", must_exist=True))
    return checker.summarize()


def check_source(session: Session, source: str, name: str) -> int:
    checker = _Checker(session)
    checker.read(source, name)
    return checker.summarize()


class _KnownMacros(dict[str, str]):
    """Those defined as plain text. A local's name starts with _."""

    def local_value(self, reference: str) -> str:
        if reference.startswith(("=", ":")):
            check_computed_macro(reference[0], reference[1:].strip())
        return self.get(f"_{reference}", UNKNOWN)

    def global_value(self, reference: str) -> str:
        return self.get(reference, UNKNOWN)

    def forget(self, intended: IntendedCommand) -> None:
        """The macros that a command sets, as tempvar and levelsof do, no longer have their known values."""
        for name in (*(f"_{one}" for one in intended.local_macros()), *intended.global_macros()):
            self.pop(name, None)

    def define(self, command: Command, definition: Definition, is_certain: bool) -> None:
        name = definition.name if command is global_ else f"_{definition.name}"
        self[name] = without_outer_quotes(definition.value) if is_certain and not definition.mark else UNKNOWN


class _Finding(NamedTuple):
    message: str
    stops: bool  # a run would stop there


class _Prefix(NamedTuple):
    command: Command
    clause: Clause | None


class _Checker:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.macros = _KnownMacros()
        self.programs: set[str] = set()
        self.files: set[Path] = set()
        self.findings: dict[_Finding, list[str]] = {}  # with the places of each
        self.captured: set[str] = set()  # the places of the commands whose failure capture would hide
        self.commands = self.problems = self.skipped = self.unchecked = 0

    def read_file(self, path: Path) -> None:
        if path not in self.files:
            self.files.add(path)
            self.read(read_do_file(path), shown_name(self.session, path))

    def read(self, source: str, name: str) -> None:
        found = _outline(self.session, source, name, self.macros)
        for statement, _ in found:
            if statement.contents is Contents.COMMANDS:
                self.programs.update(_defined_names(self.session, statement))
        for statement, is_nested in found:
            self.commands += bool(statement.text)
            try:
                statement.check_complete()
                self._check(expand_macros(statement.text, self.macros).strip(), statement, is_nested)
            except StataError as error:
                message = error.message.splitlines()[0].replace(UNKNOWN, "`...'")
                if statement.location in self.captured:
                    self.skipped += 1
                    self._report(statement, f"capture will hide this failure: {message}")
                else:
                    self.problems += 1
                    self._report(statement, message, stops=True)

    def summarize(self) -> int:
        console = self.session.console
        for finding, (first, *others) in self.findings.items():
            (console.error if finding.stops else console.note)(f"{first}: {finding.message}{_repeats(first, others)}")
        counts = [f"{self.problems or 'no'} unsupported or invalid {plural('command', self.problems)}"]
        if self.skipped:
            counts.append(f"{self.skipped} to be skipped")
        if self.unchecked:
            counts.append(f"{self.unchecked} not checked, being named by a macro")
        console.print("; ".join(counts))
        if self.commands:
            running = self.commands - self.problems - self.skipped - self.unchecked
            share = f"{running} of {counted(self.commands, 'command')} ({100 * running // self.commands}%) would run"
            stop = next((places[0] for finding, places in self.findings.items() if finding.stops), None)
            console.print(f"{share}; without --keep-going, the run would stop at {stop}" if stop else share)
        return int(self.problems > 0)

    def _report(self, statement: Statement, message: str, stops: bool = False) -> None:
        self.findings.setdefault(_Finding(message, stops), []).append(statement.location)

    def _check(self, line: str, statement: Statement, is_nested: bool, prefix: _Prefix | None = None) -> None:
        word = leading_name(line)[0]
        if not line or line.startswith("*") or word in self.programs:
            return
        if UNKNOWN in word:
            self.unchecked += 1
            return
        clause, inner = None, ""
        try:
            command, rest = identify(self.session, line)
        except StataError as error:
            if UNKNOWN in error.message:
                self.unchecked += 1
                return
            raise
        self.macros.forget(IntendedCommand(command, command.traits, rest))
        command = as_prefixed(prefix.command, command) if prefix else command
        try:
            clause, inner = command.parse(rest)
        except StataError as error:
            if UNKNOWN not in rest or error.code in (199, NOT_COMBINABLE):
                raise
            inner = self._check_roughly(command, rest)
        if not command.traits & (Trait.HIDES_OUTPUT | Trait.SHOWS_OUTPUT):
            if prefix:
                check_prefix(*prefix, command, clause)
            prefix = _Prefix(command, clause) if command.prefix else None
        if clause is not None:
            check_functions_and_formats(clause)
            if isinstance(clause.arguments, Definition) and clause.arguments.mark == ":":
                check_computed_macro(":", clause.arguments.value)
            if UNKNOWN not in rest:
                check_replication_options(command, clause)
            self._follow(command, clause, inner, statement, is_nested)
        if command is xi:
            inner = with_terms_replaced(inner, lambda *parts: "_Iterm")
        if command.wraps:
            self._check(inner, statement, is_nested, prefix)

    def _check_roughly(self, command: Command, rest: str) -> str:
        """With a macro of unknown value in the line, only the names of its options can be judged."""
        inner = None
        options = []
        with suppress(StataError):
            if command.prefix:
                rest, inner = split_at_colon(rest)
            if not (command.raw or command.syntax.other_options):
                options = outline(rest, command.syntax.free_text).options
        for typed in options:
            if UNKNOWN not in typed.word and find_option(command.syntax.options, typed) is None:
                raise unknown_option(command.syntax.options, typed)
        return inner or ""

    def _follow(self, command: Command, clause: Clause, inner: str, statement: Statement, is_nested: bool) -> None:
        """Take note of what a command does to the lines after it."""
        arguments = clause.arguments
        skipping = why_skipped(command, clause)
        # A form may seem to be beyond ermcli only because a macro stands in it.
        if skipping and (Trait.SKIPPED in command.traits or UNKNOWN not in clause.text):
            self.skipped += 1
            self._report(statement, skipping)
        elif command is for_:
            for line in substituted(inner, {each.symbol: UNKNOWN for each in arguments}):
                self._check(line, statement, is_nested=True)
        elif command is capture:
            self.captured.update(one.location for one, _ in _flattened(self.session, statement, self.macros, False))
        elif command in (local, global_):
            self.macros.define(command, arguments, is_certain=not is_nested)
        elif Trait.LOOPS_OVER_MACRO in command.traits:
            self.macros.pop(f"_{arguments[0]}", None)
        elif Trait.RUNS_DO_FILE in command.traits:
            path = self.session.resolve_path(arguments if isinstance(arguments, str) else arguments[0], ".do")
            if path.is_file():
                self.read_file(path)
            else:
                self._report(statement, "the do-file that this line runs was not found, so not checked")


def _repeats(first: str, others: list[str]) -> str:
    """How often a finding recurs, and where. Lines of the same file are given by their numbers."""
    if not others:
        return ""
    places = [place.removeprefix(first.rpartition(":")[0] + ":") for place in others[:_MOST_PLACES]]
    return f" ({len(others) + 1} times; also at {', '.join(places)}{', ...' if len(others) > len(places) else ''})"


def _outline(session: Session, source: str, name: str, macros: _KnownMacros) -> list[tuple[Statement, bool]]:
    """Every statement, and whether it is inside a block. Macros are followed, since one may open a text."""
    macros, found = _KnownMacros(macros), []
    for outermost in statements(session, LineReader(physical_lines(source)), name, macros):
        for statement, is_nested in _flattened(session, outermost, macros, False):
            found.append((statement, is_nested))
            if any(Spelling(one.spellings[0]).matches(first_word(statement.text)) for one in (local, global_)):
                with suppress(StataError):
                    command, rest = identify(session, expand_macros(statement.text, macros))
                    macros.define(command, command.parse(rest)[0].arguments, is_certain=True)
    return found


def _flattened(
    session: Session, statement: Statement, macros: _KnownMacros, is_nested: bool
) -> Iterator[tuple[Statement, bool]]:
    yield statement, is_nested
    if statement.body is None or statement.contents in (Contents.ROWS, Contents.TEXT):
        return
    if statement.contents is None and body_opened_by(session, statement.text):
        return  # the braces of mata hold another language
    for inner in with_late_text(session, statement.body, macros):
        yield from _flattened(session, inner, macros, True)


def _defined_names(session: Session, statement: Statement) -> list[str]:
    return [leading_name(found.rest)[0] for found in shaping_commands(session, statement.text)][-1:]
