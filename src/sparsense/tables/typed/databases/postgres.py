"""Reads PostgreSQL tables and queries, each type in a form that loses nothing."""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.tables.typed.databases.adbc import AdbcSnapshot
from sparsense.tables.typed.databases.snapshot import Relation, numbered
from sparsense.tables.typed.stored import BATCH_BYTES, TypedTable
from sparsense.values.arrow import array_of, nulls_of, spelled_type
from sparsense.values.spelling import spell_column, spell_intervals, spell_numbers
from sparsense.values.texts import Texts

_DAYS_TO_2000 = 10_957
MALFORMED_URL = (
    "the PostgreSQL URL cannot be read. Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with "
    "%40 for @, %2F for /, %26 for &, %3D for = and %25 for %, or set PGPASSWORD."
)
_SETUP = (
    "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    # The same spelling on any server, and the same order of rows at each pass.
    """SELECT set_config(name, value, true) FROM (VALUES
        ('client_encoding', 'UTF8'), ('TimeZone', 'UTC'), ('DateStyle', 'ISO'),
        ('IntervalStyle', 'postgres'), ('extra_float_digits', '3'), ('bytea_output', 'hex'),
        ('synchronize_seqscans', 'off'), ('max_parallel_workers_per_gather', '0')
    ) AS settings(name, value)""",
    # Fail, as pg_dump does, where a policy would hide rows, unless the connection asks for that.
    """SELECT set_config(name, 'off', true) FROM pg_catalog.pg_settings
    WHERE name = 'row_security' AND source <> 'client'""",
)
_WAYS_OUT = {
    "row-level security": (
        "Some rows may be hidden from this role, so connect as one with BYPASSRLS. To read the "
        "visible rows alone, set PGOPTIONS='-c row_security=on'."
    ),
    "permission denied for": (
        "If this role may read some of the columns, name only those, or --ignore the others."
    ),
    "password": "Give the password in the URL, in PGPASSWORD or in ~/.pgpass.",
    "syntax error": "A query must be one SELECT.",
}
_RELATIONS = """
    SELECT format('%I.%I', nspname, relname), nspname::text, relname::text, quote_ident(relname),
        pg_table_is_visible(c.oid), relkind IN ('v', 'm') OR relispartition
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f', 'v', 'm') AND nspname !~ '^(pg_|information_schema$)'
    ORDER BY 2, 3
"""
# COALESCE turns a domain into the type beneath it.
_TYPES = """
    SELECT typname::text, typnamespace = 'pg_catalog'::regnamespace, typcategory::text,
        (SELECT item.typname::text FROM pg_catalog.pg_type item WHERE item.oid = pg_type.typelem)
    FROM (SELECT) AS one LEFT JOIN (SELECT * FROM ({query}) AS chosen LIMIT 0) AS t({names}) ON true
    CROSS JOIN unnest(ARRAY[{kinds}]::oid[]) WITH ORDINALITY AS kinds(kind, place)
    JOIN pg_catalog.pg_type ON pg_type.oid = kind ORDER BY place
"""


class PostgresSnapshot(AdbcSnapshot):
    """A transaction at the level REPEATABLE READ. ``url`` is in libpq's form."""

    def __init__(self, name: str, url: str) -> None:
        super().__init__(name, "postgresql", url, *_SETUP)

    def _relations(self, wanted: str | None) -> tuple[list[Relation], list[Relation]]:
        tables: list[Relation] = []
        views: list[Relation] = []
        for sql, schema, name, quoted, on_search_path, is_view in self.rows(_RELATIONS):
            short = (name, quoted) if on_search_path else ()
            (views if is_view else tables).append(Relation(sql, (*short, f"{schema}.{name}", sql)))
        return tables, views

    def _open_query(self, name: str, query: str) -> TypedTable:
        return _PostgresTable(name, self, f"({query})", *self._columns_of(query))

    def _open_relation(self, name: str, relation: Relation) -> TypedTable:
        # SELECT * would need the right to read every column, wanted or not. A null row needs none.
        null_row = f"SELECT (NULL::{relation.sql}).*"
        return _PostgresTable(name, self, relation.sql, *self._columns_of(null_row))

    def _columns_of(self, query: str) -> tuple[list[str], list["_Transfer"]]:
        """Return the names of a query's columns, and how to fetch each."""
        names = self.column_names(query)
        kinds = ", ".join(f"pg_typeof(COALESCE(c{index}, NULL))" for index in range(len(names)))
        found = self.rows(_TYPES.format(query=query, names=numbered(len(names)), kinds=kinds))
        return names, [_transfer_for(*kind) for kind in found]

    def _result_schema(self, statement: Any) -> Any:
        # Running it, even for no rows, fails on a type that has no binary form, such as isbn13.
        return pa.schema(statement.execute_schema())

    def _cause(self, message: str) -> str:
        if re.search("Failed to connect: .*(URI|percent-encoded|connection option)", message):
            return MALFORMED_URL
        cause = re.split(r"\n|Query was:|\. SQLSTATE", message)[0]
        cause = re.sub(r"^.*?(Failed to connect|ERROR): +|^\w+: (\[libpq\] )?", "", cause, count=1)
        cause = cause.strip(" .")
        for symptom, way_out in _WAYS_OUT.items():
            if symptom in cause:
                return f"{cause}. {way_out}"
        return cause


