"""The egen functions that class or number the rows: group, tag, cut and fill."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.commands.data.variables.egen.declaration import EgenCall, EgenResult, function
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Variable
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.data.labelled import labelled_texts
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.syntax import Clause, Exclusive, Flag, Integer, Name, Numlist, Option, Optional, Syntax, Varlist, Varname

_LARGEST_EXACT_FLOAT = 2**24


def _combinations(request: EgenCall) -> tuple[Groups, Mask]:
    """The groups of the variables, and the rows that are in one."""
    variables = request.variables()
    complete = ~np.any([variable.missing() for variable in variables], axis=0) | request["missing"]
    return Groups.of([variable.values[complete] for variable in variables]), complete


def _group(request: EgenCall) -> EgenResult:
    groups, complete = _combinations(request)
    numbers = np.full(len(complete), MISSING)
    numbers[complete] = groups.codes + 1
    narrow = request["autotype"] or groups.count > _LARGEST_EXACT_FLOAT
    result = EgenResult(
        numbers, f"group({' '.join(request.clause.arguments)})", smallest_type(numbers) if narrow else None
    )
    if not (request["label"] or request["lname"]):
        if request["truncate"]:
            raise StataError(198, "option truncate() requires option label")
        return result
    name, longest, replaces = request["lname"] or request.name, request["truncate"], True
    if isinstance(label := request["label"], Clause):
        name, longest, replaces = label.arguments or name, label["truncate"] or longest, label["replace"]
    if name in request.session.data.value_labels and not replaces:
        raise StataError(110, f"label {name} already defined")
    firsts = np.flatnonzero(complete)[groups.firsts]
    parts = zip(*(_shown(request, variable, firsts) for variable in request.variables()), strict=True)
    table = {number + 1.0: " ".join(text[:longest] for text in texts) for number, texts in enumerate(parts)}
    return result._replace(value_label=(name, table))


def _shown(request: EgenCall, variable: Variable, rows: Ints) -> list[str]:
    return labelled_texts(
        replace(variable, values=variable.values[rows]), request.session.data.labels_of(variable.name)
    )


def _tag(request: EgenCall) -> EgenResult:
    groups, complete = _combinations(request)
    tags = np.zeros(len(complete))
    tags[np.flatnonzero(complete)[groups.firsts]] = 1
    return EgenResult(tags, f"tag({' '.join(request.clause.arguments)})", "byte", 0)


def _cut(request: EgenCall) -> EgenResult:
    values = request.variables()[0].doubles()
    ends = _interval_ends(request, values)
    places = np.searchsorted(ends, values, side="right") - 1
    numbered = request["icodes"] or request["label"] or request["group"]
    classes = np.where((places >= 0) & (values < ends[-1]), places if numbered else ends[places], MISSING)
    if not request["label"]:
        return EgenResult(classes)
    table = {float(place): figure_text(end, "%9.0g") + "-" for place, end in enumerate(ends[:-1])}
    return EgenResult(classes, value_label=(request.name, table))


def _interval_ends(request: EgenCall, values: Floats) -> Floats:
    if request.clause.which("at", "group") is None:
        raise StataError(198, "option at() or group() required")
    if request["at"]:
        return np.array(request["at"])
    statistics, count = Statistics(values), request["group"]
    inner = [statistics.percentile(100 * place / count)[0] for place in range(1, count)]
    return np.array([statistics.scalar("min"), *inner, MISSING])


def _fill(request: EgenCall) -> EgenResult:
    """Continue a pattern that, after some period, repeats itself plus a constant."""
    pattern = np.array(request.clause.arguments)
    for period in range(1, (len(pattern) + 1) // 2 + 1):
        rises = pattern[period:] - pattern[:-period]
        if np.allclose(rises, rises[0], rtol=1e-9, atol=0):
            rounds, places = np.divmod(np.arange(request.rows.sum()), period)
            return EgenResult(pattern[places] + rounds * rises[0])
    raise StataError(198, f"fill({request.typed}) shows no pattern; a repeating one must be given twice")


_TRUNCATE = Option("Truncate", Integer(1))
FUNCTIONS = {
    "group": function(
        _group,
        Varlist(),
        [Flag("Missing"), Flag("AUTOtype"), Option("LName", Name()), _TRUNCATE],
        Option("Label", Syntax(Optional(Name()), options=[Flag("replace"), _TRUNCATE]), bare=True),
        by=False,
    ),
    "tag": function(_tag, Varlist(), Flag("Missing"), by=False),
    "cut": function(
        _cut,
        Varname(numeric=True),
        [
            Option("at", Numlist(ascending=True, missing=True, min=2)),
            Option("Group", Integer(1, 10_000)),
            Exclusive("at", "group"),
        ],
        [Flag("ICodes"), Flag("LABel")],
        by=False,
    ),
    "fill": function(_fill, Numlist(min=2), by=False),
}
