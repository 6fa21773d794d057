"""Where output goes: the terminal or a pipe, and any open logs."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from io import StringIO
from typing import Any, Literal, TextIO, TypeAlias, TypeVar

from ermcli.errors import StataError

Stream = TypeVar("Stream", bound=TextIO)
Style: TypeAlias = Literal["text", "result", "error", "input", "note"]

_COLOURS = {"text": "", "result": "bold", "error": "red", "input": "bold cyan", "note": "yellow"}
_NUMBER = r"(?<![\w.])-?(?:\d[\d,]*\.?\d*|\.\d+)(?:e[+-]\d+)?(?![\w%]|\.\w)"
_RULE = r"[-+]{4,}|(?<!\S)\|(?!\S)"


class OutputLost(BrokenPipeError):
    """The output can no longer be written, for any cause. Nothing can report that there, so `capture` lets it by."""

    def __init__(self, cause: Exception) -> None:
        reason = getattr(cause, "strerror", None) or str(cause)
        super().__init__(getattr(cause, "errno", None), reason.lower())


class Console:
    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream
        self.quiet = False
        self.hides_errors = False  # under capture
        self.column = 0  # characters on the current line
        self.copies: dict[str, Callable[[str], object]] = {}  # by name; each gets all that is shown, as a log does
        self.plot_viewer: Callable[[Any], None] | None = None  # shows a Plot, where the output can hold pictures
        self.table_viewer: Callable[[Any], None] | None = None  # shows a Table, where the output can hold HTML
        self.asks_for_more: Callable[[], int] | None = None  # at a prompt: how many more lines the reader wants
        self.last_averaged = ""  # the note on what margins average over, as it was last shown in full
        self._painter: Any = None

    @property
    def stream(self) -> TextIO:
        return self._stream or sys.stdout

    @property
    def is_terminal(self) -> bool:
        return not getattr(self.stream, "closed", False) and self.stream.isatty() and os.environ.get("TERM") != "dumb"

    def print(self, lines: str | Iterable[str] = "", style: Style = "text") -> None:
        """Show whole lines: one, or a renderer's list."""
        if self.shows(style):
            text = lines + "\n" if isinstance(lines, str) else "".join(line + "\n" for line in lines)
            self.end_line()
            self.write(text, style)

    def table(self, table: Any, lines: Iterable[str]) -> None:
        """Show a table for a paper: typeset if the output can hold that, and else as these lines, which logs get."""
        if self.table_viewer is None or self.quiet:
            self.print(lines)
        else:
            self.end_line()
            self.table_viewer(table)
            self.copy("".join(line + "\n" for line in lines))

    def page(self, blocks: Iterable[tuple[Iterable[str], Style]]) -> None:
        """Show a long text. At a prompt, stop after each screenful, and go on as the reader asks."""
        from shutil import get_terminal_size

        room = get_terminal_size().lines - 2
        for line, style in ((line, style) for lines, style in blocks for line in lines):
            if room <= 0 and self.asks_for_more is not None and self.shows():
                room = self.asks_for_more()
                if not room:
                    return
            self.print(line, style)
            room -= 1

    def note(self, lines: str | Iterable[str]) -> None:
        """A remark that deserves the reader's eye."""
        self.print(lines, "note")

    def error(self, lines: str | Iterable[str]) -> None:
        """Shown even under quietly, but not under capture."""
        self.print(lines, "error")

    def write(self, text: str, style: Style = "text") -> None:
        """Show text, and stay on its line."""
        if text and self.shows(style):
            self._emit(text, style)

    def copy(self, text: str, may_fail: bool = True) -> None:
        """Write to the open logs only. One that fails is turned off, and its error is raised once all have the text.

        Unless `may_fail`, it stays on and fails at the next output.
        """
        failure = None
        for name, copy in list(self.copies.items()):
            try:
                copy(text)
            except StataError as error:
                if may_fail and failure is None:
                    del self.copies[name]
                    failure = error
        if failure:
            raise failure

    def writes_to(self, path: os.PathLike[str]) -> bool:
        """Whether the output already goes to this file, as in batch mode."""
        try:
            return os.path.samestat(os.fstat(self.stream.fileno()), os.stat(path))
        except (OSError, ValueError):
            return False

    def end_line(self) -> None:
        if self.column:
            self._emit("\n", "text")

    def shows(self, style: Style = "text") -> bool:
        return not (self.hides_errors if style == "error" else self.quiet)

    def quietly(self, quiet: bool = True) -> AbstractContextManager[None]:
        return self._volume(quiet, self.hides_errors)

    def noisily(self) -> AbstractContextManager[None]:
        return self._volume(False, False)

    def silently(self) -> AbstractContextManager[None]:
        """Hide errors too."""
        return self._volume(True, True)

    @contextmanager
    def redirected(self, stream: Stream) -> Iterator[Stream]:
        previous, self._stream = self._stream, stream
        try:
            yield stream
        finally:
            self._stream = previous

    @contextmanager
    def recording(self) -> Iterator[StringIO]:
        """Gather what is printed, even under quietly, and keep it from the screen and the logs."""
        previous = self.copies, self.column
        self.copies, self.column = {}, 0
        try:
            with self.redirected(StringIO()) as printed, self.noisily():
                yield printed
        finally:
            self.copies, self.column = previous

    @contextmanager
    def progress(self, description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
        """Yield `advance(steps=1)`. On a terminal, a bar appears once the work has lasted two seconds."""
        if self.quiet or not self.is_terminal:
            yield lambda steps=1: None
            return
        from ermcli.render.progress import DelayedBar

        with DelayedBar(self._rich(), description, total, lambda: self.column == 0) as bar:
            yield bar.advance

    @contextmanager
    def _volume(self, quiet: bool, hides_errors: bool) -> Iterator[None]:
        previous = self.quiet, self.hides_errors
        self.quiet, self.hides_errors = quiet, hides_errors
        try:
            yield
        finally:
            self.quiet, self.hides_errors = previous

    def _emit(self, text: str, style: Style) -> None:
        tail = text.rpartition("\n")
        self.column = len(tail[2]) + (0 if tail[1] else self.column)
        try:
            if self.is_terminal:
                self._paint(text, style)
            else:
                self.stream.write(text)
                self.stream.flush()
        except (OSError, ValueError) as error:  # the second from a closed stream
            raise OutputLost(error) from None
        finally:
            # An error's report, and the empty line after it, must not raise another error.
            self.copy(text, may_fail=style != "error" and text != "\n")

    def _paint(self, text: str, style: Style) -> None:
        from rich.text import Text

        from ermcli.render.folding import folded

        if style == "text" and text.count("\n") > 1:
            text = folded(text, self._rich().width)
        painted = Text(re.sub("[\ud800-\udfff]", "\ufffd", text), style=_COLOURS[style])
        if style == "text":
            painted.highlight_regex(_NUMBER, "bold")
            painted.highlight_regex(_RULE, "dim")
        self._rich().print(painted, end="", soft_wrap=True)

    def _rich(self) -> Any:
        if self._painter is None:
            from rich.console import Console as RichConsole

            plain = bool(os.environ.get("NO_COLOR"))
            self._painter = RichConsole(file=self.stream, highlight=False, color_system=None if plain else "auto")
        return self._painter
