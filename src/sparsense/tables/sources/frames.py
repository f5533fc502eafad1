"""A source for a table in memory: a pandas or polars frame, a DuckDB relation or an Arrow stream.

It tells which library made the object, and leaves the reading to that library's module in `typed`.
"""

import io
from collections.abc import Iterator
from typing import Any

from sparsense.errors import InputError
from sparsense.tables.sources.source import Content, Source
from sparsense.tables.typed.duckdb import DuckTable
from sparsense.tables.typed.frames import FrameTable, StreamTable, explained
from sparsense.tables.typed.pandas import PandasTable
from sparsense.tables.typed.polars import PolarsTable

_LIBRARIES = ("duckdb", "pandas", "polars")


class FrameSource(Source):
    """A table that the program holds, or a query that it can run."""

    is_local = False

    def __init__(self, frame: Any) -> None:
        kind = type(frame).__name__
        self.path = self.name = f"the {kind}"
        self.size = None
        # A stream of unknown make may give its rows only once, and then look empty.
        self.rereadable = _library(frame) is not None or kind in ("Table", "RecordBatch")
        self._frame = frame
        self._stream: StreamTable | None = None

    @property
    def kind(self) -> str:
        """Always ``frame``."""
        return "frame"

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield the one table."""
        with explained(self.name):
            table = self._open_table()
        if not table.names:
            raise InputError(f"{self.name} has no columns")
        yield Content(self.name, "", "typed", io.BytesIO(), table)

    def _open_table(self) -> FrameTable:
        match _library(self._frame):
            case "duckdb":
                return DuckTable(self.name, self._frame, lossless=self.lossless)
            case "pandas":
                return PandasTable(self.name, self._frame, lossless=self.lossless)
            case "polars":
                return PolarsTable(self.name, self._frame)
        if self._stream is None:  # Looking at its columns already takes a stream over.
            self._stream = StreamTable(self.name, self._frame, rereadable=self.rereadable)
        return self._stream


def is_frame(thing: Any) -> bool:
    """Say whether `FrameSource` can read this."""
    lazy = _library(thing) == "polars" and hasattr(thing, "collect_schema")
    return lazy or hasattr(type(thing), "__arrow_c_stream__") or hasattr(thing, "iloc")


def _library(thing: Any) -> str | None:
    """Return which of the `_LIBRARIES` made a thing's class, or a class that it extends."""
    packages = [kind.__module__.partition(".")[0].lstrip("_") for kind in type(thing).__mro__]
    return next((name for name in packages if name in _LIBRARIES), None)
