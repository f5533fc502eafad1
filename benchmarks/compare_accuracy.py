"""Fingerprints: their size, how often a full one decodes, and what an overfull one says."""

import numpy as np

from benchmarks.harness import print_table
from sparsense.fingerprints.stored import Recipe, StoredSums, encode
from sparsense.fingerprints.sums import PowerSums
from sparsense.values.provenance import NO_PROVENANCE

RNG = np.random.default_rng(2003)


def words(count):
    return RNG.integers(0, 2**64, count, np.uint64)


def difference(k, count):
    """Return the sums of `count` differing keys, the keys in order, and the rows each gained.

    Half of the trials have integer keys that lie close together, and half hashed ones.
    """
    steps = RNG.integers(1, 4, count, np.uint64).cumsum() + np.uint64(RNG.integers(10**9))
    keys = steps + np.uint64(3 << 60) if RNG.random() < 0.5 else np.sort(words(count) | 1 << 63)
    before = RNG.choice([0, 1, 1, 1, 3], count)
    after = np.where(before, RNG.choice([0, 1, 1, 2], count), 1)
    old, new = PowerSums.empty(k), PowerSums.empty(k)
    for sums, rows in ((old, before), (new, after)):
        sums.add_rows(np.repeat(keys, rows), words(rows.sum()))
    return new - old, keys, after - before


def is_right(found, keys, gains):
    return np.array_equal(found.words, keys) and np.array_equal(found.gains, gains)


def full(k, trials):
    sums, rows = PowerSums.empty(k), max(50 * k, 10**6)
    sums.add_rows(words(rows), words(rows))
    size = len(encode(StoredSums(Recipe(("id",)), sums, rows, NO_PROVENANCE)))
    failed = 0
    for _ in range(trials):
        sums, keys, gains = difference(k, k)
        failed += not ((found := sums.decode()) and is_right(found, keys, gains))
    return f"{k:,}", f"{size:,}", f"{size / k:.1f}", f"{failed} of {trials:,}"


def any_load(trials):
    """Loads from nothing to three times the room, where a wrong answer is likeliest."""
    right = wrong = 0
    for _ in range(trials):
        k = int(RNG.choice([1, 3, 10, 30, 100]))
        sums, keys, gains = difference(k, int(RNG.integers(3 * k + 60)))
        if found := sums.decode():
            right += is_right(found, keys, gains)
            wrong += not is_right(found, keys, gains)
    return f"{trials:,}", f"{right:,}", f"{trials - right - wrong:,}", wrong


def overfull(k, count, trials):
    advice = np.array([difference(k, count)[0].advice() for _ in range(trials)]) / count
    low, high = np.quantile(advice[:, 0], [0.05, 0.95])
    enough = f"{(advice[:, 1] >= 1).sum():,} of {trials:,}"
    return f"{k:,}", f"{count:,}", f"{low:.2f} to {high:.2f}", enough, f"{advice[:, 1].max():.2f}"


def main():
    cases = [(10, 20_000), (50, 20_000), (100, 30_000), (300, 5000), (1000, 5000), (10**4, 300)]
    print_table(
        "A full fingerprint",
        ("k", "Bytes", "Bytes a row of room", "Failed to decode"),
        (full(*case) for case in [*cases, (10**5, 20)]),
    )
    header = ("Trials", "Right", "Said to be too many", "Wrongly exact")
    print_table("At any load", header, [any_load(100_000)])
    cases = [(100, 200, 2000), (100, 5000, 2000), (1000, 1500, 2000), (1000, 100_000, 300)]
    print_table(
        "Too many differences",
        ("k", "Keys", "Estimate / keys, 5% to 95%", "Advised k holds them", "Largest k / keys"),
        (overfull(*case) for case in cases),
    )


if __name__ == "__main__":
    main()
