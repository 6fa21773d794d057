"""The 64-bit Mersenne Twister, which is Stata's generator and not NumPy's."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ermcli.arrays import Floats
from ermcli.errors import StataError

RandomWords: TypeAlias = NDArray[np.uint64]

DEFAULT_SEED = 123_456_789
_SIZE, _HALF = 312, 156
_BLOCK = 32_768  # outputs tempered at once, within the processor's cache
# Arrays, since NumPy would convert a scalar on each of very many short operations.
_LOW_BITS, _HIGH_BITS, _ONE, _TWIST = (
    np.full(_HALF, constant, dtype=np.uint64) for constant in (2**31 - 1, 2**64 - 2**31, 1, 0xB5026F5AA96619E9)
)
_STATE_PREFIX = "XAA"


class Generator:
    """One stream of random numbers. It can be copied and pickled."""

    def __init__(self, seed: int = DEFAULT_SEED) -> None:
        self.seed(seed)

    def seed(self, seed: int) -> None:
        words = [abs(seed) % 2**64]
        for position in range(1, _SIZE):
            words.append((6364136223846793005 * (words[-1] ^ words[-1] >> 62) + position) % 2**64)
        self._words: RandomWords = np.array(words, dtype=np.uint64)  # the current batch, then any made ahead of need
        self._used = _SIZE

    @property
    def state(self) -> str:
        """The text of c(rngstate). Assigning it returns the stream to that point."""
        return f"{_STATE_PREFIX}{self._words[:_SIZE].astype('>u8').tobytes().hex()}{self._used:04x}"

    @state.setter
    def state(self, text: str) -> None:
        try:
            raw = bytes.fromhex(text.removeprefix(_STATE_PREFIX))
        except ValueError:
            raw = b""
        used = int.from_bytes(raw[-2:])
        if len(raw) != 8 * _SIZE + 2 or used > _SIZE or not any(raw[8:-2]):
            raise StataError(198, "invalid random-number state: it must be a value of c(rngstate) from this program")
        self._words, self._used = np.frombuffer(raw[:-2], dtype=">u8").astype(np.uint64), used

    def uniforms(self, count: int) -> Floats:
        """The next values of runiform()."""
        out = np.empty(count)
        for start in range(0, count, _BLOCK):
            block = out[start : start + _BLOCK]
            block[:] = self.peek(len(block))
            self.skip(len(block))
        return out

    def peek(self, count: int) -> Floats:
        """The next uniforms, without using them up."""
        self._reach(self._used + count)
        x = self._words[self._used : self._used + count].copy()
        x ^= (x >> 29) & 0x5555555555555555
        x ^= (x << 17) & 0x71D67FFFEDA60000
        x ^= (x << 37) & 0xFFF7EEE000000000
        x ^= x >> 43
        return ((x >> 12).view(np.int64) + 0.5) * 2.0**-52

    def skip(self, count: int) -> None:
        self._reach(self._used + count)
        finished = max(self._used + count - 1, 0) // _SIZE * _SIZE
        self._used += count - finished
        if finished:
            self._words = self._words[finished:].copy()

    def _reach(self, length: int) -> None:
        """Make whole batches until there are this many words."""
        known = len(self._words)
        if length <= known:
            return
        words = np.empty(-(-length // _SIZE) * _SIZE, dtype=np.uint64)
        words[:known] = self._words
        # A word depends on those 312, 311 and 156 before it, so 156 can be made at once.
        for start in range(known, len(words), _HALF):
            old = start - _SIZE
            mixed = (words[old : old + _HALF] & _HIGH_BITS) | (words[old + 1 : old + _HALF + 1] & _LOW_BITS)
            words[start : start + _HALF] = words[start - _HALF : start] ^ (mixed >> _ONE) ^ (mixed & _ONE) * _TWIST
        self._words = words
