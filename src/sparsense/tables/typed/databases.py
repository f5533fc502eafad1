"""What PostgreSQL and SQLite share: a read-only snapshot through ADBC, and a choice of rows."""

import contextlib
import re
import weakref
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import pyarrow as pa

from sparsense._extras import require_extra
from sparsense.errors import InputError, SparsenseError
from sparsense.tables.typed.stored import TypedTable, in_batches

_MOST_LISTED = 40
# Quoted text and comments, in which a semicolon ends nothing.
_TOKEN = r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/|\S"""


class Relation(NamedTuple):
    """A table or view: how SQL names it, and how people do, shortest first."""

    sql: str
    labels: tuple[str, ...]


class Snapshot(ABC):
    """One transaction that cannot write. Every pass through it sees the same rows."""

    def __init__(self, name: str, driver: str, uri: str, *setup: str) -> None:
        self.name = name
        # Not its DB-API layer, which would import pandas.
        connect = require_extra(f"adbc_driver_{driver}", "db").connect
        from adbc_driver_manager import AdbcConnection

        self._handles: list[Any] = []
        self.close = weakref.finalize(self, _close, self._handles)
        with self._explained("connect to"):
            self._handles.append(connect(uri))
            self._connection = AdbcConnection(self._handles[0])
            self._handles.append(self._connection)
        for sql in setup:
            with self._statement(sql) as statement:
                statement.execute_update()

    def open_table(self, name: str, table: str | None, query: str | None) -> TypedTable:
        """Return a table, a query's result, or with neither the only table."""
        if query is not None:
            return self._table(name, _without_end(query) + "\n")
        tables, views = self._relations()
        return self._table(name, f"SELECT * FROM {_choose(self.name, table, tables, views).sql}")

    @abstractmethod
    def _relations(self) -> tuple[list[Relation], list[Relation]]:
        """Return the tables and the views."""

    @abstractmethod
    def _table(self, name: str, query: str) -> TypedTable:
        """Describe the rows of a query."""

    def stream(self, query: str, **options: str) -> Generator[list[Any], None, None]:
        """Yield a query's columns, in batches."""
        with self._statement(query, **options) as statement:
            pool, pieces = ThreadPoolExecutor(1), _pieces(statement)
            batches = in_batches(pieces)
            try:  # On another thread, so that Ctrl-C gets through while the server works.
                while columns := pool.submit(next, batches, None).result():
                    self._reading = statement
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
            names = list(_run(statement).schema.names)
        if not names:
            raise InputError(f"{self.name} has no columns")
        return names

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


def quote(identifier: str) -> str:
    """Write a name for SQL."""
    return '"' + identifier.replace('"', '""') + '"'


def numbered(count: int) -> str:
    """Return names for a query's columns, whose own may repeat or need quoting."""
    return ", ".join(f"c{index}" for index in range(count))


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


def _without_end(query: str) -> str:
    """Drop a last semicolon and the comments around it, which a subquery cannot have."""
    tokens = re.finditer(_TOKEN, query, re.DOTALL)
    ends = [token.end() for token in tokens if not token[0].startswith((";", "--", "/*"))]
    if not ends or "\0" in query:
        raise InputError("--query must be one SELECT, such as 'SELECT id, city FROM people'")
    return query[: ends[-1]]


def _choose(
    database: str, name: str | None, tables: Sequence[Relation], views: Sequence[Relation]
) -> Relation:
    relations = [*tables, *views]
    if name is None:
        found, problem = list(tables or views), "needs --table or --query"
    else:
        found = [one for one in relations if name in one.labels] or [
            one for one in relations if name.casefold() in map(str.casefold, one.labels)
        ]
        problem = f"has {'more than one' if found else 'no'} table {name!r}"
    if len(found) == 1:
        return found[0]
    if not relations:
        raise InputError(f"{database} has no tables")
    listed = ", ".join(repr(one.labels[0]) for one in relations[:_MOST_LISTED])
    more = f" and {len(relations) - _MOST_LISTED:,} more" * (len(relations) > _MOST_LISTED)
    raise InputError(f"{database} {problem}. Its tables are {listed}{more}.")
