"""The Python interface. Its names are promised to last; those of the interpreter behind it are not."""

import io
import os
from contextlib import suppress
from pathlib import Path
from textwrap import dedent
from typing import Any, Self

import pandas as pd

from ermcli.data.files.frames import from_frame, to_frame
from ermcli.errors import StataError
from ermcli.interpreter import session as interpreter
from ermcli.interpreter.dispatch import is_break
from ermcli.interpreter.flow import Exit
from ermcli.missing import MISSING, with_nan
from ermcli.render.console import OutputLost
from ermcli.results import Matrix, Result, Stored
from ermcli.syntax import parse_expression


class Session:
    """One dataset with its macros and results. Sessions share nothing, not even a working directory."""

    def __init__(self, directory: str | os.PathLike[str] | None = None) -> None:
        folder = Path.cwd() if directory is None else Path(directory).expanduser()
        if not folder.is_dir():
            raise StataError(170, f"unable to change to {folder}: there is no such folder")
        self._session = interpreter.Session(directory=folder)

    def run(self, text: str, *, echo: bool = False) -> None:
        """Run any number of do-file lines and print their output. The first error raises StataError."""
        try:
            self._session.execute(dedent(text).strip("\n"), echo=echo)
        except Exit:
            pass
        except StataError as error:
            if is_break(error):  # so that `except StataError` in a loop does not swallow Ctrl-C
                raise KeyboardInterrupt from None
            raise error.with_traceback(None) from None
        except OutputLost as error:
            raise StataError(603, f"the output could not be written: {error.strerror}") from None
        finally:
            with suppress(OutputLost):
                self._session.console.end_line()

    def output(self, text: str, *, echo: bool = False) -> str:
        """Like `run`, but return the output instead of printing it."""
        with self._session.console.redirected(io.StringIO()) as stream:
            self.run(text, echo=echo)
        return stream.getvalue()

    def load(self, frame: pd.DataFrame) -> None:
        """Replace the data by a copy of the frame. Categoricals become labelled numbers, and NaN becomes missing."""
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"expected a pandas DataFrame, not {type(frame).__name__}")
        self._session.data = from_frame(frame)

    def frame(self, *, labels: bool = True, dates: bool = True) -> pd.DataFrame:
        """A copy of the data. Labelled variables are categoricals and dates are datetimes, unless turned off."""
        return to_frame(self._session.data, labels=labels, dates=dates).copy()

    @property
    def e(self) -> dict[str, Any]:
        """e(): floats, strings and, for matrices, DataFrames. `e["sample"]` marks the rows that the fit used."""
        results, estimates = _python_values(self._session.e), self._session.estimates
        if estimates is not None and estimates.sample is not None:
            results["sample"] = pd.Series(estimates.sample_mask(self._session.data), name="sample", copy=True)
        return results

    @property
    def r(self) -> dict[str, Any]:
        """r(): floats, strings and, for matrices, DataFrames."""
        return _python_values(self._session.r)

    def value(self, expression: str) -> float | str:
        """The value of an expression, such as "_b[age]" or '"$controls"'."""
        return _python_value(self._session.scalar(parse_expression(self._session.expand(expression))))

    def coefficients(self, level: float | None = None) -> pd.DataFrame:
        """The table of e(b), indexed by equation and term, with the columns b, se, z (or t), pvalue, ll and ul."""
        session, kept = self._session, self._session.r
        index = pd.MultiIndex.from_tuples(session.current_estimates().names, names=["equation", "term"])
        try:
            session.run("quietly estimates replay" + ("" if level is None else f", level({level})"))
            return _python_value(session.r.values["table"]).loc[:"ul"].T.set_axis(index)
        finally:
            session.r = kept

    def close(self) -> None:
        """Close logs and delete temporary files."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _python_values(stored: Stored) -> dict[str, Any]:
    return {name: _python_value(value) for name, value in stored.values.items()}


def _python_value(value: Result) -> Any:
    if isinstance(value, Matrix):
        return pd.DataFrame(with_nan(value.values), [*map(str, value.rows)], [*map(str, value.columns)], copy=True)
    if isinstance(value, str):
        return value
    return float(value) if value < MISSING else float("nan")
