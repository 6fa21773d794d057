"""The %stata and %%stata magics of IPython and Jupyter."""

from argparse import Namespace
from typing import Any

import pandas as pd
from IPython.core.error import UsageError
from IPython.core.magic import no_var_expand
from IPython.core.magic_arguments import MagicArgumentParser
from IPython.display import HTML, Image, display

from ermcli.api import Session
from ermcli.errors import StataError
from ermcli.render.plots.plot import Plot
from ermcli.render.tables.table import Table, table_bytes

_PLOT_WIDTH = 640  # on the page; it is drawn with twice the pixels, for sharp screens


class CellFailed(StataError):
    """Stops the notebook, which shows Stata's message in place of a traceback."""

    def _render_traceback_(self) -> list[str]:
        return [*self.message.splitlines(), *([f"(at {self.location})"] if self.location else []), f"r({self.code});"]


class StataMagic:
    def __init__(self, variables: dict[str, Any]) -> None:
        self._variables = variables
        self._own_session = Session()
        self._parser = MagicArgumentParser("%%stata")
        for name in ("input", "output", "session"):
            self._parser.add_argument(f"-{name[0]}", f"--{name}")

    @no_var_expand  # $name and braces are Stata's, not IPython's
    def stata(self, line: str, cell: str | None = None) -> Session | None:
        """%%stata runs the cell as a do-file, with its plots and tables inline.

          -i FRAME     first load this DataFrame as the data
          -o FRAME     afterwards copy the data into a DataFrame of this name
          -s SESSION   run in this Session, not in the notebook's own

        %stata runs one command; with none, it returns the notebook's Session.
        """
        if cell is not None:
            self._run_cell(self._parser.parse_args(line.split()), cell)
        elif line.strip():
            _run(self._own_session, line, echo=False)
        else:
            return self._own_session
        return None

    def _run_cell(self, options: Namespace, cell: str) -> None:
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
    console.plot_viewer, console.table_viewer = _show, _show_table
    try:
        session.run(text, echo=echo)
    except StataError as error:
        failure = CellFailed(error.code, error.message)
        failure.location = error.location
        raise failure from None
    finally:
        console.plot_viewer = console.table_viewer = None


def _show_table(table: Table) -> None:
    display(HTML(table_bytes(table, "html").decode()))


def _show(plot: Plot) -> None:
    from ermcli.render.plots.draw import draw

    display(Image(draw(plot, "png", width=2 * _PLOT_WIDTH), width=_PLOT_WIDTH))
