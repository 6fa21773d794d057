"""Eight neighbouring numbers as one value, on which the processor does arithmetic in one or two instructions.

A panel often has just seven nodes, and the compiler's own vector loops begin to pay only at several times that length.
They are also slow to compile. So kernels step through their last axis eight at a time, with `load` and `store`,
in one of two ways:

    load(values, i, j)    is values[i, j : j + WIDTH], with zeros past the end;
    load(scratch, i)      is scratch[i, :], for an array from `scratch_lanes`. It needs no test for the end.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, overload

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ermcli.arrays import Floats

WIDTH = 8
_AHEAD = 512  # entries, by which `stream` asks ahead


def scratch_lanes(*shape: int, zeros: bool = True) -> Floats:
    """Of shape (*shape, WIDTH). Each set of lanes fills one line of the cache; across two, it loads slowly."""
    size = WIDTH * math.prod(shape)
    space = np.zeros(size + WIDTH) if zeros else np.empty(size + WIDTH)
    first = -(ctypes.addressof(ctypes.c_char.from_buffer(space.data)) // space.itemsize) % WIDTH
    return space[first : first + size].reshape(*shape, WIDTH)


def n_sets(length: int) -> int:
    """How many sets of lanes hold so many numbers."""
    return -(-length // WIDTH)


class Lanes(Protocol):
    """What kernels may do with such a value. A float beside it acts on every lane, and a comparison is for `where`."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...
    def __neg__(self) -> "Lanes": ...
    def __abs__(self) -> "Lanes": ...
    def __lt__(self, other: "Lanes | float") -> bool: ...
    def __gt__(self, other: "Lanes | float") -> bool: ...
    def __ge__(self, other: "Lanes | float") -> bool: ...


Numbers = TypeVar("Numbers", float, Lanes)  # a function of these is compiled for either


class _Where(Protocol):
    @overload
    def __call__(self, condition: bool, a: Lanes, b: Lanes | float, /) -> Lanes: ...
    @overload
    def __call__(self, condition: bool, a: float, b: Lanes, /) -> Lanes: ...
    @overload
    def __call__(self, condition: bool, a: float, b: float, /) -> Any: ...  # lanes, if the condition is for each


class _LanesType(types.Type):
    """The same for numba; or the result of a comparison."""


_LANES, _TRUTHS = _LanesType("Lanes"), _LanesType("LaneTruths")
_VECTOR, _ALIGNMENT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)(8)
_MACHINE_TYPES = {_LANES: _VECTOR, _TRUTHS: ir.VectorType(ir.IntType(1), WIDTH)}
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MACHINE_TYPES[kind]))


def _repeated(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **flags)


def _access(context: Any, builder: Any, kind: Any, values: Any, index: Any, whole: Any, masked: Any) -> None:
    """Write the code of `whole(address)` for lanes that all lie in the array, or of `masked(address, mask)`."""
    builder.function.attributes.add("optsize")  # so that loops are not unrolled, which only slows the compiler
    array, index = context.make_array(kind)(context, builder, values), list(cgutils.unpack_tuple(builder, index))
    if len(index) < kind.ndim:
        shape, position = cgutils.unpack_tuple(builder, array.shape), index[0]
        for length, step in zip(shape[1:-1], index[1:], strict=True):
            position = builder.add(builder.mul(position, length), step)
        whole(builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [position]))
        return
    address = builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), _VECTOR.as_pointer())
    remaining = builder.sub(builder.extract_value(array.shape, kind.ndim - 1), index[-1])
    mask = builder.icmp_signed(
        "<", ir.VectorType(remaining.type, WIDTH)(list(range(WIDTH))), _repeated(builder, remaining)
    )
    _, _, features = context.codegen().magic_tuple()
    if "+avx512f" in features:  # on other processors a mask is slow, and is kept for the last lanes
        masked(address, mask)
        return
    with builder.if_else(builder.icmp_signed(">=", remaining, remaining.type(WIDTH))) as (inside, at_the_end):
        with inside:
            whole(address)
        with at_the_end:
            masked(address, mask)


def _filled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _repeated(builder, arguments[0])


def _entry_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array, index = context.make_array(kind)(context, builder, arguments[0]), cgutils.unpack_tuple(builder, arguments[1])
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _repeated_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _repeated(builder, builder.load(_entry_address(context, builder, signature, arguments)))


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    result = cgutils.alloca_once(builder, _VECTOR)

    def whole(address: Any) -> None:
        builder.store(builder.load(address, align=_ALIGNMENT.constant), result)

    def masked(address: Any, mask: Any) -> None:
        name = f"llvm.masked.load.v{WIDTH}f64.p0"
        builder.store(_call(builder, name, _VECTOR, address, _ALIGNMENT, mask, _VECTOR(None)), result)

    _access(context, builder, signature.args[0], arguments[0], arguments[1], whole, masked)
    return builder.load(result)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    lanes, values, index = arguments

    def whole(address: Any) -> None:
        builder.store(lanes, address, align=_ALIGNMENT.constant)

    def masked(address: Any, mask: Any) -> None:
        _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), lanes, address, _ALIGNMENT, mask)

    _access(context, builder, signature.args[1], values, index, whole, masked)


