"""A type is evidence: of what a column's cells are, and of how to read the other side's text."""

import datetime as dt
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense import Fingerprint, compare
from tests.compare.files import write

pytestmark = pytest.mark.usefixtures("run")


def table(values, kind=None):
    return pa.table({"id": range(len(values)), "v": pa.array(values, kind)})


def text_file(cells, name="v.csv"):
    write(**{name: "id,v\n" + "".join(f"{at},{cell}\n" for at, cell in enumerate(cells))})
    return name


def changed(old, new, **options):
    """Return the ids that differ, which must be the same in both directions."""
    found = [compare(*sides, "id", **options) for sides in ((old, new), (new, old))]
    assert all(one.exact and not one.added and not one.removed for one in found)
    first, second = (list(map(int, one.changed["id"].to_pylist())) for one in found)
    assert first == second
    return first


def test_text_on_both_sides_is_text():
    old, new = table(["", "2.50", "FALSE", "x"]), table([None, "2.5", "0", "x"])
    assert changed(old, new) == [0, 1, 2]
    assert compare(old, new, "id").changed["v"][0].as_py() == {"old": "", "new": None}
    assert compare(Fingerprint(old, "id"), new).equal
    assert changed(old, text_file(["", "2.5", "0", "x"])) == []


def test_lists_of_bytes_are_not_read_as_numbers():
    assert changed(table([[b"1.0"]]), table([[b"1"]])) == [0]


def test_a_file_of_nulls_takes_no_evidence_away():
    pq.write_table(table([None]), "a1.parquet")
    pq.write_table(table([None, "2.50"]).slice(1), "a2.parquet")
    assert changed("a?.parquet", table(["", "2.5"])) == [0, 1]


def test_a_side_that_is_partly_a_text_file_has_no_types():
    sides = [table(["1.0", "2.50"]).slice(1), text_file(["1.0"])]
    assert changed(sides, table(["1", "2.5"])) == changed(sides[::-1], table(["1", "2.5"])) == []


def test_sqlite_has_text_columns_and_mixed_ones():
    for name, rows in {"a": [("", 2), ("2.50", "x")], "b": [(None, "2.0"), ("2.5", "x")]}.items():
        with closing(sqlite3.connect(f"{name}.db")) as database, database:
            database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, v TEXT, w)")
            database.executemany("INSERT INTO t (v, w) VALUES (?, ?)", rows)
    assert compare("a.db", "b.db", "id").by_column == {"v": 2, "w": 0}


def test_nan_is_not_null_where_both_sides_can_tell():
    floats = table([math.nan, None, -0.0])
    assert changed(floats, table([None, math.nan, 0], pa.float32())) == [0, 1]
    assert compare(floats[:1], floats[1:2].set_column(0, "id", [[0]]), "id").changed["v"][
        0
    ].as_py() == {"old": "NaN", "new": None}
    assert changed(floats, floats.to_pandas()) == []
    assert changed(floats, text_file(["", "", 0]), as_text="v") == []
    assert (
        changed(floats, text_file(["", "", 0])) == changed(floats, text_file(["NaN", "", 0])) == []
    )


@pytest.mark.parametrize(
    ("typed", "same", "different"),
    [
        (table([True, False, None]), ["t", "No", ""], ["f", "t", "f"]),
        (table([math.inf, -math.inf]), ["Infinity", "-Inf"], ["-Infinity", "NaN"]),
        (table(["a ", " b"]), ["a ", " b"], ["a", "b"]),
        (table([b"hi", b"\xff"]), ["\\x6869", "\\xFF"], ["\\x68", "\\xfe"]),
        (table([["2.50"], ["1"]]), ["{2.50}", '"[""1""]"'], ["{2.5}", "[1]"]),
        (table([[1, None], []]), ['"{1,NULL}"', "{}"], ['"{NULL,1}"', ""]),
        (
            table([dt.timedelta(days=1, seconds=0.5), dt.timedelta(minutes=-1)]),
            ["1 day 00:00:00.5", "-00:01:00"],
            ["1 day 00:00:00.05", "00:01:00"],
        ),
        (
            table([dt.datetime(2025, 1, 13), dt.datetime(2025, 6, 2, 10)]),
            ["13-Jan-2025", "1748858400000"],
            ["14-Jan-2025", "1748858400001"],
        ),
    ],
)
def test_a_typed_side_says_how_to_read_text(typed, same, different):
    assert changed(typed, text_file(same)) == []
    assert changed(typed, text_file(different)) == list(range(len(typed)))


def test_times_that_only_begin_like_iso_are_read():
    written = ["2025-03-04 09:00:00 PM", "2025-03-04 21:00:00 GMT", "2025-3-4 21:00:00"]
    write(a="id,v\n" + "".join(f"{n},{time}\n" for n, time in enumerate(written)))
    typed = pa.table({"id": [0, 1, 2], "v": [dt.datetime(2025, 3, 4, 21)] * 3})
    assert compare("a.csv", typed, key="id").equal


