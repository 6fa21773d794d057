"""A progress bar that stays away from quick work."""

import threading
from collections.abc import Callable
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

DELAY_SECONDS = 2.0


class DelayedBar:
    def __init__(self, console: Console, description: str, total: int | None, line_is_free: Callable[[], bool]) -> None:
        counts = [] if total is None else [MofNCompleteColumn(), TimeRemainingColumn()]
        columns = [TextColumn("{task.description}", markup=False), BarColumn(), *(counts or [TimeElapsedColumn()])]
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
        self._task = self._bar.add_task(description, total=total)
        self._line_is_free = line_is_free
        self._timer = threading.Timer(DELAY_SECONDS, self._show)
        self._timer.daemon = True

    def advance(self, steps: int = 1) -> None:
        self._bar.advance(self._task, steps)

    def __enter__(self) -> "DelayedBar":
        self._timer.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._bar.live.is_started:
            self._bar.stop()

    def _show(self) -> None:
        if self._line_is_free():  # a row of progress dots already shows that something is happening
            self._bar.start()
