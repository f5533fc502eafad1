"""Python gets the reader that the commands use."""

import datetime as dt
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sparsense import Sketch, sketch_table
from sparsense.errors import InputError, InputTypeError

IDS = [uuid.UUID(int=n) for n in (1, 2, 1)]
DAYS = [dt.date(2025, 6, day) for day in (1, 2, 1)]
COLUMNS = {"id": [*map(str, IDS)], "day": DAYS, "paid": [*map(Decimal, ("0.10", "5", "0.20"))]}


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        lambda columns: pa.table(columns).to_reader(),
        lambda columns: duckdb.from_arrow(pa.table(columns)).select("id::UUID AS id, day, paid"),
    ],
)
def test_frames_give_the_commands_sketch(run, make):
    pd.DataFrame(COLUMNS).to_csv("t.csv", index=False)
    run(
        "sketch",
        "t.csv",
        "--key",
        "id",
        "--key",
        "day",
        "--weight",
        "paid",
        "--where",
        "paid<1",
        "-o",
        "t.sps",
    )
    sketch = sketch_table(make(COLUMNS), key=["id", "day"], weight="paid", where="paid<1")
    assert sketch == Sketch.load("t.sps") == sketch_table("*.csv", [1, 2], 3, where=["paid<1"])
    found = (sketch + Sketch.load("t.sps")).recover()
    assert (found.to_dict(), found.caveats) == ({f"{IDS[0]}\t2025-06-01": 0.6}, ())


def test_update_spells_keys_alike():
    for keys, column in ((IDS, "id"), (DAYS, "day"), (pl.DataFrame(COLUMNS)[:, :2], ["id", "day"])):
        sketch = Sketch(keys="text")
        sketch.update(keys)
        assert sketch == sketch_table(pa.table(COLUMNS), column)


def test_like_gives_the_design_and_the_columns():
    table = pa.table({"k": [3, 4], "v": [1, None]})
    with pytest.warns(UserWarning, match="skipped 1 row"):
        first = sketch_table(table, "k", "v", like=Sketch(7, n=10, seed=3))
    second = sketch_table(table[:1], like=first)
    assert (second, second.k, second.recover().to_dict()) == (first, 7, {3: 1})


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"key": "idd"}, InputError),
        ({"key": 1.5}, InputTypeError),
        ({"key": "id", "weight": ["paid", "day"]}, InputError),
        ({"key": "id", "like": "t.sps"}, InputTypeError),
        ({"key": "id", "delimeter": ";"}, InputTypeError),
        ({"key": "id", "extract": ["id"]}, InputError),
        ({}, InputError),
    ],
)
def test_bad_arguments(arguments, error):
    with pytest.raises(error):
        sketch_table(pa.table(COLUMNS), **arguments)
