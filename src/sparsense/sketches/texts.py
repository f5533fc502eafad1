"""A column of strings in Arrow's memory layout, held as NumPy arrays that kernels can read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsense._jit import frozen, kernel
from sparsense._typing import Array, Bytes, Ints


@dataclass(frozen=True)
class Texts:
    """String i is the UTF-8 in ``data[offsets[i]:offsets[i + 1]]``."""

    offsets: Array
    data: Bytes

    @classmethod
    def from_lengths(cls, lengths: Array, data: Bytes) -> "Texts":
        """Cut ``data`` into strings of the given lengths."""
        return cls(np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]), data)

    @classmethod
    def from_arrow(cls, array: Any) -> "Texts":
        """View an Arrow string or large_string array without copying it."""
        import pyarrow as pa

        if len(array) == 0:
            return NO_TEXTS
        _, offsets, data = array.buffers()
        dtype = np.dtype(np.int64 if pa.types.is_large_string(array.type) else np.int32)
        return cls(
            np.frombuffer(offsets, dtype, len(array) + 1, array.offset * dtype.itemsize),
            np.frombuffer(data or b"", np.uint8),
        )

    def to_arrow(self) -> Any:
        """View these as an Arrow large_string array."""
        import pyarrow as pa

        buffers = [None, pa.py_buffer(self.offsets.astype(np.int64)), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_string(), len(self), buffers)

    def to_list(self) -> list[str]:
        """Return Python strings."""
        return self.to_arrow().to_pylist() if len(self) else []

    @property
    def lengths(self) -> Ints:
        """Each string's length in bytes."""
        return np.diff(self.offsets).astype(np.int64, copy=False)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice) -> "Texts":
        start, stop, _ = rows.indices(len(self))
        return Texts(self.offsets[start : stop + 1], self.data)

    def take(self, rows: Array) -> "Texts":
        """Copy the chosen strings into a buffer of their own."""
        starts = self.offsets[rows].astype(np.int64)
        return gather(self.data, starts, self.offsets[rows + 1] - starts)

    def join(self, other: "Texts") -> "Texts":
        """Return these strings followed by the other's."""
        parts = [part.data[part.offsets[0] : part.offsets[-1]] for part in (self, other)]
        return Texts.from_lengths(np.append(self.lengths, other.lengths), np.concatenate(parts))


def gather(data: Bytes, starts: Ints, lengths: Ints) -> Texts:
    """Copy out the strings that begin at ``starts``."""
    texts = Texts.from_lengths(lengths, np.empty(lengths.sum(), np.uint8))
    _copy_runs(frozen(data), frozen(starts), texts.offsets, texts.data)
    return texts


@kernel
def _copy_runs(data: Bytes, starts: Ints, offsets: Ints, target: Bytes) -> None:
    for row in range(len(starts)):
        for place in range(offsets[row + 1] - offsets[row]):
            target[np.uint64(offsets[row] + place)] = data[np.uint64(starts[row] + place)]


NO_TEXTS = Texts(np.zeros(1, np.int64), np.zeros(0, np.uint8))
