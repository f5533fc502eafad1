"""What every scheme must do, the default included."""

import pickle

import numpy as np
import pytest

from sparsense import Sketch
from tests.schemes import signals
from tests.schemes.cases import ANY_N, DEFAULTS, EVERY, SEEDLESS, over, variant
from tests.schemes.signals import Signal

N, K = 700, 3


def dense(signal):
    x = np.zeros(N)
    x[signal.keys] = signal.values
    return x


def whole_numbers(rng, count):
    return Signal(rng.choice(N, count, replace=False), rng.integers(-99, 100, count) + 0.0)


@over(EVERY)
def test_sketches_are_linear(scheme):
    rng = np.random.default_rng(0)
    first, second = whole_numbers(rng, 50), whole_numbers(rng, 80)
    both = Sketch(K, n=N, scheme=scheme)
    both.update_vector(3 * dense(first) - dense(second))
    assert 3 * first.sketched(K, N, scheme) - second.sketched(K, N, scheme) == both


@over(EVERY)
def test_storage_keeps_design_and_answer(scheme):
    signal = whole_numbers(np.random.default_rng(1), K)
    sketch = signal.sketched(K, N, scheme, seed=2**64 - 1)
    copy = pickle.loads(pickle.dumps(sketch))
    assert copy == sketch
    assert signal.error(copy.recover()) == 0
    copy.update(signal.keys, -signal.values)
    assert not copy.measurements.any()


@over(EVERY)
def test_the_operator_gives_the_measurements_and_has_an_adjoint(scheme):
    rng = np.random.default_rng(2)
    signal = whole_numbers(rng, 40)
    sketch = signal.sketched(K, N, scheme)
    matrix = sketch.operator()
    assert np.array_equal(matrix @ dense(signal), sketch.measurements)
    y = rng.integers(-9, 10, matrix.shape[0])
    assert matrix.rmatvec(y) @ dense(signal) == pytest.approx(y @ sketch.measurements, rel=1e-12)
    assert set(matrix @ np.eye(N)[N - 1]) <= {-1, 0, 1}


@over(DEFAULTS)
def test_rounding_that_dwarfs_the_counters_shows_in_the_floor(scheme):
    sketch = Sketch(K, n=N, scheme=scheme)
    for key, weight in (3, 1e200), (3, -1e200), (5, 1):
        sketch.update(key, weight)
    assert 1 < sketch.recover().floor < 1e190
    assert np.isfinite([sketch.norm(), sketch.estimate(5)]).all()


@over(EVERY)
@pytest.mark.parametrize("scale", [1, 0.1, 1e-200, 1e200])
def test_sparse_signals_come_back_exactly(scheme, scale):
    rng = np.random.default_rng(3)
    keys = np.array([0, N - 1, rng.integers(1, N - 1)])
    signal = Signal(keys, scale * np.array([7, -1, 1000]))
    sketch = signal.sketched(K, N, scheme)
    recovery = sketch.recover()
    assert recovery.exact
    assert recovery.to_dict() == pytest.approx(dict(zip(*signal, strict=True)), rel=1e-9, abs=0)
    assert recovery.floor <= 1e-9 * scale
    assert sketch.estimate(np.arange(N)) == pytest.approx(dense(signal), abs=1e-9 * scale)
    assert sketch.norm() / scale == pytest.approx(np.linalg.norm(signal.values / scale))


@over(EVERY)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (2, 2), (3, 5), (9, 1)])
def test_tiny_and_empty_sketches(scheme, n, k):
    sketch = Sketch(k, n=n, scheme=scheme)
    empty = sketch.recover()
    assert (empty.exact, len(empty), empty.floor, sketch.norm()) == (True, 0, 0, 0)
    truth = {n - 1 - index: index - 2.5 for index in range(min(n, k))}
    sketch.update(list(truth), list(truth.values()))
    assert sketch.recover().exact
    assert sketch.recover().to_dict() == truth


