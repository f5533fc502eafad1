"""What the reading left out, guessed or did differently reaches the verdict."""

import io
import json
import shutil
import sqlite3
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense.errors import InputError
from sparsense.questions.counting import exact_count
from sparsense.tables.text import reader
from sparsense.values.provenance import Provenance

KV = ("--key", "k", "--weight", "v")
GOLDEN = Path(__file__).parent.parent / "golden"


def answer(run, *args):
    done = run(*args, "--format", "json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout, parse_float=Fraction)
    return {entry["key"]: entry["value"] for entry in found["entries"]}, found


@pytest.mark.parametrize(
    ("row", "exact", "said"),
    [
        (b"b,,x", True, "1 row left out with no weight"),
        (b",0,x", True, "1 row left out with no weight"),
        (b",5,x", False, "1 row left out for a missing key"),
        (b"b,five,x", False, "1 row left out as unreadable"),
        (b"b,5", False, "columns that may have shifted"),
        (b"b;5;x", False, "columns that may have shifted"),
        (b"caf\xe9,5,x", True, "the encoding was guessed to be cp1252"),
    ],
)
def test_the_reading_shows_everywhere(run, row, exact, said):
    Path("t.csv").write_bytes(b"k,v,note\n" + b"a,1,x\n" * 9 + row + b"\n")
    data = ("t.csv", *KV, "--skip-bad-rows")
    run("sketch", *data, "-o", "t.sps")
    run("merge", "t.sps", "-o", "merged.sps")
    for inputs in (data, ("merged.sps",)):
        last = run("top", *inputs).stdout.splitlines()[-1]
        assert (said in last, last.startswith("Exact")) == (True, exact)
        found = answer(run, "top", *inputs)[1]
        assert (found["exact"], said in ";".join(found["caveats"])) == (exact, True)
    assert said in run("info", "merged.sps").stdout
    assert said in run("top", "t.sps", "--format", "csv").stderr


def test_data_takes_a_sketchs_columns_but_not_its_filter(run):
    Path("t.csv").write_text("k,v,w\na,5,1\nb,7,2\n")
    Path("list.csv").write_text("k\na\n")
    run("sketch", "t.csv", *KV, "-o", "t.sps")
    for flags in ([], ["--key", "k"], ["--weight", "V"], ["--key", "1", "--weight", "2"]):
        read = {"rows": 2, "used": 2, "filtered": 0, "skipped": 0}
        assert answer(run, "diff", "t.sps", "t.csv", *flags) == (
            {},
            {"exact": True, "floor": 0, "read": read, "entries": []},
        )
    assert run("diff", "t.sps", "t.csv").stderr.startswith(
        "Reading the data with --key k --weight v"
    )
    run("sketch", "t.csv", *KV, "--where", "k=a", "-o", "some.sps")
    for inputs, changes, said in (
        (["t.sps", "t.csv", "--weight", "w"], {"a": -4, "b": -5}, "one summed v, another summed w"),
        (["t.sps", "list.csv"], {"a": -4, "b": -7}, "one summed v, another counted rows"),
        (["some.sps", "t.csv"], {"b": 7}, "one took the rows where k=a, another took all rows"),
    ):
        done = run("diff", *inputs)
        assert (said in done.stderr, said in done.stdout) == (True, True)
        assert answer(run, "diff", *inputs)[0] == changes
    assert "read differently" in run("merge", "t.sps", "some.sps", "-o", "both.sps").stderr
    assert "cannot be chosen" in run("top", "t.sps", "--where", "k=a").stderr


def test_a_key_that_version_1_skipped_spoils_exact(run):
    shutil.copy(GOLDEN / "peeling-text-v1.sps", "old.sps")
    Path("t.csv").write_text("a,b\nx,\n")
    Path("full.csv").write_text("a,b\nx,y\n")
    keys = ("--key", "a", "--key", "b", "--limit", 0)
    assert answer(run, "top", "old.sps", "full.csv", *keys)[1]["exact"]
    assert not answer(run, "top", "old.sps", "t.csv", *keys)[1]["exact"]
    assert "version 1" in run("top", "old.sps", "t.csv", *keys).stderr


@pytest.mark.parametrize("delimiter", "\t;")
@pytest.mark.parametrize(("shown", "x"), [("7,5", 1234), ("7.5", Fraction("1.234"))])
def test_a_file_without_evidence_follows_the_others(run, monkeypatch, delimiter, shown, x):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 32)
    plain = f"k{delimiter}v\nx{delimiter}1.234\n"
    Path("plain").write_text(plain)
    Path("shows").write_text(plain + f"y{delimiter}0\n" * 40 + f"z{delimiter}{shown}\n")
    assert answer(run, "diff", "plain", "shows", *KV)[0] == {"z": 7.5}
    assert answer(run, "diff", "shows", "plain", *KV)[0] == {"z": -7.5}
    again = ("--scheme", "peeling", "--recount")
    assert answer(run, "top", "plain", "shows", *KV, *again)[0] == {"x": 2 * x, "z": 7.5}
    assert answer(run, "top", "shows", *KV, "--where", "k=x")[0] == {"x": x}
    run("sketch", "shows", *KV, "-o", "shows.sps")
    assert answer(run, "diff", "plain", "shows.sps")[0] == {"z": 7.5}


