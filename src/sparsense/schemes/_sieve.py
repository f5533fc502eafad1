"""Runs of consecutive primes, by a segmented sieve of Eratosthenes."""

import functools
import math

import numpy as np

from sparsense._typing import Ints

# No sketch has this many buckets. Past it, primes are estimated, which keeps a refusal quick.
_MOST_SIEVED = 1 << 30


def _sieve(start: int, stop: int) -> Ints:
    """Return the primes in ``range(start, stop)``, for a start of at least 2."""
    prime = np.ones(max(stop - start, 0), np.bool_)
    if stop > 4:
        for factor in _sieve(2, math.isqrt(stop - 1) + 1).tolist():
            prime[max(factor * factor - start, -start % factor) :: factor] = False
    return np.flatnonzero(prime) + start


@functools.lru_cache(256)
def primes_from(first: int, count: int) -> Ints:
    """Return the ``count`` smallest primes that are at least ``first``."""
    first = max(first, 2)
    span = (count + 4) * (first + count).bit_length()
    while len(primes := _sieve(first, first + span)) < count:
        span *= 2
    primes.flags.writeable = False  # The cache shares it.
    return primes[:count]


def prime_total(first: int, count: int) -> int:
    """Return the sum of `primes_from`: exact for any that could fit, else an estimate."""
    if count * max(first, count) <= _MOST_SIEVED:
        return int(primes_from(first, count).sum())
    gap = math.ceil(math.log(first + count * math.log(first + count) / 2))
    return count * (first + (count - 1) * gap // 2)


def next_prime(least: int) -> int:
    """Return the smallest prime from ``least`` on, or ``least`` itself if no sketch could fit."""
    return prime_total(least, 1)
