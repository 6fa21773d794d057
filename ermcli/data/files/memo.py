"""Converting the cells of a column, which mostly repeat."""

from collections.abc import Callable
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Memo(dict[_Key, _Value]):
    """Converts each distinct value once, so that equal cells share one object. Forgets when they rarely repeat."""

    def __init__(self, convert: Callable[[_Key], _Value]) -> None:
        self.convert = convert

    def __missing__(self, key: _Key) -> _Value:
        if len(self) > 100_000:
            self.clear()
        self[key] = value = self.convert(key)
        return value
