"""Logs and JSON have named columns, and odd lines among them are read or reported."""

import json
from pathlib import Path

import pytest

from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text import reader as text
from sparsense.tables.text.growing import GrowingTable

TIME = "[02/Jun/2025:10:00:00 +0200]"
NAMES = [
    "client",
    "user",
    "time",
    "method",
    "path",
    "query",
    "status",
    "bytes",
    "referrer",
    "agent",
]


def one_row(totals, content, *names, name="t.log"):
    [key] = totals(content, *names, name=name)
    return key.split("\t")


@pytest.mark.parametrize(
    ("line", "changed"),
    [
        (f'10.0.0.1 - - {TIME} "GET /a?b=1 HTTP/1.1" 200 5 "-" "curl/8"', {}),
        (
            f'10.0.0.1 - ann lee {TIME} "GET /a?b=1 HTTP/1.1" 200 5 "-" "curl/8"',
            {"user": "ann lee"},
        ),
        (f'10.0.0.1, 10.9.9.9, ::1 - - {TIME} "GET /a?b=1 HTTP/2" 200 5 "-" "curl/8"', {}),
        (f'10.0.0.1,10.9.9.9 - - {TIME} "GET /a?b=1" 200 5 "-" "curl/8" 0.003 "more"', {}),
        (f'"10.0.0.1, 10.9.9.9" - - {TIME} "GET /a?b=1 HTTP/1.1" 200 5 "-" "curl/8"', {}),
        (f'example.org:443 10.0.0.1 - - {TIME} "GET /a?b=1 HTTP/1.1" 200 5 "-" "curl/8"', {}),
        (
            f'2001:db8::1 - - {TIME} "GET /a?b=1 HTTP/1.1" 200 5 "-" "curl/8"',
            {"client": "2001:db8::1"},
        ),
        (
            f'10.0.0.1 - - {TIME} "GET /a?b=1 HTTP/1.1" 200 -',
            {"bytes": "-", "referrer": "", "agent": ""},
        ),
        (f'10.0.0.1 - - {TIME} "-" 200 5 "-" "curl/8"', {"method": "-", "path": "-", "query": ""}),
        (
            f'10.0.0.1 - - {TIME} "GET /a b\\" c?b=1 HTTP/1.1" 200 5 "-" "T 10\\" x"',
            {"path": '/a b" c', "agent": 'T 10" x'},
        ),
        (f'10.0.0.1 - - {TIME} "GET /"a" b?b=1 HTTP/1.1" 200 5 "-" "curl/8"', {"path": '/"a" b'}),
    ],
)
def test_access_log_fields(totals, line, changed):
    usual = ["10.0.0.1", "-", TIME[1:-1], "GET", "/a", "b=1", "200", "5", "-", "curl/8"]
    expected = dict(zip(NAMES, usual, strict=True)) | changed
    assert one_row(totals, line + "\n", *NAMES) == list(expected.values())


def test_numbers_keep_their_meaning_beside_names(totals):
    line = f'10.0.0.1 - %s {TIME} "GET /a HTTP/1.1" 200 5\n'
    content = line % "-" * 3 + line % "ann lee"
    assert one_row(totals, line % "-", "5", "path", "4") == ["GET /a HTTP/1.1", "/a", TIME]
    assert totals(content, "1", weight="7", name="t.log").tally.counts == {"shifted": 1}
    assert totals(content, "1", name="t.log").tally.counts == {}
    assert totals(content, "1", weight="bytes", name="t.log") == {"10.0.0.1": 20}
    with pytest.raises(InputError, match="line 5: 'oops' is not a line of Common"):
        totals(content + "oops\n", "path", name="t.log")
    with pytest.raises(InputError, match="Did you mean 'referrer'"):
        totals(content, "referer", name="t.log")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Jun  2 10:00:01 web sshd[12]: a: b", ["Jun  2 10:00:01", "web", "sshd", "a: b"]),
        ("<34>Jun 12 10:00:01 web kernel: up", ["Jun 12 10:00:01", "web", "kernel", "up"]),
        (
            "Jun  2 10:00:01 web last line repeated",
            ["Jun  2 10:00:01", "web", "", "last line repeated"],
        ),
        ("Jun  2 10:00:01 web Web Helper[3]: up", ["Jun  2 10:00:01", "web", "Web Helper", "up"]),
        (
            "2025-06-02T10:00:01.5+02:00 web cron[1]: up",
            ["2025-06-02T10:00:01.5+02:00", "web", "cron", "up"],
        ),
        (
            '<165>1 2025-06-02T10:00:01Z web app 7 ID4 [a b="c\\] d"][e] up',
            ["2025-06-02T10:00:01Z", "web", "app", "up"],
        ),
    ],
)
def test_syslog_fields(totals, line, expected):
    assert one_row(totals, line + "\n", "time", "host", "program", "message") == expected


def test_logfmt(totals):
    content = 'at=1 msg="say \\"n=9\\" twice" n=2\nat=2 dry n=3 msg=ok\nat=3 msg=ok rare=x\n'
    found = totals(content, "msg", weight="n", name="t")
    assert (found, found.tally.counts) == ({'say "n=9" twice': 2, "ok": 3}, {"absent": 1})


