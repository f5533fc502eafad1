"""The kernels agree with Python's own parsers, and no input raises anything but our errors."""

import contextlib
import csv
import io
import itertools
import json
import math
import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense.errors import SparsenseError
from sparsense.media._numbers import _collect
from sparsense.tables.audit import Audit
from sparsense.tables.batches import Batcher
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.keys import KeyRule
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text._delimited import WHOLE_LINE, split_delimited
from sparsense.tables.text._json import fields
from sparsense.tables.text.series import SeriesTable
from sparsense.tables.text.table import TextTable
from sparsense.values.cells import Spans
from sparsense.values.texts import Texts

READINGS = [
    (TableOptions(), KeyRule()),
    (TableOptions(("1",)), KeyRule()),
    (TableOptions(("k",), "w"), KeyRule()),
    (TableOptions(("k", "w"), skip_bad_rows=True), KeyRule()),
    (TableOptions(("1",), "2", skip_bad_rows=True), KeyRule("int")),
    (TableOptions(("2",), "1", header=True, decimal=",", skip_lines=1), KeyRule("uint", 100)),
    (
        TableOptions(("k:hour", "k:/24"), "w", minus=("k",), skip_bad_rows=True, dates="dmy"),
        KeyRule(),
    ),
    (TableOptions(("0",), where=("w>=1.5", "k<2025-06-02"), skip_bad_rows=True), KeyRule()),
    (
        TableOptions(("client:/48", "user", "path", "query", "agent"), "bytes", skip_bad_rows=True),
        KeyRule(),
    ),
    (TableOptions(("time:day", "program", "message", "2"), skip_bad_rows=True), KeyRule()),
]
PIECES = [
    *(bytes([char]) for char in b',;|\t \n\n\n\r"\\[]{}:#-.019ekw\x00\xe9\xff'),
    *(
        b'1.2.3.4 - - [01/Mar/2025:10:00:00 +0000] "GET /a?b HTTP/1.1" 200 5 "-" "c"\n',
        b"::1",
        b"$",
    ),
    *(b"Jun  2 10:00:00 host cron[1]: hello\n", b"k=a w=1\n", b"#Fields: k w\n", b"2025-06-02T10"),
    *(b"k,w\n", b"a,1\n", b"k w\n", b"1,234", b"1.5", b"2024", b"NaN", b"null", b"sep=;\n"),
    *(
        b'{"k":',
        b',"w":',
        b'{"k":"a","w":1}\n',
        b"\\u00e9",
        b"\\ud83d",
        b"\xef\xbb\xbf",
        b"\xff\xfe",
    ),
]
soup = st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join)


def check(data: bytes):
    """Read any bytes in several ways. What comes out must be fit for a sketch."""
    suffix = ("", ".csv", ".log", ".jsonl")[len(data) % 4]
    for options, rule in READINGS:
        table = TextTable("fuzz", suffix, options, Audit())
        with contextlib.suppress(SparsenseError):
            table.open(io.BytesIO(data))
            batcher = table.layout and Batcher(table, rule)
            for keys, weights in table.map(batcher.wanted, batcher, threads=1) if batcher else ():
                assert len(keys) == len(weights.units)
                assert np.isfinite(weights.floats()).all()
                if rule.key_type == "text":
                    keys.to_arrow().validate(full=True)
                batcher.record()
    table = TextTable("fuzz", suffix, TableOptions(skip_bad_rows=True), Audit(), whole=True)
    with contextlib.suppress(SparsenseError):
        table.open(io.BytesIO(data))
        every = range(len(table.names[:20]))
        for block in table.map(every, lambda block: block, threads=1) if table.layout else ():
            assert all(len(block.spans(column).texts()) == len(block) for column in every)
    series = SeriesTable("fuzz", suffix, TableOptions(), Audit())
    series.allow_labels = len(data) % 3 == 0
    with contextlib.suppress(SparsenseError):
        assert not np.isinf(_collect(series, io.BytesIO(data), gaps=True).values).any()


