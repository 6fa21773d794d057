"""Everything that a run of commands remembers. `Session` adds the running of them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ermcli.arrays import Array, Floats, Mask
from ermcli.data import varlists
from ermcli.data.dataset import Dataset
from ermcli.data.expressions.columns import evaluate_column, select_rows
from ermcli.data.expressions.evaluator import NO_OVERRIDES, Evaluator, without_matrix
from ermcli.data.expressions.scope import Overrides
from ermcli.data.formats import check_format
from ermcli.data.functions import Value
from ermcli.data.random import Generator
from ermcli.errors import NotRun, StataError
from ermcli.interpreter import paths
from ermcli.interpreter.absences import Absences
from ermcli.interpreter.frames import Frame, Program, check_depth
from ermcli.interpreter.macros import Macros
from ermcli.interpreter.settings import Settings
from ermcli.missing import MISSING
from ermcli.render.console import Console
from ermcli.results import Matrix, Result, Stored
from ermcli.syntax import Call, Clause, Expression, NewVariable, Trait, Weight
from ermcli.syntax.blocks import Block
from ermcli.syntax.nodes import VarlistNode

if TYPE_CHECKING:
    from ermcli.specification.estimates import Estimates

State = TypeVar("State")


class SessionState:
    def __init__(self, console: Console | None = None, directory: Path | None = None) -> None:
        self.console: Console = console or Console()
        self.directory: Path = (directory or Path.cwd()).absolute()
        self.path_mappings: list[tuple[str, str]] = []
        self.settings: Settings = Settings()
        self.rng: Generator = Generator()
        self.function_memory: dict[Any, Any] = {}

        self.data: Dataset = Dataset()
        self.r = Stored()
        self.s = Stored()
        self.estimates: Estimates | None = None
        self.stored_estimates: dict[str, Estimates] = {}
        self.constraints: dict[int, str] = {}
        self.scalars: dict[str, float | str] = {}
        self.matrices: dict[str, Matrix] = {}
        self.programs: dict[str, Program] = {}
        self.macros: Macros = Macros(lambda: self.frame.locals)
        self.return_code: int = 0  # _rc
        self.skipped_files: dict[Path, str] = {}  # those that skipped commands should have written, and their names

        self.frame: Frame = Frame()
        self.frames = [self.frame]
        self.echoes_commands = True  # of do-files
        self.echoing = False  # inside an `if` block of a do-file
        self.echoed: Block | None = None  # the body of the statement last echoed, for input to echo its rows
        self.capturing = False
        self.effects: dict[str, Trait] = {}  # by name, the traits of the commands that were asked for
        self.forbidden = Trait.NONE  # a replication's copy of the session runs no command with one of these
        self.nostop = False  # a do-file goes on after an error, as Stata's option of that name has it
        self.absences: Absences | None = None  # under --keep-going, which goes on after an error
        self.reported: StataError | None = None
        self.resources = ExitStack()  # closed with the session
        self._states: dict[type, Any] = {}
        self._temporary_numbers = count()
        self._temporary_folder: Path | None = None

    def state(self, kind: type[State]) -> State:
        """A family's own state: one instance of its class, made on first use."""
        if kind not in self._states:
            self._states[kind] = kind()
        return self._states[kind]

    def clear_states(self) -> None:
        """For `clear all`. A class keeps its state by having the attribute `outlasts_clear_all`."""
        self._states = {kind: state for kind, state in self._states.items() if hasattr(kind, "outlasts_clear_all")}

    def close(self) -> None:
        """Close logs and delete temporary files."""
        self.resources.close()
        self._temporary_folder = None

    @contextmanager
    def new_frame(self) -> Iterator[Frame]:
        """The frame of a do-file or program. However it ends, its preserve is restored and its temporaries go."""
        check_depth(self.frames)
        frame = self.frame = Frame()
        self.frames.append(frame)
        version, echoing, self.echoing = self.settings.version, self.echoing, False
        try:
            yield frame
        finally:
            self.frames.pop()
            self.frame, self.settings.version, self.echoing = self.frames[-1], version, echoing
            if frame.preserved is not None:
                self.data = frame.preserved
            for cleanup in frame.cleanups:
                cleanup()

    # Expressions

    def rows(self, clause: Clause) -> Mask:
        """A new mask of the rows that `if` and `in` select, within the current by-group if there is one."""
        if not isinstance(clause, Call):
            return select_rows(self, clause.condition, clause.range, (), None)
        rows = select_rows(self, clause.condition, clause.range, clause.by, clause.group)
        return rows if clause.within is None else rows & clause.within

    def evaluate(
        self,
        expression: Expression,
        rows: Mask | None = None,
        by: Sequence[str] = (),
        overrides: Overrides = NO_OVERRIDES,
    ) -> Array:
        """A whole column, not to be written to: doubles in Stata's coding, or str objects. Missing outside `rows`."""
        return evaluate_column(self, expression, rows, by, overrides)

    def value(self, expression: Expression, overrides: Overrides = NO_OVERRIDES) -> float | str | Matrix:
        """One value, with variables read in the first row. Only a matrix expression gives a Matrix."""
        found = Evaluator(self, None, overrides, expression.is_matrix).value(expression.root)
        return found if expression.is_matrix else without_matrix(found)

    def scalar(self, expression: Expression, overrides: Overrides = NO_OVERRIDES) -> float | str:
        return without_matrix(self.value(expression, overrides))

    def number(self, expression: Expression, overrides: Overrides = NO_OVERRIDES) -> float:
        found = self.scalar(expression, overrides)
        if isinstance(found, str):
            raise StataError(109, f"type mismatch: {expression.text.strip()} is a string, not a number")
        return found

    def matrix(self, expression: Expression) -> Matrix:
        found = self.value(expression)
        if not isinstance(found, Matrix):
            raise StataError(111, f"matrix {expression.text} not found")
        return found

    def weights(self, weight: Weight, rows: Mask) -> tuple[Floats, Mask]:
        """A whole column of checked weights, and `rows` without those whose weight is zero or missing."""
        values = self.evaluate(weight.expression, rows)
        if values.dtype == object:
            raise StataError(109, f"type mismatch: the weight {weight.expression.text} is a string")
        if weight.assumed:
            kinds = {"fweight": "frequency", "aweight": "analytic", "pweight": "sampling", "iweight": "importance"}
            self.console.print(f"({kinds[weight.type]} weights assumed)")
        rows = rows & (values != 0) & (values < MISSING)
        if weight.type != "iweight" and (values[rows] < 0).any():
            raise StataError(402, "negative weights encountered")
        if weight.type == "fweight" and (values[rows] != np.floor(values[rows])).any():
            raise StataError(401, "may not use noninteger frequency weights")
        return values, rows

    # Stored results

    @property
    def e(self) -> Stored:
        return Stored() if self.estimates is None else self.estimates.published

    def current_estimates(self) -> Estimates:
        if self.estimates is None:
            raise StataError(301, "last estimates not found")
        failure = self.estimates.stored.failure
        if failure and not (self.absences and self.absences.stores_absent_estimates):
            raise NotRun(301, "the estimates", failure)
        return self.estimates

    def find_result(self, source: str, name: str) -> Result | None:
        if source == "return":
            return (self.frame.returned or Stored()).values.get(name)
        results = self.r if source == "r" else self.e if source == "e" else self.s
        if results.failure and name not in results:
            raise NotRun(111, f"{source}({name})", results.failure)
        if results.skipped and name not in results:
            raise StataError(199, f"{source}({name}) is not available: {results.skipped} is not supported")
        return results.values.get(name)

    def stored_result(self, source: str, name: str) -> Value:
        if (source, name) == ("e", "sample"):
            return (
                self.current_estimates().sample_mask(self.data) * 1.0 if self.estimates else np.zeros(self.data.n_rows)
            )
        found = self.find_result(source, name)
        if found is None and source == "c":
            raise StataError(133, f"c({name}) undefined")
        return ("" if source == "s" else MISSING) if found is None else found

    def coefficient(self, statistic: str, name: str) -> float:
        if self.estimates is None:
            raise StataError(111, f"_{statistic}[{name}] not found: there are no estimates")
        estimates = self.current_estimates()
        return estimates.coefficient(name) if statistic == "b" else estimates.standard_error(name)

    # Names and files

    def expand_varlist(self, terms: tuple[VarlistNode, ...], time_series: bool = False, holding: str = "") -> list[str]:
        if not self.abbreviates:
            varlists.require_full_names(self.data, terms)
        if self.absences:
            self.absences.check_ranges(self.data, terms)
        return varlists.expand_varlist(self.data, terms, time_series, holding)

    def macro_named(self, scope: str, name: str) -> str:
        """For the commands that take a macro's name in place of its text. The scope is "local" or "global"."""
        if scope not in ("local", "global"):
            raise StataError(198, f"invalid syntax: expected local or global, found {scope}")
        text = self.macros.local(name) if scope == "local" else self.macros.globals.get(name, "")
        if self.absences and (absent := self.absences.absent_macro_in(text)):
            raise absent
        return text

    @property
    def abbreviates(self) -> bool:
        return self.settings.varabbrev

    def check_new_variables(self, variables: tuple[NewVariable, ...]) -> None:
        varlists.check_new_variables(self.data, variables)

    def check_format(self, text: str) -> None:
        check_format(text)

    def temporary_name(self) -> str:
        """A name like __000001 that nothing has."""
        while True:
            name = f"__{next(self._temporary_numbers):06X}"
            if not (name in self.data or name in self.scalars or name in self.matrices):
                return name

    def temporary_folder(self) -> Path:
        if self._temporary_folder is None:
            from tempfile import TemporaryDirectory

            folder = TemporaryDirectory(prefix="ermcli-", ignore_cleanup_errors=True)
            self._temporary_folder = Path(self.resources.enter_context(folder))
        return self._temporary_folder

    @contextmanager
    def with_data(self, data: Dataset) -> Iterator[None]:
        """Work on these data for a while, and then on the earlier ones again."""
        earlier, self.data = self.data, data
        try:
            yield
        finally:
            self.data = earlier

    def skip_file(self, name: str, suffix: str = "") -> None:
        """Record that a command which should have written this file was skipped. The run ends by naming it."""
        path = self.resolve_path(name, suffix)
        self.skipped_files[path] = name if name.casefold().endswith(path.suffix.casefold()) else name + suffix

    def resolve_path(self, name: str, suffix: str = "", must_exist: bool = False) -> Path:
        """The absolute path of a file as a do-file names it, with `suffix` (".dta") added if it has none."""
        path = paths.resolve_path(name, self.directory, self.path_mappings, suffix)
        if self.absences:
            self.absences.paths.append(path)
            if must_exist:
                self.absences.check_file(path)
        if must_exist and not os.path.isfile(path):
            shown = name if name.casefold().endswith(path.suffix.casefold()) else name + suffix
            raise StataError(601, f"file {shown} not found{paths.foreign_hint(name)}")
        return path
