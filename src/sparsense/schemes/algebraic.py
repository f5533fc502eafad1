"""Partitions in which any two keys provably share few buckets: residues and polynomials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsense._hashing import random_words
from sparsense._jit import kernel
from sparsense._typing import Ints, Words
from sparsense.schemes._modular import LAST_WORD, remainder
from sparsense.schemes._partitions import Partitions
from sparsense.schemes._sieve import prime_total, primes_from
from sparsense.schemes.design import require


@kernel
def _residues(words: Words, moduli: Words) -> Ints:
    """Place keys by the three rows of ``moduli``: primes, their reciprocals, first buckets."""
    places = np.empty((len(words), moduli.shape[1]), np.int64)
    for key in range(len(words)):
        for row in range(moduli.shape[1]):
            bucket = moduli[2, row] + remainder(words[key], moduli[0, row], moduli[1, row])
            places[key, row] = 2 * np.int64(bucket)
    return places


@kernel
def _evaluate(words: Words, prime: np.uint64, powers: Words) -> Ints:
    """Evaluate each key's digits at every block's point, given the points' powers."""
    depth, length = powers.shape
    places = np.empty((len(words), depth), np.int64)
    digits = np.empty(length, np.uint64)
    reciprocal = LAST_WORD // prime
    for key in range(len(words)):
        rest = words[key]
        for digit in range(length):
            digits[digit], rest = rest % prime, rest // prime
        for row in range(depth):
            value = np.uint64(0)
            for digit in range(length):
                value += digits[digit] * powers[row, digit]
            bucket = row * np.int64(prime) + np.int64(remainder(value, prime, reciprocal))
            places[key, row] = 2 * bucket
    return places


@dataclass(frozen=True, kw_only=True)
class Residues(Partitions):
    """A prime grouping: keys by their remainder modulo consecutive primes from ``first`` on.

    Two keys share a bucket only where the prime divides their difference.
    """

    first: int

    def check(self) -> None:
        require(self.first >= 2 and self.depth >= 1, "it has no primes")

    @cached_property
    def rows(self) -> int:
        return prime_total(self.first, self.depth)

    @cached_property
    def _moduli(self) -> Words:
        primes = primes_from(self.first, self.depth).astype(np.uint64)
        return np.stack([primes, LAST_WORD // primes, np.cumsum(primes) - primes])

    def locate(self, words: Words) -> Ints:
        return _residues(words, self._moduli)


@dataclass(frozen=True, kw_only=True)
class Polynomials(Partitions):
    """Blocks of DeVore's (2007) matrix: a key's digits in base ``prime`` are a polynomial.

    Block t holds the key in bucket Q(t) modulo the prime, so two keys share fewer buckets than they
    have digits. The blocks are the first ``depth``, or, given a ``purpose``, a random sample.
    """

    prime: int
    n: int
    seed: int = 0
    purpose: str = ""

    def check(self) -> None:
        require(self.prime >= 2, "its prime is impossible")
        require(bool(self.purpose) or self.depth <= self.prime, "it has too many blocks")
        super().check()

    @property
    def rows(self) -> int:
        return self.depth * self.prime

    @cached_property
    def _powers(self) -> Words:
        prime = np.uint64(self.prime)
        points = np.arange(self.depth, dtype=np.uint64)
        if self.purpose:
            points = random_words(self.seed, self.purpose, self.depth) % prime
        powers = [np.ones(self.depth, np.uint64)]
        while self.prime ** len(powers) < self.n:
            powers.append(powers[-1] * points % prime)
        return np.stack(powers, axis=1)

    def locate(self, words: Words) -> Ints:
        return _evaluate(words, np.uint64(self.prime), self._powers)
