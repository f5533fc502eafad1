"""Reads Arrow streams, and holds what the readers of pandas, polars and DuckDB share."""

import contextlib
import weakref
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sparsense.errors import InputError, InputTypeError, SparsenseError
from sparsense.tables.audit import Doubt
from sparsense.tables.typed.stored import TypedTable, leaves_of, plain_type

# Arrow's readers that were read here. Read again, each would give no rows, or only the rest.
_USED_READERS: "weakref.WeakSet[Any]" = weakref.WeakSet()


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn another library's errors into ours."""
    try:
        yield
    except (SparsenseError, MemoryError):
        raise
    except Exception as error:  # A lazy frame runs its query here, with errors of its own.
        raise InputError(f"cannot read {name}: {error}") from error


class FrameTable(TypedTable):
    """A table whose columns come whole, and whose structs are taken apart here.

    A column's place is the number of the frame's own column, and then of each field inside it.
    """

    def __init__(self, name: str, fields: Any) -> None:
        leaves = leaves_of(fields)
        self._places = [place for place, _ in leaves]
        self.name, self.names = name, [leaf.name for _, leaf in leaves]
        self.types = [plain_type(leaf.type) for _, leaf in leaves]
        # By the number of one of the frame's own columns.
        self._source_types = {
            place[0]: "json"
            for place, leaf in leaves
            if len(place) == 1 and getattr(leaf.type, "extension_name", "") == "arrow.json"
        }

    def source_type(self, index: int) -> str:
        return self._source_types.get(self._places[index][0], "")

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        places = [self._places[index] for index in wanted]
        outer = sorted({place[0] for place in places})
        with explained(self.name):
            for columns in self._pieces(outer):
                yield [_leaf(columns[outer.index(place[0])], place[1:]) for place in places]

    @abstractmethod
    def _pieces(self, outer: list[int]) -> Iterator[list[Any]]:
        """Yield some of the frame's own columns, in which structs are still whole."""


class StreamTable(FrameTable):
    """Anything with Arrow's stream interface. Unless ``rereadable``, it gives its rows once."""

    def __init__(self, name: str, stream: Any, *, rereadable: bool) -> None:
        self.name, self._stream, self._rereadable = name, stream, rereadable
        if isinstance(stream, pa.RecordBatchReader) and stream in _USED_READERS:
            raise self._read_before()
        try:
            self._reader = pa.RecordBatchReader.from_stream(stream)
        except pa.ArrowInvalid as error:
            raise InputTypeError(f"{name} is not a table with columns: {error}") from None
        super().__init__(name, self._reader.schema)

    def _pieces(self, outer: list[int]) -> Iterator[list[Any]]:
        if self._rereadable:
            reader = pa.RecordBatchReader.from_stream(self._stream)
        else:
            reader = self._take_reader()
        is_empty = True
        for batch in reader:
            is_empty = False
            yield [batch.column(index) for index in outer]
        if is_empty and not self._rereadable:
            self.doubt = Doubt(
                f"{self.name} gave no rows, as a stream does that was read before",
                "Make a table of it first.",
            )

    def _take_reader(self) -> Any:
        reader, self._reader = self._reader, None
        is_arrows = isinstance(self._stream, pa.RecordBatchReader)
        if reader is None or (is_arrows and self._stream in _USED_READERS):
            raise self._read_before()
        if is_arrows:
            _USED_READERS.add(self._stream)
        return reader

    def _read_before(self) -> InputError:
        return InputError(f"{self.name} can be read only once. Make a table of it first.")


def _leaf(column: Any, place: tuple[int, ...]) -> Any:
    """Return a field of a struct, or of a struct in a struct."""
    for index in place:
        column = column.flatten()[index]
    return column
