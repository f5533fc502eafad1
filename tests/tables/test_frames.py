"""Frames and Arrow streams as inputs, and one table in every typed form."""

import datetime as dt
import ipaddress
import sqlite3
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sparsense import Fingerprint, compare
from sparsense.errors import InputError, InputTypeError
from sparsense.tables.sources.finding import as_sources
from sparsense.tables.typed.stored import BATCH_BYTES
from tests.tables.typed import batches_of, rows_of, source_types_of

ID = "00ff70e9-8c8e-1630-879d-60b59dcb96eb"
QUERY = f"""
    SELECT 9007199254740993 AS id, 1.50::numeric(9, 3) AS price, 0.1::float4 AS share,
        '2025-01-31 08:00:00.25'::timestamp AS at, '2025-01-31 09:00:00+01'::timestamptz AS due,
        '2025-01-31'::date AS day, '{ID}'::uuid AS tag, ARRAY[1, 2] AS parts, NULL::text AS note
"""
ROWS = [
    ["id", "price", "share", "at", "due", "day", "tag", "parts", "note"],
    [
        *("9007199254740993", "1.5", "0.1", "2025-01-31 08:00:00.250", "2025-01-31 08:00:00Z"),
        *("2025-01-31", ID, "[1,2]", ""),
    ],
]


def test_one_table_is_spelled_alike_in_every_form(tmp_path):
    relation, path = duckdb.sql(QUERY), str(tmp_path / "t.parquet")
    relation.write_parquet(path)
    table = pa.table(relation)
    for thing in (relation, path, table, table.to_pandas(), relation.pl(), relation.pl().lazy()):
        (source,) = as_sources(thing)
        assert source.rereadable
        assert rows_of(source) == rows_of(source) == ROWS
    connection = sqlite3.connect(tmp_path / "t.db")
    pd.DataFrame([[2**53 + 1, 1.5, 0.1, *ROWS[1][3:-1], None]], columns=ROWS[0]).to_sql(
        "t", connection, index=False
    )
    connection.close()
    assert rows_of([tmp_path / "t.db", table]) == ROWS * 2


def test_and_in_postgres(postgres):
    assert rows_of(postgres.url, query=QUERY) == ROWS


def test_pandas_objects_and_index():
    mixed = [1.5, 2**70, "x", None, Decimal("2.50"), True, dt.date(2025, 1, 31), uuid.UUID(ID)]
    mixed += [ipaddress.ip_address("10.0.0.1"), float("nan")]
    frame = pd.DataFrame({7: pd.Series(mixed, dtype=object)}).rename_axis("row")
    texts = ["1.5", str(2**70), "x", "", "2.5", "true", "2025-01-31", ID, "10.0.0.1", ""]
    assert rows_of(frame) == [["7", "row"], *([text, str(at)] for at, text in enumerate(texts))]
    assert rows_of(frame[:0]) == [["7", "row"]]


def test_pandas_types():
    frame = pd.DataFrame(
        {
            "month": pd.PeriodIndex(["2025-01", None], freq="M"),
            "band": pd.cut([1, float("nan")], [0, 2]),
            "size": pd.Categorical(["s", None]),
            "count": pd.array([2**62 + 1, None], "Int64"),
            "rare": pd.arrays.SparseArray([0.5, None]),
        }
    )
    assert rows_of(frame)[1:] == [["2025-01", "(0, 2]", "s", str(2**62 + 1), "0.5"], [""] * 5]
    assert rows_of(frame["size"]) == [["size"], ["s"], [""]]


def test_polars_types():
    big = pl.Series([2**100, None], dtype=pl.Int128)
    frame = pl.DataFrame(
        {"^a.*$": ["x", None], "big": big, "e": pl.Series(["u", None], dtype=pl.Enum(["u"]))}
    )
    frame = frame.with_columns(s=pl.struct("big"))
    expected = [["^a.*$", "big", "e", "s.big"], ["x", str(2**100), "u", str(2**100)], [""] * 4]
    assert rows_of(frame) == rows_of(frame.lazy()) == expected


def test_long_values_are_cut_by_size():
    texts = pl.DataFrame({"k": pl.Series(["x" * 8192]).new_from_index(0, 9000)})
    for frame in (texts, texts.cast(pl.Categorical), texts.to_arrow()):
        sizes = [(len(column), column.nbytes) for _, (column,) in batches_of(frame, [0])]
        assert sum(rows for rows, _ in sizes) == 9000
        assert max(size for _, size in sizes) < 1.1 * BATCH_BYTES


