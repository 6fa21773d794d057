"""collapse: a dataset of statistics by group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.combining import NO_ROW, gathered
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Dataset, Variable, new_row_ids
from ermcli.data.formats import parse_format
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics
from ermcli.data.timeseries import shifted
from ermcli.data.varlists import check_variable_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, coded
from ermcli.syntax import Call, Choice, Context, Flag, Kind, Option, Trait, Varlist, command, parse_varlist
from ermcli.syntax.nodes import Term
from ermcli.syntax.parser import branches, parse, tokens

_ENDS = ("first", "last", "firstnm", "lastnm")
_STANDARD_ERRORS = ("semean", "sebinomial", "sepoisson")
_PERCENTILES = {f"p{percent}" for percent in range(1, 100)}
_STATISTIC = Choice(
    *("mean", "median", "sd", "SEMean", "SEBinomial", "SEPoisson", "sum", "rawsum", "count", "percent"),
    *("max", "min", "iqr", *_ENDS),
)
_NOT_WITH = {"pweight": ("sd", *_STANDARD_ERRORS), "iweight": _STANDARD_ERRORS, "aweight": _STANDARD_ERRORS[1:]}


class Target(NamedTuple):
    name: str
    statistic: str
    source: str  # perhaps with a time-series operator


_Parsed = tuple[tuple[str, str, tuple[Term, ...]], ...]


class _Targets(Kind):
    usage = "[(statistic)] varlist | newvar=varname ..."
    many_words = True

    def parse(self, text: str) -> _Parsed:
        """(statistic, new name or "", sources) for each variable, range of variables and assignment."""
        targets, statistic = [], "mean"
        for part in branches(parse("data", "collapse_list", text)):
            first, *others = tokens(part)
            if part.data == "statistic":
                statistic = first if first in _PERCENTILES else _STATISTIC.parse(first)
            elif part.data == "renamed":
                check_variable_name(first)
                targets.append((statistic, first, parse_varlist(others[0])))
            else:
                targets.append((statistic, "", parse_varlist(first)))
        if not targets:
            raise StataError(100, "varlist required")
        return tuple(targets)

    def bind(self, parsed: _Parsed, context: Context) -> list[Target]:
        targets = []
        for statistic, name, terms in parsed:
            sources = Varlist(max=1 if name else None, time_series=True).bind(terms, context)
            targets += [Target(name or source.replace(".", "_"), statistic, source) for source in sources]
        return targets


@command(
    "collapse",
    "Replace the data by statistics of groups",
    _Targets(),
    if_in=True,
    weights="aweight fweight pweight iweight",
    options=[
        Option("by", Varlist(), default=(), help="the variables that define the groups"),
        Flag("cw", help="use only the rows in which no variable is missing"),
        Flag("fast", help="do not keep a copy of the data; none is ever needed"),
    ],
    traits=Trait.CHANGES_DATA,
)
def collapse(session: Session, call: Call) -> None:
    targets, by = call.arguments, list(dict.fromkeys(call["by"]))
    weight_kind = call.weight.type if call.weight else ""
    _check(targets, by, weight_kind)
    sources = {target.source: _source(session.data, target.source) for target in targets}
    rows, weights = session.rows(call), None
    if call.weight:
        weights, rows = session.weights(call.weight, rows)
    for source in sources.values() if call["cw"] else ():
        rows &= ~source.missing()
    if not rows.any():
        raise StataError(2000, "no observations")
    data, groups = group_rows(session.data, by, rows)
    chosen = slice(None) if rows.all() else rows
    weights = None if weights is None else weights[chosen]
    results: dict[str, Variable] = {}
    for name, source in sources.items():
        column = _Column(replace(source, values=source.values[chosen]), groups, weights, weight_kind)
        results |= {target.name: column.collapsed(target) for target in targets if target.source == name}
    session.data = data.with_variables(*(results[target.name] for target in targets))


def group_rows(data: Dataset, by: Sequence[str], rows: Mask) -> tuple[Dataset, Groups]:
    """A dataset with only the keys, one row for each group among these rows, and the groups."""
    keys = replace(data, variables={name: data[name] for name in by})
    keys = keys if rows.all() else keys.take(rows)
    groups = Groups.by(keys, by)
    members = np.empty(groups.count, np.intp)
    members[groups.codes] = np.arange(keys.n_rows)  # any row of a group will do, and this needs no sort
    return replace(keys.take(members), row_ids=new_row_ids(groups.count), sorted_by=tuple(by)), groups


def _check(targets: list[Target], by: list[str], weight_kind: str) -> None:
    seen: dict[str, Target] = {}
    for target in targets:
        if target.name in by:
            raise StataError(198, f"{target.name} may not be both target and by()")
        if (earlier := seen.setdefault(target.name, target)) is not target:
            both = " and ".join(f"({one.statistic}) {one.source}" for one in (earlier, target))
            raise StataError(198, f"name conflict: {both} would both be {target.name}; write newvar={target.source}")
        if target.statistic in _NOT_WITH.get(weight_kind, ()):
            raise StataError(135, f"{target.statistic} not allowed with {weight_kind}s")


def _source(data: Dataset, source: str) -> Variable:
    operator, _, name = source.rpartition(".")
    if not operator:
        return data[name]
    return Variable.of(source, shifted(data, name, operator), _fractional_type(data[name]))


def _fractional_type(variable: Variable) -> str:
    return "double" if variable.type in ("long", "double") else "float"


class _Column:
    """One variable's statistics."""

    def __init__(self, source: Variable, groups: Groups, weights: Floats | None, weight_kind: str) -> None:
        self.source = source
        # A string's first and last are found among its row numbers.
        values = (
            np.where(source.missing(), MISSING, np.arange(len(source.values))) if source.is_string else source.doubles()
        )
        self.statistics = Statistics(values, groups, weights, weight_kind)

    def collapsed(self, target: Target) -> Variable:
        source, statistic = self.source, target.statistic
        shown = "p 50" if statistic == "median" else f"p {statistic[1:]}" if statistic in _PERCENTILES else statistic
        label = f"({shown}) {target.source}"
        if source.is_string:
            if statistic not in _ENDS:
                raise StataError(109, f"type mismatch: {source.name} is a string, so it has no {statistic}")
            rows = self.statistics[statistic]
            values = gathered(source, np.where(rows < MISSING, rows, NO_ROW).astype(np.intp)).values
            return Variable(target.name, source.type, values, source.format, label)
        values = self._values(statistic)
        result = Variable.of(target.name, values, self._type(statistic, values), label)
        in_own_unit = statistic in ("mean", "median", "min", "max", *_ENDS, *_PERCENTILES)
        keeps_format = in_own_unit or not (parse_format(source.format).is_date or statistic in ("count", "percent"))
        return replace(result, format=source.format) if keeps_format else result

    def _values(self, statistic: str) -> Floats:
        if statistic == "percent":
            counts = self.statistics["count"]
            with np.errstate(invalid="ignore", divide="ignore"):
                return coded(100 * counts / counts.sum())
        if statistic == "sebinomial":
            binary = np.isin(self.statistics["min"], (0, 1)) & np.isin(self.statistics["max"], (0, 1))
            return np.where(binary, self.statistics[statistic], MISSING)
        return self.statistics["scaledsum" if statistic == "sum" else statistic]

    def _type(self, statistic: str, values: Floats) -> str:
        if statistic == "count":
            return "double" if smallest_type(values) == "double" else "long"
        if statistic in ("sum", "rawsum", "percent"):
            return "double"
        return self.source.type if statistic in ("min", "max", *_ENDS) else _fractional_type(self.source)
