"""An exp_list: the statistics that a prefix collects from each run of its command, and the dataset that they make."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.files import REPLACE, target, with_suffix
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.expressions.scope import Overrides
from ermcli.data.files.dta import write_dta
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded, with_nan
from ermcli.model.names import equations_of, find, find_equation
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import (
    Clause,
    Expression,
    Filename,
    Flag,
    Integer,
    Kind,
    Name,
    Option,
    Syntax,
    nodes,
    parse_expression,
)
from ermcli.syntax.parser import ParseTree, branches, parse, text_of, tokens
from ermcli.syntax.varlists import is_name

_ARITHMETIC = nodes.Constant | nodes.Unary | nodes.Binary | nodes.Application
_DOUBLE = Flag("DOUBle", help="keep the results in double precision")
SAVING = [
    Option(
        "SAving",
        Syntax(Filename(), options=[REPLACE, _DOUBLE, Option("EVery", Integer(1))]),
        help="save the results in a file",
    ),
    _DOUBLE,
]


class NamedExpression(NamedTuple):
    equation: str
    name: str  # "" if none was given
    expression: Expression


class CoefficientVector(NamedTuple):
    """`_b`, `_se`, `[eq]_b` or `[eq]_se`."""

    kind: str
    equation: str | None = None


class ExpList(Kind):
    usage = "[exp_list]"
    many_words = True

    def parse(self, text: str) -> tuple[NamedExpression | CoefficientVector, ...]:
        return tuple(_items(parse("results", "exp_list", text), text, ""))


def _items(tree: ParseTree, text: str, equation: str) -> Iterator[NamedExpression | CoefficientVector]:
    for item in branches(tree):
        if item.data == "vector":
            bracketed, _, kind = text_of(item, text).removesuffix("[]").rpartition("_")
            yield CoefficientVector(kind, bracketed[1:-1].strip() or None)
        elif item.data == "equation":
            yield from _items(item, text, Name().parse(*tokens(item)))
        else:
            names = [Name().parse(label.removesuffix("=").strip()) for label in tokens(item, "LABEL")]
            yield NamedExpression(equation, "".join(names), parse_expression(text_of(item.children[-1], text)))


@dataclass(frozen=True)
class CollectedStatistic:
    stripe: Stripe  # its name in e(b)
    variable: str  # and in a dataset of results
    text: str
    expression: Expression | None = None
    entry: tuple[str, Stripe] | None = None  # with no expression: "b" or "se", and the coefficient

    @property
    def coefficient_kinds(self) -> set[str]:
        if self.expression is None:
            return {self.entry[0]} if self.entry else set()
        return {node.statistic for node in nodes.walk(self.expression.root) if isinstance(node, nodes.Coefficient)}


@dataclass(frozen=True)
class StatisticList:
    members: tuple[CollectedStatistic, ...]
    is_whole_b: bool = False

    @classmethod
    def of(
        cls, items: tuple[NamedExpression | CoefficientVector, ...], estimates: Estimates | None, stem: str
    ) -> "StatisticList":
        """Spell out the list for these estimates. Unnamed statistics are called `stem` and a number."""
        members: list[CollectedStatistic] = []
        for item in items:
            if isinstance(item, NamedExpression):
                name = item.name or f"{stem}{len(members) + 1}"
                variable = f"{item.equation}_{name}" if item.equation and item.name else name
                members.append(
                    CollectedStatistic(Stripe(item.equation, name), variable, item.expression.text, item.expression)
                )
            elif estimates is None:
                raise StataError(301, f"last estimates not found: _{item.kind} needs a command that stores e(b)")
            else:
                members += _entries(item, estimates.names)
        members = [
            each if is_name(each.variable) else replace(each, variable=f"{stem}{number}")
            for number, each in enumerate(members, start=1)
        ]
        variables = [each.variable for each in members]
        if repeated := [name for name in variables if variables.count(name) > 1]:
            raise StataError(110, f"{repeated[0]} already defined: two statistics have this name")
        return cls(tuple(members), items == (CoefficientVector("b"),))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def names(self) -> list[Stripe]:
        return [each.stripe for each in self.members]

    @property
    def uses_coefficients(self) -> bool:
        return any(each.coefficient_kinds for each in self.members)

    @property
    def needs_only_b(self) -> bool:
        """Whether a replication need give nothing but e(b)."""
        trees = [each.expression.root for each in self.members if each.expression]
        is_plain = all(isinstance(node, _ARITHMETIC | nodes.Coefficient) for tree in trees for node in nodes.walk(tree))
        return is_plain and not any("se" in each.coefficient_kinds for each in self.members)

    def values(self, session: Session) -> Floats:
        """As the session's results now are; NaN for a missing value, and for a coefficient that is not there."""
        entries = _entry_values(session.estimates) if any(each.entry for each in self.members) else {}
        return np.array(
            [
                _number(session, each.expression) if each.expression else entries.get(each.entry, np.nan)
                for each in self.members
            ]
        )

    def values_at(self, session: Session, names: tuple[Stripe, ...], b: Floats) -> Floats:
        """At other coefficients, if they are all that is needed."""
        if self.is_whole_b:
            return b
        other = Overrides(coefficient=lambda name: float(b[find(names, name)]))
        entries: dict[object, float] = {("b", name): value for name, value in zip(names, b, strict=True)}
        values = [session.number(s.expression, other) if s.expression else entries[s.entry] for s in self.members]
        return with_nan(np.array(values))