def test_a_zone_merges_no_times_that_differ():
    write(
        a="id,v\n1,2016-12-31 23:59:60\n2,2025-03-04 10:00:00.0000000001\n",
        b="id,v\n1,2016-12-31 23:59:59\n2,2025-03-04 10:00:00.0000000002\n",
    )
    assert len(compare("a.csv", "b.csv", key="id", zone="Asia/Tokyo").changed) == 2


def test_an_ambiguous_date_is_not_guessed():
    dates = table([dt.date(2025, 3, 4)])
    with pytest.warns(UserWarning, match="--dates dmy"):
        assert changed(dates, text_file(["04/03/2025"])) == [0]
    assert changed(dates, "v.csv", dates="dmy") == []


def test_json_and_intervals_as_duckdb_writes_them():
    def stored(name, sql):
        duckdb.sql(f"COPY (SELECT 0 AS id, {sql} AS v) TO '{name}.parquet'")
        return f"{name}.parquet"

    first = stored("a", """'{"b": [1.0, "x"], "a": null}'::JSON""")
    assert changed(first, stored("b", """'{"a":null,"b":[1,"x"]}'::JSON""")) == []
    assert changed(first, table(['{"a":null,"b":["1","x"]}'])) == [0]
    span = stored("c", "INTERVAL '2 days 1.5 seconds'")
    assert changed(span, text_file(["172801.5"])) == changed(span, text_file(["48:00:01.5"])) == []
    assert compare(span, text_file(["1"]), "id").changed["v"][0]["old"].as_py() == "172801.5"


def test_the_summary_lists_types_that_differ():
    old = pa.table({"id": [1], "n": [1], "s": ["a"]})
    new = pa.table({"id": [1], "n": [1.0], "s": pa.array(["a"], pa.large_string())})
    result = compare(old, new, "id")
    assert (result.equal, result.caveats) == (True, ("the types differ in n (int64 → float64)",))


def test_dates_apply_to_cells_and_keys():
    write(a="day,v\n03/04/2025,5.6.2025 10:00\n", b="day,v\n2025-04-03,2025-06-05T10:00\n")
    assert compare("a.csv", "b.csv", "day", dates="dmy").equal
    assert compare("a.csv", "b.csv", "day", dates="mdy").counts["added"] == 1
    numbers = text_file(["250403", "20250403", "2025-04"], "n.csv")
    with pytest.warns(UserWarning, match="--dates ymd has no effect"):
        assert changed(numbers, text_file(["2025-04-03"] * 2 + ["2025-04-01"]), dates="ymd") == [
            0,
            1,
            2,
        ]


def test_a_zone_places_times_that_have_none():
    local = ["2025-07-01 12:00", "2025-01-01 12:00", "2025-07-01 12:00 CEST", "2025-07-01"]
    utc = ["2025-07-01T10:00Z", "2025-01-01T11:00Z", "2025-07-01T10:00Z", "2025-07-01 00:00"]
    sides = text_file(local, "a.csv"), text_file(utc, "b.csv")
    assert (changed(*sides), changed(*sides, zone="Europe/Berlin")) == ([0, 1, 2], [])
    naive = pd.DataFrame({"id": [0], "v": pd.to_datetime(["2025-07-01 12:00"])})
    aware = naive.assign(v=naive["v"].dt.tz_localize("Europe/Berlin"))
    assert (changed(naive, aware), changed(naive, aware, zone="Europe/Berlin")) == ([0], [])


def test_a_time_that_the_clocks_skipped_equals_no_other():
    old = text_file(["2025-03-30 02:30", "2025-03-30 02:30", "2025-03-30 02:30"], "a.csv")
    new = text_file(["2025-03-30T02:30:00", "2025-03-30 03:30", "2025-03-30 04:30"])
    assert changed(old, new, zone="Europe/Berlin") == [1, 2]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_partition_folders_below_what_was_named_are_columns(suffix):
    for folder in ("load=1/day=1", "load=2/day=1", "load=3/day=2"):
        Path(folder).mkdir(parents=True)
        duckdb.sql(f"COPY (SELECT 0 AS id, 'a' AS v) TO '{folder}/t.{suffix}'")
    assert changed("load=1", "load=2") == changed("load=1", "load=2", ignore="load") == []
    assert compare("load=1", "load=3", "id").by_column == {"v": 0, "day": 1}
    assert compare("load=1", "load=2", ["id", "load"]).counts["added"] == 1
    assert Fingerprint("load=1", "id") == Fingerprint("load=2", "id")
    assert compare(Fingerprint("load=1", ["id", "load"]), "load=1").equal
