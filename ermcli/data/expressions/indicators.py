"""Variables with operators inside an expression: `L2.x`, `1.t`, `1.t#c.x`; and windows of time."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.expressions.operators import column_arithmetic
from ermcli.data.formats import parse_format
from ermcli.data.functions import lookup
from ermcli.data.timeseries import TIME_SERIES_CODES, operator_of, shifted, time_variable
from ermcli.data.varlists import variable_name
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.syntax.nodes import Interaction, NamePattern, Operated, VarlistNode
from ermcli.syntax.numbers import parse_number
from ermcli.syntax.varlists import parse_varlist


class FactorReference(NamedTuple):
    name: str
    operator: str  # of time series, canonical
    level: int | None = None
    is_zero: bool = False  # marked as a base or as omitted


def factors_of(data: Dataset, text: str) -> list[FactorReference]:
    return _factors(data, parse_varlist(text)[0], text)


def operated_values(data: Dataset, text: str) -> Floats:
    """A whole column; it is missing wherever one of its variables is."""
    first, *others = (factor_values(data, factor) for factor in factors_of(data, text))
    for other in others:
        first = column_arithmetic("*", first, other)
    return first


def time_window(data: Dataset, function: str, ends: list[str]) -> Floats:
    """tin(first, last), which includes its ends, or twithin(), which does not. An end may be left out."""
    time = time_variable(data)
    if len(ends) != 2:
        raise StataError(198, f"invalid syntax: {function}() takes two dates with a comma between them")
    first, last = (_time_of(end, time) if end else None for end in ends)
    values, below = time.doubles(), np.less_equal if function == "tin" else np.less
    inside = (values < MISSING) & (first is None or below(first, values)) & (last is None or below(values, last))
    return inside.astype(np.float64)


def _time_of(text: str, time: Variable) -> float:
    form = parse_format(time.format)
    read = lookup(f"t{form.unit}") if form.is_date else None
    number = parse_number(text) if read is None else read.call([text])
    if not isinstance(number, float) or number >= MISSING:
        raise StataError(198, f"invalid syntax: {text} is not a time in the format of {time.name}, {time.format}")
    return number


def factor_values(data: Dataset, factor: FactorReference) -> Floats:
    values = shifted(data, factor.name, factor.operator)
    if factor.is_zero:
        return np.where(values < MISSING, 0.0, MISSING)
    return values if factor.level is None else np.where(values < MISSING, values == factor.level, MISSING)


def _factors(data: Dataset, term: VarlistNode, text: str) -> list[FactorReference]:
    if isinstance(term, Interaction):
        return _factors(data, term.left, text) + _factors(data, term.right, text)
    if isinstance(term, Operated) and isinstance(term.operand, NamePattern):
        codes = {piece.code for piece in term.operators}
        levels = [level for piece in term.operators if piece.code in ("", "i") for level in piece.numbers]
        shifts = [(piece.code, (*piece.numbers, 1)[0]) for piece in term.operators if piece.code in TIME_SERIES_CODES]
        if len(levels) == 1 or (not levels and codes <= {"c", "o", *TIME_SERIES_CODES}):
            name = variable_name(data, term.operand.text)
            return [FactorReference(name, operator_of(shifts), levels[0] if levels else None, bool(codes & {"b", "o"}))]
    raise StataError(198, f"{text} invalid name: in an expression, a factor variable needs one level, as in 1.x")
