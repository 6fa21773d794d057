"""The prompt."""

from collections.abc import Iterator

from ermcli.errors import StataError
from ermcli.interpreter.flow import Exit, Jump
from ermcli.interpreter.scripts import report, run_at_top
from ermcli.session import Session
from ermcli.syntax.blocks import statements
from ermcli.syntax.lines import logical_lines


class Prompt:
    """Asks for lines: with ". " for a new command, and "> " while one is unfinished."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.unfinished = False

    def lines(self) -> Iterator[str]:
        while True:
            prompt = "> " if self.unfinished else ". "
            try:
                line = input(prompt)
            except EOFError:
                return
            for copy in self.session.console.copies.values():
                copy(f"{prompt}{line}\n")
            self.unfinished = True
            yield line


def interact(session: Session) -> None:
    """Run typed commands until exit or the end of input. An error or Ctrl-C returns to the prompt."""
    while True:
        prompt = Prompt(session)
        try:
            for statement in statements(logical_lines(prompt.lines())):
                run_at_top(session, statement, echo=False)
                if statement.text:
                    session.console.print()
                prompt.unfinished = False
            session.console.print()
            return
        except Exit:
            return
        except StataError as error:
            report(session, error)
        except (KeyboardInterrupt, Jump):
            pass
        session.console.print()
