"""The places where a paper, read as printed, gives a wrong answer."""

import numpy as np
import pytest

from sparsense.errors import InputError
from sparsense.schemes import Chaining, CormodeMuthukrishnan, Iwen, Primes
from sparsense.schemes._partitions import signed_totals
from sparsense.schemes._sieve import primes_from
from sparsense.schemes.algebraic import Polynomials, Residues
from sparsense.schemes.hashed import Bernoulli, Hashed
from tests.schemes import signals
from tests.schemes.cases import Altered, over
from tests.schemes.signals import Signal


def words(*keys):
    return np.array(keys, np.uint64)


def measured(table, keys, values):
    counters = np.zeros(table.size)
    table.add(counters, words(*keys), np.array(values, float))
    return counters


def test_three_keys_can_measure_like_a_fourth_in_one_bucket():
    bucket = Hashed(depth=1, buckets=1, bits=2, seed=0, purpose="")
    assert np.array_equal(measured(bucket, [0, 1, 2], [-1, 1, 1]), measured(bucket, [3], [1]))
    signal = Signal(np.arange(3), np.array([-1.0, 1, 1]))
    for seed in range(40):
        cramped = Altered(CormodeMuthukrishnan(), {"find_buckets": 2, "find_depth": 40})
        assert signal.error(signal.sketched(3, 4, cramped, seed).recover()) == 0


def test_empty_buckets_foreign_keys_and_keys_past_n_are_not_read():
    table = Residues(first=5, depth=1, bits=4)
    assert len(table.read(np.zeros(table.size), 16, 0.0)[1]) == 0
    counters = measured(table, [13], [2])
    assert list(table.read(counters, 14, 0.0)[1]) == [13]
    assert len(table.read(counters, 13, 0.0)[1]) == 0
    assert len(table.read(np.roll(counters, 5), 16, 0.0)[1]) == 0


def test_a_tied_bit_reads_as_zero():
    table = Residues(first=2, depth=1, bits=3)
    assert list(table.read(measured(table, [5, 7], [1, 1]), 8, 0.0)[1]) == [5]


def test_huge_spikes_keep_the_bound_on_values_but_not_on_squares():
    rng, k = np.random.default_rng(0), 5
    signal = signals.spikes_in_noise(rng, 2**16, k, 20_000)
    signal.values[:k] *= 1e4
    recovery = signal.sketched(k, 2**16, CormodeMuthukrishnan(sizing="proven")).recover().top(k)
    truth, bound = signal.at(recovery.keys), 0.5 / k * signal.tail(k) ** 2
    assert np.max((recovery.values - truth) ** 2) <= bound
    assert np.max(np.abs(recovery.values**2 - truth**2)) > bound


def test_twice_k_terms_absorb_a_wrong_choice_of_k():
    rng, k, eps = np.random.default_rng(0), 10, 0.02
    signal = signals.spikes_in_noise(rng, 2**16, 2 * k, 20_000)
    signal.values[:k] *= 1.02
    recovery = signal.sketched(k, 2**16, CormodeMuthukrishnan(eps=eps)).recover()
    assert len(recovery) == 2 * k
    assert signal.error(recovery) ** 2 <= (1 + eps) * signal.tail(k) ** 2


def test_corruption_aimed_at_a_key_hides_it_but_is_never_exact():
    sketch = Signal([5, 6], [1, 1]).sketched(20, 2**20, "cormode-muthukrishnan")
    aimed = Signal([5], [1]).sketched(20, 2**20, "cormode-muthukrishnan").measurements != 0
    aimed[-65:] = False
    assert aimed.mean() < 0.01
    recovery = sketch.with_measurements(np.where(aimed, 0, sketch.measurements)).recover()
    assert (recovery.to_dict(), recovery.exact) == ({6: 1}, False)


def test_chaining_has_trials_in_its_first_pass_and_a_spike_in_its_last():
    design = Chaining()._resolve(20, 2**20, 0)
    assert [table.depth for table in design.tables[:-1]] == [3, 6, 9, 12, 15, 18]
    assert [table.buckets for table in design.tables[:-1]] == [160, 80, 40, 20, 16, 16]
    assert design._quotas() == [20, 10, 5, 3, 2, 1]


def test_a_vote_of_nine_tenths_fails_in_small_tables_where_a_majority_does_not():
    def failures(tenths):
        scheme = Altered(Chaining(), {"trials": 20, "tenths": tenths})
        trials = (signals.sparse(np.random.default_rng(seed), 2**20, 20) for seed in range(6))
        return sum(not signal.sketched(20, 2**20, scheme).recover().exact for signal in trials)

    assert failures(5) == 0
    assert failures(9) >= 3


def test_later_passes_correct_the_first():
    signal = signals.sparse(np.random.default_rng(0), 2**20, 3)
    sketch = signal.sketched(20, 2**20, "chaining")
    first_pass = sketch._design.tables[0].size
    misleading = Signal([signal.keys[0], 77], [5, 9]).sketched(20, 2**20, "chaining")
    y = sketch.measurements
    y[:first_pass] += misleading.measurements[:first_pass]
    assert signal.error(sketch.with_measurements(y).recover()) == 0


def test_iwen_rounds_eps_down_and_finds_the_least_field():
    design = Iwen(sizing="proven")._resolve(20, 2**20, 0)
    assert design == Iwen(sizing="proven", eps=0.9)._resolve(20, 2**20, 0)
    assert design.find_buckets == 1031
    assert Iwen(sizing="proven")._resolve(100, 2**32, 0).find_buckets == 5623
    third = Iwen(variant="deterministic", eps=1 / 3)._resolve(1, 2**20, 0)
    assert third.crowd == 6


