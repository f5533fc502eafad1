"""UUIDs, times and frames as keys."""

import datetime as dt
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sparsense import Sketch
from sparsense.errors import InputError

ID = "6f1e0c5a-93b7-4d2e-8a41-0c9d5e7f3b21"
NOON = dt.datetime(2031, 3, 4, 12, 0, 5, 250_000)
EAST = dt.timezone(dt.timedelta(hours=2))


def totals(keys, weights=1):
    sketch = Sketch(10, keys="text")
    sketch.update(keys, weights)
    return sketch.recover().to_dict()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (uuid.UUID(ID.upper()), ID),
        (NOON.date(), "2031-03-04"),
        (NOON, "2031-03-04 12:00:05.250"),
        (NOON.replace(tzinfo=EAST), "2031-03-04 10:00:05.250Z"),
        (dt.time(7, 30), "07:30:00"),
        (Decimal("1.50"), "1.5"),
    ],
)
def test_a_value_has_one_spelling_whatever_holds_it(value, text):
    for keys in (value, [value], np.array([value]), pd.Series([value]), pl.Series([value])):
        assert totals(keys) == {text: 1}
    assert totals([value, text, "other", 7]) == {text: 2, "7": 1, "other": 1}
    sketch = Sketch(10, keys="text")
    sketch.update(text, 4)
    assert sketch.estimate(value) == 4
    nameless = sketch.empty_like().with_measurements(sketch.measurements).recover()
    assert nameless.with_names([value]).to_dict() == {text: 4}


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (pa.array([uuid.UUID(ID).bytes], pa.uuid()), ID),
        (np.datetime64("2031-03-04"), "2031-03-04"),
        (np.array(["2031-03"], "M8[M]"), "2031-03-01"),
        ([np.datetime64("2031-03-04T12")], "2031-03-04 12:00:00"),
        (np.array([NOON], ">M8[ns]"), "2031-03-04 12:00:05.250"),
        (pd.Timestamp("2031-03-04 12:00:00.000000001"), "2031-03-04 12:00:00.000000001"),
        (pa.scalar(1, pa.timestamp("ns")), "1970-01-01 00:00:00.000000001"),
        (dt.datetime(9999, 12, 31), "9999-12-31 00:00:00"),
    ],
)
def test_other_holders(keys, text):
    assert totals(keys) == {text: 1}


def test_dates_and_times_in_one_list_stay_apart():
    keys = [NOON.date(), NOON, NOON.replace(tzinfo=dt.UTC), NOON.date()]
    assert totals(keys, [1, 10, 100, 1000]) == {
        "2031-03-04": 1001,
        "2031-03-04 12:00:05.250Z": 100,
        "2031-03-04 12:00:05.250": 10,
    }


@pytest.mark.parametrize(
    "frame",
    [
        lambda columns: pd.DataFrame(columns, index=[5, 3, 9]),
        pl.DataFrame,
        pa.table,
        pa.record_batch,
        lambda columns: duckdb.from_arrow(pa.table(columns)),
    ],
)
def test_a_frame_is_a_key_of_several_columns(frame):
    columns = {"city": ["Oslo", "Oslo", None], "floor": [3, None, 4], "day": [NOON.date()] * 3}
    assert totals(frame(columns), [3, 2, 1]) == {
        "Oslo\t3\t2031-03-04": 3,
        "Oslo\t\t2031-03-04": 2,
        "\t4\t2031-03-04": 1,
    }


def test_parts_never_run_together():
    assert len(totals(pd.DataFrame({"a": ["x\ty", "x"], "b": ["z", "y\tz"]}))) == 2
    assert totals(pd.DataFrame({"a": [], "b": []})) == {}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (np.array(["2031-03-04", "NaT"], "M8[D]"), "missing"),
        ([np.datetime64("NaT", "s")], "missing"),
        ([NOON, pd.NaT], "missing"),
        (pd.Series([NOON, None]), "missing"),
        ([Decimal("NaN")], "missing"),
        ([Decimal("sNaN")], "missing"),
        (pd.DataFrame({"a": ["x", None], "b": [1, None]}), "missing"),
        (pd.DataFrame(), "no columns"),
        (pl.LazyFrame({"a": [1]}), "Collect it"),
        (dt.time(7, tzinfo=EAST), "zone"),
        ([("a", "b")], "not tuple"),
        (pd.period_range("2031-01", periods=2, freq="M"), "not Period"),
        (pd.DataFrame({"a": [object()]}), "no spelling"),
    ],
)
def test_keys_that_name_nothing(keys, cause):
    with pytest.raises(InputError, match=cause):
        totals(keys)