def test_marks_that_conflict_over_a_cell_ask(run, monkeypatch):
    Path("comma.tsv").write_text("k\tv\nx\t1.234\nz\t7,5\n")
    Path("point.tsv").write_text("k\tv\nx\t1.234\nz\t7.5\n")
    Path("plain.tsv").write_text("k\tv\nx\t1.234\n")
    Path("english.tsv").write_text("k\tv\nx\t1,234\nz\t7.5\n")
    assert answer(run, "diff", "comma.tsv", "english.tsv", *KV)[0] == {}
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("plain.tsv").read_bytes())))
    for name in ("comma", "plain"):
        run("sketch", f"{name}.tsv", *KV, "-o", f"{name}.sps")
    for old in ("point.tsv", "-", "plain.sps"):
        done = run("diff", old, "comma.tsv", *KV)
        assert (done.returncode, "--decimal" in done.stderr) == (2, True)
    assert not answer(run, "diff", "plain.sps", "comma.sps")[1]["exact"]


def test_stored_numbers_have_no_decimal_mark(run):
    with sqlite3.connect("t.db") as connection:
        connection.executescript("CREATE TABLE t (k, v REAL); INSERT INTO t VALUES ('x', 1.234)")
    Path("t.csv").write_text("k;v\nx;1,234\n")
    assert answer(run, "diff", "t.db", "t.csv", *KV, "--decimal", "comma")[0] == {}


def test_currencies_that_differ_are_in_doubt(run):
    Path("a.csv").write_text("k,v\nx,$5\n")
    Path("b.csv").write_text("k,v\nx,€5\n", encoding="utf-8")
    assert "\nNot exact: the amounts are in" in run("diff", "a.csv", "b.csv", *KV).stdout


def test_spaces_that_make_keys_differ_are_visible(run):
    Path("t.csv").write_text('k,v\nB,4\n"B ",3\nB\u00a0,2\nB\u200b,1\n', encoding="utf-8")
    lines = run("top", "t.csv", *KV).stdout.splitlines()[1:5]
    assert [line[1:-1].strip() for line in lines] == ["B", '"B "', "B\\xa0", "B\\u200b"]
    assert '"B ",true' in run("top", "t.csv", *KV, "--format", "csv").stdout


def test_counted_totals_have_128_bits(run):
    rows = [("a", 10**30), ("a", "0.000001"), ("b", 2**63), ("b", 2**63), ("c", 10**30)]
    Path("t.csv").write_text("k,v\n" + "".join(f"{k},{v}\n" for k, v in rows))
    totals, found = answer(run, "top", "t.csv", *KV)
    assert [*totals.items()] == [("a", 10**30 + Fraction(1, 10**6)), ("c", 10**30), ("b", 2**64)]
    assert found["exact"]
    assert list(answer(run, "top", "t.csv", *KV, "--limit", 1)[0]) == ["a"]
    Path("t.csv").write_text("k,v\na,1e200\na,1\na,-1e200\n")
    totals, found = answer(run, "top", "t.csv", *KV)
    assert (totals, found["exact"], found["floor"] >= 1) == ({}, False, True)


def test_floats_own_their_rounding(run):
    columns = {
        "k": ["a", "a", "a", "b", "b"],
        "v": [0.1, 0.2, -0.3, 0.1, 0.2],
        "w": [0, 0, 0, 1e9 + 0.1, 0],
    }
    pq.write_table(pa.table(columns), "t.parquet")
    totals, found = answer(run, "top", "t.parquet", *KV)
    assert (totals, found["exact"], 0 < found["floor"] < 1e-14) == (
        {"b": Fraction("0.3")},
        True,
        True,
    )
    assert answer(run, "top", "t.parquet", *KV, "--minus", "w")[0] == {
        "b": Fraction("-999999999.8")
    }


@pytest.mark.parametrize("key_type", ["text", "int"])
@pytest.mark.parametrize("room", [(1 << 21, 1 << 27), (700, 1 << 27), (1 << 21, 9000)])
def test_keys_that_found_room_are_true_and_the_rest_is_bounded(run, monkeypatch, key_type, room):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 30_000)
    monkeypatch.setattr(exact_count, "MOST_KEYS", room[0])
    monkeypatch.setattr(exact_count, "MOST_BYTES", room[1])
    ids = np.random.default_rng(3).zipf(1.15, 60_000).tolist() + [-5] * 900
    keys = ids if key_type == "int" else [f"{'k' * (n % 45)}{n}" for n in ids]
    Path("t.txt").write_text("".join(f"{key}\n" for key in keys))
    truth = Counter(keys)
    totals, found = answer(run, "top", "t.txt", "--key-type", key_type, "--limit", 0)
    assert found["exact"] == (totals == truth) == (room == (1 << 21, 1 << 27))
    for entry in found["entries"]:
        assert abs(entry["value"] - truth[entry["key"]]) <= 4 * entry["stderr"]
    assert keys[-1] in totals
    assert max((n for key, n in truth.items() if key not in totals), default=0) <= found["floor"]
    totals, _ = answer(run, "top", "t.txt", "--key-type", key_type, "--limit", 9, "--recount")
    assert totals == dict(truth.most_common(9))


@pytest.mark.parametrize("room", [1 << 21, 60])
def test_keys_that_come_late_are_counted_too(run, monkeypatch, room):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(exact_count, "MOST_KEYS", room)
    keys = [f"key number {n % 20 if n % 97 else n // 900}" for n in range(90_000)]
    Path("t.txt").write_text("".join(f"{key}\n" for key in keys))
    assert answer(run, "top", "t.txt", "--limit", 0)[0] == Counter(keys)


def test_a_stored_decimal_mark_is_checked():
    with pytest.raises(InputError, match="decimal mark"):
        Provenance.from_header({"provenance": {"readings": [{"decimal": "::"}]}})
