"""Each paper's inequality, on the signals that it is meant for and those that strain it."""

import functools
import itertools
import math

import numpy as np
import pytest

from sparsense import Sketch, transforms
from sparsense.schemes import Chaining, CormodeMuthukrishnan, Iwen, Primes
from sparsense.schemes.papers._las_vegas import LasVegasDesign
from tests.schemes import signals
from tests.schemes.cases import FOR_ALL, PAPERS, Altered, over
from tests.schemes.signals import Signal

N, K, EPS = 2**13, 4, 0.5
FAMILIES = {
    "sparse": signals.sparse,
    "power-law": signals.power_law,
    "consecutive": signals.consecutive,
    "spikes-in-noise": functools.partial(signals.spikes_in_noise, noisy_keys=2000),
}
families = pytest.mark.parametrize("family", FAMILIES)


def assert_holds(bounds, scheme, family, loudness=1, count=2):
    """Check an answer against its bounds, and that they are tight enough to refuse an empty one.

    Bounds in ℓ1 say nothing until the K largest entries are far louder than a long tail.
    """
    for seed in range(count):
        signal = FAMILIES[family](np.random.default_rng(seed), N, K)
        signal.values[:K] *= loudness
        recovery = signal.sketched(K, N, scheme, seed).recover()
        assert all(bounds(signal, recovery))
        assert not all(bounds(signal, recovery.top(0)))


@families
@over([s for s in PAPERS if isinstance(s, CormodeMuthukrishnan) and s not in FOR_ALL])
def test_cormode_muthukrishnan_l2_l2(scheme, family):
    def bounds(signal, recovery):
        tail = signal.tail(K) ** 2
        yield len(recovery) <= 2 * K
        yield signal.error(recovery) ** 2 <= (1 + EPS) * tail
        yield np.all((recovery.values - signal.at(recovery.keys)) ** 2 <= EPS / K * tail)

    assert_holds(bounds, scheme, family)


@families
@over([*(s for s in PAPERS if isinstance(s, Iwen)), Primes(variant="compressible")])
def test_iwen_l2_l1(scheme, family):
    def bounds(signal, recovery):
        bound = EPS * signal.tail(int(K / EPS), 1) / K
        yield len(recovery) <= 2 * K
        yield signal.error(recovery) <= signal.tail(K) + 22 * bound * math.sqrt(K)
        yield np.all(np.abs(recovery.values - signal.at(recovery.keys)) <= bound + 1e-12)
        yield np.all(np.abs(signal.missed(recovery)) <= 4 * bound)

    assert_holds(bounds, scheme, family, 40 if family == "spikes-in-noise" else 1, count=1)


@families
@over([Chaining(), Chaining(sizing="proven")])
def test_chaining_l1_l1(scheme, family):
    def bounds(signal, recovery):
        """The paper gives no C, so this takes 1."""
        yield signal.error(recovery, 1) <= (1 + math.log(K)) * signal.tail(K, 1)

    assert_holds(bounds, scheme, family, 40 if family == "spikes-in-noise" else 1)


@pytest.mark.parametrize("size", [(2**20, 20), (2**32, 100)], ids=str)
@over([CormodeMuthukrishnan(), Chaining(), Iwen()])
def test_practical_sizes_meet_the_common_target(scheme, size):
    n, k = size
    for seed, family in enumerate(FAMILIES.values()):
        signal = family(np.random.default_rng(seed), n, k)
        recovery = signal.sketched(k, n, scheme, seed).recover().top(k)
        assert signal.error(recovery) ** 2 <= 1.5 * signal.tail(k) ** 2


@over(
    [
        CormodeMuthukrishnan(variant="explicit", p=0.25),
        CormodeMuthukrishnan(variant="las-vegas", p=0.25),
        Primes(variant="two-groupings"),
    ]
)
def test_compressible_signals_are_within_the_worst_of_their_class(scheme):
    n, k, rng = 1000, 2, np.random.default_rng(0)
    envelope = np.arange(1.0, n + 1) ** -4
    worst = envelope[k:] @ envelope[k:]
    empty = Sketch(k, n=n, scheme=scheme)
    for keys, factors in itertools.product(
        (np.arange(n), rng.permutation(n)),
        (np.ones(n), rng.choice([-1, 1], n), rng.uniform(-1, 1, n), np.arange(n) < k),
    ):
        signal, sketch = Signal(keys, envelope * factors), empty.empty_like()
        sketch.update(*signal)
        assert signal.error(sketch.recover()) ** 2 <= signal.tail(k) ** 2 + EPS * worst


