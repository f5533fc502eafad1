"""Reads PostgreSQL tables and queries, each type in a form that loses nothing."""

import contextlib
import io
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.tables.sources.source import Content, Source, rows_label
from sparsense.tables.typed.databases import Relation, Snapshot, numbered
from sparsense.tables.typed.stored import BATCH_BYTES, TypedTable
from sparsense.values.spelling import (
    array_of,
    nulls_of,
    spell_column,
    spell_intervals,
    spell_numbers,
    spelled_type,
)
from sparsense.values.texts import Texts

_CONNECT_SECONDS = 15
_DAYS_TO_2000 = 10_957
# A URL that could be cut in two ways is refused unseen: a piece of its password might be shown.
_HOST = r"(?:\[[\w:.%]+\]|[^@/?:,\[\]]*)(?::\d*)?"
_URL = re.compile(
    r"(?P<scheme>postgres(?:ql)?)(?:\+\w+)?://?+(?:(?P<user>[^@/?:]*)(?::(?:(?!\?\w+=)[^@/])*)?@)?"
    rf"(?P<hosts>{_HOST}(?:,{_HOST})*)(?P<path>/[^@?&;]*)?"
    r"(?:\?(?P<settings>(?:\w+=(?(path)[^&=]|[^&=@])*(?:&|$))*))?",
    re.IGNORECASE,
)
_MALFORMED = (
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
)
_RELATIONS = """
    SELECT format('%I.%I', nspname, relname), nspname::text, relname::text, quote_ident(relname),
        pg_table_is_visible(c.oid), relkind IN ('v', 'm') OR relispartition
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f', 'v', 'm') AND nspname !~ '^(pg_|information_schema$)'
    ORDER BY 2, 3
"""
# COALESCE turns a domain into the type beneath it.
_TYPES = """
    SELECT CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text ELSE '' END,
        typcategory IN ('A', 'C')
    FROM (SELECT) AS one LEFT JOIN (SELECT * FROM ({query}) AS chosen LIMIT 0) AS t({names}) ON true
    CROSS JOIN unnest(ARRAY[{kinds}]::oid[]) WITH ORDINALITY AS kinds(kind, place)
    JOIN pg_catalog.pg_type ON pg_type.oid = kind ORDER BY place
"""


class PostgresSource(Source):
    """A ``postgresql://`` URL. Its password is in no name, but goes to Dask's workers."""

    def __init__(self, url: str, table: str | None, query: str | None) -> None:
        parts = _URL.fullmatch(url := url.replace(" ", "%20"))
        if not parts or re.search(r"%(?![0-9a-fA-F]{2})|%00|\0", url):
            raise InputError(_MALFORMED)
        settings = [part for part in (parts["settings"] or "").split("&") if part]
        shown = "&".join(part for part in settings if re.match("(host|port|dbname|user)=", part))
        user = f"{parts['user']}@" if parts["user"] else ""
        place = f"{parts['hosts']}{parts['path'] or ''}"
        self.path = f"postgresql://{user}{place}{'?' * bool(shown)}{shown}"
        self.name = self.path + rows_label(table, query)
        self.rereadable, self.size = True, None
        self._rows, self._file, self._snapshot = (table, query), None, None
        if "PGCONNECT_TIMEOUT" not in os.environ:  # A later setting overrides an earlier one.
            settings.insert(0, f"connect_timeout={_CONNECT_SECONDS}")
        login = url[parts.start("user") : parts.start("hosts")] if parts["user"] is not None else ""
        self._secret = _Secret(f"postgresql://{login}{place}?{'&'.join(settings)}")

    @property
    def kind(self) -> str:
        """Always ``database``."""
        return "database"

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield the one table, as it was when this was first called."""
        if self._snapshot is None:
            self._snapshot = _PostgresSnapshot(self.path, "postgresql", self._secret.url, *_SETUP)
        table = self._snapshot.open_table(self.name, *self._rows)
        yield Content(self.name, "", "typed", io.BytesIO(), table)


class _Secret:
    """Keeps a URL out of debuggers' and test runners' listings."""

    def __init__(self, url: str) -> None:
        self.url = url


class _PostgresSnapshot(Snapshot):
    def _relations(self) -> tuple[list[Relation], list[Relation]]:
        found: tuple[list[Relation], list[Relation]] = [], []
        for sql, schema, name, quoted, visible, derived in self.rows(_RELATIONS):
            short = (name, quoted) if visible else ()
            found[derived].append(Relation(sql, (*short, f"{schema}.{name}", sql)))
        return found

    def _table(self, name: str, query: str) -> TypedTable:
        names = self.column_names(query)
        kinds = ", ".join(f"pg_typeof(COALESCE(c{index}, NULL))" for index in range(len(names)))
        found = self.rows(_TYPES.format(query=query, names=numbered(len(names)), kinds=kinds))
        forms = [_AS_JSON if nested else _FORMS.get(kind, _AS_PRINTED) for kind, nested in found]
        return _PostgresTable(name, self, query, names, forms)

    def _cause(self, message: str) -> str:
        if re.search("Failed to connect: .*(URI|percent-encoded|connection option)", message):
            return _MALFORMED
        cause = re.split(r"\n|Query was:|\. SQLSTATE", message)[0]
        cause = re.sub(r"^.*?(Failed to connect|ERROR): +|^\w+: (\[libpq\] )?", "", cause, count=1)
        cause = cause.strip(" .")
        if "password" in cause:
            return f"{cause}. Give the password in the URL, in PGPASSWORD or in ~/.pgpass."
        return f"{cause}. A query must be one SELECT." if "syntax error" in cause else cause


class _Form(NamedTuple):
    """How a type is asked for, what it becomes, and what is left to do once it has arrived."""

    sql: str
    kind: Any
    finish: Callable[[Any, Any], Any] = lambda column, kind: column


class _PostgresTable(TypedTable):
    def __init__(
        self, name: str, snapshot: Snapshot, query: str, names: list[str], forms: list[_Form]
    ) -> None:
        self.name, self.names, self.types = name, names, [form.kind for form in forms]
        self._snapshot, self._query, self._forms = snapshot, query, forms

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        forms = [self._forms[index] for index in wanted]
        cells = ", ".join(self._forms[index].sql.format(f"c{index}") for index in wanted)
        query = f"SELECT {cells} FROM ({self._query}) AS t({numbered(len(self.names))})"
        options = {"adbc.postgresql.batch_size_hint_bytes": str(BATCH_BYTES // 2)}
        with contextlib.closing(self._snapshot.stream(query, **options)) as batches:
            for columns in batches:
                pairs = zip(forms, columns, strict=True)
                yield [form.finish(column, form.kind) for form, column in pairs]


def _sent(column: Any, layout: Any) -> Array:
    """Read values as the server's ``send`` functions write them; a null is zeros."""
    cells, values = Texts.from_arrow(column.view(pa.string())), np.zeros(len(column), layout)
    sent = cells.data[cells.offsets[0] : cells.offsets[-1]]
    values[~nulls_of(column)] = sent.view(values.dtype)
    return values


