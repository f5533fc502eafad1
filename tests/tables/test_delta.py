"""Delta tables, and the folders of table formats whose logs are not read."""

import datetime as dt
import json
import struct
import sys
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from sparsense import compare
from sparsense.errors import InputError, MissingExtraError
from sparsense.tables.sources.finding import as_sources
from tests.tables.typed import rows_of

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def table_rows(thing):
    """Return the header, and the rows of all files in order of their text."""
    files = [rows_of(source) for source in as_sources(thing)]
    assert len({tuple(rows[0]) for rows in files}) == 1
    return [files[0][0], *sorted(row for rows in files for row in rows[1:])]


def commit(folder, *actions):
    """Write the next version by hand, for what `deltalake` cannot write."""
    version = DeltaTable(folder).version() + 1
    log = Path(folder, "_delta_log", f"{version:020}.json")
    log.write_text("\n".join(map(json.dumps, actions)))


def first_action(folder, kind):
    lines = Path(folder, "_delta_log", f"{0:020}.json").read_text().splitlines()
    return next(action[kind] for action in map(json.loads, lines) if kind in action)


def needing(*features):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": versions | {"readerFeatures": features, "writerFeatures": features}}


@pytest.fixture
def sales(tmp_path):
    """Version 0 has three rows, 1 updates one of them, and 2 deletes another."""
    folder = tmp_path / "sales"
    write_deltalake(folder, pa.table({"k": ["a", "b", "c"], "v": [1, 2, 3]}))
    DeltaTable(folder).update({"v": "20"}, predicate="k = 'b'")
    DeltaTable(folder).delete("k = 'c'")
    return folder


@pytest.mark.parametrize("in_s3", [False, True])
def test_versions(sales, request, run, in_s3):
    if in_s3:
        bucket = request.getfixturevalue("bucket")
        sales = request.getfixturevalue("store").put_folder(f"{bucket}/sales", sales)
    assert table_rows(sales) == table_rows(f"{sales}/") == [["k", "v"], ["a", "1"], ["b", "20"]]
    assert table_rows(f"{sales}@v0")[1:] == [["a", "1"], ["b", "2"], ["c", "3"]]
    changes = run("compare", f"{sales}@v0", sales, "--key", "k").stdout
    assert "1 removed" in changes
    assert "1 changed" in changes
    with pytest.raises(InputError, match=r"no version 9\. Its latest is @v2"):
        table_rows(f"{sales}@v9")
    with pytest.raises(InputError, match="no Delta table"):
        table_rows(f"{sales}/_delta_log@v0")
    assert table_rows(f"{sales}*") == table_rows(sales)


def test_a_version_of_nothing_makes_no_folder(tmp_path):
    with pytest.raises(FileNotFoundError):
        table_rows(tmp_path / "nothing@v1")
    assert not list(tmp_path.iterdir())


def test_a_file_with_a_versions_name_comes_first(sales):
    Path(f"{sales}@v0").write_text("x\n1\n")
    assert rows_of(f"{sales}@v0") == [["x"], ["1"]]


def test_partitions_come_from_the_log_with_their_types(tmp_path):
    table = pa.table(
        {
            "city": ["a b%/=é", None],
            "at": pa.array([dt.datetime(2025, 1, 31, 8)] * 2, pa.timestamp("us", "UTC")),
            "price": [Decimal("1.50"), Decimal("2.00")],
            "user": [{"id": 1, "tags": [{"n": 2}]}, None],
        }
    )
    write_deltalake(tmp_path / "t", table, partition_by=["city", "at", "price"])
    (tmp_path / "run=1").mkdir()
    folder = (tmp_path / "t").rename(tmp_path / "run=1" / "é #name")
    assert table_rows(folder) == table_rows(table)
    assert compare(folder, table).equal


def test_an_added_column_is_null_in_older_files(sales):
    write_deltalake(sales, pa.table({"k": ["d"], "n": [7]}), mode="append", schema_mode="merge")
    assert table_rows(sales) == [["k", "v", "n"], ["a", "1", ""], ["b", "20", ""], ["d", "", "7"]]


def test_a_table_with_no_rows_keeps_its_columns(sales):
    DeltaTable(sales).delete()
    assert table_rows(sales) == [["k", "v"]]


def test_sparks_timestamps_are_in_utc(tmp_path):
    times = [dt.datetime(2025, 1, 31), dt.datetime(9999, 1, 1)]
    for number, time in enumerate(times):
        table = pa.table({"at": pa.array([time], pa.timestamp("us", "UTC"))})
        write_deltalake(folder := tmp_path / str(number), table)
        (file,) = folder.glob("*.parquet")
        pq.write_table(table, file, use_deprecated_int96_timestamps=True, store_schema=False)
        assert table_rows(folder)[1:] == [[f"{time}Z"]]


