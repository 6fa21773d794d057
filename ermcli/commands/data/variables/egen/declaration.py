"""How an egen function is declared, what it is given and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Variable
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Clause, Kind, Option, Options, Parenthesized, Syntax, Varlist
from ermcli.syntax.nodes import Application, Identifier, Node, Subscript, walk


@dataclass(frozen=True)
class EgenCall:
    """One use of a function. Every column here, and in the EgenResult, has a value for each selected row only."""

    session: Session
    name: str  # of the new variable
    clause: Clause
    rows: Mask
    by_prefix: tuple[str, ...]

    def __getitem__(self, option: str) -> Any:
        return self.clause[option]

    @property
    def typed(self) -> str:
        """What the function's parentheses hold."""
        return self.clause.argument_text[1:-1].strip()

    @cached_property
    def groups(self) -> Groups:
        keys = [self.selected(self.session.data[name].values) for name in self.by_prefix or self.clause.get("by", ())]
        return Groups.of(keys) if keys else Groups.whole(int(self.rows.sum()))

    @cached_property
    def _positions(self) -> Ints | None:
        return None if self.rows.all() else np.flatnonzero(self.rows)

    def selected(self, column: Array) -> Array:
        return column if self._positions is None else column.take(self._positions)

    def expression(self) -> Array:
        session, expression, by = self.session, self.clause.arguments, self.clause.get("by")
        if not (by and any(map(_depends_on_place, walk(expression.root)))):
            return self.selected(session.evaluate(expression, self.rows, self.by_prefix))
        # _n and subscripts count within the groups of by(), as they would under the prefix.
        order = Groups.by(session.data, by).order
        with session.with_data(session.data.take(order)):
            in_groups = session.evaluate(expression, self.rows[order], by)
        return self.selected(in_groups[np.argsort(order)])

    def numbers(self) -> Floats:
        values = self.expression()
        if values.dtype == object:
            raise StataError(109, f"type mismatch: {self.typed} is a string")
        return values

    def variables(self) -> list[Variable]:
        names = self.clause.arguments
        whole = [self.session.data[name] for name in ([names] if isinstance(names, str) else names)]
        return [Variable(v.name, v.type, self.selected(v.values), v.format, v.label, v.value_label) for v in whole]


def _depends_on_place(node: Node) -> bool:
    is_sum = isinstance(node, Application) and node.function == "sum"
    return is_sum or isinstance(node, Subscript) or node in (Identifier("_n"), Identifier("_N"))


class EgenResult(NamedTuple):
    values: Array  # doubles in Stata's coding, or strings
    label: str = ""
    type: str | None = None  # unless one is typed; None is that of `set type`
    elsewhere: float | None = None  # in the rows not selected, if not missing
    value_label: tuple[str, Mapping[float, str]] | None = None  # a name and its table


class EgenFunction(NamedTuple):
    syntax: Syntax
    compute: Callable[[EgenCall], EgenResult]


def function(
    compute: Callable[[EgenCall], EgenResult], argument: Kind, *options: Option | Options, by: bool
) -> EgenFunction:
    grouping = [Option("by", Varlist())] if by else []
    return EgenFunction(Syntax(Parenthesized(argument), if_in=True, options=[*options, *grouping]), compute)
