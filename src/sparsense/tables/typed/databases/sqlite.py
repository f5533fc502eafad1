"""Reads SQLite files, in which each cell has a type of its own."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense.errors import InputError, LimitError
from sparsense.tables.typed.databases.adbc import AdbcSnapshot
from sparsense.tables.typed.databases.snapshot import Relation, numbered, quote
from sparsense.tables.typed.stored import TypedTable
from sparsense.values.arrow import array_of, nulls_of, spelled_type
from sparsense.values.spelling import spell_column
from sparsense.values.texts import Texts

# The driver sizes a batch in rows alone, and a cell may be a whole document.
_ROWS_AT_ONCE = 256
_BUSY_MILLISECONDS = 5000
# SQLite returns at most 2,000 columns, and each of ours takes two.
_MOST_COLUMNS = 1000
_RELATIONS = r"""
    SELECT name, type FROM sqlite_master
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name
"""
# The driver would give a column the type of its first cells, and round or refuse the others. So
# each column is fetched as two. Integers and text fill only the first, and floats only the second.
# A blob fills both: its hexadecimal digits, and a 0.0 that marks it.
_CELL = """
    CASE typeof({0}) WHEN 'real' THEN NULL WHEN 'blob' THEN hex({0}) ELSE CAST({0} AS TEXT) END,
    CASE typeof({0}) WHEN 'real' THEN {0} WHEN 'blob' THEN 0.0 END
"""


class SqliteSnapshot(AdbcSnapshot):
    """A file, opened read-only. ``fixed`` says that nothing else can write to it."""

    def __init__(self, name: str, path: str, *, fixed: bool = False) -> None:
        uri = f"{Path(path).absolute().as_uri()}?mode=ro"
        if fixed:
            uri += "&immutable=1"
        super().__init__(name, "sqlite", uri, "PRAGMA query_only = ON", "BEGIN")
        self.rows(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
        try:
            self.rows("SELECT count(*) FROM sqlite_master")  # The first read takes the snapshot.
        except InputError as error:
            # Write-ahead logging wants files beside the database, even from one who only reads.
            unwritable = re.search("readonly|unable to open", str(error))
            if fixed or not unwritable or Path(f"{Path(path).resolve()}-wal").exists():
                raise
            self.close()
            SqliteSnapshot.__init__(self, name, path, fixed=True)

    def _relations(self, wanted: str | None) -> tuple[list[Relation], list[Relation]]:
        found: dict[str, list[Relation]] = {"table": [], "view": []}
        for name, kind in self.rows(_RELATIONS):
            found[kind].append(Relation(quote(name), (name, quote(name))))
        return found["table"], found["view"]

    def _open_query(self, name: str, query: str) -> TypedTable:
        return _SqliteTable(name, self, query)

    def _cause(self, message: str) -> str:
        cause = re.split(r"\s*[Qq]uery(?: was)?:\s(?=SELECT|WITH|PRAGMA)", message)[0]
        cause = re.sub(r"^(\w+: )?(\[SQLite\] )?(Failed to [\w ]+: )?", "", cause).strip(" .\n")
        if "locked" in cause:
            return f"{cause}. Try again once its writer has committed."
        if re.search("malformed|not a database", cause):
            return f"{cause}. If it is cut short or damaged, copy it again."
        return f"{cause}. A query must be one SELECT." if "syntax" in cause else cause


class _SqliteTable(TypedTable):
    def __init__(self, name: str, snapshot: AdbcSnapshot, query: str) -> None:
        self.name, self._snapshot = name, snapshot
        self.names = snapshot.column_names(query)
        self.types = [pa.large_string()] * len(self.names)
        self._with_rows = f'WITH "chosen rows"({numbered(len(self.names))}) AS ({query})'

    def source_type(self, index: int) -> str:
        return "mixed" if self._holds_more_than_text[index] else "text"

    @functools.cached_property
    def _holds_more_than_text(self) -> tuple[Any, ...]:
        """A declared type binds no cell, so this takes a pass through the rows."""
        tests = (f"total(typeof(c{at}) NOT IN ('text', 'null'))" for at in range(len(self.names)))
        query = f'{self._with_rows} SELECT {", ".join(tests)} FROM "chosen rows"'
        return self._snapshot.rows(query)[0]

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        if len(wanted) > _MOST_COLUMNS:
            raise LimitError(
                f"{self.name}: at most {_MOST_COLUMNS:,} columns of a SQLite table can be read at "
                f"once, and this needs {len(wanted):,}. Choose fewer with --query."
            )
        cells = ", ".join(_CELL.format(f"c{index}") for index in wanted)
        first_row = ", ".join(["'', 0.0"] * len(wanted))  # It shows the driver the types.
        query = f'{self._with_rows} SELECT {first_row} UNION ALL SELECT {cells} FROM "chosen rows"'
        options = {"adbc.sqlite.query.batch_rows": str(_ROWS_AT_ONCE)}
        for number, columns in enumerate(self._snapshot.stream(query, **options)):
            columns = [column[1:] if number == 0 else column for column in columns]
            yield list(map(_merged, columns[::2], columns[1::2]))


def _merged(texts: Any, floats: Any) -> Any:
    """Join the two columns that `_CELL` makes of one."""
    texts = texts.cast(pa.large_string())
    if floats.null_count == len(floats):
        return texts
    if (blobs := ~(nulls_of(texts) | nulls_of(floats))).any():
        digits = Texts.from_arrow(texts).take(np.flatnonzero(blobs))
        data = np.frombuffer(bytes.fromhex(digits.data.tobytes().decode()), np.uint8)
        raw = array_of(Texts(digits.offsets // 2, data), kind=pa.large_binary())
        chosen = array_of(blobs.view(np.uint8)).cast(pa.bool_())
        texts = pc.replace_with_mask(texts, chosen, array_of(spell_column(raw)))
        if blobs.sum() + floats.null_count == len(floats):
            return texts
    texts = pc.coalesce(texts, array_of(spell_column(floats), nulls_of(floats)))
    return pa.ExtensionArray.from_storage(spelled_type("number"), texts)
