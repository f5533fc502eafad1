"""Reads pandas frames, also those whose columns hold Python objects of any class."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sparsense.tables.typed.frames import FrameTable
from sparsense.tables.typed.stored import BATCH_ROWS
from sparsense.values.arrow import array_of, spelled_type
from sparsense.values.spelling import spell_column


class PandasTable(FrameTable):
    """A named index counts as columns, after the others. Only wanted columns are converted.

    With ``lossless``, so does an unnamed index that is more than row numbers, such as dates.
    """

    def __init__(self, name: str, frame: Any, *, lossless: bool) -> None:
        frame = frame.to_frame() if frame.ndim == 1 else frame
        labelled = [(label, frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
        labelled += _index_columns(frame, lossless=lossless)
        self._columns, self._rows = [], len(frame)
        fields, source_types = [], {}
        for index, (label, column) in enumerate(labelled):
            if column.dtype == object:  # Their type shows only once all have been seen.
                column, source_types[index] = _from_objects(column)
            elif isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
                source_types[index] = "numpy float"  # Its NaN may stand for a null.
            self._columns.append(column)
            fields.append(pa.field(_label(label), _slice(column, 0, 0).type))
        super().__init__(name, fields)
        self._source_types |= source_types

    def _pieces(self, outer: list[int]) -> Iterator[list[Any]]:
        for start in range(0, self._rows, BATCH_ROWS):
            yield [_slice(self._columns[index], start, start + BATCH_ROWS) for index in outer]


def _index_columns(frame: Any, *, lossless: bool) -> list[tuple[Any, Any]]:
    """Return the index's levels that count as columns, named as ``reset_index`` would."""
    columns = []
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_alone = frame.index.nlevels == 1
        if label is None:
            are_row_numbers = is_alone and values.inferred_type in ("integer", "empty")
            if are_row_numbers or not lossless:
                continue
            label = "index" if is_alone and "index" not in frame.columns else f"level_{level}"
        if label not in frame.columns:
            columns.append((label, values.to_series()))
    return columns


def _label(label: Any) -> str:
    return ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _slice(column: Any, start: int, stop: int) -> Any:
    """Return some rows of a pandas series or an Arrow array, as an Arrow array."""
    import pandas as pd

    if isinstance(column, pd.Series):
        column = column.iloc[start:stop]
        if isinstance(column.dtype, pd.SparseDtype):
            column = column.sparse.to_dense()
        # Arrow would give a period's ordinal, and has no complex numbers.
        dtype = getattr(column.dtype, "categories", column).dtype
        if isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype) or dtype.kind == "c":
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.rename_categories(str)
            else:
                column = column.astype("string")
        column = pa.array(column, from_pandas=True)
    else:
        column = column[start:stop]
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _from_objects(column: Any) -> tuple[Any, str]:
    """Convert Python objects. If their classes differ, each class is spelled by itself.

    Also return the column's source type, which is ``mixed`` for text that was not all strings.
    """
    import pandas as pd

    values, present = column.to_numpy(), column.notna().to_numpy()
    codes, classes = pd.factorize(np.frompyfunc(type, 1, 1)(values[present]))
    if len(classes) <= 1:
        array = _from_one_class(values, present)
        is_printed = pa.types.is_large_string(array.type)  # Real strings give the small type.
        if pa.types.is_floating(array.type):
            return array, "numpy float"
        return array, "mixed" if is_printed else ""
    rows = [np.flatnonzero(present)[codes == code] for code in range(len(classes))]
    parts = [_from_one_class(values[part], present[part]) for part in rows]
    spelled = pa.concat_arrays([array_of(spell_column(part)) for part in parts])
    order = np.zeros(len(values), np.int64)
    order[np.concatenate(rows)] = np.arange(len(spelled))
    spelled = spelled.take(array_of(order, ~present))
    if any(pa.types.is_floating(part.type) or pa.types.is_decimal(part.type) for part in parts):
        return pa.ExtensionArray.from_storage(spelled_type("number"), spelled), "mixed"
    return spelled, "mixed"


def _from_one_class(values: Any, present: Any) -> Any:
    """What Arrow cannot hold, such as integers past 64 bits and IP addresses, is its ``str``."""
    try:
        return pa.array(values, mask=~present, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
        return pa.array(np.frompyfunc(str, 1, 1)(values), pa.large_string(), mask=~present)