def test_a_stream_is_never_read_again_as_empty():
    (source,) = as_sources(pa.table({"a": [1]}).to_reader())
    assert (source.rereadable, rows_of(source)) == (False, [["a"], ["1"]])
    with pytest.raises(InputError, match="only once"):
        rows_of(source)


def test_a_stream_that_was_read_before_is_not_called_equal():
    old, new = (pa.table({"a": [value]}).to_reader() for value in (1, 2))
    assert not compare(old, new).equal
    with pytest.raises(InputError, match="only once"):
        compare(old, new)
    old, new = (pa.table({"a": [value]}).to_reader() for value in (1, 2))
    assert old.read_all() != new.read_all()
    with pytest.warns(UserWarning, match="read before|no rows"):
        assert not compare(old, new).exact


@pytest.mark.parametrize("cell", ["{}", "[{}]", "struct_pack(BIT := {}, e := 'BIT'::ENUM('BIT'))"])
def test_duckdb_offsets_are_compared(cell):
    old, new = (
        duckdb.sql(f"SELECT 1 AS id, {cell.format(f'{time!r}::timetz')} AS at")
        for time in ("08:00:00+01", "08:00:00+02")
    )
    assert compare(old, old, key="id").equal
    assert not compare(old, new, key="id").equal


def test_duckdb_times_with_an_offset_equal_those_of_postgres(postgres):
    query = "SELECT '08:00:00+05:30'::timetz AS at"
    postgres.psql(f"CREATE TABLE offsets AS {query}")
    assert compare(duckdb.sql(query), as_sources(postgres.url, table="offsets")).equal


def test_an_unnamed_index_is_compared_unless_it_numbers_the_rows():
    frame = pd.DataFrame({"v": [1, 2]})
    old, new = (frame.set_axis(pd.date_range(day, periods=2)) for day in ("2025-01", "2025-02"))
    assert not compare(old, new).equal
    assert compare(old, old[::-1], key="index").equal
    assert compare(frame, frame.set_axis([7, 3])).equal
    assert Fingerprint(old) == Fingerprint(frame)  # As stored ones were made.


def test_columns_name_their_types_in_the_source():
    frame = pd.DataFrame({"a": [0.5], "b": pd.array([0.5]), "c": [2**70], "d": ["x"]})
    assert source_types_of(frame) == ["numpy float", "", "mixed", ""]
    assert source_types_of(frame.astype({"d": object}))[-1] == ""
    assert source_types_of(duckdb.sql("SELECT '1'::json, '1'")) == ["json", ""]
    assert source_types_of(pa.table({"j": pa.array(["1"], pa.json_())})) == ["json"]


def test_two_relations_of_one_connection_read_in_turn():
    connection = duckdb.connect()
    readers = [batches_of(connection.sql("FROM range(400000)"), [0]) for _ in range(2)]
    counts = [(len(old[0]), len(new[0])) for (_, old), (_, new) in zip(*readers, strict=True)]
    assert list(map(sum, zip(*counts, strict=True))) == [400_000] * 2


@pytest.mark.parametrize("thing", [{"a": [1]}, 5, pa.chunked_array([[1]]), b"t.csv"])
def test_what_is_no_table(thing):
    with pytest.raises(InputTypeError, match="table"):
        rows_of(thing)


def test_a_lazy_query_that_fails():
    with pytest.raises(InputError, match="cannot read the LazyFrame"):
        rows_of(pl.LazyFrame({"a": ["x"]}).cast(pl.Int8))


def test_an_index_in_a_parquet_files_metadata_is_compared(tmp_path):
    old, new = (
        pd.DataFrame({"v": ["x"] * 5}, pd.RangeIndex(start, start + 10, 2, name="id"))
        for start in (1, 3)
    )
    old.to_parquet(tmp_path / "old", row_group_size=2)
    new.to_parquet(tmp_path / "new")
    assert compare(tmp_path / "old", old, key="id").equal
    assert not compare(tmp_path / "old", tmp_path / "new").equal
    assert Fingerprint(tmp_path / "old").columns == ("v",)  # As stored ones were made.
