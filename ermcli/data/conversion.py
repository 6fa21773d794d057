"""Moving a variable between storage types: promotion by replace, and narrowing by compress."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Variable
from ermcli.data.storage import LONGEST_FIXED_STRING, NUMERIC_TYPES, default_format, string_type, wider_string_type
from ermcli.missing import MISSING

INTEGER_TYPES = ("byte", "int", "long")


def assigned(variable: Variable, rows: Ints | Mask | slice, values: Array) -> Variable:
    """The variable with these values (coded doubles, or strings) in these rows, promoted if it cannot hold them."""
    widened = converted(variable, promoted_type(variable.type, values))
    column = widened.values.copy()
    column[rows] = values if variable.is_string else NUMERIC_TYPES[widened.type].narrow(values)
    return replace(widened, values=column)


def promoted_type(storage: str, values: Array) -> str:
    """The type that replace gives a variable so that it holds these values. A float never becomes a double."""
    if storage not in NUMERIC_TYPES:
        return wider_string_type(storage, string_type(values))
    if storage not in INTEGER_TYPES:
        return storage
    numbers = values[values < MISSING]
    if not _are_whole(numbers):
        return "double" if storage == "long" else "float"
    return _integer_type(numbers, at_least=storage) or "double"


def smallest_type(values: Floats, otherwise: str = "double") -> str:
    """The narrowest integer type that holds these coded doubles, if there is one."""
    numbers = values[values < MISSING]
    return (_are_whole(numbers) and _integer_type(numbers)) or otherwise


def compressed(variable: Variable) -> Variable:
    """The variable in the narrowest type that loses nothing. A double becomes an integer type or stays."""
    if variable.is_string:
        return converted(variable, min(variable.type, string_type(variable.values), key=string_width))
    narrowest = smallest_type(variable.doubles(), otherwise=variable.type)
    return converted(variable, min(variable.type, narrowest, key=storage_size))


def converted(variable: Variable, storage: str) -> Variable:
    """The variable in another type of its kind, whatever is lost. A number keeps its format."""
    if storage == variable.type:
        return variable
    if not variable.is_string:
        return replace(variable, type=storage, values=NUMERIC_TYPES[storage].narrow(variable.doubles()))
    narrower = string_width(storage) < string_width(variable.type)
    values = truncated(variable.values, storage) if narrower else variable.values
    return replace(variable, type=storage, values=values, format=_string_format(variable, storage))


def truncated(strings: Array, storage: str) -> Array:
    """The strings cut, between characters, to the bytes that the type holds."""
    width = string_width(storage)
    if string_width(string_type(strings)) <= width:
        return strings
    cut = [text.encode("utf-8", "surrogateescape")[:width].decode("utf-8", "ignore") for text in strings.tolist()]
    return np.array(cut, dtype=object)


def string_width(storage: str) -> int:
    """The bytes that a string type holds; for strL, more than any other."""
    return LONGEST_FIXED_STRING + 1 if storage == "strL" else int(storage[3:])


def storage_size(storage: str) -> int:
    """The bytes that the type takes in each row."""
    if storage in NUMERIC_TYPES:
        return np.dtype(NUMERIC_TYPES[storage].dtype).itemsize
    return 8 if storage == "strL" else string_width(storage)


def _string_format(variable: Variable, storage: str) -> str:
    """A format as wide as the type follows the type, and keeps its alignment."""
    if variable.format.replace("-", "") != default_format(variable.type):
        return variable.format
    return default_format(storage).replace("%", "%-" if "-" in variable.format else "%")


def _are_whole(numbers: Floats) -> bool:
    return bool(np.array_equal(numbers, np.trunc(numbers)))


def _integer_type(numbers: Floats, at_least: str = "byte") -> str | None:
    lowest, highest = numbers.min(initial=0), numbers.max(initial=0)
    candidates = (NUMERIC_TYPES[name] for name in INTEGER_TYPES[INTEGER_TYPES.index(at_least) :])
    return next((kind.name for kind in candidates if kind.lowest <= lowest and highest < kind.missing), None)
