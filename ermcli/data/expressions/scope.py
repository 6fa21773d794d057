"""What an expression can see."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset
from ermcli.data.functions import Value
from ermcli.data.random import Generator
from ermcli.results import Matrix


class Scope(Protocol):
    data: Dataset
    scalars: dict[str, float | str]
    matrices: dict[str, Matrix]
    rng: Generator
    function_memory: dict[Any, Any]
    return_code: int

    @property
    def abbreviates(self) -> bool:
        """Whether a variable may be named by the start of its name."""

    def stored_result(self, source: str, name: str) -> Value:
        """r(name), e(name), s(name) or c(name); e(sample) is a whole column."""

    def coefficient(self, statistic: str, name: str) -> float:
        """_b[name] or _se[name]."""


class Overrides(NamedTuple):
    """Lets nlcom, predictnl and margins evaluate an expression at other coefficients and on other data."""

    coefficient: Callable[[str], float] | None = None  # _b[name]
    prediction: Callable[[str, str], Floats] | None = None  # ("predict" or "xb", the text inside) to a whole column
    functions: Mapping[str, Callable[..., Value]] = {}  # called with the values of the arguments
    data: Dataset | None = None
