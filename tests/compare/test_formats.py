"""One table in every format compares equal, in every pairing, from data and from fingerprints."""

import contextlib
import datetime as dt
import itertools
import json
import sqlite3
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense import Fingerprint, compare
from tests.postgres import PASSWORD

ID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
CSV = f"""id,code,price,ratio,paid,placed,day,token,note
1,007,1.50,0.1,TRUE,2024-03-01T13:00:00.25+01:00,2024-03-01,{ID.upper()},"a, ""b""
c"
9007199254740993,0e12,-12345678901234567.80,1e-07,false,2024-03-01 00:00:00Z,1999-12-31,,
3,NA,,1.5e+25,,,,,é
"""
ROWS = [
    (1, "007", "1.5", 0.1, True, "2024-03-01 12:00:00.250", "2024-03-01", ID, 'a, "b"\nc'),
    (
        2**53 + 1,
        "0e12",
        "-12345678901234567.8",
        1e-7,
        False,
        "2024-03-01",
        "1999-12-31",
        None,
        None,
    ),
    (3, "NA", None, 1.5e25, None, None, None, None, "é"),
]
NAMES = CSV.partition("\n")[0].split(",")
TYPES = "bigint text numeric(22,2) real boolean timestamptz date uuid text".split()  # noqa: SIM905


def write_parquet(path):
    kinds = [
        (int, pa.int64()),
        (str, pa.string()),
        (Decimal, pa.decimal128(22, 3)),
        (float, pa.float32()),
        (bool, pa.bool_()),
        (dt.datetime.fromisoformat, pa.timestamp("ns")),
        (dt.date.fromisoformat, pa.date32()),
        (lambda text: uuid.UUID(text).bytes, pa.uuid()),
        (str, pa.string()),
    ]
    columns = [
        pa.array([None if cell is None else make(cell) for cell in cells], kind)
        for cells, (make, kind) in zip(zip(*ROWS, strict=True), kinds, strict=True)
    ]
    pq.write_table(pa.table(columns[::-1], NAMES[::-1]), path)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("formats")
    (folder / "t.csv").write_text(CSV, encoding="utf-8")
    records = [{n: v for n, v in zip(NAMES, row, strict=True) if v is not None} for row in ROWS]
    (folder / "t.jsonl").write_text("\n".join(map(json.dumps, records[::-1])))
    write_parquet(folder / "t.parquet")
    with contextlib.closing(sqlite3.connect(folder / "t.sqlite")) as database, database:
        database.execute(f"CREATE TABLE every_type ({', '.join(NAMES)})")
        database.executemany(f"INSERT INTO every_type VALUES ({', '.join('?' * 9)})", ROWS)
    postgres.psql(f"CREATE TABLE every_type ({', '.join(map('{} {}'.format, NAMES, TYPES))})")
    postgres.psql("COPY every_type FROM STDIN (FORMAT csv, HEADER)", CSV)
    return [*map(str, sorted(folder.iterdir())), postgres.url]


@pytest.mark.parametrize("key", [(), "id", ("placed", "token", "price")], ids=str)
def test_every_pairing_is_equal(inputs, key):
    stored = {source: Fingerprint(source, key, k=10, table="every_type") for source in inputs}
    for old, new in itertools.product(inputs, repeat=2):
        for sides in ((old, new), (stored[old], new), (stored[old], stored[new])):
            result = compare(*sides, key, table="every_type")
            assert result.equal, (old, new, result.changed.to_pylist(), result)


def test_every_format_sees_an_edit_in_each_column(inputs, tmp_path):
    edited = f"1,7,1.51,0.10000001,false,2024-03-01T13:00:00.25,2024-03-02,{ID[:-1]}2,a"
    lines = CSV.splitlines()
    (tmp_path / "new.csv").write_text("\n".join([lines[0], edited, *lines[3:]]), encoding="utf-8")
    for old in inputs:
        result = compare(old, tmp_path / "new.csv", "id", table="every_type")
        assert result.by_column == dict.fromkeys(NAMES[1:], 1)


def test_each_side_has_its_own_query_and_no_password_shows(run, postgres, tmp_path):
    queries = ["--query", "SELECT 1 AS id, 'a' AS v, 0 AS x", "--query", "SELECT 1 AS id, 'b' AS v"]
    done = run("compare", postgres.url, postgres.url, "--key", "id", *queries)
    assert "v: a → b" in done.stdout
    made = run("fingerprint", postgres.url, *queries[:2], "--key", "id", "-o", "a.spf")
    refused = run("compare", "a.spf", postgres.url, *queries[2:])
    assert "hashed the column 'x'" in refused.stderr
    assert PASSWORD not in repr([each.stdout + each.stderr for each in (done, made, refused)])
    assert PASSWORD.encode() not in (tmp_path / "a.spf").read_bytes()
