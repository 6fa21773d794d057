"""What a command's handler gets: the state of a session, and the means to run further commands."""

from ermcli.interpreter import dispatch, expansion, scripts
from ermcli.interpreter.state import SessionState
from ermcli.results import Result
from ermcli.syntax import Call
from ermcli.syntax.blocks import Block
from ermcli.syntax.lines import physical_lines


class Session(SessionState):
    def execute(self, source: str, file: str = "", echo: bool = False) -> None:
        """Run text as a user typed it: any number of lines, with comments, macros and blocks."""
        scripts.run_lines(self, physical_lines(source), file, echo)

    def run(self, line: str, body: Block | None = None) -> None:
        """Run one command whose macros are already expanded, as a prefix's inner command is."""
        scripts.run_line(self, line, body)

    def parse(self, line: str, body: Block | None = None) -> Call:
        """Parse one command without running it."""
        return dispatch.parse_call(self, line.strip(), body)

    def run_call(self, call: Call) -> None:
        dispatch.run_call(self, call)

    def expand(self, text: str) -> str:
        return expansion.expand(self, text)

    def find_result(self, source: str, name: str) -> Result | None:
        if source != "c":
            return super().find_result(source, name)
        from ermcli.interpreter.system import system_value

        return system_value(self, name)
