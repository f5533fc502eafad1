"""Power sums of a table, from whose difference the differing keys are decoded.

A table is a vector with one entry a key: the sum of its rows' hashes. Each key falls into one
bucket in each of two halves. A bucket's 8 power sums give back any 4 entries (Prony's method;
Minsky, Trachtenberg and Zippel, 2003), and taking those out of the other half frees more buckets.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsense._arguments import check_count
from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Bytes, Ints, Words
from sparsense.fingerprints import _buckets

MAX_K = 10_000_000
PRIME, SMALL_PRIME, TALLY_PRIME = 2**64 - 59, 2**32 - 5, 251
_MODULI = np.array([PRIME] * 8 + [SMALL_PRIME] * 4, np.uint64)
_CHECK_MODULI = np.array([PRIME, 0], np.uint64)  # 0 is 2^64.
_LEVELS = 28  # Each level of tallies samples half as many keys as the one before.
_BUCKETS_PER_TASK = 128  # Smaller tasks would cost more to hand to a thread than to solve.
# The advised k is this many times the estimate, whose error is about 16% with 16 cells a level, and
# 11% with 32. Less would fail more than once in 100, and more would waste space.
_ADVICE_MARGIN = 1.7


class Entries(NamedTuple):
    """The differing keys' words in ascending order, and how many rows each has gained."""

    words: Words
    gains: Ints


def geometry(k: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the shapes of the sums and of the tallies, with room for k differing keys.

    Decoding gets stuck if the remaining buckets all hold 5 keys or more. That happens from a mean
    of 6.8 keys a bucket, and by chance below that when there are few buckets.
    """
    k = check_count(k, "k", 1, MAX_K)
    buckets = (3 * k + math.isqrt(196 * k) + 119) // 20
    return (2 * buckets, len(_MODULI)), (_LEVELS, 16 if k < 1000 else 32)


@dataclass(frozen=True, eq=False)
class PowerSums:
    """The buckets, two sums over all keys that check a decoding, and tallies that count keys."""

    k: int
    buckets: Words
    checks: Words
    tallies: Bytes

    @classmethod
    def empty(cls, k: int) -> "PowerSums":
        """Return the sums of a table with no rows."""
        sums, tallies = geometry(k)
        return cls(int(k), np.zeros(sums, "u8"), np.zeros(2, "u8"), np.zeros(tallies, "u1"))

    @property
    def reduced(self) -> bool:
        """Whether every number is below its modulus, as the kernels need."""
        within = (self.buckets < _MODULI).all() and (self.tallies < TALLY_PRIME).all()
        return bool(within and self.checks[0] < PRIME)

    def add_rows(self, words: Words, hashes: Words) -> None:
        """Add rows, given each one's key and hash."""
        ones = np.broadcast_to(np.int64(1), len(words))
        _buckets.add_entries(self.buckets, self.checks, words, hashes, ones)
        _buckets.add_tallies(self.tallies, words, hashes)

    def __sub__(self, other: "PowerSums") -> "PowerSums":
        return PowerSums(
            self.k,
            _minus(self.buckets, other.buckets, _MODULI),
            _minus(self.checks, other.checks, _CHECK_MODULI),
            _minus(self.tallies, other.tallies, np.uint8(TALLY_PRIME)),
        )

    def __add__(self, other: "PowerSums") -> "PowerSums":
        return self - (PowerSums.empty(self.k) - other)

    def decode(self) -> Entries | None:
        """Return every key of a difference, or None if there are too many.

        The keys are taken out again, and are believed only if that leaves every sum at zero.
        """
        sums, checks = self.buckets.copy(), self.checks.copy()
        size, half = len(sums) // 2, 0
        # A bucket is tried again only once it has changed, and never after it was solved.
        waiting, solved = np.any(sums, axis=1), np.zeros(len(sums), bool)
        found = [(np.zeros(0, np.uint64), np.zeros(0, np.int64))]
        while waiting.any():
            chosen = half * size + np.flatnonzero(waiting[half * size : (half + 1) * size])
            waiting[chosen] = False
            words, values, counts = _solve(sums, chosen)
            _buckets.add_entries(sums, checks, words, np.uint64(PRIME) - values, -counts)
            found.append((words, counts))
            solved[_buckets.find_buckets(words, half, size)] = True
            half = 1 - half
            touched = _buckets.find_buckets(words, half, size)
            waiting[touched] = ~solved[touched]
        words, counts = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(words)
        words = words[order]
        if sums.any() or checks.any() or (words[1:] == words[:-1]).any():
            return None
        return Entries(words, counts[order])

    def estimate(self) -> int:
        """Estimate a difference's keys by maximum likelihood, from which tallies are zero.

        Unlike a sum of squares, this counts a key once, however many of its rows differ.
        """
        levels, width = self.tallies.shape
        filled = np.count_nonzero(self.tallies, axis=1)
        shares = 0.5 ** np.minimum(np.arange(1, levels + 1), levels - 1) / width
        sizes = 2 ** np.arange(0, levels + 8, 1 / 32)
        chances = -np.expm1(-np.outer(sizes, shares)) * (1 - 1 / TALLY_PRIME)
        fits = np.log(chances) @ filled + np.log1p(-chances) @ (width - filled)
        return round(float(sizes[fits.argmax()]))

    def advice(self) -> tuple[int, int]:
        """For a difference that did not decode, return about how many keys, and a k for them."""
        keys = max(self.estimate(), self.k + 1)
        return max(_two_digits(keys), self.k + 1), _two_digits(_ADVICE_MARGIN * keys)


def _solve(sums: Words, chosen: Ints) -> list[Array]:
    tasks = np.array_split(chosen, min(len(chosen) // _BUCKETS_PER_TASK + 1, 4 * thread_count()))
    results = in_order(partial(_buckets.solve_buckets, sums), tasks, thread_count())
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def _minus(a: Array, b: Array, modulus: Array | np.uint8) -> Array:
    return np.where(a < b, a - b + modulus, a - b)


def _two_digits(number: float) -> int:
    """Round to two significant digits."""
    return int(round(number, min(1 - math.floor(math.log10(number)), 0)))
