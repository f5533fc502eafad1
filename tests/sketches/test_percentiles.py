"""`PercentileSketch` against NumPy, and its file against the specification."""

import collections
import copy
import itertools
import pickle
import threading
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import PercentileSketch, Sketch
from sparsense.errors import DamagedError, IncompatibleError, InputError, LimitError
from sparsense.sketches.quantiles import histograms
from sparsense.sketches.quantiles._tally import Tally
from sparsense.sketches.quantiles.bins import bins_for
from tests.sketches import plain, plain_compact

GOLDEN = Path(__file__).parent.parent / "golden" / "percentiles-v3.sps"
SHARES = [0, 0.001, 0.01, 0.25, 0.5, 0.9, 0.99, 0.999, 0.9999, 1]
SHAPES = {
    "lognormal": lambda rng, count: rng.lognormal(-5, 2, count),
    "signed": lambda rng, count: rng.standard_cauchy(count) * (rng.random(count) < 0.7),
    "vast": lambda rng, count: 10.0 ** rng.uniform(-300, 308, count) * rng.choice([-1, 1], count),
    "whole": lambda rng, count: rng.geometric(0.01, count) - 20,
}


def sketch_of(values, keys=None, accuracy=0.01, **options):
    sketch = PercentileSketch(accuracy)
    sketch.update(values, keys, **options)
    return sketch


def assert_close(sketch, values, key=None):
    true = np.quantile(values, SHARES, method="inverted_cdf")
    assert (abs(sketch.quantile(SHARES, key) - true) <= sketch.accuracy * abs(true)).all()


@pytest.mark.parametrize("accuracy", [0.25, 0.01, 0.0001])
@pytest.mark.parametrize("shape", SHAPES)
def test_percentiles_hold_after_merging_and_subtracting(shape, accuracy):
    rng = np.random.default_rng(0)
    values, keys = SHAPES[shape](rng, 30_001), rng.integers(0, 3, 30_001)
    whole = sketch_of(values, keys, accuracy)
    shards = [sketch_of(values[start::4], keys[start::4], accuracy) for start in range(4)]
    assert sum(reversed(shards)).to_bytes() == whole.to_bytes()
    assert_close(whole, values)
    assert_close(whole, values[keys == 2], 2)
    rest = PercentileSketch.from_bytes(whole.to_bytes()) - shards[1] - shards[3]
    assert rest.to_bytes() == sketch_of(values[::2], keys[::2], accuracy).to_bytes()
    assert_close(rest, values[::2][keys[::2] == 1], "1")


@pytest.mark.parametrize("accuracy", [0.25, 0.05, 0.01, 0.003, 0.0001])
def test_the_error_holds_at_both_ends_of_every_bin(accuracy):
    bins = bins_for(accuracy)
    edges = 2.0 ** (np.arange(-20 * bins.per_octave, 20 * bins.per_octave) / bins.per_octave)
    values = np.concatenate([edges * (1 - 1e-13), edges, [1.7976931348623157e308, 2.3e-308]])
    assert (abs(bins.values(bins.of(values)[0], whole=False) / values - 1) <= accuracy).all()
    whole = np.arange(1.0, 50_000)
    assert (abs(bins.values(bins.of(whole)[0], whole=True) / whole - 1) <= accuracy).all()


@settings(max_examples=100)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_bin_is_as_documented(value):
    [number], _ = bins_for(0.01).of(np.array([value]))
    assert np.sign(number) == np.sign(value)
    if value:
        power, low = Fraction(abs(value)) ** 37, Fraction(2) ** (abs(int(number)) - 1 - 1074 * 37)
        assert low * (1 - Fraction(1, 10**11)) <= power < 2 * low


def test_misread_last_bits_change_nothing():
    exact = np.array([2.0, 0.5, 3.0, 1024.0])
    assert (
        sketch_of(exact * (1 - 2.0**-51)) == sketch_of(exact) == sketch_of(exact * (1 + 2.0**-51))
    )


def test_small_whole_values_come_back_exactly():
    sketch = sketch_of(np.arange(1, 101) % 51)
    assert sketch.quantile([0, 0.07, 0.5, 1]).tolist() == [0, 3, 25, 50]
    assert sketch_of(np.arange(1, 101)).quantile(0.07) == 7


def test_a_lognormal_group_takes_under_2_kb():
    assert len(sketch_of(np.random.default_rng(0).lognormal(0, 2, 10**6)).to_bytes()) <= 2000


def test_columns_of_every_kind_agree():
    expected = sketch_of([0.25, 3, 3], ["a\t1", "b\t2", "b\t2"])
    frame = pd.DataFrame({"name": ["a", "b", "b"], "id": [1, 2, 2]})
    assert sketch_of(pa.array([Decimal("0.25"), Decimal(3), Decimal(3)]), frame) == expected
    assert sketch_of(pd.Series([0.25, 3], dtype="float32"), frame[:2], counts=[1, 2]) == expected
    assert sketch_of(0.25, "a\t1") + sketch_of([3, 3], "b\t2") == expected
    assert expected.to_arrow([0, 1]).to_pydict()["key"] == ["b\t2", "b\t2", "a\t1", "a\t1"]
    assert expected.counts() == {"b\t2": 2, "a\t1": 1}
    assert pickle.loads(pickle.dumps(expected)) == copy.deepcopy(expected) == expected
    assert expected != sketch_of([0.25, 3], ["a\t1", "b\t2"])


