"""Damaged packings, Parquet files and databases give rows or our own error, and nothing else."""

import contextlib
import datetime as dt
import io
import random
import sqlite3
import tempfile
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense.errors import InputError
from sparsense.tables.sources.source import Source
from sparsense.tables.text.workbook import sheet_as_csv
from sparsense.values.spelling import respelled, spell_column
from tests.tables.test_packing import PACKERS, tarred
from tests.tables.test_workbooks import ods, xlsx
from tests.tables.typed import zipped

CSV = b"k,w\na,1\nb,2\n"
COLUMNS = {
    "k": ["a", None, "é" * 100],
    "t": [dt.datetime(9999, 1, 1), None, dt.datetime(2025, 1, 1)],
    "d": [Decimal("1.5"), Decimal(2), None],
    "s": [{"l": [0.5], "b": b"\xff"}, None, {"l": [], "b": b""}],
}


def parquet(**settings):
    file = io.BytesIO()
    pq.write_table(pa.table(COLUMNS), file, compression="none", **settings)
    return file.getvalue()


def database():
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(
            "PRAGMA page_size = 512; CREATE TABLE t(k, w); "
            "INSERT INTO t VALUES (1, 0.5), ('a', x'ff')"
        )
        return connection.serialize()


SEEDS = {
    **{name: pack(CSV) * 2 for name, pack in PACKERS.items()},
    "tar": tarred({"é.csv": CSV})[:2560],
    "zip": zipped({"a.csv": CSV, "b.csv": CSV}),
    "parquet": parquet(),
    "old parquet": parquet(store_schema=False, use_deprecated_int96_timestamps=True),
    "new parquet": parquet(store_schema=False, data_page_version="2.0", use_dictionary=False),
    "sqlite": database(),
    "xlsx": xlsx('<row><c t="s"><v>0</v></c><c><v>1</v></c></row>', ["a"]),
    "ods": ods((2, 2, "a")),
}


def check(data):
    """Read all that is inside. Return whether that worked."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "t").write_bytes(data)
        try:
            with contextlib.closing(Source(Path(folder, "t"))) as source:
                for content in source.contents():
                    drain(content)
        except InputError:
            return False
    return True


def drain(content):
    if content.kind == "typed":
        for _, columns in content.table.batches(range(len(content.table.names))):
            assert len({len(spell_column(column)) for column in columns}) == 1
            assert all(marks is None or len(marks) for marks in map(respelled, columns))
        return
    file = content.file if content.kind == "text" else sheet_as_csv(content, None, print)
    while file.read(1 << 20):
        pass


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data))
        data[at] = rng.choice([0, 255, data[at] ^ 1 << rng.randrange(8), rng.randrange(256)])
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.05 else data)


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(name):
    assert check(SEEDS[name])
    rng = random.Random(name)
    trials = 12 if name in ("xlsx", "ods") else 150
    assert not all([check(damaged(SEEDS[name], rng)) for _ in range(trials)])  # noqa: C419
