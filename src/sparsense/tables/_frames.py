"""Reads pandas and polars frames, and any other Arrow stream, as typed tables."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sparsense.errors import InputError, InputTypeError, SparsenseError
from sparsense.sketches.spelling import array_of, spell_column, spelled_type
from sparsense.tables._typed import BATCH_ROWS, TypedTable, leaves_of, plain_type
from sparsense.tables.sources import Content, Source


class FrameSource(Source):
    """A table that the program holds, or a query that it can run."""

    def __init__(self, frame: Any) -> None:
        library, kind = _library(frame), type(frame).__name__
        self.path = self.name = f"the {kind}"
        self.size = None
        # A stream of unknown make may give its rows only once, and then look empty.
        self.rereadable = library in ("pandas", "polars") or kind in (
            "Table", "RecordBatch", "DuckDBPyRelation",
        )  # fmt: skip
        self._frame, self._used, self._file, self._snapshot = frame, False, None, None

    @property
    def kind(self) -> str:
        """Always ``frame``."""
        return "frame"

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield the one table."""
        if self._used and not self.rereadable:
            raise InputError(f"{self.name} can be read only once. Make a table of it first.")
        self._used = True
        reader = {"pandas": _PandasTable, "polars": _PolarsTable}.get(_library(self._frame))
        with _explained(self.name):
            table = (reader or _StreamTable)(self.name, self._frame)
        if not table.names:
            raise InputError(f"{self.name} has no columns")
        yield Content(self.name, "", "typed", io.BytesIO(), table)


def is_frame(thing: Any) -> bool:
    """Say whether `FrameSource` can read this."""
    lazy = _library(thing) == "polars" and hasattr(thing, "collect_schema")
    return lazy or hasattr(type(thing), "__arrow_c_stream__") or hasattr(thing, "iloc")


def _library(thing: Any) -> str:
    """Return the package that made a thing's class, or one of the classes that it extends."""
    packages = [kind.__module__.partition(".")[0] for kind in type(thing).__mro__]
    return next((name for name in packages if name in ("pandas", "polars")), packages[0])


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (SparsenseError, MemoryError):
        raise
    except Exception as error:  # A lazy frame runs its query here, with errors of its own.
        raise InputError(f"cannot read {name}: {error}") from error


class _FrameTable(TypedTable):
    def __init__(self, name: str, fields: Any) -> None:
        self._places, leaves = zip(*leaves_of(fields), strict=True) if len(fields) else ((), ())
        self.name, self.names = name, [leaf.name for leaf in leaves]
        self.types = [plain_type(leaf.type) for leaf in leaves]

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        places = [self._places[index] for index in wanted]
        tops = sorted({place[0] for place in places})
        with _explained(self.name):
            for columns in self._pieces(tops):
                yield [_leaf(columns[tops.index(place[0])], place[1:]) for place in places]

    def _pieces(self, tops: list[int]) -> Iterator[list[Any]]:
        """Yield some of the frame's own columns, in which structs are still whole."""
        raise NotImplementedError


def _leaf(column: Any, place: tuple[int, ...]) -> Any:
    for index in place:
        column = column.flatten()[index]
    return column


class _StreamTable(_FrameTable):
    def __init__(self, name: str, stream: Any) -> None:
        try:
            self._reader = pa.RecordBatchReader.from_stream(stream)
        except pa.ArrowInvalid as error:
            raise InputTypeError(f"{name} is not a table with columns: {error}") from None
        self._stream, self._fresh = stream, True
        super().__init__(name, self._reader.schema)

    def _pieces(self, tops: list[int]) -> Iterator[list[Any]]:
        if not self._fresh:
            if not FrameSource(self._stream).rereadable:
                raise InputError(f"{self.name} can be read only once. Make a table of it first.")
            self._reader = pa.RecordBatchReader.from_stream(self._stream)
        self._fresh = False
        for batch in self._reader:
            yield [batch.column(index) for index in tops]


