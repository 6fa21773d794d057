"""The %stata and %%stata magics of IPython and Jupyter."""

from typing import Any

import pandas as pd
from IPython.core.error import UsageError
from IPython.core.magic import Magics, cell_magic, line_magic, magics_class
from IPython.core.magic_arguments import argument, magic_arguments, parse_argstring
from IPython.display import Image, display

from ermcli.api import Session
from ermcli.errors import StataError
from ermcli.render.plots.plot import Plot

_PLOT_WIDTH = 640  # on the page; it is drawn with twice the pixels, for sharp screens


class CellFailed(StataError):
    """Stops the notebook, which shows Stata's message in place of a traceback."""

    def _render_traceback_(self) -> list[str]:
        return [*self.message.splitlines(), *([f"(at {self.location})"] if self.location else []), f"r({self.code});"]


@magics_class
class StataMagics(Magics):
    def __init__(self, shell: Any) -> None:
        super().__init__(shell)
        self._variables: dict[str, Any] = shell.user_ns
        self._own_session = Session()

    @line_magic("stata")
    def line(self, line: str) -> Session | None:
        """Run one command. With none, return the notebook's Session."""
        if not line.strip():
            return self._own_session
        _run(self._own_session, line, echo=False)
        return None

    @magic_arguments(name="stata")
    @argument("-i", "--input", metavar="FRAME", help="first load this DataFrame as the data")
    @argument("-o", "--output", metavar="FRAME", help="afterwards copy the data into a DataFrame of this name")
    @argument("-s", "--session", metavar="SESSION", help="run in this Session, not in the notebook's own")
    @cell_magic("stata")
    def cell(self, line: str, cell: str) -> None:
        """Run the cell as a do-file, with its plots inline."""
        options = parse_argstring(self.cell, line)
        session = self._variable(options.session, Session) if options.session else self._own_session
        if options.input:
            session.load(self._variable(options.input, pd.DataFrame))
        _run(session, cell, echo="\n" in cell.strip())
        if options.output:
            self._variables[options.output] = session.frame()

    def _variable(self, name: str, kind: type) -> Any:
        if not isinstance(self._variables.get(name), kind):
            raise UsageError(f"{name} is not a {kind.__name__}")
        return self._variables[name]


def _run(session: Session, text: str, echo: bool) -> None:
    console = session._session.console
    console.plot_viewer = _show
    try:
        session.run(text, echo=echo)
    except StataError as error:
        failure = CellFailed(error.code, error.message)
        failure.location = error.location
        raise failure from None
    finally:
        console.plot_viewer = None


def _show(plot: Plot) -> None:
    from ermcli.render.plots.draw import draw

    display(Image(draw(plot, "png", width=2 * _PLOT_WIDTH), width=_PLOT_WIDTH))