@pytest.mark.parametrize("block", [64, 1 << 20])
def test_w3c_fields_may_change(totals, monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    first = "#Software: x\n#Fields: date time c-ip sc-bytes\n" + "2025-06-02 10:00:00 a 1\n" * 20
    second = "#Date: y\n#Fields: date time sc-bytes s c-ip\n" + "2025-06-02 11:30:00 2 0 b\n" * 20
    found = totals(first + second + first, "c-ip", "time:hour", weight="sc-bytes", name="t.log")
    assert found == {"a\t2025-06-02T10": 40, "b\t2025-06-02T11": 40}
    assert found.tally.messages() == []
    assert totals(first + second, "3", name="t.log").tally.counts == {"shifted": 20}


def test_zeek_has_no_quotes(totals):
    content = '#fields\tid.orig_h\turi\tn\n#types\ta\tb\tc\nx\t"a\t1\ny\tb"\t-\n#close\t1\n'
    assert totals(content, "id.orig_h", "uri", weight="n", name="t.log") == {'x\t"a': 1}


def test_a_message_may_hold_the_delimiter(totals):
    found = totals("10:00|up|start\n" * 300 + "10:01|up|a|b\n", "2", name="t.log")
    assert (found, found.tally.counts) == ({"up": 301}, {"shifted": 1})


def test_a_header_in_another_order_is_refused(totals):
    with pytest.raises(InputError, match="line 3: the header comes again"):
        totals("from,to\na,b\nto,from\nb,a\n", "from")


def test_repeated_comments_are_not_data(totals):
    part = "# exported on day %d\nk,w\na,1\n"
    found = totals(part % 1 + part % 2, "k")
    assert (found, found.tally.messages()) == ({"a": 2}, [])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('"say \\"hi\\"",1\n"27\\"",2\n"x",3\n', {'say "hi"': 1, '27"': 2, "x": 3}),
        ('"a\\",b",1\n', {'a",b': 1}),
        ('"C:\\dir\\",1\n"a""b",2\n', {"C:\\dir\\": 1, 'a"b': 2}),
    ],
)
def test_a_backslash_escapes_only_where_standard_quoting_fails(totals, content, expected):
    assert totals("k,w\nplain,0\n" + content, "k", weight="w") == {"plain": 0} | expected


def test_quotes_that_may_have_swallowed_rows_are_in_doubt(totals):
    rows = 'k,w\n"Big pipe,5\nnut,2\nbolt 3",7\n'
    assert totals(rows, "k", weight="w").tally.counts == {"shifted": 1}
    as_tabs = totals(rows.replace(",", "\t"), "k", weight="w", name="t.tsv")
    assert as_tabs == {'"Big pipe': 5, "nut": 2, 'bolt 3"': 7}
    assert totals('k,w\n"1 Main St, Apt 4\nUlm",5\n', "k", weight="w").tally.counts == {}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("block", [33, 1 << 20])
def test_json_lists_are_streamed(totals, monkeypatch, indent, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    items = [{"k": ['a"}],\\', f"b {n % 2}"], "w": n} for n in range(50)]
    for content in (
        json.dumps(items, indent=indent),
        "\n".join(json.dumps(i, indent=1) for i in items),
    ):
        assert totals(content, "k.1", weight="w", name="t.json") == {"b 0": 600, "b 1": 625}
        assert list(totals(content, "k.0", name="t.json")) == ['a"}],\\']


def test_list_items_by_number(totals):
    content = json.dumps({"a": [{"b": list(range(15))}]})
    assert totals(content, "a.0.b.12", name="t.jsonl") == {"12": 1}


@pytest.mark.parametrize(
    ("same", "old", "new"),
    [
        (
            "Jun  2 10:00:01 web sshd[1]: up\n",
            "Jun  2 10:00:02 a b[1]: c\n",
            "Jun  2 10:00:02 a b[2]: c\n",
        ),
        ("a=1 b=2\n", "a=1 late=1\n", "a=1 late=2\n"),
        ("1 a b c d e f g\n", "1 a b c d e f g h\n", "1 a b c d e f g i\n"),
        ("#Fields: a\n1\n", "#Fields: a b\n1 2\n", "#Fields: a b\n1 3\n"),
        ('{"a": 1}\n', '{"a": 1, "b": {"c": [1]}}\n', '{"a": 1, "b": {"c": [2]}}\n'),
    ],
)
def test_compare_misses_nothing_outside_the_first_columns(run, monkeypatch, same, old, new):
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    for name, last in (("old.log", old), ("new.log", new)):
        Path(name).write_text(same * 300 + last)
    assert run("compare", "old.log", "new.log", "--skip-bad-rows", "--exit-code").returncode == 1


def test_a_growing_table_says_once_that_nothing_matches_yet():
    table = GrowingTable(b"k,w\n", "t.csv", TableOptions(("k",), where=("w>5",)))
    said = []
    for _ in range(2):
        table.parse(b"a,1\n")
        said.append(table.take_tally().messages())
    assert said == [["t.csv: so far, no row matches --where 'w>5'"], []]


def test_fields_read_after_a_filter_keep_their_escapes(totals):
    line = '::1 - - %s "GET /a\\"%d HTTP/1.1" %d 5 "-" "b\\"%d"\n'
    content = "".join(line % (TIME, n, 200 + 150 * n, n) for n in range(3))
    found = totals(content, "path", "agent", weight="bytes", where=("status>200",), name="t.log")
    assert found == {'/a"1\tb"1': 5, '/a"2\tb"2': 5}
