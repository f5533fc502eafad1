"""What `update` takes, what it refuses, and how keys come back."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import Sketch
from sparsense.errors import InputError, LimitError
from tests.sketches import plain


def filled(keys, weights=1, kind="int", **options):
    sketch = Sketch(10, keys=kind, **options)
    sketch.update(keys, weights)
    return sketch


CONTAINERS = {
    "tuple": tuple,
    "generator": iter,
    "numpy": np.array,
    "objects": lambda values: np.array(values, object),
    "strided": lambda values: np.repeat(values, 2)[::2],
    "arrow": pa.array,
    "arrow slice": lambda values: pa.array(values[-1:] + values)[1:],
    "chunks": lambda values: pa.chunked_array([values[:1], values[1:]]),
    "dictionary": lambda values: pa.array(values).dictionary_encode(),
    "pandas": pd.Series,
    "pandas index": pd.Index,
    "pandas array": pd.array,
    "pandas nullable": lambda values: pd.Series(values).convert_dtypes(),
    "categorical": lambda values: pd.Series(values, dtype="category"),
    "polars": pl.Series,
}


@pytest.mark.parametrize("wrap", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize(
    ("kind", "keys"),
    [("int", [5, -3, 5]), ("text", [5, -3, 5]), ("text", ["é", "a rather long key", "é"])],
)
def test_every_container_gives_the_same_answer(wrap, kind, keys):
    recovery = filled(wrap(keys), wrap([1.5, -7.0, 2.0]), kind).recover()
    first, second = map(str if kind == "text" else int, keys[:2])
    assert recovery.to_dict() == {first: 3.5, second: -7}


@pytest.mark.parametrize(
    "weights",
    [
        np.array([1, 2], ">i4"),
        np.array([1, 2], np.float16),
        pa.array([1, 2], pa.float32()),
        pa.array([Decimal("1.00"), Decimal("2.00")]),
        [Decimal(1), 2],
    ],
)
def test_other_number_types(weights):
    assert filled(np.array([3, 4], ">u2"), weights) == filled([3, 4], [1, 2])


def test_scalars_booleans_and_empty_batches():
    sketch = filled("one key", 2.5, "text")
    sketch.update(np.str_("one key"))
    sketch.update(pa.scalar("one key"), pa.scalar(2))
    sketch.update(pl.Series(["a", "b"], dtype=pl.Categorical), pa.array([True, False]))
    sketch.update([b"a", 17, "17"])
    for nothing in ([], np.array([]), pa.array([]), pd.Series([], dtype=object)):
        sketch.update(nothing, nothing)
        assert filled(nothing) == Sketch(10)
    assert sketch.recover().to_dict() == {"one key": 5.5, "a": 2, "17": 2}


@pytest.mark.parametrize(
    ("kind", "keys"), [("int", [0, -1, -(2**63), 2**63 - 1]), ("uint", [0, 2**63, 2**64 - 1])]
)
def test_extreme_keys(kind, keys):
    recovery = filled(keys, 1, kind).recover()
    assert recovery.to_dict() == dict.fromkeys(keys, 1)
    assert recovery.keys.dtype == f"{kind}64"


AWKWARD = [
    *["", "0", "-0", "-", "017", "+17", " 17", "1e3", "NA", "a\x00", "\x00", "#00ff", "日本語"],
    *[
        "9" * 18,
        "-" + "9" * 18,
        "1" + "0" * 18,
        "1234567",
        "12345678",
        "1:",
        "9/",
        "01234567",
        "１７",
    ],
    *["0.0.0.0", "255.255.255.255", "1.2.3.256", "1.2.3.04", "1.2.3", "1.2.3.4.5", "1..2.3.4"],
    *["x" * length for length in (7, 8, 11, 12, 31, 32, 33, 63, 64, 100)],
]


def check_text_keys(keys):
    sketch = Sketch(len(keys), keys="text")
    weights = range(1, len(keys) + 1)
    sketch.update(keys, weights)
    assert sketch.measurements.tolist() == plain.counters(keys, weights, len(keys))
    assert sketch.recover().to_dict() == dict(zip(keys, weights, strict=True))
    nameless = sketch.empty_like().with_measurements(sketch.measurements).recover()
    packed = {key for key in keys if plain.word_of(key) < 2**63}
    assert set(nameless.keys[nameless.named]) == packed


def test_awkward_text_keys_stay_as_written():
    check_text_keys(AWKWARD)


@settings(max_examples=60)
@given(st.lists(st.text(max_size=70) | st.text("01259.-", max_size=21), min_size=1, unique=True))
def test_any_text_keys_stay_as_written(keys):
    check_text_keys(keys)


@pytest.mark.parametrize(
    ("options", "keys", "weights", "cause"),
    [
        ({}, [1, 2], [1, np.nan], "NaN or infinite"),
        ({}, [1, 2], np.inf, "NaN or infinite"),
        ({}, [1, 2], [1e308, 1e308], "absolute sum"),
        ({}, [1], [10**400], "too large"),
        ({}, [1, 2], [1, None], "weight is missing"),
        ({}, [1, 2], ["1", "2"], "real numbers"),
        ({}, [1, 2], np.array([1j, 2]), "real numbers"),
        ({}, [1, 2], [1], "differ in length"),
        ({}, [1, None], 1, "key is missing"),
        ({}, pa.array([1, None]), 1, "key is missing"),
        ({}, pd.Series([1, None], dtype="Int64"), 1, "key is missing"),
        ({}, np.ma.array([1, 2], mask=[0, 1]), 1, "key is missing"),
        ({}, [1, 2.0], 1, "not float"),
        ({}, np.ones(2), 1, "not float64"),
        ({}, [True], 1, "not bool"),
        ({}, ["a"], 1, 'keys="text"'),
        ({}, np.ones((2, 2), int), 1, "one-dimensional"),
        ({}, pd.DataFrame({"a": [1]}), 1, "not a table"),
        ({}, {7: 5}, 1, r"not a dict.*\.values\(\)"),
        ({}, [7], {7: 5}, "weights must be a column"),
        ({}, [-1, 2**63], 1, "9223372036854775808 is out of range"),
        ({}, np.array([2**63], np.uint64), 1, "out of range"),
        ({"kind": "uint"}, np.array([-1]), 1, "-1 is out of range"),
        ({"n": 10}, [10], 1, "takes 0 to 9"),
        ({"kind": "text"}, [1.5], 1, "not float"),
        ({"kind": "text"}, pd.Series(["a", None]), 1, "missing"),
        ({"kind": "text"}, pa.array(["a", None]).dictionary_encode(), 1, "key is missing"),
        ({"kind": "text"}, [b"\xff"], 1, "UTF-8"),
        ({"kind": "text"}, ["\ud800"], 1, "UTF-8"),
        ({"kind": "text"}, ["x" * 70_000], 1, "limit is 64 KiB"),
    ],
)
def test_bad_updates_name_the_cause_and_change_nothing(options, keys, weights, cause):
    sketch = filled([3], **options)
    before = sketch.to_bytes()
    with pytest.raises(InputError, match=cause):
        sketch.update(keys, weights)
    assert sketch.to_bytes() == before


def test_a_bad_weight_at_the_end_of_a_large_batch_changes_nothing():
    sketch = Sketch(10)
    with pytest.raises(InputError, match="NaN"):
        sketch.update(np.arange(1_000_000), np.append(np.ones(999_999), np.nan), threads=2)
    assert sketch.to_bytes() == Sketch(10).to_bytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 0}, "k must be at least 1"),
        ({"k": 2.5}, "k must be a whole number"),
        ({"keys": "str"}, "int, uint or text"),
        ({"n": 0}, "n must be between"),
        ({"n": 2**64}, "needs uint keys"),
        ({"n": 5, "keys": "text"}, "text keys cannot"),
        ({"scheme": "countmin"}, "Choose from peeling"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(InputError, match=cause):
        Sketch(**options)


def test_a_sketch_past_the_limit_is_refused_with_its_size():
    with pytest.raises(LimitError, match=r"28\.6 GiB.*limit is 1 GiB"):
        Sketch(10_000_000)


def test_threads_never_change_the_result():
    rng = np.random.default_rng(0)
    keys, weights = rng.zipf(1.1, 900_000), rng.normal(size=900_000)
    files = set()
    for threads in (1, 2, 5):
        sketch = Sketch(10)
        sketch.update(keys, weights, threads=threads)
        files.add(sketch.to_bytes())
    assert len(files) == 1


@pytest.mark.parametrize("rows", [500, 5000])
def test_threads_sharing_one_sketch_lose_nothing(rows):
    batches = np.random.default_rng(0).integers(0, 10**6, (200, rows))
    sketch = Sketch(10)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sketch.update, batches))
    assert sketch == filled(batches.ravel())


@pytest.mark.parametrize(
    "wrap",
    [list, np.asarray, scipy.sparse.coo_array, scipy.sparse.csr_matrix, lambda x: x[:, None]],
)
def test_vectors(wrap):
    x = np.zeros(500)
    x[[0, 77, 499]] = 1.5, -2, 3
    sketch = Sketch(10, n=500)
    sketch.update_vector(wrap(x))
    assert np.array_equal(sketch.recover().to_dense(), x)
    with pytest.raises(InputError, match="length n = 500"):
        sketch.update_vector(wrap(x[:-1]))


def test_vector_methods_need_n():
    sketch = Sketch(10)
    for call in (lambda: sketch.update_vector([1]), sketch.operator, sketch.recover().to_dense):
        with pytest.raises(InputError, match="Give n"):
            call()
