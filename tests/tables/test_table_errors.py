"""What cannot be read, or could be read in two ways, is never passed over in silence."""

import re

import pytest

from sparsense._limits import JSON_DEPTH, KEY_BYTES, LINE_BYTES
from sparsense.errors import InputError, LimitError
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text import reader as text

GOOD = {
    "t.csv": b"k,w\n\xc3\xa9\xc3\xa9\xc3\xa9,1\n",
    "t.jsonl": b'{"k":"\\u00e9\\u00e9\\u00e9","w":1}\n\n',
}
LAST = {"t.csv": b"\nz,2\n", "t.jsonl": b'\n{"k":"z","w":2}\n'}


@pytest.mark.parametrize(
    ("name", "row", "cause"),
    [
        ("t.csv", b"a,about 5", "'about 5' is not a number"),
        ("t.csv", b"a,NaN", "'NaN' is not a finite number"),
        ("t.csv", b"a,1e999", "'1e999' is not a finite number"),
        ("t.csv", b"a,1.2.3", "'1.2.3' is not a number"),
        ("t.csv", b"a,5\xff", "is not a number"),
        ("t.csv", b"a,1,234", "'a,1,234' has more cells"),
        ("t.csv", b'"open,5', "quote"),
        ("t.csv", b'"a"b,5', "quote"),
        ("t.csv", b"a\xff,5", "--encoding"),
        pytest.param("t.csv", b"a" * (KEY_BYTES + 1) + b",5", "longer than 64 KiB", id="long key"),
        ("t.jsonl", b'{"k":"a","w":', "not one JSON object"),
        ("t.jsonl", b'{"k":"a","w":1}{"k":"b","w":1}', "not one JSON object"),
        ("t.jsonl", b'{"k":["a"],"w":1}', "a list or an object"),
        ("t.jsonl", b'{"k":"\\ud800","w":1}', "not text"),
        ("t.jsonl", b'{"k":"a","w":true}', "'true' is not a number"),
        pytest.param(
            "t.jsonl", b'{"x":' + b"[" * 99_999, f"more than {JSON_DEPTH} deep", id="deep"
        ),
    ],
)
def test_a_bad_row_stops_the_run_or_is_counted(totals, name, row, cause):
    content = GOOD[name] + row + LAST[name]
    with pytest.raises(InputError, match=f"{name}, line 3: .*{re.escape(cause)}.*--skip-bad-rows"):
        totals(content, "k", weight="w", name=name)
    found = totals(content, "k", weight="w", name=name, skip_bad_rows=True)
    assert (found, found.tally.counts["unreadable"]) == ({"ééé": 1, "z": 2}, 1)


def test_missing_keys_and_weights_are_counted(totals):
    found = totals('k,w\na,1\n,2\n"",2\nb,\nb,-\nb,NA\nb,null\nb\nNA,3\n', "k", weight="w")
    assert found == {"a": 1, "NA": 3}
    assert found.tally.messages() == [
        "skipped 7 rows with a missing key or weight (first: t.csv, line 3)",
        "read 1 row with unusual cells or quotes, where columns may have shifted (t.csv, line 9)",
    ]
    content = '{"k":"a","w":1}\n{"k":null,"w":1}\n{"k":"b"}\n{}\n'
    assert totals(content, "k", weight="w", name="t.jsonl").tally.counts == {
        "keyless": 1,
        "absent": 2,
    }


