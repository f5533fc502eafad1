"""Turns whatever users pass as keys and weights into checked, flat columns."""

import numbers
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from sparsense._arguments import check_count
from sparsense._typing import Array, Words
from sparsense.errors import InputError, InputTypeError
from sparsense.schemes.design import ALL_WORDS
from sparsense.sketches.text_words import text_words
from sparsense.sketches.texts import Texts

KEY_TYPES = ("int", "uint", "text")
_RANGES = {"int": (-(1 << 63), 1 << 63), "uint": (0, 1 << 64)}
_SCALARS = (str, bytes, numbers.Number, np.generic, type(None))


def key_count(n: int | None) -> int:
    """Check a key range, and return how many words it has."""
    return ALL_WORDS if n is None else check_count(n, "n", 1, ALL_WORDS)


def is_scalar(value: Any) -> bool:
    """Say whether this is one key or weight rather than a column of them."""
    return isinstance(value, _SCALARS) or getattr(value, "ndim", None) == 0


def key_column(keys: Any, key_type: str, n: int | None) -> Words | Texts:
    """Return integer keys as words, and text keys as strings yet to be packed."""
    column = _flatten(keys, "key")
    if key_type == "text":
        return Texts.from_arrow(_strings(column))
    return _integers(column, key_type, n).view(np.uint64)


def words_of(column: Words | Texts) -> Words:
    """Return the words of a column of keys."""
    return text_words(column) if isinstance(column, Texts) else column


def weight_column(weights: Any, count: int) -> Array:
    """Return one real weight a key. A single weight is repeated without using memory."""
    column = _flatten(weights, "weight")
    if isinstance(column, list):
        _require_types(column, (numbers.Real, Decimal, np.bool_), "weights must be real numbers")
        try:
            column = np.array(column, np.float64)
        except (OverflowError, ValueError):
            raise InputError("a weight is too large for float64, or not a number") from None
    elif not isinstance(column, np.ndarray):
        column = _arrow_numbers(column)
    if column is None or column.dtype.kind not in "biuf":
        raise InputTypeError("weights must be real numbers. Convert them first.")
    if is_scalar(weights):
        return np.broadcast_to(column.astype(np.float64), count)
    if len(column) != count:
        raise InputError(
            f"keys and weights differ in length ({count:,} and {len(column):,}). "
            "Give one weight for each key, or a single number."
        )
    return np.asarray(column)


def _flatten(values: Any, what: str) -> Any:
    """Return a list, a 1-D NumPy array of numbers or a plain Arrow array, without nulls."""
    if np.ma.is_masked(values):
        raise _missing(what)
    if isinstance(values, np.ndarray | np.generic):
        if values.ndim > 1:
            raise InputError(f"{what}s must be one-dimensional, not of shape {values.shape}")
        flat = np.asarray(values).reshape(-1)
        return _no_nulls(flat.tolist(), what) if flat.dtype.kind in "OSTU" else flat
    if isinstance(values, _SCALARS):
        return _no_nulls([values], what)
    if getattr(values, "ndim", 1) > 1 or hasattr(values, "columns"):
        raise InputError(f"{what}s must be one column, not a table")
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return _flatten(np.asarray(values), what)
    if any(hasattr(values, f"__arrow_{name}__") for name in ("c_array", "c_stream", "array")):
        return _plain_arrow(values, what)
    if hasattr(values, "as_py"):
        return _flatten(values.as_py(), what)
    if isinstance(values, Mapping):  # Iterating over it would drop its values without a word.
        raise InputTypeError(
            f"{what}s must be a column, not a {type(values).__name__}. "
            "Pass its .keys() as the keys and its .values() as the weights."
        )
    if not isinstance(values, Iterable):
        raise InputTypeError(f"{what}s must be an array, a list or one value, not {values!r}")
    return _no_nulls(list(values), what)


def _plain_arrow(values: Any, what: str) -> Any:
    import pyarrow as pa

    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = (pa.chunked_array if hasattr(values, "__arrow_c_stream__") else pa.array)(values)
    if pa.types.is_dictionary(values.type):
        kind = values.type.value_type
        if pa.types.is_string_view(kind):  # From polars; Arrow cannot expand these directly.
            kind = pa.large_string()
        values = values.cast(pa.dictionary(values.type.index_type, kind)).cast(kind)
    if isinstance(values, pa.ChunkedArray):
        if values.num_chunks > 1 and pa.types.is_string(values.type):
            values = values.cast(pa.large_string())  # Together they may pass 2 GiB.
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    if values.null_count:
        raise _missing(what)
    return values