def test_a_negative_count_is_stored_but_has_no_percentiles():
    part, whole = sketch_of([5, 700], "a"), sketch_of([5, 6], "a") + sketch_of(1, "b")
    wrong = PercentileSketch.from_bytes((whole - part).to_bytes())
    for ask in (wrong.quantile, wrong.to_arrow, lambda: wrong.quantile(0.5, "b")):
        with pytest.raises(
            InputError, match=r"near 697.4 were subtracted than added in the group 'a'"
        ):
            ask()
    assert wrong + part == whole
    assert (whole + -whole).to_bytes() == PercentileSketch().to_bytes()
    assert (whole - whole).to_arrow().num_rows == 0


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda sketch: sketch.update([1, np.nan], "a"), "a value is NaN"),
        (lambda sketch: sketch.update([1, None]), "a value is missing"),
        (lambda sketch: sketch.update(["a"], [1]), "values must be real"),
        (lambda sketch: sketch.update([1, 2], ["a"]), "differ in length"),
        (lambda sketch: sketch.update([1, 2], ["a", None]), "a key is missing"),
        (lambda sketch: sketch.update([1, 2], counts=0.5), "whole numbers"),
        (lambda sketch: sketch.update([1, 2], counts=[1]), "differ in length"),
        (lambda sketch: sketch.update([1, 2], counts=2**52), r"2\^53"),
        (lambda sketch: sketch.quantile(99), "from 0 to 1"),
        (lambda sketch: sketch.quantile(0.5, "b"), "'b' has no values"),
        (lambda sketch: sketch.quantile(0.5, ["a", "a"]), "one key"),
        (lambda sketch: sketch.empty_like().quantile(), "no values"),
        (lambda sketch: Sketch.from_bytes(sketch.to_bytes()), "type PercentileSketch, not Sketch"),
        (lambda _: PercentileSketch.from_bytes(Sketch(1).to_bytes()), "type Sketch, not"),
        (lambda _: PercentileSketch(1), "0.01 means 1%"),
    ],
)
def test_bad_input_changes_nothing(call, complaint):
    sketch = sketch_of(1, "a")
    with pytest.raises(InputError, match=complaint):
        call(sketch)
    assert sketch == sketch_of(1, "a")


def test_other_accuracies_do_not_combine():
    with pytest.raises(IncompatibleError, match="accuracies differ"):
        PercentileSketch() + PercentileSketch(0.02)


@pytest.mark.parametrize("limit", ["MOST_GROUPS", "MOST_CELLS", "MOST_KEY_BYTES"])
def test_a_limit_is_refused_whole(limit, monkeypatch):
    monkeypatch.setattr(histograms, limit, 3)
    sketch = sketch_of([1] * 6, list("abcabc"))
    with pytest.raises(LimitError, match="coarser key"):
        sketch.update([1, 1], ["a", "d"])
    assert sketch.counts() == {"a": 2, "b": 2, "c": 2}


def test_threads_share_a_sketch():
    sketch, values = PercentileSketch(), np.random.default_rng(0).lognormal(size=(4, 20_000))
    keys = np.arange(20_000) % 500
    threads = [threading.Thread(target=sketch.update, args=(row, keys)) for row in values]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sketch == sketch_of(values.ravel(), np.tile(keys, 4))


def test_the_hash_table_is_a_counter():
    rng, tally, twin = np.random.default_rng(0), Tally(), collections.Counter()
    for size in (0, 10, 20_000):
        keys, amounts = rng.integers(0, 9000, size, np.uint64) << 40, rng.integers(-1, 3, size)
        tally.add(keys, amounts)
        for key, amount in zip(keys.tolist(), amounts.tolist(), strict=True):
            twin[key] += amount
    assert dict(zip(*tally.items(), strict=True)) == {
        k: total for k, total in twin.items() if total
    }
    assert tally.find(np.array([1, *twin], np.uint64)).tolist() == [-1, *twin.values()]


def test_the_golden_file_opens_and_is_as_documented():
    made = sketch_of([0.003, 0.003, 0, -2.5, 1e9], ["/checkout/cart"] * 3 + ["/", "/"])
    assert PercentileSketch.load(GOLDEN) == made
    header, (coded, text) = plain.split(GOLDEN.read_bytes())
    decoder, groups = plain_compact.Decoder(coded), header["groups"]
    assert pa.input_stream(pa.py_buffer(text), "zstd").read() == b"//checkout/cart"
    assert decoder.numbers(groups) == [1, 14]
    assert decoder.numbers(groups) == [1, 1]
    firsts, gaps = itertools.accumulate(decoder.signed(groups)), decoder.numbers(2)
    bins = [[first, first + gap + 1] for first, gap in zip(firsts, gaps, strict=True)]
    low, middle, high = (1 + int(37 * (np.log2(size) + 1074)) for size in (0.003, 2.5, 1e9))
    assert bins == [[-middle, high], [0, low]]
    assert list(itertools.accumulate(decoder.signed(4))) == [1, 1, 1, 2]
    assert (header["per_octave"], header["fractions"]) == (37, 3)


@pytest.mark.parametrize(
    "change",
    [{"accuracy": 0.02}, {"accuracy": "1"}, {"groups": 3}, {"groups": -1}, {"fractions": 0.5}],
)
def test_the_header_is_checked(change):
    header, frames = plain.split(GOLDEN.read_bytes())
    with pytest.raises(DamagedError):
        PercentileSketch.from_bytes(plain.join(header | change, frames, version=3))
