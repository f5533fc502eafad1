"""Keys that are neither text nor integers: UUIDs, times, decimals, and frames of several columns.

Each goes through Arrow to `spelling`, so a value has the text that the commands give it.
"""

import datetime
from collections import defaultdict
from typing import Any

import numpy as np

from sparsense._typing import Array
from sparsense.errors import InputError, InputTypeError
from sparsense.sketches.ingest.flat import flatten, loaded, missing, null_kinds
from sparsense.values.arrow import array_of
from sparsense.values.spelling import join_parts, spell_column, spell_numbers
from sparsense.values.texts import NO_TEXTS, Texts


def spell_frame(frame: Any) -> Texts:
    """Join each row's cells into one key. An empty cell is a value, and an empty row is missing."""
    parts = [spell_typed(flatten(column, "key")) for column in _columns(frame)]
    if not parts:
        raise InputError("the frame of keys has no columns")
    if not np.any([part.lengths > 0 for part in parts], axis=0).all():
        raise missing("key")
    return join_parts(parts)


def _columns(frame: Any) -> list[Any]:
    if hasattr(frame, "iloc"):
        return [frame.iloc[:, index] for index in range(frame.shape[1])]
    if hasattr(frame, "get_columns"):
        return list(frame.get_columns())
    if not hasattr(frame, "__arrow_c_stream__"):
        raise InputTypeError(
            f"keys cannot be read from a {type(frame).__name__}. Collect it first."
        )
    import pyarrow as pa

    return list(pa.table(frame).columns)


def spell_typed(column: Any) -> Texts:
    """Spell what `flatten` returned. Nulls and NaN become empty."""
    if isinstance(column, list):
        return _spell_objects(column)
    return spell_column(_from_numpy(column) if isinstance(column, np.ndarray) else column)


def _from_numpy(column: Array) -> Any:
    import pyarrow as pa

    column = column.astype(column.dtype.newbyteorder("="), copy=False)
    if column.dtype.kind in "iu":
        return array_of(column)
    if column.dtype.kind in "Mm":  # Arrow lacks the units from minutes to years.
        unit, steps = np.datetime_data(column.dtype)
        dates = column.dtype.kind == "M" and unit in ("Y", "M", "W", "D")
        unit = "D" if dates else unit if unit in ("ms", "us", "ns", "ps", "fs", "as") else "s"
        column = column.astype(f"{column.dtype.kind}8[{unit}]", copy=steps != 1)
    try:
        return pa.array(column)
    except pa.ArrowException:
        raise _no_spelling(column.dtype) from None


def _spell_objects(values: list[Any]) -> Texts:
    """Spell each kind of value apart, since Arrow would force all into the type of the first."""
    try:
        return Texts.from_list(values)
    except TypeError:
        pass
    groups = defaultdict(list)
    for row, value in enumerate(values):
        zoned = getattr(value, "tzinfo", None) is not None
        groups[type(value), zoned, getattr(value, "dtype", None)].append(row)
    parts = [
        _spell_alike(kind, zoned, list(map(values.__getitem__, rows)))
        for (kind, zoned, _), rows in groups.items()
    ]
    return NO_TEXTS.join(*parts).take(np.argsort(np.concatenate(list(groups.values()))))


def _spell_alike(kind: type, zoned: bool, values: list[Any]) -> Texts:
    if kind in null_kinds():
        return Texts.from_list([""] * len(values))
    if issubclass(kind, str):
        return Texts.from_list(values)
    if issubclass(kind, bytes | bytearray):
        return Texts.from_list([value.decode() for value in values])
    if kind is int or issubclass(kind, loaded("uuid", "UUID")):
        return Texts.from_list(list(map(str, values)))
    if issubclass(kind, loaded("decimal", "Decimal")):
        printed = ["" if value.is_nan() else str(value) for value in values]
        return spell_numbers(Texts.from_list(printed))
    if issubclass(kind, np.generic):
        return spell_typed(np.array(values))
    import pyarrow as pa

    if zoned and issubclass(kind, datetime.time):
        raise InputTypeError("a time of day with a zone cannot be a key. Drop the zone first.")
    arrow_type = None
    if issubclass(kind, datetime.datetime):
        fine = any(getattr(value, "nanosecond", 0) for value in values)
        arrow_type = pa.timestamp("ns" if fine else "us", "UTC" if zoned else None)
    try:
        return spell_column(pa.array(values, arrow_type))
    except (pa.ArrowException, TypeError, OverflowError):
        raise _no_spelling(kind.__name__) from None


def _no_spelling(kind: object) -> InputTypeError:
    return InputTypeError(f"these keys of the type {kind} have no spelling. Convert them to text.")