def test_iwen_splits_the_chance_of_failure_between_its_phases():
    design = Iwen(sizing="proven", failure=0.02)._resolve(20, 2**20, 0)
    assert (design.find_depth, design.estimate_depth) == (11, 418)
    assert design.find_depth == np.ceil(7 / 6 * np.log(2 * 40 / 0.01))
    assert design.estimate_depth == np.ceil(28.56 * np.log(2 * 11 * 1031 / 0.01))


def test_blocks_cover_every_key_repeat_and_differ_between_the_phases():
    estimator, finder, _ = Iwen(sizing="proven")._resolve(1, 900, 0).tables
    every = np.arange(900, dtype=np.uint64)
    assert (estimator.locate(every) // 2 // estimator.prime == np.arange(estimator.depth)).all()
    points = [
        table.locate(words(table.prime))[0] // 2 % table.prime for table in (estimator, finder)
    ]
    assert len(set(points[0])) < estimator.depth
    assert list(points[0][: finder.depth]) != list(points[1])


def test_a_key_in_no_row_is_estimated_as_zero():
    table = Bernoulli(depth=1, buckets=50, seed=0, purpose="")
    every = np.arange(200, dtype=np.uint64)
    uncovered = table.locate(every)[:, 0] < 0
    assert 40 < uncovered.sum() < 110
    assert np.array_equal(table.medians(signed_totals(np.ones(50)), every), ~uncovered)


def test_bernoulli_rows_hold_keys_independently():
    table, count = Bernoulli(depth=3, buckets=4, seed=0, purpose=""), 40_000
    member = np.zeros((count, table.rows + 1))
    np.add.at(member, (np.arange(count)[:, None], table.locate(words(*range(count))) >> 1), 1)
    member = member[:, :-1]
    assert member.max() == 1
    assert member.mean(axis=0) == pytest.approx(1 - np.exp(-1 / 4), abs=0.01)
    assert np.corrcoef(member.T) == pytest.approx(np.eye(table.rows), abs=0.025)


def test_hashes_of_four_keys_are_independent():
    """These keys are a parallelogram, on which any linear hash is dependent."""
    table = Hashed(depth=16_000, buckets=2, signed=True, seed=0, purpose="")
    places = table.locate(words(0, 1, 2**60, 2**60 + 1)), table.locate(words(0, 1, 2, 3))
    for four in places:
        counts = np.bincount(4 ** np.arange(4) @ (four % 4), minlength=256)
        assert np.sum((counts - 62.5) ** 2 / 62.5) < 340  # χ² with 255 degrees of freedom.


def test_a_signal_that_defeats_a_small_field_does_not_defeat_practical_iwen():
    """Two cosets of the constants put +1 and -1 in every bucket of every block."""
    signal = Signal(np.arange(22), np.repeat([1.0, -1], 11))
    assert not measured(Polynomials(prime=11, depth=11, n=2**20), *signal).any()
    for seed in range(5):
        assert signal.error(signal.sketched(22, 2**20, "iwen", seed).recover()) == 0


@over([Iwen(), Iwen(variant="rows"), Iwen(variant="estimate-all")])
def test_a_one_signed_tail_does_not_bias_practical_iwen(scheme):
    signal = Signal(np.arange(5000), np.append(np.full(5, 500.0), np.ones(4995)))
    recovery = signal.sketched(5, 5000, scheme).recover()
    assert sorted(recovery.keys) == [0, 1, 2, 3, 4]
    assert abs(recovery.values.mean() - 500) < 10  # Each bucket holds 62 of the tail.


def test_a_null_vector_of_every_prime_group_is_not_called_exact():
    """The coefficients of Π(1 − z^p) sum to zero in every group. Two such blind the bit tests."""
    n, null = 2**24, np.ones(1)
    table = Primes()._resolve(1, n, 0).tables[0]
    for prime in primes_from(table.first, table.depth):
        null = np.pad(null, (0, prime)) - np.pad(null, (prime, 0))
    keys = np.flatnonzero(null)
    signal = Signal(
        np.append(n - 1, (keys[:, None] << 12) + keys),
        np.append(5, np.outer(null[keys], null[keys])),
    )
    assert np.array_equal(measured(table, *signal), measured(table, [n - 1], [5]))
    recovery = signal.sketched(1, n, "primes").recover()
    assert recovery.to_dict() == {n - 1: 5}
    assert not recovery.exact
    assert np.abs(signal.missed(recovery)).max() <= recovery.floor


def test_too_few_primes_lose_a_key_that_the_full_set_keeps():
    signal = Signal(np.array([0, 103, 107, 109]), np.array([1.0, -1, -1, -1]))
    few = signal.sketched(20, 2**20, Altered(Primes(), {"depth": 3})).recover()
    assert (0 in few.keys, few.exact) == (False, False)
    assert signal.error(signal.sketched(20, 2**20, "primes").recover()) == 0


def test_the_first_grouping_grows_as_p_nears_a_half():
    sizes = [Primes(variant="two-groupings", p=p)._resolve(2, 2**64, 0) for p in (0.1, 0.25, 0.4)]
    assert [design.find_first - 1 for design in sizes] == [4, 13, 3200]
    with pytest.raises(InputError, match=r"p must be a number from 0\.01 to 0\.49"):
        Primes(variant="two-groupings", p=0.5)


def test_the_second_grouping_isolates_every_candidate():
    estimator, finder, _ = Primes(variant="two-groupings", eps=1, p=0.1)._resolve(1, 900, 0).tables
    homes = estimator.locate(np.arange(900, dtype=np.uint64))
    shared = (homes[0] == homes[1:]).sum(axis=1).max()  # Only the keys' difference matters.
    assert shared >= 1
    assert finder.rows * shared < estimator.depth
