"""Text files that are easy to misread: late fields, split times, titles, and files that shrink."""

import json
import os
from pathlib import Path

import pytest

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.source import Source
from sparsense.tables.text import reader
from tests.tables.test_table_formats import workbook


@pytest.mark.parametrize(
    ("early", "late"),
    [('{"svc": "a"}', '{"svc": "a", "err": "boom"}'), ("svc=a", "svc=a err=boom")],
)
def test_a_field_may_come_late_or_in_another_input(run, monkeypatch, early, late):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 200)
    Path("quiet").write_text(f"{early}\n" * 99)
    Path("busy").write_text(f"{early}\n" * 99 + f"{late}\n")
    for filters, exact in ((["--where", "err!="], True), ([], False)):
        done = run("diff", "quiet", "busy", "--key", "err", *filters, "--format", "json")
        answer = json.loads(done.stdout)
        assert [(one["key"], one["value"]) for one in answer["entries"]] == [("boom", 1)]
        assert answer["exact"] == exact
        assert "quiet: no row has the field 'err'" in done.stderr
    done = run("diff", "quiet", "busy", "--key", "scv")
    assert (done.returncode, "Did you mean 'svc'?" in done.stderr) == (2, True)


def test_an_empty_object_is_a_missing_value(run, totals):
    content = '{"a": 1, "q": {}}\n{"a": 2, "q": {"x": 3}}\n{"a": 2, "q": [], "r": []}\n'
    assert totals(content, "a", "r", name="t.jsonl") == {"1\t": 1, "2\t": 2}
    assert run("info", "t.jsonl").stderr == ""


def test_a_field_with_two_values_is_in_doubt(totals):
    assert totals('{"a.b": 1, "a": {"b": 2}}', "a.b", name="t").tally.provenance.doubts
    assert not totals('{"a": 1, "a": 1, "b": 1, "b": 2}', "a", name="t").tally.provenance.doubts


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("block", [100, 1 << 20])
def test_rows_in_a_field_of_one_object(totals, monkeypatch, indent, block):
    monkeypatch.setattr(reader, "BLOCK_BYTES", block)
    items = [{"name": "ab"[n % 2], "Events": []} for n in range(30)]
    one = json.dumps({"of": "Events", "Events": items, "next": {"Events": [1]}}, indent=indent)
    assert totals(one + one, "name", name="t.json") == {"a": 30, "b": 30}
    assert totals(json.dumps({"Events": items[:2]}), "Events.1.name", name="t.json") == {"b": 1}
    with pytest.raises(InputError, match="in the field 'Events' after item 30"):
        totals(one + '{"other": []}', "name", name="t.json")


@pytest.mark.parametrize(
    ("line", "date", "hour"),
    [
        ("2025-03-04 15:06:07,139 INFO [main] up, and running", "1", "15"),
        ("2025/03/04 15:06:07 +0200 [error] up", "1", "13"),
        ("x 04-Mar-2025 03:06:07 PM POST up", "2", "15"),
        ("7,2025-03-04,15:06,up", "2", "15"),
    ],
)
def test_a_date_and_a_time_in_neighbouring_cells(totals, line, date, hour):
    content, expected = f"{line}\n" * 3, {f"2025-03-04T{hour}": 3}
    assert totals(content, f"{date}:hour", name="t") == expected
    assert totals(content, f"{int(date) + 1}:hour", name="t") == expected
    assert totals(content, "0", where=(f"{date}>2025-03-04T12:00Z",), name="t") == {line: 3}
    assert totals(content, "0", where=(f"{date}<=2025-03-04",), name="t") == {line: 3}


@pytest.mark.parametrize("name", ["t.log", "t.txt"])
def test_a_log_may_be_mostly_stack_traces(totals, name):
    content = "2025-03-04 15:06:07,139 ERROR failed\nOops: a, b\n" + "\tat a.B(B.java:1)\n" * 9
    for column in ("level", "3"):
        assert totals(content * 2, column, where=("0~^2",), name=name) == {"ERROR": 2}


