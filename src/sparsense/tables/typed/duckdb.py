"""Reads DuckDB relations, several of which may share a connection."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from typing import Any, ClassVar

import pyarrow as pa

from sparsense.tables.typed.frames import FrameTable
from sparsense.tables.typed.stored import BATCH_ROWS


class DuckTable(FrameTable):
    """A connection has one result at a time, so a new query first sets the open one aside."""

    _turn = threading.RLock()
    _open: ClassVar[list["_Result"]] = []

    def __init__(self, name: str, relation: Any) -> None:
        self._relation = relation
        with self._alone():
            super().__init__(name, pa.table(relation.limit(0)).schema)

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        with self._turn:
            while self._open:
                self._open.pop().set_aside()
            yield

    def _pieces(self, tops: list[int]) -> Iterator[list[Any]]:
        with self._alone():
            chosen = self._relation.select(", ".join(f"#{index + 1}" for index in tops))
            start = getattr(chosen, "to_arrow_reader", None) or chosen.fetch_arrow_reader
            self._open.append(result := _Result(start(BATCH_ROWS)))
        try:
            while True:
                with self._turn:
                    batch = next(result.batches, None)
                if batch is None:
                    return
                yield batch.columns
        finally:
            with self._turn, contextlib.suppress(ValueError):
                result.files.close()
                self._open.remove(result)


class _Result:
    """Batches that come from their query, or from a temporary file once they are set aside."""

    def __init__(self, reader: Any) -> None:
        self.files = contextlib.ExitStack()
        self._reader = self.files.enter_context(reader)
        self.batches: Iterator[Any] = iter(reader)

    def set_aside(self) -> None:
        self.batches = self._failed()
        file = self.files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with self._reader, pa.ipc.new_stream(file, self._reader.schema) as writer:
            for batch in self._reader:
                writer.write(batch)
        file.seek(0)
        self.batches = iter(pa.ipc.open_stream(file))

    def _failed(self) -> Iterator[Any]:
        yield from ()
        raise OSError("its query failed")
