"""Reads pandas and polars frames, and any other Arrow stream, as typed tables."""

import io
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sparsense.errors import InputError, InputTypeError
from sparsense.tables.sources.source import Content, Source
from sparsense.tables.typed.duckdb import DuckTable
from sparsense.tables.typed.frames import FrameTable, explained
from sparsense.tables.typed.pandas import PandasTable
from sparsense.tables.typed.stored import BATCH_ROWS


class FrameSource(Source):
    """A table that the program holds, or a query that it can run."""

    def __init__(self, frame: Any) -> None:
        library, kind = _library(frame), type(frame).__name__
        self.path = self.name = f"the {kind}"
        self.size = None
        # A stream of unknown make may give its rows only once, and then look empty.
        self.rereadable = library in _TABLES or kind in ("Table", "RecordBatch")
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
        with explained(self.name):
            table = _TABLES.get(_library(self._frame), _StreamTable)(self.name, self._frame)
        if not table.names:
            raise InputError(f"{self.name} has no columns")
        yield Content(self.name, "", "typed", io.BytesIO(), table)


def is_frame(thing: Any) -> bool:
    """Say whether `FrameSource` can read this."""
    lazy = _library(thing) == "polars" and hasattr(thing, "collect_schema")
    return lazy or hasattr(type(thing), "__arrow_c_stream__") or hasattr(thing, "iloc")


def _library(thing: Any) -> str:
    """Return the package that made a thing's class, or one of the classes that it extends."""
    packages = [kind.__module__.partition(".")[0].lstrip("_") for kind in type(thing).__mro__]
    return next((name for name in packages if name in _TABLES), packages[0])


class _StreamTable(FrameTable):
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


class _PolarsTable(FrameTable):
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


_TABLES: dict[str, Any] = {"duckdb": DuckTable, "pandas": PandasTable, "polars": _PolarsTable}
