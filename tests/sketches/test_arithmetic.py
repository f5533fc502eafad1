"""Combining sketches, and what a recovery says afterwards."""

import copy
import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import Sketch
from sparsense.errors import IncompatibleError, InputError

UPDATES = st.dictionaries(st.integers(-(2**63), 2**63 - 1), st.integers(-(10**9), 10**9))


def sketch_of(totals, **options):
    sketch = Sketch(10, **options)
    sketch.update(totals.keys(), totals.values())
    return sketch


@settings(max_examples=40)
@given(UPDATES, UPDATES, st.integers(-5, 5))
def test_linearity(first, second, factor):
    both = {key: factor * first.get(key, 0) - second.get(key, 0) for key in first | second}
    a, b = sketch_of(first), sketch_of(second)
    assert factor * a - b == a * np.float64(factor) + -b == sketch_of(both)
    assert (a, b) == (sketch_of(first), sketch_of(second))


def test_results_share_nothing_with_their_operands():
    sketch = sketch_of({1: 2})
    for other in (sum([sketch]), copy.copy(sketch), copy.deepcopy(sketch), 1 * sketch):
        other.update(5)
    sketch.measurements[:] = 9
    assert sketch == sketch_of({1: 2})
    assert sketch != sketch_of({1: 3})
    assert Sketch(10) != Sketch(10, seed=1)


def test_fractional_arithmetic_stays_exact_within_rounding():
    sketch = sketch_of({1: 0.1, 2: 1e6})
    recovery = (0.1 * sketch + 0.2 * sketch - 0.3 * sketch + sketch_of({3: 0.5})).recover()
    assert recovery.exact
    assert recovery.to_dict() == pytest.approx({3: 0.5})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seed": 7}, r"seeds differ \(0 and 7\)"),
        ({"k": 11}, r"sizes k differ \(10 and 11\)"),
        ({"keys": "uint"}, r"key types differ \(int and uint\)"),
        ({"n": 2**40}, r"key ranges n differ \(None and 1099511627776\)"),
        ({"scheme": "chaining"}, r"schemes differ \(peeling and chaining\)"),
    ],
)
def test_different_designs_refuse_to_combine(options, cause):
    other = Sketch(**{"k": 10, **options})
    with pytest.raises(IncompatibleError, match="cannot add.*" + cause):
        Sketch(10) + other
    with pytest.raises(IncompatibleError, match="cannot subtract.*" + cause):
        Sketch(10) - other


def test_bad_operands():
    with pytest.raises(InputError, match="nan"):
        Sketch(1) * np.nan
    with pytest.raises(TypeError):
        Sketch(1) + 1
    with pytest.raises(TypeError):
        Sketch(1) * Sketch(1)


def test_an_empty_sketch():
    sketch = Sketch(1, keys="text")
    recovery = sketch.recover()
    assert (recovery.to_dict(), recovery.exact, recovery.floor) == ({}, True, 0)
    assert (recovery.to_arrow().num_rows, sketch.norm(), sketch.estimate("a")) == (0, 0, 0)


def test_top_clears_exact_and_raises_the_floor():
    recovery = sketch_of({1: 5, 2: -9, 3: 2}).recover()
    assert recovery.top(3).exact
    top = recovery.top(1)
    assert (top.to_dict(), top.exact, top.floor) == ({2: -9}, False, 5)
    assert top.to_arrow().to_pylist() == [{"key": 2, "named": True, "value": -9, "stderr": 0}]
    with pytest.raises(dataclasses.FrozenInstanceError):
        top.exact = True