class _PolarsTable(_FrameTable):
    def __init__(self, name: str, frame: Any) -> None:
        import polars as pl

        frame = frame.to_frame() if isinstance(frame, pl.Series) else frame
        schema = frame.collect_schema()
        casts = {name: _portable(kind) for name, kind in schema.items() if "128" in str(kind)}
        self._frame = frame.cast(casts) if casts else frame
        empty = pl.DataFrame(schema=self._frame.collect_schema())
        super().__init__(name, pa.RecordBatchReader.from_stream(empty).schema)

    def _pieces(self, tops: list[int]) -> Iterator[list[Any]]:
        import polars as pl

        chosen = self._frame.select(pl.nth(tops))
        if isinstance(chosen, pl.DataFrame):
            frames = chosen.iter_slices(BATCH_ROWS)
        elif hasattr(chosen, "collect_batches"):
            frames = chosen.collect_batches(chunk_size=BATCH_ROWS)
        else:
            frames = chosen.collect().iter_slices(BATCH_ROWS)
        for frame in frames:
            for batch in pa.RecordBatchReader.from_stream(frame):
                yield batch.columns


def _portable(kind: Any) -> Any:
    """Return a polars type with text for its 128-bit integers, which Arrow lacks."""
    import polars as pl

    if isinstance(kind, pl.Struct):
        return pl.Struct({field.name: _portable(field.dtype) for field in kind.fields})
    if isinstance(kind, pl.List | pl.Array):
        return pl.List(_portable(kind.inner))
    return pl.String if str(kind) in ("Int128", "UInt128") else kind


class _PandasTable(_FrameTable):
    """A named index counts as columns, after the others. Only wanted columns are converted."""

    def __init__(self, name: str, frame: Any) -> None:
        frame = frame.to_frame() if frame.ndim == 1 else frame
        labelled = [(label, frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
        labelled += [
            (label, frame.index.get_level_values(level).to_series())
            for level, label in enumerate(frame.index.names)
            if label is not None and label not in frame.columns
        ]
        # Python objects show their type only once all have been seen.
        self._columns = [
            _from_objects(column) if column.dtype == object else column for _, column in labelled
        ]
        self._rows = len(frame)
        fields = [
            pa.field(_label(label), _slice(column, 0, 0).type)
            for (label, _), column in zip(labelled, self._columns, strict=True)
        ]
        super().__init__(name, fields)

    def _pieces(self, tops: list[int]) -> Iterator[list[Any]]:
        for start in range(0, self._rows, BATCH_ROWS):
            yield [_slice(self._columns[index], start, start + BATCH_ROWS) for index in tops]


def _label(label: Any) -> str:
    return ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _slice(column: Any, start: int, stop: int) -> Any:
    import pandas as pd

    if isinstance(column, pd.Series):
        column = column.iloc[start:stop]
        if isinstance(column.dtype, pd.SparseDtype):
            column = column.sparse.to_dense()
        # Arrow would give a period's ordinal, and has no complex numbers.
        if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype) or column.dtype.kind == "c":
            column = column.astype("string")
        column = pa.array(column, from_pandas=True)
    else:
        column = column[start:stop]
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _from_objects(column: Any) -> Any:
    """Convert Python objects. If their classes differ, each class is spelled by itself."""
    import pandas as pd

    values, present = column.to_numpy(), column.notna().to_numpy()
    codes, classes = pd.factorize(np.frompyfunc(type, 1, 1)(values[present]))
    if len(classes) <= 1:
        return _from_one_class(values, present)
    rows = [np.flatnonzero(present)[codes == code] for code in range(len(classes))]
    parts = [_from_one_class(values[part], present[part]) for part in rows]
    spelled = pa.concat_arrays([array_of(spell_column(part)) for part in parts])
    order = np.zeros(len(values), np.int64)
    order[np.concatenate(rows)] = np.arange(len(spelled))
    spelled = spelled.take(array_of(order, ~present))
    if any(pa.types.is_floating(part.type) or pa.types.is_decimal(part.type) for part in parts):
        return pa.ExtensionArray.from_storage(spelled_type("number"), spelled)
    return spelled


def _from_one_class(values: Any, present: Any) -> Any:
    """What Arrow cannot hold, such as integers past 64 bits and IP addresses, is its ``str``."""
    try:
        return pa.array(values, mask=~present, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
        return pa.array(np.frompyfunc(str, 1, 1)(values), pa.large_string(), mask=~present)
