"""Reading entries at the prompt and running them. An entry is a command, a whole block, or pasted text."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count

from ermcli.data.files.disk import write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.flow import Exit, Jump
from ermcli.interpreter.scripts import read_statements, report, run_at_top
from ermcli.interpreter.session import Session
from ermcli.interpreter.settings import LINE_SIZES
from ermcli.render.plots.plot import Plot
from ermcli.render.plots.window import PlotWindow
from ermcli.repl.editor import CONTINUATION, PROMPT, Editor
from ermcli.syntax.blocks import Statement
from ermcli.syntax.lines import LineReader, physical_lines

_SEMICOLONS = "#delimit ;"
_PLOT_WIDTH = 900  # pixels


class Prompt:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._editor = Editor(session, self._is_finished)
        self._window, self._plots = PlotWindow(), count(1)
        session.resources.callback(self._window.close)
        session.console.plot_viewer = self._show_plot
        session.console.asks_for_more = self._editor.more if session.console.is_terminal else None
        self._semicolons = False  # #delimit lasts from one entry to the next

    def interact(self) -> None:
        """Run entries until the user leaves. An error or Ctrl-C returns to the prompt."""
        while True:
            try:
                self._run(self._editor.read(reminder=_SEMICOLONS if self._semicolons else ""))
            except (EOFError, Exit) as leaving:
                if (isinstance(leaving, Exit) and leaving.discards_data) or self._may_leave():
                    return
            except StataError as error:
                report(self._session, error)
                self._session.console.print()
            except (KeyboardInterrupt, Jump):
                self._session.console.end_line()

    def _run(self, text: str) -> None:
        session, lines = self._session, physical_lines(text)
        entry = list(self._statements(lines))
        # The screen already shows the entry; but the output of several commands needs each one's echo above it.
        echo = sum(bool(statement.text) for statement in entry) > 1 or not session.console.stream.isatty()
        if not echo:
            session.console.copy("".join(f"{CONTINUATION if at else PROMPT}{line}\n" for at, line in enumerate(lines)))
        for statement in entry:
            self._fit_to_terminal()
            run_at_top(session, statement, echo)
            if statement.text.startswith("#delimit"):
                self._semicolons = statement.text == _SEMICOLONS
            if statement.text and not echo:
                session.console.print()

    def _statements(self, lines: Iterable[str]) -> Iterator[Statement]:
        return iter(read_statements(self._session, LineReader(lines, self._semicolons)))

    def _is_finished(self, text: str) -> bool:
        """A statement is unfinished if the reader had to look past the last line to end it."""
        ran_out = False

        def lines() -> Iterator[str]:
            nonlocal ran_out
            yield from physical_lines(text)
            ran_out = True

        with suppress(StataError):  # running it will report the error
            return not any(ran_out for _ in self._statements(lines()))
        return True

    def _show_plot(self, plot: Plot) -> None:
        from ermcli.render.plots.draw import draw

        picture = self._session.temporary_folder() / f"graph{next(self._plots)}.png"
        write_bytes(picture, draw(plot, "png", width=_PLOT_WIDTH))
        if not self._window.show(picture):
            self._session.console.print(f"(no window can be opened; until you leave, the graph is in {picture})")

    def _fit_to_terminal(self) -> None:
        settings = self._session.settings
        if self._session.console.is_terminal and not settings.linesize_set:
            settings.linesize = min(max(shutil.get_terminal_size().columns, LINE_SIZES[0]), LINE_SIZES[1])

    def _may_leave(self) -> bool:
        data = self._session.data
        if not (data.changed and data.variables):
            return True
        return self._editor.confirm("The data have changed since they were last saved. Leave anyway? (y/N) ")
