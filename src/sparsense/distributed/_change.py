"""The body of a change message. docs/site-protocol.md is its specification."""

import struct
from typing import NamedTuple

import numpy as np

from sparsense._container import Sections, section
from sparsense._typing import Bytes, Floats, Ints, Words
from sparsense.distributed.message import LARGEST_VALUE
from sparsense.schemes.design import require
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.sketch_file import Shape, checked_names

MOST_KEYS = 1 << 18
MOST_COUNTERS = 1 << 21
NAME_BYTES = 4 << 20
_COUNTS = struct.Struct("<IIII")
# The zstd frame is made and read as a section of `_container`, without this leading length.
_LENGTH = struct.Struct("<Q")


class Change(NamedTuple):
    """Weights to add to keys, amounts to add to single counters, and names not sent before.

    ``words`` and ``positions`` ascend.
    """

    words: Words
    weights: Floats
    positions: Ints
    amounts: Floats
    names: Names

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        entries = len(self.words) + len(self.positions) + len(self.names)
        return 1024 + 16 * entries + len(self.names.texts.data)

    def encode(self) -> bytes:
        """Return the body of a message, which is empty if nothing changes."""
        names = self.names
        counts = len(self.words), len(self.positions), len(names), len(names.texts.data)
        if not any(counts):
            return b""
        columns = (
            np.diff(self.words, prepend=np.uint64(0)).astype("<u8"),
            self.weights.astype("<f8"),
            np.diff(self.positions, prepend=0).astype("<u8"),
            self.amounts.astype("<f8"),
            names.texts.lengths.astype("<u8"),
            names.weights.astype("<f8"),
        )
        # Byte 0 of every number, then byte 1 and so on: most of these planes are nearly constant.
        planes = [column.view(np.uint8).reshape(-1, 8).T.ravel() for column in columns]
        plain = np.concatenate([*planes, names.texts.data])
        return _COUNTS.pack(*counts) + section(plain)[_LENGTH.size :]

    @classmethod
    def decode(cls, body: bytes, shape: Shape) -> "Change":
        """Read the body of a message, checking every size before it is used."""
        if not body:
            return NO_CHANGE
        require(len(body) > _COUNTS.size, "its body is cut short")
        keys, counters, names, text = _COUNTS.unpack_from(body)
        require(
            keys <= MOST_KEYS
            and counters <= min(MOST_COUNTERS, shape.layout.size)
            and names <= shape.capacity
            and text <= (NAME_BYTES if names else 0),
            "it claims too many entries",
        )
        ends = 8 * np.cumsum([keys, keys, counters, counters, names, names])
        *planes, data = np.split(_decompress(body[_COUNTS.size :], int(ends[-1]) + text), ends)
        columns = [plane.reshape(8, -1).T.ravel().view("<u8") for plane in planes]
        weights, amounts, shares = (column.view("<f8").astype(float) for column in columns[1::2])
        require(
            bool((np.abs(np.append(weights, amounts)) <= LARGEST_VALUE).all()),
            "a weight is not finite, or too large",
        )
        return cls(
            _ascending(columns[0], shape.layout.n),
            weights,
            _ascending(columns[2], shape.layout.size).astype(np.int64),
            amounts,
            checked_names(columns[4], shares, data) if names else NO_NAMES,
        )


NO_CHANGE = Change(
    np.zeros(0, np.uint64), np.zeros(0), np.zeros(0, np.int64), np.zeros(0), NO_NAMES
)


def _decompress(frame: bytes, size: int) -> Bytes:
    return np.frombuffer(
        Sections(memoryview(_LENGTH.pack(len(frame)) + frame)).read(size), np.uint8
    )


def _ascending(steps: Words, end: int) -> Words:
    values = np.cumsum(steps, dtype=np.uint64)
    require(
        not len(values) or (bool((values[1:] > values[:-1]).all()) and int(values[-1]) < end),
        "its keys or counters are out of order or out of range",
    )
    return values