class _Transfer(NamedTuple):
    """How a type is fetched: the SQL that asks for it, its Arrow type, and a last conversion."""

    sql: str
    kind: Any
    finish: Callable[[Any, Any], Any] = lambda column, kind: column
    source_type: str = ""


def _transfer_for(name: str, is_built_in: bool, category: str, item: str | None) -> _Transfer:
    """Choose by a type's row in pg_type. ``item`` is the type of an array's items."""
    if category == "A":
        return _AS_JSON._replace(source_type=f"{item}[]")
    if category == "C":
        return _AS_JSON._replace(source_type="record")
    if category == "E":
        return _AS_PRINTED._replace(source_type="text")
    transfer = _TRANSFERS.get(name, _AS_PRINTED) if is_built_in else _AS_PRINTED
    return transfer._replace(source_type=name.lower())


class _PostgresTable(TypedTable):
    """``rows`` is what follows FROM: a table's name, or a query in parentheses."""

    def __init__(
        self,
        name: str,
        snapshot: AdbcSnapshot,
        rows: str,
        names: list[str],
        transfers: list[_Transfer],
    ) -> None:
        self.name, self.names, self.types = name, names, [one.kind for one in transfers]
        self._snapshot, self._rows, self._transfers = snapshot, rows, transfers

    def source_type(self, index: int) -> str:
        return self._transfers[index].source_type

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        transfers = [self._transfers[index] for index in wanted]
        cells = ", ".join(self._transfers[index].sql.format(f"c{index}") for index in wanted)
        query = f"SELECT {cells} FROM {self._rows} AS t({numbered(len(self.names))})"
        options = {"adbc.postgresql.batch_size_hint_bytes": str(BATCH_BYTES // 2)}
        with contextlib.closing(self._snapshot.stream(query, **options)) as batches:
            for columns in batches:
                pairs = zip(transfers, columns, strict=True)
                yield [transfer.finish(column, transfer.kind) for transfer, column in pairs]


def _from_binary(column: Any, layout: Any) -> Array:
    """Decode the fixed-size binary that the server's ``send`` functions write. A null is zeros."""
    cells, values = Texts.from_arrow(column.view(pa.string())), np.zeros(len(column), layout)
    sent = cells.data[cells.offsets[0] : cells.offsets[-1]]
    values[~nulls_of(column)] = sent.view(values.dtype)
    return values


def _since_1970(column: Any, kind: Any) -> Any:
    """Convert the server's own days or microseconds since 2000 to Arrow's, which are since 1970.

    The driver's conversion refuses infinity and distant years. Infinity is the extreme integer.
    """
    width = kind.byte_width
    ticks, most = _from_binary(column, f">i{width}").astype(f"i{width}"), 2 ** (8 * width - 1) - 1
    shift = _DAYS_TO_2000 * (1 if width == 4 else 86_400 * 10**6)
    finite = (ticks > -most) & (ticks < most)
    if ticks.max(initial=0, where=finite) >= most - shift:
        raise InputError("a timestamp is after the year 294,246. Cast it to text in a --query.")
    return array_of(np.add(ticks, shift, out=ticks, where=finite), nulls_of(column), kind)


def _numbers(column: Any, kind: Any) -> Any:
    return array_of(spell_numbers(spell_column(column)), nulls_of(column), kind)


def _intervals(column: Any, kind: Any) -> Any:
    parts = _from_binary(column, [("micros", ">i8"), ("days", ">i4"), ("months", ">i4")])
    texts = spell_intervals(parts["months"], parts["days"], parts["micros"])
    return array_of(texts, nulls_of(column), kind)


def _uuids(column: Any, kind: Any) -> Any:
    return pa.ExtensionArray.from_storage(kind, column.cast(kind.storage_type))


_AS_JSON = _Transfer("to_json({0})::text", pa.string())
# As the server prints it: a cast to text would add /32 to an address.
_AS_PRINTED = _Transfer("CASE WHEN {0} IS NOT NULL THEN format('%s', {0}) END", pa.string())
_TRANSFERS = {
    **{
        name: _Transfer("{0}::text", pa.string()) for name in ("text", "varchar", "bpchar", "jsonb")
    },
    "bool": _Transfer("{0}::bool", pa.bool_()),
    "int2": _Transfer("{0}::int2", pa.int16()),
    "int4": _Transfer("{0}::int4", pa.int32()),
    "int8": _Transfer("{0}::int8", pa.int64()),
    "float4": _Transfer("{0}::float4", pa.float32()),
    "float8": _Transfer("{0}::float8", pa.float64()),
    "bytea": _Transfer("{0}::bytea", pa.binary()),
    "numeric": _Transfer("{0}::text", spelled_type("number"), _numbers),
    "money": _Transfer("{0}::numeric::text", spelled_type("number"), _numbers),
    "uuid": _Transfer("uuid_send({0})", pa.uuid(), _uuids),
    "date": _Transfer("date_send({0})", pa.date32(), _since_1970),
    "time": _Transfer("{0}::time", pa.time64("us")),
    "timestamp": _Transfer("timestamp_send({0})", pa.timestamp("us"), _since_1970),
    "timestamptz": _Transfer("timestamptz_send({0})", pa.timestamp("us", "UTC"), _since_1970),
    "interval": _Transfer("interval_send({0})", spelled_type("number"), _intervals),
}
