"""Files as people save them give the same totals as a clean one."""

import json

import pytest

from sparsense.tables.text import reader as text

TRUTH = {"Zoë Müller": 1534.5, "Bob": -20.25, "café": 7000.0}
CLEAN = """name,city,amount
Zoë Müller,Paris,1234.5
Bob,Lyon,-20.25
café,Nice,7000
Zoë Müller,Nice,300
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TABS = CLEAN.replace(",", "\t")
LINES = "Zoë Müller\nBob\n\ncafé\nZoë Müller\n"
JSON = "".join(
    json.dumps({"name": name, "city": city, "amount": float(amount)}, ensure_ascii=False) + "\n"
    for name, city, amount in (row.split(",") for row in ROWS)
)

SAVINGS = {
    "plain": str.encode,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2),
    "no last line end": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n  \n\n"),
    "trailing spaces": lambda text: text.replace("\n", " \n"),
}
LAYOUTS = {
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("7000", "7.000"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234").replace("7000", "7 000"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("7000", '"7,000"'),
    "tabs and decimal commas": TABS.replace(".", ","),
    "tabs in a .csv": TABS,
    "pipes": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + GERMAN,
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "line break in a cell": CLEAN.replace("Paris", '"Paris,\n""Left"" bank"'),
    "spaces around cells": CLEAN.replace(",", " , ").replace("Bob", '  "Bob"'),
    "header in capitals": HEADER.upper() + BODY,
    "title": "Sales report\n\n" + CLEAN,
    "title with a comma": "Sales, by name\n" + CLEAN,
    "padded title": "Sales report,,\n,,\n" + CLEAN,
    "export details": "Exported,2025-01-31\nBy,finance\n\n" + CLEAN,
    "comments": "# made by a script, version 2\n# units: euro\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": HEADER + BODY.replace("\n", ",\n"),
    "rows of separators": CLEAN + ",,\n,,\n",
    "joined files": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "accountants' minus": CLEAN.replace("-20.25", "(20.25)"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": CLEAN.replace("7000", "7E+03"),
}


@pytest.mark.parametrize("save", SAVINGS.values(), ids=SAVINGS)
def test_encodings_and_line_ends(totals, save):
    for name, content in {"t.csv": CLEAN, "t.tsv": TABS, "t.jsonl": JSON, "t": JSON}.items():
        assert totals(save(content), "name", weight="amount", name=name) == TRUTH
    assert totals(save(LINES), name="t.txt") == {"Zoë Müller": 2, "Bob": 1, "café": 1}


@pytest.mark.parametrize("content", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("name", ["t.csv", "t"])
def test_layouts(totals, content, name):
    for key, weight in (("name", "amount"), ("1", "3")):
        found = totals(content, key, weight=weight, name=name)
        assert found == TRUTH
        assert found.tally.messages() == []
    assert totals(content, "1", name=name) == {"Zoë Müller": 2, "Bob": 1, "café": 1}


@pytest.mark.parametrize("content", [CLEAN, GERMAN, TABS, "# note\n" + CLEAN])
def test_no_header(totals, content):
    headless = "".join(line for line in content.splitlines(True) if not line.startswith("name"))
    assert totals(headless, "1", weight="3", name="t") == TRUTH


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Казань"]),
        ("cp932", ["とうきょう", "おおさか", "ヨコハマ", "名古屋市"]),
        ("cp949", ["서울특별시", "부산광역시", "인천", "대구"]),
        ("gbk", ["北京市", "上海市", "重庆市", "深圳市"]),
    ],
)
def test_code_pages_are_guessed_aloud(totals, encoding, words):
    content = "\n".join(words).encode(encoding)
    guessed = totals(content, name="t.txt")
    assert list(guessed) == words
    assert "--encoding" in guessed.tally.messages()[0]
    assert totals(content, name="t.txt", encoding=encoding).tally.messages() == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("block", [150, 151, 257])
def test_blocks_may_end_anywhere(totals, monkeypatch, encoding, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    content = "k,w\r\n" + "ascii,1\r\n" * 40 + '"é\r\n""x"",",2\r\nü,"1,5"\r\n' * 40 + "z,bad\r\n"
    found = totals(content.encode(encoding), "k", weight="w", skip_bad_rows=True)
    assert found == {"ascii": 40, 'é\r\n"x",': 80, "ü": 60}
    assert "line 162" in found.tally.examples["unreadable"]


LOG = r"""
10.0.0.1 - - [10/Oct/2025:13:55:36 +0000] "GET /a b HTTP/1.1" 200 512 "-" "M (X11; L) (K, l)"
10.0.0.2 - jo [10/Oct/2025:13:55:37 +0000] "GET /\"q\" HTTP/1.1" 304 - "-" "M (X; L) (K, l)"
10.0.0.1  - - [10/Oct/2025:13:55:37 +0000] "GET /a b HTTP/1.1" 200 100 "" "M (X11; L) (K, l)"
"""


@pytest.mark.parametrize("name", ["access.log", "access.log.1", "t"])
def test_web_server_log(totals, name):
    found = totals(LOG, "1", weight="7", name=name)
    assert (found, found.tally.counts["absent"]) == ({"10.0.0.1": 612}, 1)
    assert totals(LOG, "5", name=name) == {"GET /a b HTTP/1.1": 2, 'GET /"q" HTTP/1.1': 1}
    assert totals(LOG, "4", name=name)["[10/Oct/2025:13:55:37 +0000]"] == 2


@pytest.mark.parametrize(
    ("name", "content", "key", "weight", "expected"),
    [
        ("t", "   12 it's\n    3 \"\n    1 a,b\n", "2", "1", {"it's": 12, '"': 3, "a,b": 1}),
        ("t", "word count\nyou 5\ni 3\n", "Word", "count", {"you": 5, "i": 3}),
        ("t", "# 5\nyou 3\ni 2\n", "1", "2", {"#": 5, "you": 3, "i": 2}),
        ("t", "#Soft: x\n#Fields: ip size\n::1 5\n::2 3\n", "ip", "size", {"::1": 5, "::2": 3}),
        ("t.log", "9:00:01,123 INFO up now\n9:00:02,456 INFO a b c\n", "2", None, {"INFO": 2}),
        ("t.csv", "#a,1\n#b,2\nc,3\n", "1", "2", {"#a": 1, "#b": 2, "c": 3}),
        ("t.csv", "#,name\n1,a\n2,a\n", "name", "#", {"a": 3}),
        ("t.csv", 'size,n\n5" disk,2\n3" disk,1\n', "size", "n", {'5" disk': 2, '3" disk': 1}),
        ("t.tsv", 'q\tn\n"to be" he said\t2\n"or\t1\n', "q", "n", {'"to be" he said': 2, '"or': 1}),
        ("t.tsv", "Doe, Jo\t2\nRoe, Al\t1\n", "1", "2", {"Doe, Jo": 2, "Roe, Al": 1}),
        ("t.csv", "a,x;y,3\nb,u;v,4\n", "1", "3", {"a": 3, "b": 4}),
        ("t.csv", "item 1,5\nitem 2,6\n", "1", "2", {"item 1": 5, "item 2": 6}),
        ("t.txt", "city\nNew York\nRome\nNew York\n", "city", None, {"New York": 2, "Rome": 1}),
        ("t.csv", "city\nRome, Italy\nOslo\n", "city", None, {"Rome, Italy": 1, "Oslo": 1}),
        ("t.csv", "Country\nCountry,n\nPeru,1\n", "country", "n", {"Peru": 1}),
        ("t.csv", "land,2023,2024\nPeru,1,2\nChad,3,5\n", "land", "2024", {"Peru": 2, "Chad": 5}),
        ("t.csv", ",a,b\n0,x,1\n1,y,2\n", "2", "3", {"x": 1, "y": 2}),
        ("t.csv", 'k,w\n" a ",1\n a ,2\n', "k", "w", {" a ": 1, "a": 2}),
        ("t.csv", 'k,w\na,"12,34,567"\nb,1\'000\n', "k", "w", {"a": 1234567, "b": 1000}),
        ("t.csv", "k;w;rate\na;1.234;0,5\nb;7;1,5\n", "k", "w", {"a": 1234, "b": 7}),
        ("t.jsonl", '{"u":{"id":7},"n":"2"}\n{"n":3,"u":{"id":"7"}}\n', "u.id", "N", {"7": 5}),
    ],
)  # fmt: skip
def test_files_that_could_mislead(totals, name, content, key, weight, expected):
    assert totals(content, key, weight=weight, name=name) == expected


def test_key_parts_never_run_together(totals):
    content = 'a,b\n"x\ty",z\nx,"y\tz"\nx\\ty,z\n'
    assert list(totals(content, "a", "b")) == ["x\\ty\tz", "x\ty\\tz", "x\\\\ty\tz"]


def test_whole_lines(totals):
    assert totals('a,"b\n a,"b \n', name="t.txt") == {'a,"b': 2}
    assert totals("\nk\na\n", header=True) == {"a": 1}
    assert "--key" in totals("k\na\n").tally.messages()[0]


def test_whole_number_keys(totals):
    assert totals("k\n007\n+7\n7.0\n-1\n", "k", key_type="int") == {7: 3, -1: 1}
    assert totals(f"k\n{2**64 - 1}\n+0\n", "k", key_type="uint") == {2**64 - 1: 1, 0: 1}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_long_lines_and_late_accents_in_a_file_that_threads_read(totals, monkeypatch, encoding):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    long = "x" * 3000
    content = "k,w\n" + ("a,1\n" * 200 + f"{long},2\n") * 3 + "a,1\r" * 99 + "café,5\n" * 99
    found = totals(content.encode(encoding), "k", weight="w")
    assert found == {"a": 699, long: 6, "café": 495}
