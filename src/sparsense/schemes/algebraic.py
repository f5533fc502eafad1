"""Partitions in which any two keys provably share few buckets: residues and polynomials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsense._hashing import random_words
from sparsense._typing import Array, Ints, Words
from sparsense.schemes._partitions import Partitions
from sparsense.schemes._sieve import prime_total, primes_from
from sparsense.schemes._targets import polynomial_targets, residue_targets
from sparsense.schemes.design import require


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

    def locate(self, words: Words) -> Ints:
        return residue_targets(words, primes_from(self.first, self.depth).view(np.uint64))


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
    def _point_powers(self) -> Array:
        prime = np.uint64(self.prime)
        points = np.arange(self.depth, dtype=np.uint64)
        if self.purpose:
            points = random_words(self.seed, self.purpose, self.depth) % prime
        powers = [np.ones(self.depth, np.uint64)]
        while self.prime ** len(powers) < self.n:
            powers.append(powers[-1] * points % prime)
        return np.array(powers, np.uint32)

    def locate(self, words: Words) -> Ints:
        return polynomial_targets(words, self.prime, self._point_powers)
