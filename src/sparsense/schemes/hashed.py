"""Random partitions: polynomial hashes, Bernoulli rows, and the check that every scheme carries."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsense._hashing import mix, random_words
from sparsense._typing import Floats, Ints, Words
from sparsense.schemes._partitions import Partitions
from sparsense.schemes._targets import cubic_targets, poisson_targets

# ⌊2^64 · P(Poisson(1) ≤ j)⌋ for j below 18, in whole numbers so that every machine agrees.
_TERMS = [math.factorial(40) // math.factorial(j) for j in range(41)]
_POISSON = np.array(
    [(part << 64) // sum(_TERMS) for part in itertools.accumulate(_TERMS[:18])], np.uint64
)


@dataclass(frozen=True, kw_only=True)
class Random(Partitions):
    """``depth`` times ``buckets`` buckets, drawn from the seed's stream for ``purpose``."""

    buckets: int
    seed: int
    purpose: str

    @property
    def rows(self) -> int:
        return self.depth * self.buckets


@dataclass(frozen=True, kw_only=True)
class Hashed(Random):
    """Partitions whose buckets and signs are 4-wise independent.

    A key's low 60 bits go through a random cubic modulo 2^61 - 1. That field is too small for all
    words, so the top 4 bits pick one of 16 independent cubics.
    """

    exchangeable = True

    signed: bool = False

    @cached_property
    def _coefficients(self) -> Words:
        words = random_words(self.seed, self.purpose, 64 * self.depth)
        return (words >> np.uint64(3)).reshape(16, self.depth, 4)

    def locate(self, words: Words) -> Ints:
        return cubic_targets(words, self._coefficients, self.buckets, self.signed)


@dataclass(frozen=True, kw_only=True)
class Bernoulli(Random):
    """Rows that each hold each key independently, with probability ``1 - exp(-1 / buckets)``.

    In each band of ``buckets`` rows, a key picks a Poisson(1) number of rows at random. That has
    exactly this distribution, and costs one step a band instead of one a row.
    """

    exchangeable = True

    @property
    def effective_depth(self) -> int:
        """Some keys are in few rows, so a median's tails are those of half as many partitions."""
        return (self.depth + 1) // 2

    @cached_property
    def _salt(self) -> np.uint64:
        return np.uint64(random_words(self.seed, self.purpose, 1)[0])

    def locate(self, words: Words) -> Ints:
        return poisson_targets(words, int(self._salt), _POISSON, self.depth, self.buckets)


@dataclass(frozen=True, kw_only=True)
class Check(Partitions):
    """One bucket that holds every key, and tests the 64 bits of its hash.

    A scheme's own counters can be blind to a regular pattern of errors, such as two runs of
    consecutive keys that cancel. Hashed bits have no such pattern, and no decoder reads these
    counters, so they are an independent test of any answer.
    """

    depth: int = 1
    bits: int = 64
    seed: int

    @property
    def rows(self) -> int:
        return 1

    @cached_property
    def _salt(self) -> np.uint64:
        return np.uint64(random_words(self.seed, "check", 1)[0])

    def locate(self, words: Words) -> Ints:
        return np.zeros((len(words), 1), np.int64)

    def labels(self, words: Words) -> Words:
        return mix(mix(words) ^ self._salt)

    def signed_sums(self, counters: Floats) -> Floats:
        """Return 64 sums of the signal with random signs. Their RMS estimates its ℓ2 norm."""
        return np.asarray(2 * counters[1:] - counters[0])

    def measure(self, words: Words, values: Floats) -> Floats:
        """Return the `signed_sums` of these entries."""
        counters = np.zeros(self.size)
        self.add(counters, words, values)
        return self.signed_sums(counters)
