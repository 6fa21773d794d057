"""The two directions of reshape, and the description of a reshaping that the data remember."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ermcli.data.combining import NO_ROW, check_room, gathered, stacked, with_rows
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Dataset, Variable, is_sample_marker, new_row_ids
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.data.matching import check_unique, key_text
from ermcli.data.storage import MOST_VARIABLES
from ermcli.data.varlists import check_new_name
from ermcli.errors import StataError
from ermcli.missing import MISSING

PREFIX = "ReS_"  # of the characteristics of _dta; the names that Stata also uses are its own


@dataclass(frozen=True)
class Shape:
    stubs: tuple[str, ...]  # each with "@" where j goes
    i: tuple[str, ...]
    j: str
    string: bool = False
    levels: tuple[str, ...] = ()  # the values of j, as they are written in names; none until they are known
    at_in_long: str = ""

    def long_name(self, stub: str) -> str:
        return stub.replace("@", self.at_in_long)

    def wide_names(self, stub: str) -> list[str]:
        return [stub.replace("@", level) for level in self.levels]

    @classmethod
    def remembered(cls, data: Dataset) -> "Shape | None":
        stubs, i, j, string, at = (data.characteristics.get(PREFIX + key, "") for key in _KEYS)
        if not (stubs and i and j):
            return None
        return cls(tuple(map(with_place, stubs.split())), tuple(i.split()), j, string == "1", at_in_long=at)

    def characteristics(self) -> dict[str, str]:
        stubs = " ".join(stub.removesuffix("@") for stub in self.stubs)
        values = (stubs, " ".join(self.i), self.j, str(int(self.string)), self.at_in_long)
        return {PREFIX + key: value for key, value in zip(_KEYS, values, strict=True) if value}


_KEYS = ("Xij", "i", "j", "str", "atwl")


def with_place(stub: str) -> str:
    return stub if "@" in stub else stub + "@"


def without_shape(characteristics: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in characteristics.items() if not name.startswith(PREFIX)}


def levels_in_names(data: Dataset, shape: Shape) -> tuple[str, ...]:
    found = set()
    for stub in shape.stubs:
        before, _, after = map(re.escape, stub.partition("@"))
        pattern = re.compile(f"{before}({'.+' if shape.string else '[0-9]+'}){after}")
        found |= {match[1] for name in data.variables if name not in shape.i and (match := pattern.fullmatch(name))}
    if not found:
        hint = "" if shape.string else "; if what follows the stubs is not a number, add the option string"
        raise StataError(111, f"no xij variables found{hint}")
    return tuple(sorted(found) if shape.string else map(str, sorted(set(map(int, found)))))


def to_long(data: Dataset, shape: Shape, note: Callable[[str], None]) -> Dataset:
    groups = Groups.by(data, shape.i)
    check_unique(data, shape.i, groups, 9, "the observations")
    stub_of = {name: stub for stub in shape.stubs for name in shape.wide_names(stub) if name in data}
    rest = replace(data, variables={name: v for name, v in data.variables.items() if name not in stub_of})
    check_room(data.n_rows * len(shape.levels), rest)
    rows = np.repeat(groups.order, len(shape.levels))
    levels = np.tile(np.arange(len(shape.levels)), data.n_rows)
    long = with_rows(rest, rows)
    check_new_name(shape.j, long)
    long = long.with_variables(gathered(_j_variable(data, shape), levels))
    for at, stub in enumerate(shape.stubs):
        check_new_name(shape.long_name(stub), long)
        column = gathered(_stacked_stub(data, shape, stub, note), levels * data.n_rows + rows)
        label = _recalled(data, shape, f"label{at}")
        long = long.with_variables(replace(column, name=shape.long_name(stub), label=label))
    in_place = [shape.long_name(stub_of[name]) if name in stub_of else name for name in data.variables]
    return replace(
        long,
        variables={name: long[name] for name in (*shape.i, shape.j, *in_place, *long.variables)},
        characteristics=without_shape(data.characteristics) | shape.characteristics(),
        sorted_by=(*shape.i, shape.j),
    )


def _recalled(data: Dataset, shape: Shape, key: str) -> str:
    """What the last reshape wide put aside, if this one undoes it."""
    last = Shape.remembered(data)
    return data.characteristics.get(PREFIX + key, "") if last and (last.stubs, last.j) == (shape.stubs, shape.j) else ""


def _j_variable(data: Dataset, shape: Shape) -> Variable:
    levels = np.array(shape.levels, dtype=object if shape.string else np.float64)
    j = Variable.of(shape.j, levels, "" if shape.string else smallest_type(levels), _recalled(data, shape, "jlabel"))
    fmt = _recalled(data, shape, "jformat")
    if not fmt or fmt.endswith("s") != shape.string:  # it was of the other kind before the data went wide
        fmt = j.format if shape.string else "%9.0g"
    return replace(j, format=fmt, value_label="" if shape.string else _recalled(data, shape, "jvalues"))


def _stacked_stub(data: Dataset, shape: Shape, stub: str, note: Callable[[str], None]) -> Variable:
    names = shape.wide_names(stub)
    for name in names:
        if name not in data:
            note(f"(variable {name} not found)")
    before, _, after = map(re.escape, stub.partition("@"))
    padded = [name for name in data.variables if re.fullmatch(f"{before}0[0-9]+{after}", name)]
    if padded and not shape.string:
        note(f"(note: {padded[0]} is not reshaped, since a number in j has no leading zero; add the option string)")
    present = [data[name] for name in names if name in data]
    if not present:
        return Variable.of(stub, np.full(data.n_rows * len(names), MISSING), "byte")
    for variable in present:
        if variable.is_string != present[0].is_string:
            raise StataError(
                198, f"variable {variable.name} type mismatch with other {shape.long_name(stub)} variables"
            )
    return stacked([data.variables.get(name, data.n_rows) for name in names])


def levels_in_rows(data: Dataset, shape: Shape) -> tuple[str, ...]:
    j = data[shape.j]
    if j.is_string != shape.string:
        advice = "string; add the option string" if j.is_string else "numeric; leave out the option string"
        raise StataError(109, f"variable {j.name} is {advice}")
    if j.missing().any():
        raise StataError(498, f"variable {j.name} contains missing values")
    distinct = gathered(j, Groups.by(data, [j.name]).firsts)
    if len(distinct.values) * len(shape.stubs) > MOST_VARIABLES:
        raise StataError(900, f"no room to add more variables: {j.name} takes {len(distinct.values):,} values")
    return tuple(distinct.values if j.is_string else (figure_text(v, "%18.0g") for v in distinct.doubles()))


def to_wide(data: Dataset, shape: Shape) -> Dataset:
    if Groups.by(data, [*shape.i, shape.j]).count < data.n_rows:
        within = f"the observations: values of variable {shape.j} not unique within {' '.join(shape.i)}"
        check_unique(data, [*shape.i, shape.j], Groups.by(data, [*shape.i, shape.j]), 9, within)
    groups, stubs = Groups.by(data, shape.i), {stub: data[shape.long_name(stub)] for stub in shape.stubs}
    moved = {*shape.i, shape.j, *(variable.name for variable in stubs.values())}
    # A stored fit's sample means nothing in the new rows, and must not stop the reshaping.
    rest = [name for name in data.variables if name not in moved and not is_sample_marker(data[name])]
    _check_constant(data, rest, groups, shape)
    check_room(groups.count * len(shape.levels), Dataset({v.name: v for v in stubs.values()}))
    place = {level: at for at, level in enumerate(levels_in_rows(data, shape))}
    rows = np.full((len(place) + 1, groups.count), NO_ROW)  # the last is for a level that no row has
    rows[Groups.by(data, [shape.j]).codes, groups.codes] = np.arange(data.n_rows)
    constant = replace(data, variables={name: data[name] for name in (*shape.i, *rest)}).take(groups.firsts)
    variables = {name: constant[name] for name in shape.i}
    for level in shape.levels:
        for stub, variable in stubs.items():
            name = stub.replace("@", level)
            check_new_name(name, constant)
            check_new_name(name, Dataset(variables, constant.row_ids))
            column = gathered(variable, rows[place.get(level, -1)])
            variables[name] = replace(column, name=name, label=f"{level} {variable.name}")
    return replace(
        constant,
        variables=variables | dict(constant.variables),
        row_ids=new_row_ids(groups.count),
        characteristics=without_shape(data.characteristics) | shape.characteristics() | _put_aside(data, shape),
        sorted_by=shape.i,
    )


def _put_aside(data: Dataset, shape: Shape) -> dict[str, str]:
    j = data[shape.j]
    texts = {f"label{at}": data[shape.long_name(stub)].label for at, stub in enumerate(shape.stubs)}
    texts |= {"jlabel": j.label, "jformat": j.format, "jvalues": j.value_label}
    return {PREFIX + key: text for key, text in texts.items() if text}


def _check_constant(data: Dataset, names: list[str], groups: Groups, shape: Shape) -> None:
    firsts = groups.firsts[groups.codes]
    varying = [name for name in names if np.any(data[name].values != data[name].values[firsts])]
    if varying:
        values = data[varying[0]].values
        where = key_text(data, shape.i, int(np.argmax(values != values[firsts])))
        lines = [f"variable {name} not constant within {' '.join(shape.i)}" for name in varying[:10]]
        raise StataError(9, "\n".join([*lines, f"({varying[0]} varies where {where}; list it as a stub, or drop it)"]))
