"""The statistics of groups of rows as a dataset, with the types, formats and labels that collapse gives them."""

from collections.abc import Mapping, Sequence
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
from ermcli.errors import StataError
from ermcli.missing import MISSING, coded

ENDS = ("first", "last", "firstnm", "lastnm")
PERCENTILES = {f"p{percent}" for percent in range(1, 100)}


class CollapseTarget(NamedTuple):
    name: str
    statistic: str
    source: str  # perhaps with a time-series operator


def collapsed(
    data: Dataset,
    targets: Sequence[CollapseTarget],
    sources: Mapping[str, Variable],
    by: Sequence[str],
    rows: Mask,
    weights: Floats | None,
    weight_kind: str,
) -> Dataset:
    """One row for each group among `rows`. `sources` holds the `source_variable` of each target."""
    keys, groups = group_rows(data, by, rows)
    chosen = slice(None) if rows.all() else rows
    weights = None if weights is None else weights[chosen]
    results: dict[str, Variable] = {}
    for name, source in sources.items():
        column = _Column(replace(source, values=source.values[chosen]), groups, weights, weight_kind)
        results |= {target.name: column.collapsed(target) for target in targets if target.source == name}
    return keys.with_variables(*(results[target.name] for target in targets))


def group_rows(data: Dataset, by: Sequence[str], rows: Mask) -> tuple[Dataset, Groups]:
    """A dataset with only the keys, one row for each group among these rows, and the groups."""
    keys = replace(data, variables={name: data[name] for name in by})
    keys = keys if rows.all() else keys.take(rows)
    groups = Groups.by(keys, by)
    members = np.empty(groups.count, np.intp)
    members[groups.codes] = np.arange(keys.n_rows)  # any row of a group will do, and this needs no sort
    return replace(keys.take(members), row_ids=new_row_ids(groups.count), sorted_by=tuple(by)), groups


def source_variable(data: Dataset, source: str) -> Variable:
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

    def collapsed(self, target: CollapseTarget) -> Variable:
        source, statistic = self.source, target.statistic
        shown = "p 50" if statistic == "median" else f"p {statistic[1:]}" if statistic in PERCENTILES else statistic
        label = f"({shown}) {target.source}"
        if source.is_string:
            if statistic not in ENDS:
                raise StataError(109, f"type mismatch: {source.name} is a string, so it has no {statistic}")
            rows = self.statistics[statistic]
            values = gathered(source, np.where(rows < MISSING, rows, NO_ROW).astype(np.intp)).values
            return Variable(target.name, source.type, values, source.format, label)
        values = self._values(statistic)
        result = Variable.of(target.name, values, self._type(statistic, values), label)
        in_own_unit = statistic in ("mean", "median", "min", "max", *ENDS, *PERCENTILES)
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
        return self.source.type if statistic in ("min", "max", *ENDS) else _fractional_type(self.source)
