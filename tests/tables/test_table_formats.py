"""Parquet, workbooks, archives and growing files."""

import bz2
import datetime
import decimal
import gzip
import io
import json
import lzma
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense import Sketch, sketch_table
from sparsense.errors import InputError, LimitError
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.finding import find_sources
from sparsense.tables.text.growing import GrowingTable
from tests.tables.conftest import pairs_in
from tests.tables.typed import zipped

KEYS = ["007", "7", "1e3", "NA", "null", "1234567890123456789", "18446744073709551617", "1.50", "é"]
WEIGHTS = [0.125, 2.0, -3.5, 4.0, 5.0, 2.0**-14, 7.0, 0.75, 9e3]
TRUTH = dict(zip(KEYS, WEIGHTS, strict=True))
CSV = ("k,w\n" + "".join(f"{key},{weight}\n" for key, weight in TRUTH.items())).encode()


def parquet(columns, **settings):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, **settings)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "joined gzip": lambda data: gzip.compress(data[:20]) + gzip.compress(data[20:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"t.csv": data, "__MACOSX/._t.csv": b"\0"}),
}


def test_every_format_gives_the_same_sketch(tmp_path):
    bare = {"7", "1e3", "1234567890123456789", "18446744073709551617", "1.50"}
    lines = (f'{{"k": {k if k in bare else json.dumps(k)}, "w": {w}}}\n' for k, w in TRUTH.items())
    for content in (
        CSV,
        "".join(lines).encode(),
        parquet({"k": KEYS, "w": WEIGHTS}),
        parquet({"K": pa.array(KEYS).dictionary_encode(), "W": list(map(str, WEIGHTS))}),
    ):
        (tmp_path / "data").write_bytes(content)
        sketch = sketch_table(tmp_path / "data", "k", "w", like=Sketch(20, keys="text"))
        assert sketch.recover().to_dict() == TRUTH


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_packed_files_are_known_by_their_content(totals, pack):
    assert totals(pack(CSV), "k", weight="w", name="t") == TRUTH
    assert totals(pack(parquet({"k": KEYS, "w": WEIGHTS})), "k", weight="w", name="t") == TRUTH
    with pytest.raises(InputError, match="cannot unpack t"):
        totals(pack(CSV)[:-9], "k", weight="w", name="t")


def test_archives(totals):
    assert totals(zipped({"a.csv": "k\nx\n", "b.csv": "j,k\n1,x\n"}), "k") == {"x": 2}
    with pytest.raises(InputError, match=r"a\.csv, notes\.txt"):
        totals(zipped({"a.csv": "k\nx\n", "notes.txt": "hello"}), "k")
    with pytest.raises(LimitError, match="packed more than"):
        totals(gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "k")


@pytest.mark.parametrize(
    ("column", "key"),
    [
        (pa.array([2**64 - 1, None], pa.uint64()), "18446744073709551615"),
        ([17.0, float("nan")], "17"),
        ([b"ab", None], "ab"),
        ([b"\xff", None], "\\xff"),
        ([True, None], "true"),
        ([datetime.date(2025, 1, 31), None], "2025-01-31"),
        ([datetime.datetime(2025, 1, 31, 8), None], "2025-01-31 08:00:00"),
    ],
)
def test_parquet_key_types(totals, column, key):
    found = totals(parquet({"k": column, "w": [decimal.Decimal("0.07")] * 2}), "k", weight="w")
    assert (found, found.tally.counts["keyless"]) == ({key: 0.07}, 1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"k": [1.0, 1.5], "w": [1, 2]}, "row 2: the key 1.5 is a float"),
        ({"k": [1.0, 2.0**60], "w": [1, 2]}, "row 2: the key .* is a float"),
        ({"k": [1, 2], "w": [1, float("inf")]}, "row 2: the weight inf"),
        ({"k": pa.array([b"a", b"\xff"]).view(pa.string()), "w": [1, 2]}, "row 2: .*not text"),
        ({"k": [[1], [2]], "w": [1, 2]}, "not single values"),
        ({"a": [1], "w": [1]}, "1 'a', 2 'w'"),
    ],
)
def test_parquet_errors(totals, columns, message):
    with pytest.raises(InputError, match=message):
        totals(parquet(columns, row_group_size=1), "k", weight="w")


def test_parquet_cut_short(totals):
    with pytest.raises(InputError, match="as Parquet"):
        totals(parquet({"k": KEYS})[:-20], "k")


def test_parquet_structs_and_integers(totals):
    content = parquet({"u": [{"id": 1, "x": 0}, None, {"id": 3, "x": 0}]}, row_group_size=1)
    assert totals(content, "u.id") == {"1": 1, "3": 1}
    assert totals(parquet({"k": [4, 5, 6]}, row_group_size=1), key_type="int") == {4: 1, 5: 1, 6: 1}
    Path("t.csv").write_bytes(parquet({"k": pa.array([5, None], pa.int8())}, row_group_size=1))
    with pytest.warns(UserWarning, match="skipped 1 row"):
        assert sketch_table("t.csv", "k", like=Sketch(5, n=10)).recover().to_dict() == {5: 1}


def test_parquet_folder_with_partitions(totals):
    pq.write_to_dataset(pa.table({"day": ["a b", "c"], "w": [1, 2]}), "set", ["day"])
    Path("set/_SUCCESS").touch()
    sources = find_sources(["set"])
    assert [totals(None, "day", weight="w", name=source.path) for source in sources] == [
        {"a b": 1},
        {"c": 2},
    ]
    assert len(find_sources(["set/**/*.parquet"])) == 2


def test_workbooks(totals):
    rows = [
        ["Report"],
        [],
        ["Id", "Amount"],
        ["007", 1.234],
        [17, 2],
        [datetime.date(2025, 1, 31), 3],
    ]
    content = workbook(Notes=[["see next"]], Data=rows)
    found = totals(content, "id", weight="amount", name="t.xlsx")
    assert found == {"007": 1.234, "17": 2, "2025-01-31": 3}
    assert "--sheet" in found.tally.messages()[0]
    assert totals(content, name="t.xlsx", sheet="notes", header=False) == {"see next": 1}
    with pytest.raises(InputError, match="1 'Notes', 2 'Data'"):
        totals(content, "id", name="t.xlsx", sheet="other")


def test_a_workbook_keeps_its_row_and_column_numbers(totals):
    content = workbook(Data=[[], [], [None, "k", "w"], [None, "a", 1], [None, "b", "x"]])
    with pytest.raises(InputError, match="line 5: the weight 'x'"):
        totals(content, "2", weight="3", name="t.xlsx")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_growing_file_is_read_once_whatever_its_writes(encoding):
    data = 'Título\r\nk,w\r\né,1\r\n"a\r\nb",2\r\nlast,3'.encode(encoding)
    options = TableOptions(("k",), "w", encoding="cp1252" if encoding == "cp1252" else None)
    assert not GrowingTable(data[:5], "t.csv", options).ready
    table = GrowingTable(data, "t.csv", options)
    offset, rows = table.start, []
    for size in range(offset, len(data) + 1):
        batch, used = table.parse(data[offset:size], final=size == len(data))
        rows += pairs_in(batch)
        offset += used
    assert (rows, offset) == ([("é", 1), ("a\r\nb", 2), ("last", 3)], len(data))
