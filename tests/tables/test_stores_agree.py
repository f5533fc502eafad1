"""One table gives the same answers wherever it is kept."""

import datetime as dt
import itertools
import json
from collections import Counter
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from sparsense import Fingerprint, compare
from sparsense.tables.sources.finding import as_sources

NOON = dt.datetime(2025, 6, 2, 12)
ROWS = [
    {
        "id": 2**53 + n,
        "city": ["Rome", "Zürich", "a, b", None][n % 4],
        "total": Decimal(n * 101) / 100,
        "share": n / 7,
        "day": NOON.date() + dt.timedelta(n % 3),
        "seen": NOON + dt.timedelta(milliseconds=250 * n),
    }
    for n in range(60)
]
COLUMNS = "id bigint, city varchar(9), total decimal(9, 2), share double precision, day date, seen"


@pytest.fixture
def places(tmp_path, store, bucket, postgres, mariadb):
    """Return each place's name, and the flags that pick the table there."""
    table = pa.Table.from_pylist(ROWS)
    pq.write_to_dataset(table, tmp_path / "files", partition_cols=["day"])
    before = [{**row, "share": 0.0} if n == 5 else row for n, row in enumerate(ROWS)]
    before.append({**ROWS[0], "id": 1})
    write_deltalake(tmp_path / "delta", pa.Table.from_pylist(before), partition_by="day")
    DeltaTable(tmp_path / "delta").delete("id = 1")
    DeltaTable(tmp_path / "delta").update(
        new_values={"share": 5 / 7}, predicate=f"id = {2**53 + 5}"
    )
    store.put_folder(bucket, tmp_path)
    cells = (("NULL" if cell is None else f"'{cell}'" for cell in row.values()) for row in ROWS)
    insert = "INSERT INTO everywhere VALUES " + ", ".join(f"({', '.join(row)})" for row in cells)
    postgres.psql(f"CREATE TABLE everywhere({COLUMNS} timestamp); {insert}")
    mariadb.sql(f"CREATE TABLE everywhere({COLUMNS} datetime(3)); {insert}")
    folders = [f"{root}/{name}" for root in (tmp_path, bucket) for name in ("files", "delta")]
    return dict.fromkeys(folders) | dict.fromkeys([postgres.url, mariadb.url], "everywhere")


def test_answers_fingerprints_and_every_pairing(places, run):
    expected = Counter()
    for row in ROWS:
        expected[row["city"]] += row["total"]
    del expected[None]
    for place, table in places.items():
        flags = ["--key", "city", "--weight", "total", "--where", "city!=", "--format", "json"]
        chosen = ["--table", table] if table else []
        answer = json.loads(run("top", place, *flags, *chosen).stdout)
        totals = {entry["key"]: Decimal(str(entry["value"])) for entry in answer["entries"]}
        assert (answer["exact"], totals) == (True, expected), place
    sides = [as_sources(place, table=table) for place, table in places.items()]
    reference = Fingerprint(pa.Table.from_pylist(ROWS), key="id")
    for side in sides:
        assert Fingerprint(side, key="id") == reference, side
    for old, new in itertools.combinations(sides, 2):
        outcome = compare(old, new, key="id")
        assert (outcome.equal, outcome.exact) == (True, True), outcome
