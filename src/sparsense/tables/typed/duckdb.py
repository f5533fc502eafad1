"""Reads DuckDB relations, several of which may share a connection."""

import contextlib
import re
import tempfile
import threading
from collections.abc import Iterator
from typing import Any, ClassVar

import pyarrow as pa

from sparsense._paths import temporary_space
from sparsense.tables.typed.frames import FrameTable
from sparsense.tables.typed.stored import BATCH_ROWS

# In Arrow these lose their offset or their sign, or become DuckDB's own bytes.
_LOSSY_TYPES = r"TIME WITH TIME ZONE|UHUGEINT|BIGNUM|VARINT|BIT"
_QUOTED = r"""'[^']*'|"[^"]*\""""


class DuckTable(FrameTable):
    """A connection has one result at a time, so a new query first spills the open one to a file.

    ``lossless`` reads as text the types that Arrow cannot hold.
    """

    _lock = threading.RLock()
    _open: ClassVar[list["_Result"]] = []

    def __init__(self, name: str, relation: Any, *, lossless: bool) -> None:
        kinds = [str(kind) for kind in relation.types]
        # The SQL for each column. DuckDB's #1 is the first column, whatever its name.
        self._cells = [f"#{index + 1}" for index in range(len(kinds))]
        for index, kind in enumerate(kinds):
            if lossless and (as_text := _with_text_for_lossy(kind)) != kind:
                self._cells[index] = f"CAST(#{index + 1} AS {as_text})"
        self._relation = relation
        with self._alone():
            schema = pa.table(relation.select(", ".join(self._cells)).limit(0)).schema
        names = relation.columns
        super().__init__(name, map(pa.Field.with_name, schema, names))
        for index, kind in enumerate(kinds):
            if re.fullmatch(f"JSON|{_LOSSY_TYPES}", kind):
                self._source_types[index] = "timetz" if "ZONE" in kind else kind.lower()

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """Make it safe to run a query. Relations do not tell their connection, so all give way."""
        with self._lock:
            while self._open:
                self._open.pop().spill()
            yield

    def _pieces(self, outer: list[int]) -> Iterator[list[Any]]:
        with self._alone():
            chosen = self._relation.select(", ".join(self._cells[index] for index in outer))
            start = getattr(chosen, "to_arrow_reader", None) or chosen.fetch_arrow_reader
            self._open.append(result := _Result(start(BATCH_ROWS)))
        try:
            while True:
                with self._lock:
                    batch = next(result.batches, None)
                if batch is None:
                    return
                yield batch.columns
        finally:
            with self._lock, contextlib.suppress(ValueError):
                result.files.close()
                self._open.remove(result)


def _with_text_for_lossy(kind: str) -> str:
    """Replace the `_LOSSY_TYPES` in a type, also inside lists and structs but not in names."""
    pattern = rf"({_QUOTED})|\b(?:{_LOSSY_TYPES})(?=$|[\[,)])"
    return re.sub(pattern, lambda found: found[1] or "VARCHAR", kind)


class _Result:
    """Batches that come from their query, or from a temporary file once they are spilled."""

    def __init__(self, reader: Any) -> None:
        self.files = contextlib.ExitStack()
        self._reader = self.files.enter_context(reader)
        self.batches: Iterator[Any] = iter(reader)

    def spill(self) -> None:
        """Copy the batches that are left. If that fails, their reader gets an error, not an end."""
        self.batches = self._failed()
        file = self.files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with (
            temporary_space("the rest of a DuckDB result"),
            self._reader,
            pa.ipc.new_stream(file, self._reader.schema) as writer,
        ):
            for batch in self._reader:
                writer.write(batch)
        file.seek(0)
        self.batches = iter(pa.ipc.open_stream(file))

    def _failed(self) -> Iterator[Any]:
        yield from ()
        raise OSError("its query failed")
