"""Each typed value has one spelling, held here to Python's own."""

import datetime as dt
import json
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsense.values.spelling import join_parts, respelled, spell_column
from sparsense.values.texts import Texts

MOMENT = dt.datetime(2025, 1, 31, 8, 0, 0, 250_000)
ID = uuid.UUID("00ff70e9-8c8e-1630-879d-60b59dcb96eb")


def spelled(array):
    return spell_column(array).to_list()


CASES = [
    *((pa.timestamp(unit), MOMENT, "2025-01-31 08:00:00.250") for unit in ("ms", "us", "ns")),
    *(
        (pa.timestamp("us", zone), MOMENT.replace(tzinfo=dt.UTC), "2025-01-31 08:00:00.250Z")
        for zone in ("UTC", "Asia/Kolkata", "-03:00")
    ),
    (pa.timestamp("s"), dt.datetime(9999, 12, 31), "9999-12-31 00:00:00"),
    (pa.timestamp("s"), -(2**62), "-146138510344-07-14 16:14:56"),
    (pa.timestamp("ns"), -1, "1969-12-31 23:59:59.999999999"),
    (pa.timestamp("us"), 2**63 - 1, "infinity"),
    (pa.date32(), 1 - 2**31, "-infinity"),
    (pa.date32(), dt.date(1, 2, 3), "0001-02-03"),
    (pa.date64(), dt.date(2024, 2, 29), "2024-02-29"),
    (pa.time32("s"), 86_400, "24:00:00"),
    (pa.time64("ns"), 1_500_000_000, "00:00:01.500"),
    (pa.duration("s"), 90, "90"),
    (pa.duration("ns"), -1_500_000_000, "-1.5"),
    (pa.month_day_nano_interval(), (0, 1, 500_000_000), "86400.5"),
    (pa.month_day_nano_interval(), (14, -1, 0), "P14MT-86400S"),
    (pa.uuid(), ID.bytes, str(ID)),
    (pa.decimal128(9, 3), Decimal("1.5"), "1.5"),
    (pa.decimal128(9, 0), Decimal(100), "100"),
    (pa.decimal128(9, -2), Decimal(1000), "1000"),
    (pa.decimal256(60, 12), Decimal("-1e-9"), "-0.000000001"),
    (pa.decimal128(20, 10), Decimal(0), "0"),
    (pa.float64(), -0.0, "0"),
    (pa.float64(), 1e15, "1000000000000000"),
    (pa.float64(), -1.5e300, "-1.5e+300"),
    (pa.float64(), 5e-324, "5e-324"),
    (pa.float64(), float("nan"), ""),
    (pa.float64(), float("-inf"), "-inf"),
    (pa.float32(), 0.1, "0.1"),
    (pa.float16(), np.float16(0.1), "0.1"),
    (pa.float16(), np.float16(6e-8), "0.00000006"),
    (pa.bool_(), True, "true"),
    (pa.bool8(), 2, "true"),
    (pa.uint64(), 2**64 - 1, "18446744073709551615"),
    (pa.binary(), "é".encode(), "é"),
    (pa.binary(2), b"\xff\0", "\\xff00"),
    (pa.binary_view(), b"\\xff", "\\x5c786666"),
    (pa.string_view(), "longer than twelve bytes", "longer than twelve bytes"),
    (pa.dictionary(pa.int8(), pa.string()), "a", "a"),
    (pa.json_(), '{"a": 1}', '{"a": 1}'),
    (pa.list_(pa.float64()), [1.0, None, 0.5], "[1,null,0.5]"),
    (pa.list_(pa.int8(), 2), [1, 2], "[1,2]"),
    (pa.map_(pa.int8(), pa.date32()), [(1, 0)], '{"1":"1970-01-01"}'),
    (pa.null(), None, ""),
]


@pytest.mark.parametrize(("kind", "value", "text"), CASES, ids=str)
def test_spellings(kind, value, text):
    array = pa.array([value, None, value, None, value], kind)
    assert spelled(array) == [text, "", text, "", text]
    assert spelled(array[1:3]) == ["", text]
    assert spelled(pa.chunked_array([array[:1], array[:0], array[3:]])) == [text, "", text]
    assert spelled(array[:0]) == []


