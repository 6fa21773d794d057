"""Caches of small results that depend on the parameters, and that every block of rows in a pass asks for again."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_caches: list[Any] = []


def within_fit(most: int) -> Callable[[Function], Function]:
    """Keep this many of a function's results, until the next fit begins."""

    def decorate(function: Function) -> Function:
        _caches.append(lru_cache(maxsize=most)(function))
        return cast(Function, _caches[-1])

    return decorate


def forget_earlier_fits() -> None:
    """So that a fit which is repeated, as in a benchmark, does all of its work again."""
    for cache in _caches:
        cache.cache_clear()