@over(ANY_N)
def test_keys_of_all_64_bits(scheme):
    for key_type, keys in (
        ("int", [-(2**63), -1]),
        ("uint", [2**64 - 1, 2**60 - 1]),
        ("text", ["tea", "a name too long to pack"]),
    ):
        sketch = Sketch(2, keys=key_type, scheme=scheme)
        sketch.update(keys, [-0.25, 3])
        recovery = sketch.recover()
        assert recovery.exact
        assert recovery.to_dict() == dict(zip(keys, [-0.25, 3], strict=True))
        if sketch._design.size > 10**6:  # One key type is enough for the dearest.
            break


@over(DEFAULTS)
def test_deletions_that_leave_rounding_residue(scheme):
    rng = np.random.default_rng(4)
    keys, weights = rng.choice(N, 300, replace=False), rng.normal(size=300)
    sketch = Signal(keys, weights).sketched(K, N, scheme)
    sketch.update(keys[:K:-1], -weights[:K:-1])
    sketch.update(keys[K], -weights[K])
    recovery = sketch.recover()
    assert recovery.exact
    assert Signal(keys[:K], weights[:K]).error(recovery) < 1e-12


def overloads(rng):
    """Loads from just past k to every key, with the patterns that sums of 0 and 1 can miss."""
    for count in (K + 1, 2 * K + 1, 5 * K, 60):
        yield signals.sparse(rng, N, count)
        yield signals.consecutive(rng, N, count)
    yield Signal(np.arange(0, N, 2), np.ones(N // 2))
    yield Signal(np.arange(512), np.array([(-1.0) ** key.bit_count() for key in range(512)]))
    yield Signal(np.arange(3), np.array([-1.0, 1, 1]))
    yield Signal(rng.choice(N, 200, replace=False), np.ceil(1000 / np.arange(1, 201)))


@over(EVERY)
def test_an_overloaded_sketch_is_honest(scheme):
    listed = 0
    for seed, signal in enumerate(overloads(np.random.default_rng(5))):
        recovery = signal.sketched(K, N, scheme, seed).recover()
        listed += np.count_nonzero(signal.at(recovery.keys))
        assert not recovery.exact or signal.error(recovery) == 0
        assert np.abs(signal.missed(recovery)).max(initial=0) <= recovery.floor
        errors = np.abs(recovery.values - signal.at(recovery.keys))
        assert np.all(errors[np.isnan(recovery.stderr)] <= recovery.floor)
        invented = signal.at(recovery.keys) == 0
        assert not (np.abs(recovery.values) > 3 * recovery.stderr)[invented].any()
    assert listed > K  # Saying nothing would be honest too.


@over(DEFAULTS)
def test_keys_that_share_their_commonest_bits_invent_nothing(scheme):
    rng = np.random.default_rng(6)
    keys = np.unique(np.bitwise_and.reduce(rng.integers(2**24, size=(2, 3000)))) | 1 << 24
    keys = keys[keys != 1 << 24]  # Every crowded bucket spells this one.
    assert len(Signal(keys, np.ones(len(keys))).sketched(K, 2**25, scheme).recover()) == 0


@over(DEFAULTS)
def test_the_norm_of_a_dense_signal(scheme):
    signal = signals.spikes_in_noise(np.random.default_rng(7), N, K, 600)
    expected = np.linalg.norm(signal.values)
    assert signal.sketched(K, N, scheme).norm() == pytest.approx(expected, rel=0.25)


@over([scheme for scheme in EVERY if variant(scheme) != "two-groupings"])
def test_declared_noise_is_covered(scheme):
    rng = np.random.default_rng(8)
    signal = Signal(rng.choice(N, K, replace=False), np.array([100.0, -90, 0.01]))
    sketch = signal.sketched(K, N, scheme)
    y = sketch.measurements
    recovery = sketch.with_measurements(y + rng.uniform(-1, 1, len(y)), error=1).recover()
    assert not recovery.exact
    assert list(recovery.keys) == list(signal.keys[:2])
    assert np.abs(recovery.values - signal.values[:2]).max() <= 2
    assert 0.01 <= recovery.floor < 90


@over(SEEDLESS)
def test_deterministic_schemes_ignore_the_seed(scheme):
    signal = signals.sparse(np.random.default_rng(9), N, K)
    assert signal.sketched(K, N, scheme, seed=1) == signal.sketched(K, N, scheme, seed=2)