def texts_of(*cells):
    return Texts.from_list(cells)


def json_cells(line, names):
    """Return a line's fault, and its fields."""
    rows = split_delimited(line.encode() + b"\n", WHOLE_LINE, final=True)[0]
    spans, faults = fields(
        *rows.whole_lines(), len(rows.text) // 2, [*map(str.encode, names)], False
    )
    return faults[0], [Spans(rows.text, *spans[at]).at(0) for at in range(len(names))]


@settings(max_examples=250)
@given(soup | st.binary(max_size=60))
def test_only_our_errors_come_out(data):
    check(data)


@given(
    st.lists(st.lists(st.text('ab ,;\t"\r\né\\', max_size=20), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_cells_come_back_as_the_csv_module_wrote_them(table, delimiter, line_end):
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=csv.QUOTE_ALL).writerows(
        table
    )
    data = text.getvalue().encode()
    rows, used, lines = split_delimited(data, delimiter, final=True)
    assert [rows.row(index) for index in range(len(rows))] == table
    assert rows.column(1).to_list() == ["".join(row[1:2]) for row in table]
    assert (used, lines) == (len(data), len(data.splitlines()))


@given(st.text("abcdefgh\x01é,  \t\n", max_size=80))
def test_unquoted_cells_are_what_split_gives(text):
    for delimiter, cut in (
        (",", lambda line: line.split(",")),
        (" ", lambda line: line.split() or [""]),
    ):
        rows, _, _ = split_delimited(text.encode() + b"\n", delimiter, final=True)
        expected = [[cell.strip() for cell in cut(line)] for line in text.split("\n")]
        assert [rows.row(index) for index in range(len(rows))] == expected


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
names = st.sampled_from(["a", "b", "k", "é", ""])
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(names, inner), max_leaves=6
)


@given(scalars, scalars, st.dictionaries(st.sampled_from("xyz"), values), st.booleans())
def test_fields_come_back_as_the_json_module_wrote_them(first, second, others, escaped):
    line = json.dumps({"k": first, **others, "é": {"b": second}}, ensure_ascii=escaped)
    spelled = [
        x if isinstance(x, str) else "" if x is None else json.dumps(x) for x in (second, first)
    ]
    assert json_cells(line, ["é.b", "k"]) == (0, spelled)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'{}[],: 1-"', '"a"', '"a":', "1.5e3", "true", "\\"]), max_size=9))
def test_a_line_is_refused_if_the_json_module_refuses_it(pieces):
    line = '{"a":' + "".join(pieces) + "}"
    try:
        valid = json.loads(line) is not None
    except ValueError:
        valid = False
    assert (json_cells(line, ["k"])[0] == 0) == valid


@given(
    st.lists(
        st.from_regex(r"-?[0-9]{1,9}(\.[0-9]{1,9})?", fullmatch=True) | st.floats().map(repr),
        min_size=1,
        max_size=3,
    )
)
def test_numbers_are_rounded_as_float_rounds_them(cells):
    for mark in ".,":
        column = texts_of(*(cell.replace(".", mark) for cell in cells))
        found = Decimals(mark, ".", print).read(column).values
        for value, cell in zip(found, cells, strict=True):
            assert value == float(cell) or (math.isnan(value) and cell.endswith(("nan", "inf")))


def test_thousands_separators_stand_only_between_groups_of_three():
    cells = [
        "".join(chars) for size in range(1, 8) for chars in itertools.product("01,.", repeat=size)
    ]
    for mark, group in (".,", ",."):
        plain = re.compile(rf"(\d*|1\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?")
        expected = [
            float(cell.replace(group, "").replace(mark, "."))
            if cell != mark and plain.fullmatch(cell)
            else np.nan
            for cell in cells
        ]
        found = Decimals(mark, ".", print).read(texts_of(*cells)).values
        np.testing.assert_array_equal(found, expected)