def _entries(vector: CoefficientVector, names: tuple[Stripe, ...]) -> Iterator[CollectedStatistic]:
    equations = equations_of(names)
    chosen = None if vector.equation is None else find_equation(names, vector.equation)
    for stripe in names:
        if chosen not in (None, stripe.equation):
            continue
        equation = stripe.equation if stripe.equation.isidentifier() else f"_eq{equations.index(stripe.equation) + 1}"
        stem = equation if len(equations) > 1 else ""
        variable = f"{stem}_{vector.kind}_{stripe.name.replace('_cons', 'cons')}"
        named = stripe if vector.kind == "b" else Stripe(f"{equation}_se" if stripe.equation else "_se", stripe.name)
        text = f"_{vector.kind}[{stripe if len(equations) > 1 else stripe.name}]"
        yield CollectedStatistic(named, variable, text, entry=(vector.kind, stripe))


def _entry_values(estimates: Estimates | None) -> dict[object, float]:
    if estimates is None or "b" not in estimates.stored:
        return {}
    vectors = {"b": estimates.b}
    if "V" in estimates.stored:
        vectors["se"] = np.sqrt(np.maximum(np.diag(estimates.V), 0))
    return {(kind, name): vector[at] for kind, vector in vectors.items() for at, name in enumerate(estimates.names)}


def _number(session: Session, expression: Expression) -> float:
    return float(with_nan(np.array(session.number(expression))))


def keeps_doubles(options: Clause) -> bool:
    return bool(options["double"] or (options["saving"] and options["saving"]["double"]))


def check_file(session: Session, options: Clause) -> None:
    """A file that may not be written is better known before the work than after."""
    if (saving := options["saving"]) is None:
        return
    with session.console.quietly(), target(session, saving.arguments, ".dta", saving["replace"]) as path:
        if not path.parent.is_dir():
            raise StataError(603, f"file {with_suffix(saving.arguments, '.dta')} could not be opened: no such folder")


class CollectedResults:
    """The results so far, after the variables in `keys`, which have a value for every replication."""

    def __init__(self, statistics: StatisticList, label: str, double: bool, keys: Dataset | None = None) -> None:
        self.statistics, self.label, self.keys = statistics, label[:LONGEST_LABEL], keys or Dataset()
        self.type = "double" if double else "float"
        self.rows: list[Floats] = []
        self.characteristics: Sequence[Mapping[str, str]] = [{}] * len(statistics)
        if taken := [each.variable for each in statistics.members if each.variable in self.keys]:
            raise StataError(110, f"{taken[0]} already defined: a statistic may not have this name")

    def add(self, values: Floats | None) -> None:
        width = len(self.statistics)
        self.rows.append(np.full(width, np.nan) if values is None else values[:width])

    def dataset(self) -> Dataset:
        columns = coded(np.reshape(self.rows, (len(self.rows), len(self.statistics)))).T
        results = [
            replace(Variable.of(each.variable, column, self.type, each.text[:LONGEST_LABEL]), characteristics=more)
            for each, column, more in zip(self.statistics.members, columns, self.characteristics, strict=True)
        ]
        keys = [replace(key, values=key.values[: len(self.rows)]) for key in self.keys.variables.values()]
        data = Dataset.of([*keys, *results])
        return replace(data, label=self.label, value_labels=self.keys.value_labels, sorted_by=self.keys.sorted_by)


@contextmanager
def recording(session: Session, options: Clause, record: CollectedResults) -> Iterator[Callable[[Floats | None], None]]:
    """Yield what takes each replication's result. The file of saving() is written at the end, and every() so often."""
    if (saving := options["saving"]) is None:
        yield record.add
        return
    path, every = session.resolve_path(saving.arguments, ".dta"), saving["every"]

    def add(values: Floats | None) -> None:
        record.add(values)
        if every and len(record.rows) % every == 0:
            write_dta(record.dataset(), path)

    yield add
    write_dta(record.dataset(), path)
