import pickle

import numpy as np
import pytest

from sparsense import EnergySketch, QuantileSketch, Sketch
from sparsense.errors import IncompatibleError, InputError, LimitError
from sparsense.schemes._sieve import primes_from
from tests.schemes.signals import Signal, profiles, rank_error

SHARES = np.linspace(0, 1, 21)
both = pytest.mark.parametrize("kind", [EnergySketch, QuantileSketch])


def filled(sketch, keys, weights=1):
    sketch.update(keys, weights)
    return sketch


@pytest.mark.parametrize(("n", "eps"), [(5000, 0.25), (10**6, 0.25), (2**32, 0.25), (2**22, 0.1)])
def test_energy_quantiles_are_within_eps(n, eps):
    """Squaring an interval's plain sum would find no energy in the alternating signal."""
    for seed, signal in enumerate(profiles(np.random.default_rng(0), n, 3000).values()):
        keys = filled(EnergySketch(n, eps, seed), *signal).quantile(SHARES)
        assert rank_error(signal, signal.values**2, SHARES, keys).max() <= eps / 2
        assert keys.max() < n


@pytest.mark.parametrize(("n", "eps"), [(5000, 1), (10**6, 0.25), (2**32, 0.5), (2**18, 0.05)])
def test_weight_quantiles_are_within_eps(n, eps):
    for signal in profiles(np.random.default_rng(0), n, 3000).values():
        weights = np.abs(signal.values)
        keys = filled(QuantileSketch(n, eps), signal.keys, weights).quantile(SHARES)
        assert rank_error(signal, weights, SHARES, keys).max() <= eps / 2
        assert keys.max() < n


def test_every_pair_of_keys_at_a_tiny_n():
    n, eps = 40, 0.5
    empty = QuantileSketch(n, eps)
    assert empty._layout.groupings
    for keys in np.transpose(np.triu_indices(n, 1)):
        signal = Signal(keys, np.array([2.0, 1]))
        found = filled(empty.empty_like(), *signal).quantile(SHARES)
        assert rank_error(signal, signal.values, SHARES, found).max() <= eps / 2


def test_keys_chosen_to_share_prime_groups():
    n, eps = 2**20, 0.5
    sketch = QuantileSketch(n, eps)
    grouping = sketch._layout.groupings[-1]
    primes = primes_from(grouping.first, grouping.depth)
    for direction in (1, -1):
        keys = n // 2 + direction * np.unique(np.append(0, primes[:-1] * primes[1:]))
        signal = Signal(keys, np.ones(len(keys)))
        found = filled(sketch.empty_like(), *signal).quantile(SHARES)
        assert rank_error(signal, signal.values, SHARES, found).max() <= eps / 2


@both
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_one_dominant_key_is_the_median(kind, scale):
    sketch = filled(kind(10**6), [3, 777_777, 999_999], scale * np.array([1, 100, 1]))
    median = sketch.quantile()
    assert (median, type(median)) == (777_777, int)


@both
@pytest.mark.parametrize("n", [1, 2, 3, 33])
def test_tiny_ranges_are_exact(kind, n):
    sketch = filled(kind(n), np.arange(n))
    assert sketch.quantile((np.arange(n) + 0.5) / n).tolist() == list(range(n))
    assert sketch.quantile([0, 1]).tolist() == [0, n - 1]


@pytest.mark.parametrize(("kind", "eps"), [(EnergySketch, 0.25), (QuantileSketch, 1)])
def test_negative_and_huge_keys_keep_their_order(kind, eps):
    keys = [-(2**63), -5, 0, 2**63 - 1]
    assert filled(kind(None, eps), keys).quantile([0.1, 0.4, 0.6, 0.9]).tolist() == keys
    assert filled(kind(2**64, eps), [1, 2**64 - 1], [1, 9]).quantile() == 2**64 - 1


@both
def test_arithmetic_and_storage(kind, tmp_path):
    n, rng = 10**6, np.random.default_rng(0)
    keys, weights = rng.integers(n, size=500), rng.integers(1, 9, 500)
    old = filled(kind(n), keys, weights)
    new = filled(filled(kind(n), keys, weights), 123_456, 2)
    assert new - old == 2 * filled(kind(n), 123_456)
    assert (new - old).quantile([0, 0.5, 1]).tolist() == [123_456] * 3
    assert sum([old, old]) == filled(kind(n), keys, 2 * weights)
    new.save(tmp_path / "new.sps")
    assert kind.load(tmp_path / "new.sps") == pickle.loads(pickle.dumps(new)) == new
    with pytest.raises(InputError, match=kind.__name__):
        Sketch.load(tmp_path / "new.sps")
    with pytest.raises(IncompatibleError, match="eps"):
        old + kind(n, 0.5)


@both
def test_nothing_but_rounding_residue_has_no_quantiles(kind):
    sketch = kind(10**6)
    for weight in (0, 0.1, 0.2, -0.3):
        sketch.update(5, weight)
    for empty in (sketch, sketch.empty_like()):
        with pytest.raises(InputError, match="total is zero"):
            empty.quantile()


def test_a_negative_total_is_refused():
    with pytest.raises(InputError, match=r"negative.*EnergySketch"):
        filled(QuantileSketch(10**6), [1, 2], [5, -1]).quantile()


@both
def test_bad_arguments(kind):
    sketch = filled(kind(10), 3)
    for q in (50, -0.1, float("nan"), "half", [[0.5]], [0.5, [0.5]], None):
        with pytest.raises(InputError, match="a quantile must be"):
            sketch.quantile(q)
    for arguments in ((0,), (2**64 + 1,), (10, 0), (10, 2), (10.0,)):
        with pytest.raises(InputError, match="must be"):
            kind(*arguments)
    with pytest.raises(LimitError, match="larger eps"):
        kind(2**40, 0.001)