def test_a_comma_in_a_time_is_no_delimiter(totals):
    content = "2025-03-04 15:06:07,139 WARN slow\n2025-03-04 15:06:08,002 INFO up\n"
    assert totals(content, "3", name="t.txt") == {"WARN": 1, "INFO": 1}
    assert totals(content, "level", name="t.txt") == {"WARN": 1, "INFO": 1}
    assert totals("2025-03-04 15:06:07,139\n" * 2, "1", weight="2", name="t.txt") == {
        "2025-03-04 15:06:07": 278
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("change", ["emptied", "written anew", "grown"])
def test_a_file_that_shrinks_is_an_error(tmp_path, monkeypatch, change, encoding):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 100)
    path = tmp_path / "t.csv"
    path.write_text("k\n" + "a\n" * 9000, encoding)
    tables = open_tables(Source(path), TableOptions(("k",)), Audit())
    blocks = next(tables).map([0], len, threads=1)
    if change == "grown":
        with path.open("a", encoding=encoding) as file:
            file.write("a\n")
        assert sum(blocks) == 9001
        return
    os.truncate(path, 0) if change == "emptied" else path.write_text("k\n" + "b\n" * 9999, encoding)
    with pytest.raises(InputError, match="changed while it was being read"):
        sum(blocks)


def test_text_in_a_workbook_follows_its_decimal_mark(totals):
    rows = [["k", "text", "stored"], ["a", "7,25", 1.125], ["b", "3.000", "2.000"]]
    assert totals(workbook(Data=rows), "k", weight="text", name="t.xlsx") == {"a": 7.25, "b": 3000}
    assert totals(None, "k", weight="stored", name="t.xlsx") == {"a": 1.125, "b": 2}


def test_a_formula_without_a_value_is_in_doubt(totals):
    content = workbook(Other=[["=1"]], Data=[["k", "n", "w"], ["a", 1, 2], ["b", 1, "=C2*2"]])
    found = totals(content, "k", weight="w", name="t.xlsx", sheet="Data")
    assert "C3 is a formula with no stored value" in found.tally.messages()[0]
    assert found.tally.provenance.doubts
    assert totals(None, "k", weight="n", name="t.xlsx", sheet="Data").tally.messages() == []


@pytest.mark.parametrize("more", ["", ",wide" * 30])
def test_cells_as_they_are_written(tmp_path, more):
    def written(*lines):
        (tmp_path / "t.csv").write_text("".join(f"{line}{more}\n" for line in lines))
        tables = open_tables(
            Source(tmp_path / "t.csv"), TableOptions(header=True), Audit(), whole=True
        )
        [(cells, quoted)] = next(tables).map([1], lambda block: block.piece.as_written(1))
        return list(zip(cells.texts().to_list(), quoted.tolist(), strict=True))

    rows = ["1, a ", '2,""', "3,", '4,"""b"']
    assert written("id,v", *rows) == [(" a ", False), ("", True), ("", False), ('"b', True)]
    assert written("id, v", "1, a") == [("a", False)]


@pytest.mark.parametrize("content", ["k,v\na,1\nb,2\n", '{"v": 1}\n{"v": 2}\n', "v=1\nv=2\n"])
def test_a_partition_folder_gives_a_column(totals, content):
    Path("day=7").mkdir()
    assert totals(content, "day", weight="v", name="day=7/t") == {"7": 3}
    assert totals(content, "day", name="day=7/t") == {"7": 2}
    assert totals(content, "v", where=("day=7",), name="day=7/t") == {"1": 1, "2": 1}
    assert totals("day,v\n8,1\n", "day", name="day=7/t") == {"8": 1}


def test_too_many_json_fields_are_explained(run):
    Path("t.jsonl").write_text(json.dumps({"by_id": {f"u{n}": n for n in range(2100)}}))
    done = run("compare", "t.jsonl", "t.jsonl")
    assert "t.jsonl has more than 2,000 different fields, such as 'by_id.u" in done.stderr
