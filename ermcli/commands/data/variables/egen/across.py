"""The egen functions that work across the variables of each row."""

from functools import partial, reduce

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.commands.data.variables.egen.declaration import EgenCall, EgenResult, function
from ermcli.commands.data.variables.egen.within import PERCENT
from ermcli.data.dataset import Variable
from ermcli.data.distinct import mapped
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.missing import MISSING, coded
from ermcli.syntax import Exclusive, Flag, Format, Integer, Needs, Numlist, Option, Text, Varlist, Varname


def _row_statistics(request: EgenCall) -> Statistics:
    table = np.array([variable.doubles() for variable in request.variables()])
    n_variables, n_rows = table.shape
    return Statistics(table.ravel(), Groups(np.tile(np.arange(n_rows), n_variables), n_rows))


def _statistic(name: str, request: EgenCall) -> EgenResult:
    return EgenResult(_row_statistics(request)[name])


def _sum_and_count(request: EgenCall) -> tuple[Floats, Array]:
    """Of each row's values that are not missing."""
    n_rows = np.count_nonzero(request.rows)
    sums, counts = np.zeros(n_rows), np.zeros(n_rows, np.int32)
    for variable in request.variables():
        present = ~variable.missing()
        with np.errstate(over="ignore", invalid="ignore"):
            sums += variable.values * present
        counts += present
    return sums, counts


def _mean(request: EgenCall) -> EgenResult:
    sums, counts = _sum_and_count(request)
    with np.errstate(invalid="ignore"):
        return EgenResult(coded(sums / counts))


def _total(request: EgenCall) -> EgenResult:
    sums, counts = _sum_and_count(request)
    return EgenResult(coded(np.where(counts > 0, sums, np.nan) if request["missing"] else sums))


def _percentile(request: EgenCall) -> EgenResult:
    return EgenResult(_row_statistics(request).percentile(request["p"]))


def _missing(request: EgenCall) -> EgenResult:
    return EgenResult(np.array([variable.missing() for variable in request.variables()]).sum(axis=0, dtype=np.float64))


def _present(request: EgenCall) -> EgenResult:
    strings = [variable.name for variable in request.variables() if variable.is_string]
    if strings and not request["strok"]:
        raise StataError(109, f"string variables not allowed without strok; {strings[0]} is a string variable")
    return EgenResult(len(request.clause.arguments) - _missing(request).values)


def _of_one_kind(request: EgenCall) -> list[Variable]:
    variables = request.variables()
    if len({variable.is_string for variable in variables}) > 1:
        raise StataError(109, "type mismatch: the variables must be all numeric or all string")
    return variables


def _outermost(first: bool, request: EgenCall) -> EgenResult:
    variables = _of_one_kind(request)
    found: Array = np.array("", dtype=object) if variables[0].is_string else np.array(MISSING)
    for variable in reversed(variables) if first else variables:
        found = np.where(variable.missing(), found, variable.strings_or_doubles())
    return EgenResult(found)


def _differ(request: EgenCall) -> EgenResult:
    first, *others = (variable.strings_or_doubles() for variable in _of_one_kind(request))
    return EgenResult(np.any([other != first for other in others], axis=0) * 1.0, f"diff {request.typed}", "byte")


def _matches(request: EgenCall) -> Floats:
    return np.sum([np.isin(v.doubles(), request["values"]) for v in request.variables()], axis=0, dtype=np.float64)


def _condition(request: EgenCall) -> str:
    return f"{request.typed} == {' '.join(map(str, request['values']))}"


def _any_count(request: EgenCall) -> EgenResult:
    return EgenResult(
        _matches(request), _condition(request), "byte" if len(request.clause.arguments) <= 100 else "int", 0
    )


def _any_match(request: EgenCall) -> EgenResult:
    return EgenResult(np.minimum(_matches(request), 1), _condition(request), "byte", 0)


def _any_value(request: EgenCall) -> EgenResult:
    (variable,) = request.variables()
    values = np.where(_matches(request), variable.doubles(), MISSING)
    return EgenResult(values, f"{variable.name} if {_condition(request)}", variable.type)


def _concatenated(request: EgenCall) -> EgenResult:
    def texts(variable: Variable) -> Array:
        if variable.is_string:
            return variable.values
        labels = request.session.data.labels_of(variable.name) if request["decode"] else {}
        return mapped(
            lambda x: labels.get(x, "")[: request["maxlength"]] or figure_text(x, request["format"]),
            variable.doubles(),
        )

    joined = reduce(lambda left, right: left + request["punct"] + right, map(texts, request.variables()))
    return EgenResult(mapped(lambda text: text.strip(" "), joined))


def _end(request: EgenCall) -> EgenResult:
    part, mark = request.clause.which("head", "last", "tail"), request["punct"] or " "

    def cut(text: str) -> str:
        piece = text.rpartition(mark)[2] if part == "last" else text.partition(mark)[2 if part == "tail" else 0]
        return piece.strip(" ") if request["trim"] else piece

    return EgenResult(mapped(cut, request.variables()[0].values))


_NUMBERS = Varlist(numeric=True)
_VALUES = Option("Values", Numlist(integer=True), required=True)
_PUNCT = Option("Punct", Text(), default="")
FUNCTIONS = {
    **{
        f"row{name}": function(partial(_statistic, name), _NUMBERS, by=False) for name in ("median", "sd", "min", "max")
    },
    "rowmean": function(_mean, _NUMBERS, by=False),
    "rowtotal": function(_total, _NUMBERS, Flag("Missing"), by=False),
    "rowpctile": function(_percentile, _NUMBERS, PERCENT, by=False),
    "rowmiss": function(_missing, Varlist(), by=False),
    "rownonmiss": function(_present, Varlist(), Flag("Strok"), by=False),
    "rowfirst": function(partial(_outermost, True), Varlist(), by=False),
    "rowlast": function(partial(_outermost, False), Varlist(), by=False),
    "diff": function(_differ, Varlist(min=2), by=False),
    "anycount": function(_any_count, _NUMBERS, _VALUES, by=False),
    "anymatch": function(_any_match, _NUMBERS, _VALUES, by=False),
    "anyvalue": function(_any_value, Varname(numeric=True), _VALUES, by=False),
    "concat": function(
        _concatenated,
        Varlist(),
        [Option("Format", Format(), default="%9.0g"), Flag("Decode"), Option("MAXLength", Integer(1)), _PUNCT],
        Needs("maxlength", "decode"),
        by=False,
    ),
    "ends": function(
        _end,
        Varname(string=True),
        _PUNCT,
        Flag("TRim"),
        Flag("Head"),
        Flag("Last"),
        Flag("Tail"),
        Exclusive("head", "last", "tail"),
        by=False,
    ),
}
