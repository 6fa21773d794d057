"""Eight neighbouring nodes as one value, on which the processor does arithmetic in one or two instructions.

A panel often has just seven nodes. The compiler's own vector loops begin to pay only at several times that length, so
`node_loops` steps through the nodes eight at a time, and `load` and `store` leave out those past the end.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ermcli.arrays import Floats

WIDTH = 8


class Lanes(Protocol):
    """What kernels may do with such a value. A float on the left multiplies every lane."""

    def __add__(self, other: "Lanes") -> "Lanes": ...
    def __sub__(self, other: "Lanes") -> "Lanes": ...
    def __mul__(self, other: "Lanes") -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...


class _LanesType(types.Type):
    """The same for numba."""


_LANES = _LanesType("Lanes")
_VECTOR, _ALIGNMENT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)(8)
_NODES = types.Array(types.float64, 1, "C")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _repeated(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address_and_mask(context: Any, builder: Any, values: Any, first: Any) -> tuple[Any, Any]:
    """Where values[first] lies, and which of the lanes from there on are within the array."""
    array = context.make_array(_NODES)(context, builder, values)
    remaining = builder.sub(builder.extract_value(array.shape, 0), first)
    lanes = ir.VectorType(first.type, WIDTH)(list(range(WIDTH)))
    address = builder.bitcast(builder.gep(array.data, [first]), _VECTOR.as_pointer())
    return address, builder.icmp_signed("<", lanes, _repeated(builder, remaining))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **flags)


def _filled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _repeated(builder, arguments[0])


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, mask = _address_and_mask(context, builder, *arguments)
    return _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _VECTOR, address, _ALIGNMENT, mask, _VECTOR(None))


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address, mask = _address_and_mask(context, builder, *arguments[:2])
    _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments[2], address, _ALIGNMENT, mask)


def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    name, zero = f"llvm.vector.reduce.fadd.v{WIDTH}f64", ir.DoubleType()(-0.0)
    return _call(builder, name, zero.type, zero, arguments[0], fastmath=("reassoc",))


def _instructions(typing: Callable[..., Any]) -> Any:
    """A function for kernels to call. `typing` gives its signature and what writes its machine code."""
    return intrinsic(typing)


# filled(x) has x in every lane.
filled: Callable[[float], Lanes] = _instructions(lambda context, x: (_LANES(types.float64), _filled))
# load(values, first) is values[first : first + WIDTH], with zeros past the end. The values must be contiguous.
load: Callable[[Floats, int], Lanes] = _instructions(lambda context, values, first: (_LANES(_NODES, types.intp), _load))
# store(values, first, lanes) writes them back, up to the end.
store: Callable[[Floats, int, Lanes], None] = _instructions(
    lambda context, values, first, lanes: (types.void(_NODES, types.intp, _LANES), _store)
)
# total(lanes) is their sum.
total: Callable[[Lanes], float] = _instructions(lambda context, lanes: (types.float64(_LANES), _total))


def _define(instruction: str, *operators: Any) -> None:
    """Let these operators stand for an instruction on each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        left = left if left.type == _VECTOR else _repeated(builder, left)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    def typed(context: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: _LANES if right == _LANES and left in (_LANES, types.float64) else None

    for each in operators:
        type_callable(each)(typed)
        for left in (_LANES, types.float64):
            lower_builtin(each, left, _LANES)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