@pytest.mark.parametrize(
    ("content", "flag", "readings"),
    [
        ('k,w\na,"1,234"\nb,5\n', "decimal", {".": {"a": 1234, "b": 5}, ",": {"a": 1.234, "b": 5}}),
        ("k;w\na;1.234\n", "decimal", {".": {"a": 1.234}, ",": {"a": 1234}}),
        (
            "land,2023,2024\nPeru,1,5\n",
            "header",
            {True: {"Peru": 1}, False: {"land": 2023, "Peru": 1}},
        ),
        ("a 1,5\nb 2,5\n", "delimiter", {",": {"a 1": 5, "b 2": 5}, " ": {"a": 1.5, "b": 2.5}}),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(totals, content, flag, readings):
    with pytest.raises(InputError, match=f"--{flag}"):
        totals(content, "1", weight="2", name="t", skip_bad_rows=True)
    for value, expected in readings.items():
        assert totals(content, "1", weight="2", name="t", **{flag: value}) == expected


def test_words_alone_do_not_tell_a_header(totals):
    with pytest.raises(InputError, match="--header or --no-header"):
        totals("name,city\nAl,Rome\nJo,Oslo\n", "1")


def test_the_decimal_mark_holds_for_the_whole_file(totals, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    filler = "b\t1\n" * 50
    assert totals(f"k\tw\na\t1,5\n{filler}c\t1,234\n", "k", weight="w")["c"] == 1.234
    with pytest.raises(InputError, match=r"line 53: .*'1,5'.*--decimal comma"):
        totals(f"k\tw\na\t1.234\n{filler}c\t1,5\n", "k", weight="w")


@pytest.mark.parametrize(
    ("content", "key", "weight", "warning"),
    [
        ("k,w,x\na,1,p\nb,2\nc,3,q\n", "k", "w", "may have shifted (t, line 3)"),
        ("rome 5\nroute 66 7\noslo 1\nbern 2\n", "1", "2", "may have shifted (t, line 2)"),
        ("user\nu1\nu2\n", "1", None, "'user' is taken as the header"),
        ("a,b\nk,w\nx,1\n", "k", "w", "rows above line 2 are left out"),
        ("k,w\nid,kg\nx,1\ny,2\n", "k", None, "second header"),
        ("k,w\nx,1\nTotal,1\n", "k", "w", "looks like a total"),
        ("k\tw\nx\t1.234\ny\t56\n", "k", "w", "--decimal comma"),
        ("k,0,1\nx,5,6\n", "k", "1", "The column named '1' is number 3"),
        ("", "k", None, "no rows"),
    ],
)
def test_guesses_are_said_aloud(totals, content, key, weight, warning):
    found = totals(content, key, weight=weight, name="t", skip_bad_rows=True)
    assert warning in found.tally.messages()[0]


@pytest.mark.parametrize(
    ("content", "key", "message"),
    [
        (
            "user id,bytes\na,1\n",
            "user",
            "no column 'user'. Its columns are 1 'user id', 2 'bytes'",
        ),
        ("a,b\nx,1\n", "3", "no column '3'. Its columns are 1 'a', 2 'b'"),
        ("name,bytes\nx,1\n", "byts", "Did you mean 'bytes'?"),
        ("time,b\nx,1\n", "time:week", "After 'time' may come :minute"),
        ("x,1\ny,2\n", "y", "give columns by number"),
        ("k,w\nx,1\ny,2\n", "y", "no column 'y'"),
        ("a,a\nx,1\n", "a", "columns 1 and 2 are named 'a'"),
        ('{"a":{"b":1},"c":2}\n', "d", "1 'a.b', 2 'c'"),
        ('{"a":{"b":1},"c":2}\n', "b", "no column 'b'"),
        ('[\n {"a": 1},\n {"a": 2}', "a", "is cut short after item 2"),
        ('[{"a": 1}, 5]', "a", "is not a JSON list of objects after item 1"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a", "is not text"),
    ],
)
def test_an_unknown_column_or_format(totals, content, key, message):
    with pytest.raises(InputError, match=re.escape(message)):
        totals(content, key)


def test_a_weight_needs_a_key(totals):
    with pytest.raises(InputError, match=r"--key. The columns are 1 'k', 2 'w'"):
        totals("k,w\na,1\n", weight="w")


@pytest.mark.parametrize(
    ("key", "rule"),
    [("x", {}), ("0x10", {}), ("1.5", {}), (str(2**63), {}), ("9" * 40, {}), ("10", {"n": 10})],
)
def test_a_key_that_the_sketch_cannot_take(totals, key, rule):
    with pytest.raises(InputError, match=f"line 3: the key '{key}' is not a whole number"):
        totals(f"k\n1\n{key}\n", "k", key_type="int", **rule)


@pytest.mark.parametrize("excess", [1, LINE_BYTES])
def test_line_limit(totals, excess):
    with pytest.raises(LimitError, match=r"line 3: .*longer than 16 MiB"):
        totals(b"k,w\na,1\nb," + b"x" * (LINE_BYTES + excess) + b"\n", "k")


def test_skipped_lines_still_count(totals):
    with pytest.raises(InputError, match="line 5: the weight 'x'"):
        totals("9,9\n8,8\nk,w\na,1\nb,x\n", "1", weight="2", skip_lines=2)


@pytest.mark.parametrize(
    "option", [{"delimiter": "::"}, {"decimal": ";"}, {"encoding": "klingon"}, {"encoding": "hex"}]
)
def test_bad_options(option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        TableOptions(**option)
