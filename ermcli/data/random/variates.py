"""Many variates at once. The samplers are interpreted until a process has drawn enough to repay loading numba."""

from collections.abc import Callable
from functools import cache
from inspect import getmembers, isfunction

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.data.random import samplers
from ermcli.data.random.generator import Generator

_BLOCK = 16_384  # variates to a buffer of uniforms, which then stays in the cache
_interpreted_left = 300_000


def variates(generator: Generator, kinds: Ints, parameters: Floats) -> Floats:
    """Draw one variate of each kind in `samplers`, in order. `parameters` has shape (3, variates)."""
    global _interpreted_left
    if np.all(kinds == samplers.UNIFORM):
        return generator.uniforms(len(kinds))
    _interpreted_left -= len(kinds)
    fill = _interpreted if _interpreted_left >= 0 else _compiled()
    out = np.empty(len(kinds))
    done, spare = 0, 64
    while done < len(kinds):
        block = slice(done, done + _BLOCK)
        uniforms = generator.peek(3 * len(out[block]) + spare)
        cursor = np.zeros(1, dtype=np.int64)
        a, b, c = np.ascontiguousarray(parameters[:, block])
        finished = fill(kinds[block].astype(np.int64), a, b, c, uniforms, cursor, out[block])
        generator.skip(int(cursor[0]))
        done += finished
        spare *= 1 if finished else 2
    return out


def normals(generator: Generator, count: int) -> Floats:
    """The next values of rnormal()."""
    return variates(generator, np.broadcast_to(samplers.NORMAL, count), np.broadcast_to(0.0, (3, count)))


def _interpreted(kinds: Ints, a: Floats, b: Floats, c: Floats, uniforms: Floats, cursor: Ints, out: Floats) -> int:
    at = [0]
    finished = samplers.fill(kinds.tolist(), a.tolist(), b.tolist(), c.tolist(), uniforms.tolist(), at, out)
    cursor[0] = at[0]
    return finished


@cache
def _compiled() -> Callable[..., int]:
    from numba.extending import register_jitable

    from ermcli.normal.compiling import allocating

    for _, function in getmembers(samplers, isfunction):
        register_jitable(fastmath=False)(function)  # fused multiplications would change the last bit
    return allocating(samplers.fill)
