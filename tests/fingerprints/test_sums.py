"""Power sums against their plain twin, and the decoder against the keys that were put in."""

import numpy as np
import pytest

from sparsense.fingerprints.sums import PowerSums
from tests.fingerprints import plain


def words(rng, count):
    return rng.integers(0, 2**64, count, np.uint64)


def sums_of(k, keys, hashes):
    sums = PowerSums.empty(k)
    sums.add_rows(keys, hashes)
    return sums


@pytest.mark.parametrize("k", [1, 100, 1000])
def test_the_sums_agree_with_their_twin(k):
    rng = np.random.default_rng(k)
    edges = np.array([0, 1, plain.P - 2, plain.P - 1, plain.P, 2**64 - 1], np.uint64)
    keys = np.concatenate([words(rng, 300), np.repeat(edges, 6)])
    hashes = np.concatenate([words(rng, 300), np.tile(edges, 6)])
    sums = sums_of(k, keys[:100], hashes[:100]) + sums_of(k, keys[100:], hashes[100:])
    expected = plain.power_sums(zip(keys.tolist(), hashes.tolist(), strict=True), k)
    assert (sums.buckets.tolist(), sums.checks.tolist(), sums.tallies.tolist()) == expected


@pytest.mark.parametrize("k", [1, 2, 5, 30, 100, 1000, 20_000])
@pytest.mark.parametrize("first", [0, 3 << 60, None])
def test_a_full_difference_gives_each_key_and_its_gain(k, first):
    rng = np.random.default_rng(k)
    keys = np.sort(words(rng, k)) if first is None else np.arange(first, first + k, dtype="u8")
    before = rng.integers(0, 3, k)
    after = np.where(before, rng.integers(0, 3, k), 1)
    old, new = (sums_of(k, np.repeat(keys, n), words(rng, n.sum())) for n in (before, after))
    shared = sums_of(k, words(rng, 5000), words(rng, 5000))
    found = ((new + shared) - (shared + old)).decode()
    assert found.words.tolist() == keys.tolist()
    assert found.gains.tolist() == (after - before).tolist()


def test_keys_with_very_many_rows_are_told_apart():
    keys = np.repeat(np.array([1, 2], np.uint64), 300_000)
    old, new = sums_of(5, keys[1:], keys[1:] + 7), sums_of(5, keys[:400_000], keys[:400_000] + 9)
    assert (new - old).decode().gains.tolist() == [1, -200_000]


def test_equal_tables_leave_nothing():
    assert len(PowerSums.empty(3).decode().words) == 0


@pytest.mark.parametrize("part", ["buckets", "checks"])
def test_one_wrong_sum_spoils_the_decoding(part):
    rng = np.random.default_rng(0)
    for place in range(24 if part == "buckets" else 2):
        sums = sums_of(20, words(rng, 20), words(rng, 20))
        getattr(sums, part).flat[place] ^= np.uint64(1)
        assert sums.decode() is None


@pytest.mark.parametrize(("k", "count", "copies"), [(100, 300, 1), (10, 20_000, 1), (50, 500, 256)])
def test_too_many_keys_are_refused_and_counted(k, count, copies):
    rng = np.random.default_rng(0)
    for _ in range(20):
        sums = sums_of(k, *(np.repeat(words(rng, count), copies) for _ in range(2)))
        estimate, room = sums.advice()
        assert sums.decode() is None
        assert count / 2 < estimate < 2 * count
        assert count <= room <= 4 * count