def test_without_stderr_the_floor_still_covers_dropped_entries():
    totals = {key: 10**6 // key**3 for key in range(1, 90)}
    recovery = sketch_of(totals, scheme="chaining").recover()
    assert np.isnan(recovery.stderr).all()
    assert totals[2] <= recovery.top(1).floor < totals[1]


def test_estimates_follow_updates():
    sketch = sketch_of({1: 5, 2: -9})
    assert sketch.estimate([2, 7, 1]).tolist() == [-9, 0, 5]
    sketch.update(7, 3)
    assert sketch.estimate(7) == 3


def test_the_operator_is_the_sketch_and_has_an_adjoint():
    rng = np.random.default_rng(0)
    sketch = Sketch(10, n=3000)
    x = rng.integers(-9, 9, 3000)
    sketch.update_vector(x)
    A, y = sketch.operator(), rng.normal(size=len(sketch.measurements))
    assert np.array_equal(A @ x, sketch.measurements)
    assert np.array_equal(A @ (1j * x), 1j * sketch.measurements)
    assert (A @ x) @ y == pytest.approx(x @ (A.T @ y), rel=1e-10)


def test_declared_error_widens_the_answer_and_rules_out_exact():
    truth = {1: 1000, 2: -400, 3: 4}
    sketch = sketch_of(truth)
    assert sketch.with_measurements(sketch.measurements).recover().exact
    # The worst error looks like a signal: it hides key 3 and shifts key 1.
    for wrong in ({1: 1000, 2: -400}, {1: 995, 2: -400, 3: 4}):
        measured = sketch.with_measurements(sketch_of(wrong).measurements, error=5)
        recovery = Sketch.from_bytes(measured.to_bytes()).recover()
        assert not recovery.exact
        assert recovery.floor >= 4
        assert abs(recovery.values[0] - 1000) <= 2 * recovery.stderr[0]


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [(lambda y: y[1:], 0, "counters"), (lambda y: y + np.nan, 0, "NaN"), (abs, -1, "at least 0")],
)
def test_bad_measurements(change, error, cause):
    with pytest.raises(InputError, match=cause):
        Sketch(1).with_measurements(change(Sketch(1).measurements), error)


def urls(numbers):
    return np.char.add("https://example.org/page/", np.asarray(numbers).astype(str))


def test_merging_stored_sketches_in_any_order_keeps_counters_and_heavy_names():
    rng = np.random.default_rng(0)
    # Key 0 has just over 1/1000 of the weight, all in the first part, where it is the lightest.
    parts = [(np.append(np.zeros(60, int), np.arange(1, 31)), np.append(np.ones(60), [99] * 30))]
    for start in (10_000, 20_000, 30_000):
        parts.append((start + rng.permutation(1500), rng.choice([-12, 12], 1500)))
    stored = []
    for numbers, weights in parts:
        sketch = Sketch(100, keys="text")
        sketch.update(urls(numbers), weights)
        stored.append(sketch.to_bytes())
    numbers, weights = map(np.concatenate, zip(*parts, strict=True))
    assert 1 / 1000 < 60 / np.abs(weights).sum() < 1 / 900
    whole = Sketch(100, keys="text")
    whole.update(urls(numbers), weights)
    probe = Sketch(100, keys="text")
    probe.update(urls(range(31)))
    for order in itertools.permutations(stored):
        merged = sum(map(Sketch.from_bytes, order))
        assert merged == whole
        assert merged.with_measurements(probe.measurements).recover().named.all()


def test_a_key_whose_weights_nearly_cancel_keeps_its_name():
    sketch = Sketch(10, keys="text")
    crowd = urls(range(1, 3000))
    sketch.update([*urls([0, 0]), *crowd, *crowd], [1000, -999, *[5] * 2999, *[-5] * 2999])
    assert sketch.recover().to_dict() == {urls([0])[0]: 1}


def test_a_second_pass_names_what_the_table_lost():
    old, new = Sketch(10, keys="text"), Sketch(10, keys="text")
    keys = urls(range(5000))
    old.update(keys, np.arange(5000))
    new.update(keys, np.arange(5000) + (np.arange(5000) < 2))
    recovery = (new - old).recover()
    assert not recovery.named.any()
    assert all(len(key) == 17 and key.startswith("#") for key in recovery.keys)
    named = recovery.with_names(keys[1:]).with_names(keys[:1])
    assert (named.to_dict(), named.exact) == ({keys[0]: 1, keys[1]: 1}, True)
    assert named.named.all()
