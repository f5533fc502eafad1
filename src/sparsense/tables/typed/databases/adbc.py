"""A snapshot through ADBC, the driver interface that returns Arrow columns.

PostgreSQL and SQLite are read this way.
"""

import contextlib
import weakref
from abc import abstractmethod
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa

from sparsense._extras import require_extra
from sparsense.errors import InputError, SparsenseError
from sparsense.tables.typed.databases.snapshot import Snapshot
from sparsense.tables.typed.stored import in_batches


class AdbcSnapshot(Snapshot):
    """A connection through ``adbc_driver_DRIVER``. The ``setup`` statements begin the snapshot."""

    def __init__(self, name: str, driver: str, uri: str, *setup: str) -> None:
        self.name = name
        # This is the driver's low-level interface. Its DB-API layer would import pandas.
        connect = require_extra(f"adbc_driver_{driver}", "db").connect
        from adbc_driver_manager import AdbcConnection

        self._handles: list[Any] = []  # All that is open, to be closed in reverse order.
        self.close = weakref.finalize(self, _close, self._handles)
        with self._explained("connect to"):
            self._handles.append(connect(uri))
            self._connection = AdbcConnection(self._handles[0])
            self._handles.append(self._connection)
        for sql in setup:
            with self._statement(sql) as statement:
                statement.execute_update()

    def stream(self, query: str, **options: str) -> Generator[list[Any], None, None]:
        """Yield a query's columns, in batches."""
        with self._statement(query, **options) as statement:
            pool, pieces = ThreadPoolExecutor(1), _pieces(statement)
            batches = in_batches(pieces)
            try:  # On another thread, so that Ctrl-C gets through while the server works.
                while columns := pool.submit(next, batches, None).result():
                    self._reading = statement  # A connection has one result at a time.
                    yield columns
                    if self._reading is not statement or not self._handles:
                        raise InputError(f"{self.name} was closed or read anew during a reading")
            except KeyboardInterrupt:
                with contextlib.suppress(Exception):
                    statement.cancel()
                raise
            finally:
                pool.shutdown()
                pieces.close()

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        """Return a small result."""
        return [
            row
            for columns in self.stream(query)
            for row in zip(*(column.to_pylist() for column in columns), strict=True)
        ]

    def column_names(self, query: str) -> list[str]:
        """Return the names of a query's columns, without running it."""
        with self._statement(f"SELECT * FROM ({query}) AS chosen LIMIT 0") as statement:
            names = list(self._result_schema(statement).names)
        if not names:
            raise InputError(f"{self.name} has no columns")
        return names

    def _result_schema(self, statement: Any) -> Any:
        """Return the Arrow schema of a statement that has no rows."""
        return _run(statement).schema

    @contextlib.contextmanager
    def _statement(self, sql: str, **options: str) -> Iterator[Any]:
        from adbc_driver_manager import AdbcStatement

        with self._explained("read"):
            statement = AdbcStatement(self._connection)
            self._handles.append(statement)
            try:
                statement.set_options(**options)
                statement.set_sql_query(sql)
                yield statement
            finally:
                if statement in self._handles:
                    self._handles.remove(statement)
                    statement.close()

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        """Turn a driver's error into ours. The cause is dropped, since it may quote a password."""
        from adbc_driver_manager import Error

        try:
            yield
        except (Error, pa.ArrowException, OSError, UnicodeError) as error:
            if isinstance(error, SparsenseError | MemoryError):
                raise
            raise InputError(f"cannot {action} {self.name}: {self._cause(str(error))}") from None

    @abstractmethod
    def _cause(self, message: str) -> str:
        """Return what a driver's message says, and the way out."""


def _run(statement: Any) -> Any:
    return pa.RecordBatchReader.from_stream(statement.execute_query()[0])


def _pieces(statement: Any) -> Generator[list[Any], None, None]:
    with _run(statement) as reader:
        for batch in reader:
            yield batch.columns


def _close(handles: list[Any]) -> None:
    while handles:
        with contextlib.suppress(Exception):  # The server may be gone, and nothing was written.
            handles.pop().close()
