"""ermcli --check: what in a do-file ermcli would refuse or skip, found without running it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ermcli.commands.programming.language.do_files import read_do_file, shown_name
from ermcli.commands.programming.language.macros import without_outer_quotes
from ermcli.commands.unsupported.skipped import Skipped
from ermcli.errors import StataError
from ermcli.interpreter.dispatch import identify
from ermcli.interpreter.session import Session
from ermcli.syntax import Clause, Command
from ermcli.syntax.blocks import Statement, command_words, reads_to_end, statements
from ermcli.syntax.lines import logical_lines, physical_lines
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


class _Checker:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.macros: dict[str, str] = {}  # those defined as plain text; a local's name starts with _
        self.programs: set[str] = set()
        self.files: set[Path] = set()
        self.problems = self.skipped = self.unchecked = 0

    def local_value(self, reference: str) -> str:
        return self.macros.get(f"_{reference}", _UNKNOWN)

    def global_value(self, reference: str) -> str:
        return self.macros.get(reference, _UNKNOWN)

    def read_file(self, path: Path) -> None:
        if path not in self.files:
            self.files.add(path)
            self.read(read_do_file(path), shown_name(self.session, path))

    def read(self, source: str, name: str) -> None:
        found = list(_flattened(statements(logical_lines(physical_lines(source)), name)))
        for statement, _ in found:
            if reads_to_end(statement.text) == "program":
                self.programs.update(command_words(statement.text)[1:3])
        for statement, is_nested in found:
            try:
                if statement.body is not None and statement.closing is None:
                    raise StataError(612, "the block that starts here is never closed")
                self._check(expand_macros(statement.text, self).strip(), statement, is_nested)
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
            inner = self._follow(command, clause, statement, is_nested) or inner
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

    def _follow(self, command: Command, clause: Clause, statement: Statement, is_nested: bool) -> str:
        """Take note of what a command does to the lines after it, and return any command inside it."""
        arguments = clause.arguments
        if isinstance(command.syntax.arguments, Skipped):
            self._skip(statement, command.name)
        elif command.name == "set" and not arguments[0]:
            self._skip(statement, f"set {arguments[2]}")
        elif command.name in ("quietly", "noisily", "capture", "else", "asdoc", "nobreak"):
            return arguments
        elif command.name == "if":
            return arguments[1]
        elif command.name in ("local", "global"):
            name = f"_{arguments.name}" if command.name == "local" else arguments.name
            is_certain = not (arguments.mark or is_nested)
            self.macros[name] = without_outer_quotes(arguments.value) if is_certain else _UNKNOWN
        elif command.name in ("foreach", "forvalues"):
            self.macros.pop(f"_{arguments[0]}", None)
        elif command.name in ("do", "run", "include"):
            path = self.session.resolve_path(arguments if command.name == "include" else arguments[0], ".do")
            if path.is_file():
                self.read_file(path)
            else:
                self.session.console.note(
                    f"{statement.location}: the do-file that this line runs was not found, so not checked"
                )
        return ""

    def _skip(self, statement: Statement, name: str) -> None:
        self.skipped += 1
        self.session.console.note(f"{statement.location}: {name} will be skipped")


def _flattened(block: Iterable[Statement], is_nested: bool = False) -> Iterator[tuple[Statement, bool]]:
    for statement in block:
        yield statement, is_nested
        if statement.body and reads_to_end(statement.text) != "text" and command_words(statement.text) != ["mata"]:
            yield from _flattened(statement.body, True)