def _store_four(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    *sets, values, index = arguments
    *outer, first = cgutils.unpack_tuple(builder, index)
    for i, lanes in enumerate(sets):
        place = cgutils.pack_array(builder, [*outer, builder.add(first, first.type(i))])
        _store(context, builder, types.void(*signature.args[3:]), (lanes, values, place))


def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    lanes, *place = arguments
    before = _load(context, builder, _LANES(*signature.args[1:]), place)
    _store(context, builder, signature, (builder.fadd(before, lanes, flags=["contract"]), *place))


def _stream(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    ahead = builder.gep(_entry_address(context, builder, signature, arguments), [ir.IntType(64)(_AHEAD)])
    ahead = builder.bitcast(ahead, cgutils.voidptr_t)
    for_reading, in_every_cache, as_data = map(ir.IntType(32), (0, 3, 1))
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, for_reading, in_every_cache, as_data)
    return _load(context, builder, signature, arguments)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Code that combines the lanes in pairs, then pairs of pairs. LLVM's own ends in an instruction that is slow."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (lanes,) = arguments
        for distance in (1, 2, 4):
            partners = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ distance for lane in range(WIDTH)])
            lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return generate


_total = _reduction(lambda builder, a, b: builder.fadd(a, b))
_largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))


def instructions(typing: Callable[..., Any]) -> Any:
    """A function for kernels to call. `typing` gives its signature and what writes its machine code."""
    return intrinsic(typing)


def _indexed(values: Any, index: tuple[Any, ...]) -> tuple[Any, Any]:
    """The types of an array and of an index into it. Only a contiguous array has its lanes side by side."""
    return values.copy(layout="C"), types.StarArgUniTuple(types.intp, len(index))


# filled(x) has x in every lane.
filled: Callable[[float], Lanes] = instructions(lambda context, x: (_LANES(types.float64), _filled))
# repeated(values, *index) is filled(values[index]), without Python's test for a negative index.
repeated: Callable[..., Lanes] = instructions(
    lambda context, values, *index: (_LANES(*_indexed(values, index)), _repeated_entry)
)
# load(values, *index) is described above.
load: Callable[..., Lanes] = instructions(lambda context, values, *index: (_LANES(*_indexed(values, index)), _load))
# stream(values, *index) also asks the memory for what follows, since the processor does not foresee many rows at once.
stream: Callable[..., Lanes] = instructions(lambda context, values, *index: (_LANES(*_indexed(values, index)), _stream))
# store(lanes, values, *index) writes them back, up to the end.
store: Callable[..., None] = instructions(
    lambda context, lanes, values, *index: (types.void(_LANES, *_indexed(values, index)), _store)
)
# store_four(a, b, c, d, scratch, *index) writes four sets, one after another.
store_four: Callable[..., None] = instructions(
    lambda context, a, b, c, d, values, *index: (types.void(a, b, c, d, *_indexed(values, index)), _store_four)
)
# add(lanes, values, *index) adds them to what is there.
add: Callable[..., None] = instructions(
    lambda context, lanes, values, *index: (types.void(_LANES, *_indexed(values, index)), _add)
)
# total(lanes) is their sum.
total: Callable[[Lanes], float] = instructions(lambda context, lanes: (types.float64(_LANES), _total))
# largest(lanes) is the greatest of them.
largest: Callable[[Lanes], float] = instructions(lambda context, lanes: (types.float64(_LANES), _largest))


def _as_lanes(builder: Any, value: Any) -> Any:
    return value if value.type == _VECTOR else _repeated(builder, value)


def _where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    condition, *choices = arguments
    if signature.return_type == _LANES:
        choices = [_as_lanes(builder, choice) for choice in choices]
    return builder.select(condition, *choices)


# where(condition, a, b) is `a if condition else b`, for numbers or for each lane.
where: "_Where" = instructions(
    lambda context, test, a, b: ((_LANES if _LANES in (a, b) or test == _TRUTHS else a)(test, a, b), _where)
)


def _in_any_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.is_not_null(builder, builder.bitcast(arguments[0], ir.IntType(WIDTH)))


in_any_lane: Callable[[bool], bool] = instructions(lambda context, test: (types.boolean(_TRUTHS), _in_any_lane))


def _define(result: Any, write: Callable[..., Any], *operators: Any) -> None:
    """Let these operators stand for what `write(builder, *operands)` does to each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return write(builder, *(_as_lanes(builder, each) for each in arguments))

    def typed(*kinds: Any) -> Any:
        return result if _LANES in kinds and {*kinds} <= {_LANES, types.float64} else None

    for each in operators:
        if each in (abs, operator.neg):
            type_callable(each)(lambda context: lambda operand: typed(operand))
            lower_builtin(each, _LANES)(generate)
            continue
        type_callable(each)(lambda context: lambda left, right: typed(left, right))
        for kinds in ((_LANES, _LANES), (types.float64, _LANES), (_LANES, types.float64)):
            lower_builtin(each, *kinds)(generate)


_define(_LANES, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]), operator.add, operator.iadd)
_define(_LANES, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]), operator.sub, operator.isub)
_define(_LANES, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]), operator.mul, operator.imul)
_define(_LANES, lambda builder, a, b: builder.fdiv(a, b), operator.truediv)
_define(_LANES, lambda builder, a: builder.fneg(a), operator.neg)
_define(_LANES, lambda builder, a: _call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, a), abs)
_define(_TRUTHS, lambda builder, a, b: builder.fcmp_ordered("<", a, b), operator.lt)
_define(_TRUTHS, lambda builder, a, b: builder.fcmp_ordered(">", a, b), operator.gt)
_define(_TRUTHS, lambda builder, a, b: builder.fcmp_ordered(">=", a, b), operator.ge)
