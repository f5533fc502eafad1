"""Moves columns between Arrow and NumPy without copying them.

PyArrow is imported only where it is needed, and without ``pa.array`` or ``to_numpy``, which would
import pandas.
"""

from typing import Any

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.values.texts import Texts, contiguous

_VENDOR = "sparsense"


def plain_column(array: Any) -> Any:
    """Undo chunks, dictionaries, runs and views, and each extension that adds no meaning."""
    import pyarrow as pa

    if isinstance(array, pa.NumericArray | pa.StringArray | pa.LargeStringArray):
        return array
    kind = array.type
    if isinstance(array, pa.ChunkedArray):
        chunks = [plain_column(chunk) for chunk in array.chunks or [pa.nulls(0, kind)]]
        if len(chunks) > 1 and pa.types.is_string(chunks[0].type):  # Together they may pass 2 GiB.
            chunks = [chunk.cast(pa.large_string()) for chunk in chunks]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(kind):
        return plain_column(array.dictionary).take(array.indices)
    if pa.types.is_run_end_encoded(kind):
        rows = np.arange(array.offset, array.offset + len(array))
        ends = values_of(array.run_ends, f"i{kind.run_end_type.byte_width}")
        return plain_column(array.values).take(array_of(np.searchsorted(ends, rows, "right")))
    if pa.types.is_string_view(kind):
        return array.cast(pa.large_string())
    if pa.types.is_binary_view(kind):
        return array.cast(pa.large_binary())
    if not isinstance(kind, pa.BaseExtensionType) or is_uuid(kind) or spelled_meaning(kind):
        return array
    if kind.extension_name == "arrow.bool8":
        return array.storage.cast(pa.bool_())
    return plain_column(array.storage)


def spelled_type(meaning: str) -> Any:
    """Return the Arrow type of values that are text already, since no other type holds them all.

    ``meaning`` is ``number``, whose decimal mark is a point in any locale, or ``time``.
    """
    import pyarrow as pa

    return pa.opaque(pa.large_string(), meaning, _VENDOR)


def is_number_text(kind: Any) -> bool:
    """Say whether a type is ``spelled_type("number")``."""
    return spelled_meaning(kind) == "number"


def nulls_of(array: Any) -> Bools:
    """Say which values of a plain column are null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count > 0)
    bits = np.frombuffer(array.buffers()[0], np.uint8)[array.offset // 8 :]
    skipped = array.offset % 8
    return np.asarray(np.unpackbits(bits, count=skipped + len(array), bitorder="little") == 0)[
        skipped:
    ]


def values_of(array: Any, dtype: Any) -> Array:
    """View a column of fixed width in NumPy. What stands under a null is arbitrary."""
    dtype = np.dtype(dtype)
    if len(array) == 0:
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def array_of(values: Array | Texts, nulls: Bools | None = None, kind: Any = None) -> Any:
    """View numbers or text in Arrow, as their own type or as another of the same layout."""
    import pyarrow as pa

    if isinstance(values, Texts):
        own, buffers = pa.large_string(), list(buffers_of(values))
    else:
        own, buffers = pa.from_numpy_dtype(values.dtype), [np.ascontiguousarray(values)]
    valid = None if nulls is None else pa.py_buffer(np.packbits(~nulls, bitorder="little"))
    array = pa.Array.from_buffers(own, len(values), [valid, *map(pa.py_buffer, buffers)])
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, array)
    return array if kind is None else array.view(kind)


def is_uuid(kind: Any) -> bool:
    """Say whether a type is Arrow's UUID."""
    return getattr(kind, "extension_name", None) == "arrow.uuid"


def spelled_meaning(kind: Any) -> str | None:
    """Return the meaning of a `spelled_type`, or None for any other type."""
    return kind.type_name if getattr(kind, "vendor_name", None) == _VENDOR else None


def buffers_of(texts: Texts) -> tuple[Ints, Bytes]:
    """Return the offsets and the bytes of some strings, as kernels and Arrow take them."""
    return contiguous(texts.offsets, np.int64), contiguous(texts.data, np.uint8)
