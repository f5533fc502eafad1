"""XXH64 (Collet, 2014) with seed 0, as a step that kernels inline.

The reference package hashes one Python object a call, which is far too slow for a column.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsense._jit import pointer_to, step
from sparsense._typing import Bytes

_P1 = np.uint64(0x9E3779B185EBCA87)
_P2 = np.uint64(0xC2B2AE3D27D4EB4F)
_P3 = np.uint64(0x165667B19E3779F9)
_P4 = np.uint64(0x85EBCA77C2B2AE63)
_P5 = np.uint64(0x27D4EB2F165667C5)
_ZERO = np.uint64(0)
_FIRST_LANE = np.uint64((int(_P1) + int(_P2)) % 2**64)
_LAST_LANE = np.uint64(-int(_P1) % 2**64)


@step
def read_bytes(data: Bytes, start: int, count: int) -> np.uint64:
    """Read up to 8 bytes as a little-endian word."""
    word = _ZERO
    for place in range(count):
        word |= np.uint64(data[np.uint64(start + place)]) << np.uint64(8 * place)
    return word


def _read_word(_typing: Any, data: Any, start: Any) -> Any:
    """Read 8 bytes in one unaligned load. Every processor that Numba targets is little-endian."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pointer = pointer_to(context, builder, data, args[0], args[1], ir.IntType(64), 8)
        return builder.load(pointer, align=1)

    return types.uint64(data, types.int64), emit


read_word: Callable[[Bytes, int], np.uint64] = intrinsic(_read_word)


@step
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@step
def _absorb(lane: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(lane + word * _P2, 31) * _P1


@step
def xxh64(data: Bytes, start: int, stop: int) -> np.uint64:
    """Hash ``data[start:stop]``."""
    length = stop - start
    state = _P5
    if length >= 32:
        a, b, c, d = _FIRST_LANE, _P2, _ZERO, _LAST_LANE
        while start + 32 <= stop:
            a = _absorb(a, read_word(data, start))
            b = _absorb(b, read_word(data, start + 8))
            c = _absorb(c, read_word(data, start + 16))
            d = _absorb(d, read_word(data, start + 24))
            start += 32
        state = _ZERO
        for lane, bits in ((a, 1), (b, 7), (c, 12), (d, 18)):
            state += _rotate(lane, bits)
        for lane in (a, b, c, d):
            state = (state ^ _absorb(_ZERO, lane)) * _P1 + _P4
    state += np.uint64(length)
    while start + 8 <= stop:
        state ^= _absorb(_ZERO, read_word(data, start))
        state = _rotate(state, 27) * _P1 + _P4
        start += 8
    if start + 4 <= stop:
        state ^= read_bytes(data, start, 4) * _P1
        state = _rotate(state, 23) * _P2 + _P3
        start += 4
    for place in range(start, stop):
        state = _rotate(state ^ (np.uint64(data[np.uint64(place)]) * _P5), 11) * _P1
    state = (state ^ (state >> np.uint64(33))) * _P2
    state = (state ^ (state >> np.uint64(29))) * _P3
    return state ^ (state >> np.uint64(32))
