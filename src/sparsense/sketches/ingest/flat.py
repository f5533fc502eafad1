"""Takes a column out of whatever holds it: a list, or a NumPy, Arrow, pandas or polars object."""

import datetime
import numbers
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sparsense._typing import Array
from sparsense.errors import InputError, InputTypeError

_SCALARS = (
    *(str, bytes, bytearray, numbers.Number, np.generic, type(None)),
    *(datetime.date, datetime.time, datetime.timedelta),
)
# Polars types that do not survive conversion to Arrow: they arrive in a private form, or as
# pointers. They are read item by item, as are pandas periods, which would arrive as bare numbers.
_NOT_IN_ARROW = ("Int128", "UInt128", "Object")


def loaded(module: str, name: str) -> tuple[Any, ...]:
    """Return a library's class in a tuple for `isinstance`, or none if it is not imported.

    No argument can be of a class that was never imported, so this spares the import.
    """
    return (getattr(sys.modules[module], name),) if hasattr(sys.modules.get(module), name) else ()


def is_scalar(value: Any) -> bool:
    """Say whether this is one key or weight rather than a column of them."""
    if isinstance(value, memoryview):  # A view of an array is a column, and of bytes is a key.
        return value.format == "B" and isinstance(value.obj, bytes | bytearray)
    scalars = _SCALARS + loaded("uuid", "UUID") + loaded("pyarrow", "Scalar")
    return isinstance(value, scalars) or getattr(value, "ndim", None) == 0


def flatten(values: Any, what: str) -> Any:
    """Return a list, a 1-D NumPy array of numbers or times, or a plain Arrow array.

    Nulls stay in. ``what`` is what errors call an item, such as ``key``.
    """
    if isinstance(values, np.ndarray | np.generic):
        return _flat_numpy(values, what)
    if type(values) is list:
        return values
    if isinstance(values, loaded("pyarrow", "Scalar")):
        return _plain_arrow(sys.modules["pyarrow"].repeat(values, 1), what)
    if is_scalar(values) and not hasattr(values, "ndim"):
        return [values]
    if isinstance(values, memoryview) and is_scalar(values):
        return [bytes(values)]
    return _flat_container(values, what)


def _flat_numpy(values: Any, what: str) -> Array | list[Any]:
    """Return an array of numbers or times, or a list of anything else."""
    if values.ndim > 1:
        raise InputError(f"{what}s must be one-dimensional, not of shape {values.shape}")
    if np.any(getattr(values, "mask", False)):
        raise missing(what)
    flat = np.asarray(values).reshape(-1)
    holds_objects_or_text = flat.dtype.kind in "OSTU"
    return flat.tolist() if holds_objects_or_text else flat


def _flat_container(values: Any, what: str) -> Any:
    """Take another library's column through NumPy or Arrow if possible, or else item by item."""
    if getattr(values, "ndim", 1) > 1 or is_table(values):
        raise InputError(f"{what}s must be one column, not a table")
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return _flat_numpy(np.asarray(values), what)
    dtype = str(getattr(values, "dtype", ""))
    if dtype in _NOT_IN_ARROW or dtype.startswith("period"):
        return list(values)
    if any(hasattr(values, f"__arrow_{name}__") for name in ("c_array", "c_stream", "array")):
        return _plain_arrow(values, what)
    if isinstance(values, Mapping):  # Iterating over it would drop its values without a word.
        raise InputTypeError(
            f"{what}s must be a column, not a {type(values).__name__}. "
            "Pass its .keys() as the keys and its .values() as the weights."
        )
    if not isinstance(values, Iterable):
        raise InputTypeError(f"{what}s must be an array, a list or one value, not {values!r}")
    return list(values)


def is_table(values: Any) -> bool:
    """Say whether this is a frame. A pandas Series may have a label "columns", so ask its class."""
    return hasattr(type(values), "columns")


def _plain_arrow(values: Any, what: str) -> Any:
    """Return anything that Arrow can read as an Arrow array in `plain_column`'s simple form."""
    import pyarrow as pa

    from sparsense.values.arrow import plain_column

    try:
        if not isinstance(values, pa.Array | pa.ChunkedArray):
            streams = hasattr(values, "__arrow_c_stream__")
            values = (pa.chunked_array if streams else pa.array)(values)
        return plain_column(values)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise InputTypeError(f"Arrow cannot read these {what}s ({error}). Convert them.") from None


def arrow_numbers(array: Any) -> Array | None:
    """View Arrow numbers in NumPy, or return None for another type. Nulls are not marked.

    Arrow's own conversion would import pandas, which is slow.
    """
    import pyarrow as pa

    if len(array) == 0:
        return np.zeros(0, np.int64)
    if pa.types.is_boolean(array.type):
        return np.from_dlpack(array.cast(pa.uint8())).view(np.bool_)
    if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        return None
    dtype = np.dtype({"halffloat": "f2", "float": "f4"}.get(str(array.type), str(array.type)))
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def null_kinds() -> set[type]:
    """Return the types of the values that stand for nothing."""
    return set(map(type, (None, *loaded("pandas", "NA"), *loaded("pandas", "NaT"))))


def kinds_in(values: list[Any], what: str) -> set[type]:
    """Return the types in a list, which may hold no null."""
    kinds = set(map(type, values))
    if kinds & null_kinds():
        raise missing(what)
    return kinds


def missing(what: str) -> InputError:
    """Return the error for a null."""
    return InputError(f"a {what} is missing (null). Drop those rows or fill them in first.")
