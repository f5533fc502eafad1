"""The default scheme: its kernels against a plain twin, and its answers against exact counts."""

from fractions import Fraction

import numpy as np
import pytest

from sparsense import Sketch
from tests.schemes.trials import (
    SPARSE,
    distinct_keys,
    is_right,
    recover,
    spikes_in_noise,
    truth_of,
    zipf_keys,
)
from tests.sketches import plain

WEIGHTS = {
    "ones": lambda count, rng: np.ones(count),
    "small": lambda count, rng: rng.integers(-40, 41, count),
    "largest staged": lambda count, rng: np.full(count, 32),
    "mostly small": lambda count, rng: rng.choice([1, -2, 3, 0.5, 999], count),
    "large": lambda count, rng: rng.integers(-(2**30), 2**30, count),
    "eighths": lambda count, rng: rng.integers(-999, 999, count) / 8,
}


@pytest.mark.parametrize("n", [2**16, 2**32, 2**64])
@pytest.mark.parametrize("count", [10, 300, 20_000])
def test_every_update_path_gives_the_plain_counters(n, count):
    rng = np.random.default_rng(count)
    keys = rng.integers(0, n, count, dtype=np.uint64)
    # One pass in Python's integers serves every kind of weight: each gets 64 bits of its own.
    columns = [make(count, rng) for make in WEIGHTS.values()]
    packed = sum((8 * c).astype(np.int64).astype(object) << 64 * i for i, c in enumerate(columns))
    expected = np.array(plain.counters(keys.tolist(), packed, k=1, n=n, seed=5), object)
    for weights in columns:
        low = (expected + 2**63) % 2**64 - 2**63
        expected = (expected - low) >> 64
        sketch = Sketch(1, keys="uint", n=n, seed=5)
        sketch.update(keys, weights)
        assert np.array_equal(8 * sketch.measurements, low.astype(float))


@pytest.mark.parametrize("family", SPARSE)
@pytest.mark.parametrize(
    ("k", "trials"), [(1, 100), (7, 100), (32, 200), (100, 100), (1000, 5), (10_000, 1)]
)
def test_k_keys_come_back_exactly(family, k, trials):
    exact = 0
    for seed in range(trials):
        keys, values = SPARSE[family](k, np.random.default_rng(seed))
        recovery = recover(keys, values, seed, k)
        assert not recovery.exact or is_right(recovery, keys, values)
        exact += recovery.exact
    assert exact >= 0.99 * trials


@pytest.mark.parametrize("family", SPARSE)
def test_exact_is_never_wrong_at_any_load(family):
    verdicts = set()
    for seed, count in enumerate(range(1, 400, 2)):
        keys, values = SPARSE[family](count, np.random.default_rng(seed))
        recovery = recover(keys, values, seed, k=5)
        assert recovery.exact == is_right(recovery, keys, values)
        verdicts.add(recovery.exact)
    assert verdicts == {True, False}


@pytest.mark.parametrize("fractional", [False, True])
def test_a_million_keys_inserted_and_deleted_leave_the_rest(fractional):
    rng = np.random.default_rng(0)
    keys = distinct_keys(1_000_100, rng)
    weights = rng.uniform(0.01, 100, len(keys)) if fractional else rng.integers(1, 100, len(keys))
    sketch = Sketch(100, keys="uint")
    sketch.update(keys, weights)
    gone = rng.permutation(np.arange(100, len(keys)))
    sketch.update(keys[gone], -weights[gone])
    recovery = sketch.recover()
    assert recovery.exact
    expected = dict(zip(keys[:100].tolist(), weights, strict=False))
    assert recovery.to_dict() == pytest.approx(expected, abs=1e-9)
    assert 0 < recovery.floor < 1e-5 if fractional else recovery.floor == 0


@pytest.mark.parametrize("batches", [1, 3000])
def test_rounding_that_always_leans_one_way_is_within_the_tolerance(batches):
    sketch = Sketch(1)
    for _ in range(batches):
        sketch.update(np.zeros(3_000_000 // batches, np.int64), 0.1)
    sketch.update([0, 1], [-300_000, 2.5])
    recovery = sketch.recover()
    assert recovery.exact
    assert recovery.to_dict() == pytest.approx({1: 2.5})
    residue = abs(sketch.estimate(0) - float(3_000_000 * Fraction(0.1) - 300_000))
    assert residue <= recovery.floor < 1e-3


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e12, 1e280])
def test_scale_does_not_matter(scale):
    keys, values = SPARSE["fractional"](100, np.random.default_rng(0))
    recovery = recover(keys, values * scale, 0)
    assert recovery.exact
    assert np.allclose(truth_of(recovery, keys, values)[0], recovery.values / scale, rtol=1e-9)


def test_whole_weights_are_exact_up_to_the_edge_and_honest_past_it():
    sketch = Sketch(5)
    sketch.update([1, 2, 3], [2**53 - 10, 1, -3])
    assert sketch.recover().to_dict() == {1: 2**53 - 10, 2: 1, 3: -3}
    assert sketch.recover().floor == 0
    sketch.update([1], 2**60)
    sketch.update([1], -(2**60))
    recovery = sketch.recover()
    assert abs(recovery.values[0] - (2**53 - 10)) <= 2 * recovery.stderr[0]
    assert recovery.floor > 3


def test_zipf_top_hundred_from_a_small_file():
    keys = zipf_keys(10_000_000)
    sketch = Sketch(100, keys="uint")
    sketch.update(keys)
    data = sketch.to_bytes()
    counts = np.bincount(keys[keys < 1000].astype(int))
    assert len(data) <= 80 * 1024
    found = Sketch.from_bytes(data).recover().keys
    assert np.isin(np.argsort(-counts)[:100].astype(np.uint64), found).sum() >= 99


def crowded(name):
    rng = np.random.default_rng(1)
    if name == "zipf":
        keys, counts = np.unique(zipf_keys(20_000), return_counts=True)
        return keys, counts.astype(float)
    if name == "flat":
        return np.arange(1000, dtype=np.uint64), rng.uniform(500, 1500, 1000)
    return spikes_in_noise(rng, {"spikes": 1.0, "faint spikes": 0.7}[name], tail=5000)


@pytest.mark.parametrize("name", ["zipf", "flat", "spikes", "faint spikes"])
def test_an_overloaded_sketch_is_honest(name):
    keys, values = crowded(name)
    covered = []
    for seed in range(100):
        recovery = recover(keys, values, seed)
        true, left_out = truth_of(recovery, keys, values)
        assert not recovery.exact
        assert (true != 0).all()
        assert left_out <= recovery.floor
        covered.extend(np.abs(recovery.values - true) <= 2 * recovery.stderr)
    assert 0.9 <= np.mean(covered) < 0.999


def test_a_far_too_small_sketch_lists_nothing_and_says_so():
    recovery = recover(np.arange(100_000, dtype=np.uint64), np.ones(100_000), 0, k=10)
    assert (len(recovery), recovery.exact) == (0, False)
    assert recovery.floor > 1


def test_estimates_and_norm_beside_exact_counts():
    keys, values = crowded("zipf")
    sketch = Sketch(100, keys="uint")
    sketch.update(keys, values)
    assert np.abs(sketch.estimate(keys) - values).max() <= sketch.recover().floor / 2
    assert sketch.norm() == pytest.approx(np.linalg.norm(values), rel=1e-3)
    flat = Sketch(100)
    flat.update(np.arange(40_000))
    assert flat.norm() == pytest.approx(200, rel=0.02)