def test_column_mapping(tmp_path):
    table = pa.table({"a": [1], "b": [2], "s": [{"x": 3}], "p": ["q"]})
    mapping = {"delta.columnMapping.mode": "name"}
    write_deltalake(tmp_path, table, configuration=mapping, partition_by=["p"])
    metadata = first_action(tmp_path, "metaData")
    schema = json.loads(metadata["schemaString"])
    schema["fields"][0]["name"], schema["fields"][1]["name"] = "b", "a"
    commit(tmp_path, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    assert table_rows(tmp_path) == [["b", "a", "s.x", "p"], ["1", "2", "3", "q"]]
    metadata["configuration"]["delta.columnMapping.mode"] = "id"
    commit(tmp_path, {"metaData": metadata})
    with pytest.raises(InputError, match="column mapping by id"):
        table_rows(tmp_path)


def inline_vector(rows):
    """Write a deletion vector: a 64-bit Roaring bitmap of array containers, in Z85."""
    containers = {}
    for row in rows:
        containers.setdefault(row >> 16, []).append(row & 0xFFFF)
    data = struct.pack("<iqiii", 1681511377, 1, 0, 12346, len(containers))
    data += b"".join(struct.pack("<HH", high, len(low) - 1) for high, low in containers.items())
    offset = 8 + 8 * len(containers)
    for low in containers.values():
        data, offset = data + struct.pack("<i", offset), offset + 2 * len(low)
    data += b"".join(struct.pack(f"<{len(low)}H", *low) for low in containers.values())
    words = struct.iter_unpack(">I", data + bytes(-len(data) % 4))
    text = "".join(Z85[word // 85**place % 85] for (word,) in words for place in range(4, -1, -1))
    sizes = {"sizeInBytes": len(data), "cardinality": len(rows)}
    return {"storageType": "i", "pathOrInlineDv": text, **sizes}


def test_deletion_vectors(tmp_path, monkeypatch):
    folder, count, deleted = tmp_path / "a b", 140_000, [0, 5, 131_071, 131_072, 139_000]
    write_deltalake(folder, pa.table({"n": range(count), "p": ["x y"] * count}), partition_by="p")
    add = first_action(folder, "add")
    remove = {"path": add["path"], "dataChange": True}
    add["deletionVector"] = inline_vector(deleted)
    commit(folder, needing("deletionVectors"), {"remove": remove}, {"add": add})
    kept = sorted(set(range(count)) - set(deleted))
    assert compare(folder, pa.table({"n": kept, "p": ["x y"] * len(kept)}), key="n").equal
    monkeypatch.delattr(DeltaTable, "deletion_vectors")
    with pytest.raises(InputError, match="deletion vectors"):
        table_rows(folder)


def test_an_unknown_feature_is_refused_by_name(sales):
    commit(sales, needing("teleporting"))
    with pytest.raises(InputError, match="teleporting"):
        table_rows(sales)


def test_a_vacuumed_version(sales):
    (sales / first_action(sales, "add")["path"]).unlink()
    with pytest.raises(InputError, match="VACUUM"):
        table_rows(f"{sales}@v0")


def top(run, *inputs):
    done = run("top", *inputs, "--key", "k", "--weight", "v", "--format", "json")
    return json.loads(done.stdout), done.stderr


def test_a_glob_over_partition_folders_keeps_their_column(sales, run):
    sales.rename(sales.with_name("region=eu"))
    assert table_rows(sales.with_name("region=eu"))[0] == ["k", "v"]
    assert table_rows(sales.with_name("region=*"))[0] == ["k", "v", "region"]
    assert not top(run, sales.with_name("region=*"))[0]["exact"]


def test_a_glob_that_reaches_into_a_table_after_other_files(sales, run, store, bucket):
    (sales.parent / "plain").mkdir()
    pq.write_table(pa.table({"k": ["a"], "v": [1]}), sales.parent / "plain" / "a.parquet")
    answer, warnings = top(run, f"{store.put_folder(bucket, sales.parent)}/*/*.parquet")
    assert not answer["exact"]
    assert f"the Delta table {bucket}/sales" in warnings


def test_without_the_log_the_answer_is_not_exact(sales, run, monkeypatch):
    assert top(run, sales)[0]["exact"]
    for inputs in ([sales.parent], [sales / "*.parquet"], sales.glob("*.parquet")):
        answer, warnings = top(run, *inputs)
        assert not answer["exact"]
        assert warnings.count("Name the table's own folder") == 1
    monkeypatch.setitem(sys.modules, "deltalake", None)
    answer, warnings = top(run, sales)
    assert (answer["exact"], answer["entries"][0]["value"]) == (False, 42)
    assert "delta extra" in warnings
    with pytest.raises(MissingExtraError):
        table_rows(f"{sales}@v0")


@pytest.mark.parametrize(
    ("kind", "mark"), [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/properties")]
)
def test_iceberg_and_hudi(tmp_path, run, store, bucket, kind, mark):
    data = "data/day=1" if kind == "Iceberg" else "day=1"
    for name in (mark, f"{data}/a.parquet"):
        (tmp_path / "t" / name).parent.mkdir(parents=True)
        (tmp_path / "t" / name).write_text("{}")
    pq.write_table(pa.table({"k": ["a"], "v": [1]}), tmp_path / "t" / data / "a.parquet")
    for folder in ("t", store.put_folder(f"{bucket}/t", tmp_path / "t")):
        for name in (folder, f"{folder}/{data}", f"{folder}/**/*.parquet"):
            answer, warnings = top(run, name)
            assert (answer["exact"], answer["entries"][0]["value"]) == (False, 1)
            assert f"{kind} table" in warnings
