"""The command after a prefix's colon, and the same command on other rows."""

from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Ints, Mask
from ermcli.commands.framework.estimator import EstimationCommand
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.timeseries import time_settings
from ermcli.errors import StataError
from ermcli.interpreter.prefixes import commands_in, unwrap
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Clause, Command, Syntax, Trait, Words
from ermcli.syntax.outline import outline, pieces

MARKER, WEIGHT = "__selected", "__weight"  # variables that only a replication's data have
_STANDARD = Syntax(Words(), if_in=True, weights="fweight pweight aweight iweight", using=True, other_options=True)


@dataclass(frozen=True)
class PrefixedCommand:
    line: str
    command: Command
    head: str  # the line up to the end of the command's name
    clause: Clause  # unbound
    qualifiers: dict[str, str]
    is_direct: bool  # no further prefix stands before it
    takes_if: bool
    call: Call | None = None  # of an estimator that is already parsed

    @classmethod
    def of(cls, session: Session, outer: Call, on_rows: bool = True) -> "PrefixedCommand":
        """`on_rows`: the prefix chooses the rows that the command sees, as simulate does not."""
        line, prefix = unwrap(session, outer.inner).line, outer.command.name
        *wrappers, (command, _, rest) = commands_in(session, line)
        is_direct = not wrappers
        for wrapper, _, _ in wrappers:
            if Trait.OWN_INFERENCE in wrapper.traits and Trait.RESAMPLES in outer.traits:
                raise StataError(199, f"{wrapper.name} may not be combined with {prefix}")
        if on_rows and isinstance(command, EstimationCommand) and prefix not in command.prefixes:
            raise StataError(199, f"{command.name} is not supported by {prefix}")
        is_program = command.name in session.programs
        has_qualifiers = on_rows and (is_program or command.syntax.if_in)
        return cls(
            line,
            command,
            line.rstrip().removesuffix(rest.strip()).strip(),
            _STANDARD.parse(rest if has_qualifiers else ""),
            outline(rest).qualifiers if has_qualifiers else {},
            is_direct,
            _declares_if(session, command.name) if is_program else command.syntax.if_in,
            outer.inner_call,
        )

    @property
    def name(self) -> str:
        return self.command.name

    @property
    def is_estimator(self) -> bool:
        return self.is_direct and isinstance(self.command, EstimationCommand)

    def parsed(self, session: Session) -> Call:
        return self.call or session.parse(self.line)

    def rows(self, session: Session) -> Mask:
        """Those that its `if` and `in` select."""
        return session.rows(self.call or self.clause)

    def sees_neighbours(self, data: Dataset) -> bool:
        """Whether it may read lags and leads from rows that it does not use, which must then be marked, not dropped."""
        return self.takes_if and bool(time_settings(data).time)

    def rewritten(self, marked: bool = False, weight_type: str = "") -> str:
        """The line without its `if` and `in`; or on the rows of MARKER, or weighted by WEIGHT."""
        if not (self.qualifiers or marked or weight_type):
            return self.line
        weight = f"{weight_type}={WEIGHT}" if weight_type else self.qualifiers.get("weight")
        parts = [self.head, self.clause.argument_text]
        if marked:
            parts.append(f"if {MARKER}")
        if weight:
            parts.append(f"[{weight}]")
        if "using" in self.qualifiers:
            parts.append(f"using {self.qualifiers['using']}")
        options = " ".join(option.text for option in self.clause.other_options)
        return " ".join(parts) + (f", {options}" if options else "")


def restricted(data: Dataset, rows: Ints | Mask, marked: bool) -> Dataset:
    """The data with only these rows, in their order; or whole, with them marked."""
    if not marked:
        return replace(data.take(rows), sorted_by=data.sorted_by)
    selected = np.zeros(data.n_rows)
    selected[rows] = 1
    return data.with_variables(Variable.of(MARKER, selected, "byte"))


def _declares_if(session: Session, program: str) -> bool:
    lines = (line.text for statement in session.programs[program].body for line in statement.lines())
    declarations = (text for text in lines if "syntax" in text.replace("[", " ").replace(",", " ").split()[:3])
    return any("if" in pieces(text.replace("[", " ").replace("]", " ").replace("/", " ")) for text in declarations)