def _arrow_numbers(array: Any) -> Array | None:
    """View Arrow numbers in NumPy. Arrow's own conversion would import pandas, which is slow."""
    import pyarrow as pa

    if len(array) == 0:
        return np.zeros(0, np.int64)
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # The direct cast misrounds.
    if pa.types.is_boolean(array.type):
        return np.from_dlpack(array.cast(pa.uint8())).view(np.bool_)
    if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        return None
    dtype = np.dtype({"halffloat": "f2", "float": "f4"}.get(str(array.type), str(array.type)))
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def _missing(what: str) -> InputError:
    return InputError(f"a {what} is missing (null). Drop those rows or fill them in first.")


def _no_nulls(values: list[Any], what: str) -> list[Any]:
    nulls = {type(None), type(getattr(sys.modules.get("pandas"), "NA", None))}
    if nulls & set(map(type, values)):
        raise _missing(what)
    return values


def _require_types(values: list[Any], allowed: tuple[type, ...], rule: str) -> set[type]:
    kinds = set(map(type, values))
    for kind in kinds:
        if not issubclass(kind, allowed):
            raise InputTypeError(f"{rule}, not {kind.__name__}")
    return kinds


def _wrong_keys(found: object, key_type: str) -> InputTypeError:
    wanted = "text or integers" if key_type == "text" else "integers"
    if "float" in str(found) or "double" in str(found):
        advice = "Floats cannot name a key exactly (and NaN is a missing key); convert them first."
    elif any(word in str(found) for word in ("str", "bytes", "binary")):
        advice = 'Use keys="text" for strings.'
    else:
        advice = "Convert them first."
    return InputTypeError(f"this sketch's keys are {wanted}, not {found}. {advice}")


def _key_kinds(keys: list[Any], allowed: tuple[type, ...], key_type: str) -> set[type]:
    kinds = set(map(type, keys))
    for kind in kinds:
        if kind is bool or not issubclass(kind, allowed):
            raise _wrong_keys(kind.__name__, key_type)
    return kinds


def _integers(column: Any, key_type: str, n: int | None) -> Array:
    low, high = _RANGES[key_type] if n is None else (0, n)
    if isinstance(column, list):
        _key_kinds(column, (numbers.Integral,), key_type)
        keys = np.array(list(map(int, column)), object)
        may_stray = True
    else:
        numeric = column if isinstance(column, np.ndarray) else _arrow_numbers(column)
        if numeric is None or (len(numeric) and numeric.dtype.kind not in "iu"):
            raise _wrong_keys(getattr(column, "dtype", None) or column.type, key_type)
        keys = numeric if len(numeric) else np.zeros(0, np.int64)
        may_stray = np.iinfo(keys.dtype).min < low or np.iinfo(keys.dtype).max >= high
    if may_stray and len(keys):
        for key in (int(keys.min()), int(keys.max())):
            if not low <= key < high:
                raise InputError(f"key {key} is out of range: {_range_advice(key_type, n)}")
    if keys.dtype in (np.int64, np.uint64):
        return keys
    return keys.astype(np.int64 if key_type == "int" else np.uint64)


def _range_advice(key_type: str, n: int | None) -> str:
    if n is not None:
        return f"this sketch takes 0 to {n - 1}. Give a larger n, or none."
    if key_type == "int":
        return 'int keys run from -2^63 to 2^63 - 1. Use "uint" or "text" keys.'
    return 'uint keys run from 0 to 2^64 - 1. Use "int" or "text" keys.'


def _strings(column: Any) -> Any:
    import pyarrow as pa

    if len(column) == 0:
        return pa.nulls(0, pa.string())
    try:
        if isinstance(column, list):
            kinds = _key_kinds(column, (str, bytes, numbers.Integral), "text")
            if any(issubclass(kind, numbers.Integral) for kind in kinds):
                column = [key if isinstance(key, str | bytes) else str(key) for key in column]
            return pa.array(column, pa.large_string())
        if isinstance(column, np.ndarray):
            if column.dtype.kind not in "iu":
                raise _wrong_keys(column.dtype, "text")
            column = pa.array(column.astype(column.dtype.newbyteorder("="), copy=False))
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            return column
        if pa.types.is_integer(column.type) or column.type in (
            pa.string_view(),
            pa.binary_view(),
            pa.binary(),
            pa.large_binary(),
        ):
            return column.cast(pa.large_string())
    except (UnicodeError, pa.ArrowInvalid):
        raise InputError("a key is not valid UTF-8 text. Decode or escape it first.") from None
    raise _wrong_keys(column.type, "text")