def _since_1970(column: Any, kind: Any) -> Any:
    """The driver refuses infinity and far years, so times come as the server's counts from 2000."""
    width = kind.byte_width
    ticks, most = _sent(column, f">i{width}").astype(f"i{width}"), 2 ** (8 * width - 1) - 1
    shift = _DAYS_TO_2000 * (1 if width == 4 else 86_400 * 10**6)
    finite = (ticks > -most) & (ticks < most)
    if ticks.max(initial=0, where=finite) >= most - shift:
        raise InputError("a timestamp is after the year 294,246. Cast it to text in a --query.")
    return array_of(np.add(ticks, shift, out=ticks, where=finite), nulls_of(column), kind)


def _numbers(column: Any, kind: Any) -> Any:
    return array_of(spell_numbers(spell_column(column)), nulls_of(column), kind)


def _intervals(column: Any, kind: Any) -> Any:
    parts = _sent(column, [("micros", ">i8"), ("days", ">i4"), ("months", ">i4")])
    texts = spell_intervals(parts["months"], parts["days"], parts["micros"])
    return array_of(texts, nulls_of(column), kind)


def _uuids(column: Any, kind: Any) -> Any:
    return pa.ExtensionArray.from_storage(kind, column.cast(kind.storage_type))


_AS_JSON = _Form("to_json({0})::text", pa.string())
# As the server prints it: a cast to text would add /32 to an address.
_AS_PRINTED = _Form("CASE WHEN {0} IS NOT NULL THEN format('%s', {0}) END", pa.string())
_FORMS = {
    **{name: _Form("{0}::text", pa.string()) for name in ("text", "varchar", "bpchar", "jsonb")},
    "bool": _Form("{0}::bool", pa.bool_()),
    "int2": _Form("{0}::int2", pa.int16()),
    "int4": _Form("{0}::int4", pa.int32()),
    "int8": _Form("{0}::int8", pa.int64()),
    "float4": _Form("{0}::float4", pa.float32()),
    "float8": _Form("{0}::float8", pa.float64()),
    "bytea": _Form("{0}::bytea", pa.binary()),
    "numeric": _Form("{0}::text", spelled_type("number"), _numbers),
    "money": _Form("{0}::numeric::text", spelled_type("number"), _numbers),
    "uuid": _Form("uuid_send({0})", pa.uuid(), _uuids),
    "date": _Form("date_send({0})", pa.date32(), _since_1970),
    "time": _Form("{0}::time", pa.time64("us")),
    "timestamp": _Form("timestamp_send({0})", pa.timestamp("us"), _since_1970),
    "timestamptz": _Form("timestamptz_send({0})", pa.timestamp("us", "UTC"), _since_1970),
    "interval": _Form("interval_send({0})", spelled_type("number"), _intervals),
}