def as_released(array):
    """Spell a column of one value as version 1 sketches do; None if it was refused."""
    array = getattr(array, "storage", array) if array.type != pa.bool8() else array
    try:
        if pa.types.is_floating(array.type):
            value = array.cast(pa.float64())[0].as_py()
            return str(int(value)) if value.is_integer() and abs(value) < 2**53 else None
        text = array.cast(pa.large_string())
    except pa.ArrowException:
        return None
    if pa.types.is_timestamp(array.type) or pa.types.is_time(array.type):
        text = pc.replace_substring_regex(text, r"\.0+(\D|$)", r"\1")
    return text[0].as_py()


@pytest.mark.parametrize(("kind", "value", "text"), CASES, ids=str)
def test_keys_that_were_spelled_otherwise_are_marked(kind, value, text):
    array = pa.array([value, None], kind)
    changed = bool(text) and kind != pa.bool8() and as_released(array[:1]) != text
    marks = respelled(array)
    assert ([False, False] if marks is None else marks.tolist()) == [changed, False]


def test_runs():
    runs = pc.run_end_encode(pa.array([1, 1, None, 2, 2]))
    assert spelled(runs[1:4]) == ["1", "", "2"]


@given(st.lists(st.datetimes()))
def test_times_agree_with_python(times):
    def plain(time):
        digits = "milliseconds" if time.microsecond % 1000 == 0 < time.microsecond else "auto"
        return time.isoformat(" ", digits)

    assert spelled(pa.array(times, pa.timestamp("us"))) == list(map(plain, times))


@given(st.sampled_from([16, 32, 64]), st.data())
def test_a_float_is_its_shortest_decimal(width, data):
    finite = st.floats(width=width, allow_nan=False, allow_infinity=False)
    values = np.array(data.draw(st.lists(finite)), f"f{width // 8}")
    texts = spelled(pa.array(values))
    assert list(map(Decimal, texts)) == [Decimal(str(value)) for value in values]


@given(st.integers(-(10**30), 10**30), st.integers(-9, 30), st.integers(0, 9))
def test_a_decimal_is_spelled_alike_at_any_scale(digits, places, spare):
    value = Decimal(f"{digits}e{-places}")
    plain = f"{value:f}".rstrip("0").rstrip(".") if places > 0 else str(digits * 10**-places)
    assert spelled(pa.array([value], pa.decimal256(70, places + spare))) == [plain]


@given(st.lists(st.binary(max_size=5) | st.text(max_size=3).map(str.encode)))
def test_bytes_are_text_or_hexadecimal(values):
    def plain(value):
        text = value.decode(errors="replace")
        return text if text.encode() == value and text[:2] != "\\x" else f"\\x{value.hex()}"

    assert spelled(pa.array(values, pa.binary())) == list(map(plain, values))


ITEMS = st.fixed_dictionaries({"é": st.none() | st.text(), "n": st.lists(st.integers(0, 9))})


@given(st.lists(st.lists(st.none() | ITEMS)))
def test_lists_and_records_are_compact_json(rows):
    kind = pa.list_(pa.struct({"é": pa.string(), "n": pa.large_list(pa.int8())}))
    ordered = [[item and {"é": item["é"], "n": item["n"]} for item in row] for row in rows]
    plain = [json.dumps(row, separators=",:", ensure_ascii=False) for row in ordered]
    assert spelled(pa.array(rows, kind)) == plain


@given(st.lists(st.tuples(*[st.text("ab\t\\é", max_size=20) | st.text("ab")] * 3), min_size=1))
def test_parts_are_joined_with_escapes(rows):
    parts = [Texts.from_arrow(pa.array(["cut", *part])[1:]) for part in zip(*rows, strict=True)]
    escapes = str.maketrans({"\\": "\\\\", "\t": "\\t"})
    plain = ["\t".join(cell.translate(escapes) for cell in row) for row in rows]
    assert join_parts(parts).to_list() == plain
    assert join_parts(parts[:1]).to_list() == [row[0] for row in rows]


def test_spelling_does_not_import_pandas():
    script = """if True:
        import sys, numpy as np, pyarrow as pa
        from sparsense.values.arrow import array_of
        from sparsense.values.spelling import respelled, spell_column
        numbers = array_of(np.arange(3), np.array([True, False, False]))
        lists = pa.LargeListArray.from_arrays(array_of(np.arange(2)), numbers)
        kinds = pa.float32(), pa.decimal128(22, 2), pa.timestamp("s"), pa.duration("ms")
        for array in (lists, numbers.dictionary_encode(), *map(numbers.cast, kinds)):
            spell_column(array), respelled(array)
        assert "pandas" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)
