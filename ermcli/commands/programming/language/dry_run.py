"""ermcli --check: what in a do-file ermcli would refuse or skip, found without running it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ermcli.commands.programming.language.do_files import read_do_file, shown_name
from ermcli.commands.programming.language.macros import Definition, global_, local, without_outer_quotes
from ermcli.commands.programming.system.settings import Setting
from ermcli.errors import StataError
from ermcli.interpreter.dispatch import identify
from ermcli.interpreter.reading import body_opened_by, first_word, shaping_commands, statements, with_late_text
from ermcli.interpreter.session import Session
from ermcli.syntax import Clause, Command, Spelling, Trait
from ermcli.syntax.blocks import Contents, Statement
from ermcli.syntax.lines import LineReader, physical_lines
from ermcli.syntax.macros import expand_macros
from ermcli.syntax.options import find_option, unknown_option
from ermcli.syntax.outline import leading_name, outline, split_at_colon
from ermcli.wording import plural

_UNKNOWN = "ǃ"  # a letter that no do-file uses, standing for a macro whose value only a run can tell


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
        return self.get(f"_{reference}", _UNKNOWN)

    def global_value(self, reference: str) -> str:
        return self.get(reference, _UNKNOWN)

    def define(self, command: Command, definition: Definition, is_certain: bool) -> None:
        name = definition.name if command is global_ else f"_{definition.name}"
        self[name] = without_outer_quotes(definition.value) if is_certain and not definition.mark else _UNKNOWN


class _Checker:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.macros = _KnownMacros()
        self.programs: set[str] = set()
        self.files: set[Path] = set()
        self.problems = self.skipped = self.unchecked = 0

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
            try:
                statement.check_complete()
                self._check(expand_macros(statement.text, self.macros).strip(), statement, is_nested)
            except StataError as error:
                self.problems += 1
                self.session.console.error(f"{statement.location}: {error.message.splitlines()[0]}")

    def summarize(self) -> int:
        counts = [f"{self.problems or 'no'} unsupported or invalid {plural('command', self.problems)}"]
        if self.skipped:
            counts.append(f"{self.skipped} to be skipped")
        if self.unchecked:
            counts.append(f"{self.unchecked} not checked, being named by a macro")
        self.session.console.print("; ".join(counts))
        return int(self.problems > 0)

    def _check(self, line: str, statement: Statement, is_nested: bool) -> None:
        word = leading_name(line)[0]
        if not line or line.startswith("*") or word in self.programs:
            return
        if _UNKNOWN in word:
            self.unchecked += 1
            return
        clause, inner = None, ""
        try:
            command, rest = identify(self.session, line)
        except StataError as error:
            if _UNKNOWN in error.message:
                self.unchecked += 1
                return
            raise
        try:
            clause, inner = command.parse(rest)
        except StataError as error:
            if _UNKNOWN not in rest or error.code == 199:
                raise
            inner = self._check_roughly(command, rest)
        if clause is not None:
            self._follow(command, clause, statement, is_nested)
        if command.wraps:
            self._check(inner, statement, is_nested)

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
            if _UNKNOWN not in typed.word and find_option(command.syntax.options, typed) is None:
                raise unknown_option(command.syntax.options, typed)
        return inner or ""

    def _follow(self, command: Command, clause: Clause, statement: Statement, is_nested: bool) -> None:
        """Take note of what a command does to the lines after it."""
        arguments = clause.arguments
        if Trait.SKIPPED in command.traits:
            self._skip(statement, command.name)
        elif isinstance(command.syntax.arguments, Setting) and not arguments[0]:
            self._skip(statement, f"set {arguments[2]}")
        elif command in (local, global_):
            self.macros.define(command, arguments, is_certain=not is_nested)
        elif Trait.LOOPS_OVER_MACRO in command.traits:
            self.macros.pop(f"_{arguments[0]}", None)
        elif Trait.RUNS_DO_FILE in command.traits:
            path = self.session.resolve_path(arguments if isinstance(arguments, str) else arguments[0], ".do")
            if path.is_file():
                self.read_file(path)
            else:
                self.session.console.note(
                    f"{statement.location}: the do-file that this line runs was not found, so not checked"
                )

    def _skip(self, statement: Statement, name: str) -> None:
        self.skipped += 1
        self.session.console.note(f"{statement.location}: {name} will be skipped")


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