@over(FOR_ALL)
def test_every_support_at_a_tiny_n(scheme):
    n = 12
    empty = Sketch(2, n=n, scheme=scheme)
    for keys, sign in itertools.product(itertools.combinations(range(n), 2), (1, -1)):
        sketch = empty.empty_like()
        sketch.update(keys, [1, sign])
        recovery = sketch.recover()
        assert recovery.exact
        assert recovery.to_dict() == {keys[0]: 1, keys[1]: sign}


@pytest.mark.parametrize(
    "scheme",
    [
        Altered(Primes(), {"first": 7, "depth": 5}),
        Altered(CormodeMuthukrishnan(variant="explicit"), {"prime": 7, "blocks": 5}),
    ],
)
def test_every_support_where_keys_share_buckets(scheme):
    """At a tiny n the smallest design has a bucket for each key, so these force overlaps."""
    n = 36
    empty = Sketch(2, n=n, scheme=scheme)
    assert most_shared(empty._design) == 1
    for keys in itertools.combinations(range(n), 2):
        sketch = empty.empty_like()
        sketch.update(keys, [1, -1])
        assert sketch.recover().to_dict() == {keys[0]: 1, keys[1]: -1}


def most_shared(design):
    homes = design.tables[0].locate(np.arange(design.n, dtype=np.uint64)) // 2
    shared = (homes[:, None] == homes).sum(axis=2)
    return shared[~np.eye(design.n, dtype=bool)].max()


@over([scheme for scheme in FOR_ALL if scheme != Primes(variant="two-groupings")])
def test_any_crowd_leaves_a_key_alone_in_most_partitions(scheme):
    design = scheme._resolve(1, 600, 0)
    assert 2 * design.crowd * most_shared(design) < design.tables[0].depth


def test_the_las_vegas_check_rejects_bad_draws():
    drafts = [LasVegasDesign.sized(1, 60, seed, 1) for seed in range(30)]
    assert [draft.overlap() for draft in drafts] == [*map(most_shared, drafts)]
    designs = [draft.certified() for draft in drafts]
    assert any(design.attempt for design in designs)
    assert all(2 * most_shared(design) < design.depth for design in designs)


def test_primes_is_exact_at_a_million_keys():
    n, k, rng = 2**20, 20, np.random.default_rng(0)
    colliding = Signal(103 * 107 * np.arange(k), np.ones(k))
    for signal in (signals.sparse(rng, n, k), signals.consecutive(rng, n, k), colliding):
        recovery = signal.sketched(k, n, "primes").recover()
        assert recovery.exact
        assert signal.error(recovery) == 0


@pytest.mark.parametrize(
    ("variant", "n", "k", "share"),
    [("bit-tests", 2**20, 20, 0.01), ("bit-tests", 2**32, 100, 0.01), ("estimate-all", N, 20, 0.1)],
)
def test_garbage_in_the_counters(variant, n, k, share):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        signal = signals.sparse(rng, n, k)
        sketch = signal.sketched(k, n, CormodeMuthukrishnan(variant=variant), seed)
        recovery = signals.corrupted(rng, sketch, share).recover()
        assert signal.error(recovery) == 0
        assert not recovery.exact


def test_noise_as_large_as_the_tail_on_the_counters():
    rng = np.random.default_rng(0)
    signal = signals.power_law(rng, N, K)
    sketch = signal.sketched(K, N, CormodeMuthukrishnan())
    noise = rng.normal(size=len(sketch.measurements))
    noise *= signal.tail(K) / np.linalg.norm(noise)
    recovery = sketch.with_measurements(sketch.measurements + noise).recover()
    assert signal.error(recovery) ** 2 <= (1 + 2 * EPS) * signal.tail(K) ** 2


@pytest.mark.parametrize("transform", [transforms.dct, transforms.wavelet])
def test_the_best_terms_in_any_orthonormal_basis(transform):
    basis, k = transform(N), 10
    terms = signals.power_law(np.random.default_rng(0), N, k)
    signal = basis.H @ np.bincount(terms.keys, terms.values, N)
    design = Sketch(k, n=N, scheme="cormode-muthukrishnan")
    recovery = design.with_measurements((design.operator() @ basis) @ signal).recover().top(k)
    error = np.linalg.norm(signal - basis.H @ recovery.to_dense())
    assert error**2 <= (1 + EPS) * terms.tail(k) ** 2
