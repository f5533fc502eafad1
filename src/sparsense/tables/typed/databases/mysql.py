"""Reads MySQL and MariaDB tables and queries, in one read-only transaction."""

import configparser
import contextlib
import re
import weakref
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sparsense._extras import require_extra
from sparsense.errors import InputError, SparsenseError
from sparsense.tables.typed.databases.snapshot import Relation, Snapshot, quote
from sparsense.tables.typed.stored import TypedTable

_SETUP = (
    # No setting of the server may shift times, pad text or cut a result short. Nor may it hang up
    # while the other side of a comparison is being read.
    """SET SESSION time_zone = '+00:00', sql_select_limit = 18446744073709551615,
        sql_mode = REPLACE(@@sql_mode, 'PAD_CHAR_TO_FULL_LENGTH', ''),
        net_write_timeout = 86400, wait_timeout = 86400""",
    "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    "START TRANSACTION WITH CONSISTENT SNAPSHOT",
)
_RELATIONS = """
    SELECT table_schema, table_name, table_schema = DATABASE(), table_type LIKE '%%VIEW'
    FROM information_schema.tables
    WHERE table_type <> 'SEQUENCE' AND (
        table_schema IN (DATABASE(), %s) OR DATABASE() IS NULL
        AND table_schema NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys')
    )
    ORDER BY 1, 2
"""
# MariaDB's JSON is LONGTEXT with this check.
_JSON_CHECK = """
    SELECT 1 FROM information_schema.check_constraints
    WHERE constraint_schema = %s AND table_name = %s AND check_clause = %s
"""
# A syntax error quotes the statement, of which the user did not write the end.
_OUR_PART_OF_QUERY = r"\s*(?:\) )?AS chosen LIMIT 0"
# By the server's error number.
_WAYS_OUT = {
    1045: "Give the password in the URL, in MYSQL_PWD or in ~/.my.cnf.",
    1046: "End the URL with /DATABASE.",
    1060: "Give each column of the query a name of its own, with AS.",
    1064: "A query must be one SELECT.",
    1142: "If this user may read some of the columns, name those in a --query.",
    1143: "If this user may read some of the columns, name those in a --query.",
    2003: "Check the host and the port, and that the server is running.",
}


class MysqlSnapshot(Snapshot):
    """A transaction at the level REPEATABLE READ. ``login`` has PyMySQL's arguments."""

    _quoted = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`"""
    _comment = r"(?:--(?=\s|$)|#)[^\n]*|/\*.*?\*/"

    def __init__(self, name: str, login: dict[str, Any]) -> None:
        self.name = name
        self._driver_error = require_extra("pymysql", "db").Error
        from sparsense.tables.typed.databases._mysql_connection import Connection

        self._row_counts: dict[str, int] = {}
        with self._explained("connect to"):
            self._connection = Connection(login)
            self.close = weakref.finalize(self, self._connection.close)
            for sql in _SETUP:
                self._connection.rows(sql)

    def _relations(self, wanted: str | None) -> tuple[list[Relation], list[Relation]]:
        named_schema = wanted.partition(".")[0].strip("`") if wanted and "." in wanted else ""
        with self._explained("read"):
            found = self._connection.rows(_RELATIONS, named_schema)
        tables: list[Relation] = []
        views: list[Relation] = []
        for schema, name, is_current, is_view in found:
            sql = f"{_quote(schema)}.{_quote(name)}"
            short = (name, _quote(name)) if is_current else ()
            (views if is_view else tables).append(Relation(sql, (*short, f"{schema}.{name}", sql)))
        return tables, views

    def _open_query(self, name: str, query: str) -> TypedTable:
        rows = f"({query}) AS chosen"
        return _MysqlTable(name, self, rows, self._fields("*", rows))

    def _open_relation(self, name: str, relation: Relation) -> TypedTable:
        # A * leaves out INVISIBLE columns, and the list leaves out those that may not be read.
        self._fields("*", relation.sql)
        with self._explained("read"):
            listed = self._connection.rows(f"SHOW COLUMNS FROM {relation.sql}")
        columns = ", ".join(_quote(column[0]) for column in listed)
        return _MysqlTable(name, self, relation.sql, self._fields(columns, relation.sql))

    def _fields(self, columns: str, rows: str) -> list[Any]:
        with self._explained("read"):
            return self._connection.fields(f"SELECT {columns} FROM {rows} LIMIT 0")

    def is_checked_json(self, field: Any) -> bool:
        """Say whether a result's column is one that MariaDB keeps valid JSON."""
        check = f"json_valid({_quote(field.org_name)})"
        with self._explained("read"):
            return self._connection.is_mariadb and bool(
                self._connection.rows(_JSON_CHECK, field.db.decode(), field.org_table, check)
            )

    def stream(self, columns: str, rows: str) -> Iterator[list[Any]]:
        """Yield ``SELECT columns FROM rows`` as text, in batches."""
        count = 0
        with self._explained("read"):
            for batch in self._connection.stream(f"SELECT {columns} FROM {rows}"):
                count += len(batch[0])
                yield batch
        if self._row_counts.setdefault(rows, count) != count:
            raise InputError(
                f"{self.name} changed between two readings. Only an engine with transactions, such "
                "as InnoDB, keeps a snapshot. Try again while nothing writes to it."
            )

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        """Turn the driver's error into ours. Its traceback is dropped, as it holds the password."""
        try:
            yield
        except SparsenseError:
            raise
        except configparser.Error:  # Its message would quote a line of the file.
            raise InputError(
                f"cannot {action} {self.name}: ~/.my.cnf may hold only [groups] and name = value."
            ) from None
        except (self._driver_error, OSError, UnicodeError, RuntimeError) as error:
            cause = str(error.args[-1] if error.args else error).rstrip(".")
            cause = re.sub(_OUR_PART_OF_QUERY, "", cause)
            way_out = _WAYS_OUT.get(error.args[0], "") if error.args else ""
            raise InputError(f"cannot {action} {self.name}: {cause}. {way_out}".strip()) from None


class _MysqlTable(TypedTable):
    """``rows`` is what follows FROM, and ``fields`` has PyMySQL's descriptions of its columns."""

    def __init__(self, name: str, snapshot: MysqlSnapshot, rows: str, fields: list[Any]) -> None:
        from sparsense.tables.typed.databases._mysql_types import is_long_text, transfer_for

        self._snapshot, self._rows = snapshot, rows
        self._transfers = [transfer_for(field) for field in fields]
        self.name, self.names = name, [field.name for field in fields]
        self.types = [transfer.kind for transfer in self._transfers]
        self._source_types = [
            "json" if is_long_text(field) and snapshot.is_checked_json(field) else one.source_type
            for field, one in zip(fields, self._transfers, strict=True)
        ]

    def source_type(self, index: int) -> str:
        return self._source_types[index]

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        cells = [self._transfers[index].sql.format(_quote(self.names[index])) for index in wanted]
        for columns in self._snapshot.stream(", ".join(cells), self._rows):
            yield list(map(self._converted, wanted, columns))

    def _converted(self, index: int, texts: Any) -> Any:
        transfer = self._transfers[index]
        try:
            return transfer.convert(texts, transfer.kind)
        except pa.ArrowInvalid as error:
            raise InputError(
                f"cannot read column {self.names[index]!r} of {self.name}: {error}. "
                "Cast it to CHAR in a --query."
            ) from None


def _quote(identifier: str) -> str:
    return quote(identifier, "`")
