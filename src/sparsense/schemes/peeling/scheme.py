"""The default scheme: hashed partitions with signed bit tests, decoded by peeling."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparsense._hashing import random_words
from sparsense._typing import Floats, Words
from sparsense.schemes._rivals import error_tails, normal_widening
from sparsense.schemes.design import Decoded, Design, Load, Precision, Scheme, packed, require
from sparsense.schemes.peeling._columns import add_keys
from sparsense.schemes.peeling._decoder import SILENCE, peel
from sparsense.schemes.peeling._estimates import correlate_keys, standard_errors

if TYPE_CHECKING:
    from sparsense.schemes.peeling._columns import Hashes

ROWS = 3
_FLIPS = 10


@dataclass(frozen=True)
class Peeling(Scheme):
    """The default scheme: the fastest and the smallest, with an error bar for each key.

    It keeps three rows of about 2k buckets. In each row a key picks one bucket, and adds its weight
    to that bucket's counters with the signs of a code word. Words of different keys are nearly
    orthogonal, so the same counters both name and estimate a key.

    Up to k keys come back exactly in 99.8% of trials. Otherwise ``exact`` is false.
    """

    def _resolve(self, k: int, n: int, seed: int) -> Design:
        # Two keys of equal magnitude that share all three buckets cannot be told apart. The
        # minimum keeps that under 0.2% for every k.
        buckets = max(2 * k, k + 32)
        # A narrow word confirms less, so it carries 16 bits more than the key as a check.
        width = 32 if n <= 1 << 16 else 48 if n <= 1 << 32 else 64
        return PeelingDesign(n=n, seed=seed, k=k, buckets=buckets, width=width)


class _Fit(NamedTuple):
    """The decoder's result, in units of ``scale``."""

    scale: float
    words: Words
    values: Floats
    residual: Floats
    energy: Floats


@dataclass(frozen=True, kw_only=True)
class PeelingDesign(Design):
    """Three rows of ``buckets`` buckets, each of ``width`` counters."""

    kind = scheme = "peeling"

    buckets: int
    width: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.width in (32, 48, 64) and self.n <= 1 << self.width, "its width is impossible")
        require(self.buckets >= self.k, "it has too few buckets")

    @property
    def size(self) -> int:
        return ROWS * self.buckets * self.width

    @cached_property
    def _hashes(self) -> "Hashes":
        """The design as kernels see it, with one salt, and an odd factor for each row."""
        salt, *words = random_words(self.seed, "peeling", 1 + ROWS).tolist()
        factors = [word | 1 for word in words]
        inverses = [pow(factor, -1, 1 << 64) for factor in factors]
        return self.buckets, self.width, self.n - 1, salt, factors, inverses

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        add_keys(self._hashes, counters, packed(words), packed(weights), False)

    def add_with_load(self, counters: Floats, words: Words, weights: Floats) -> Load:
        if len(words) < 16:  # Not worth a pass over the buckets.
            return super().add_with_load(counters, words, weights)
        return Load(*add_keys(self._hashes, counters, packed(words), packed(weights), True))

    def correlate(self, counters: Floats, words: Words) -> Floats:
        trust = np.ones(ROWS * self.buckets)
        means = correlate_keys(self._hashes, packed(counters), packed(words), trust)
        return ROWS * self.width * means

    def decode(self, counters: Floats, precision: Precision) -> Decoded:
        fit = self._fit(counters, precision)
        # A key that was left out shows in its bucket's RMS in every row, unless the rest of the
        # bucket happens to cancel it. The margin allows for a cancellation of √20 sigmas.
        loudest = fit.energy.reshape(ROWS, -1).max(axis=1)
        floor = math.sqrt(loudest.min() / (self.width - 20)) * fit.scale
        complete = math.sqrt(loudest.max() / self.width) * fit.scale <= 2 * precision.tolerance
        stderr = standard_errors(self._hashes, fit.words, fit.energy)
        if not complete:
            stderr *= self._selection(np.abs(fit.values), stderr)
        stderr *= fit.scale
        if precision.whole:  # The values were rounded, so two standard errors round with them.
            stderr = np.maximum(stderr, np.rint(2 * stderr) / 2)
        return Decoded(fit.words, fit.values * fit.scale, stderr, floor, complete)

    def _selection(self, sizes: Floats, stderr: Floats) -> Floats:
        """Return the factor by which each error grows, given that its key was found and ranked."""
        # A weak key is found only when the noise flatters it, which its residual cannot show. The
        # margin was fitted so that ±2 stderr still covers keys that are found once in a hundred.
        weakness = 1.6 * math.sqrt(self.width) * stderr / (sizes + SILENCE)
        ranking = normal_widening(error_tails(sizes, 4 * stderr))
        return np.asarray(np.maximum(1.05 * ranking, 1.05 + np.minimum(weakness, 1) ** 4))

    def estimator(self, counters: Floats, precision: Precision) -> Callable[[Words], Floats]:
        fit = self._fit(counters, precision)
        order = np.argsort(fit.words)
        found, values = fit.words[order], fit.values[order]
        trust = 1 / (fit.energy + SILENCE)

        def estimate(words: Words) -> Floats:
            estimates = correlate_keys(self._hashes, fit.residual, packed(words), trust)
            if len(found):
                places = np.minimum(np.searchsorted(found, words), len(found) - 1)
                estimates = np.where(found[places] == words, values[places], estimates)
            estimates *= fit.scale
            return np.rint(estimates) + 0.0 if precision.whole else estimates

        return estimate

    def norm(self, counters: Floats, precision: Precision) -> float:
        fit = self._fit(counters, precision)
        rest = fit.energy.sum() / (ROWS * self.width)
        return math.sqrt(fit.values @ fit.values + rest) * fit.scale

    def _fit(self, counters: Floats, precision: Precision) -> _Fit:
        """Peel the counters, scaled by a power of two so that no square can overflow."""
        scale = 2.0 ** max(math.frexp(max(precision.peak, precision.tolerance))[1], -1000)
        flips = min(_FLIPS, self.buckets.bit_length() + 2)
        quiet = self.width * (precision.tolerance / scale / 4) ** 2 + SILENCE
        unit, residual = 1 / scale if precision.whole else 0.0, counters * (1 / scale)
        words, values, energy = peel(
            self._hashes, residual, self._sigmas(flips), flips, quiet, unit
        )
        return _Fit(scale, words, values, residual, energy)

    def _sigmas(self, flips: int) -> float:
        """Return the confirmation that lets about one decode in 100,000 invent a key.

        Each bucket is read some 4 times, in 2^flips patterns of either sign. A pattern must map
        back to its bucket and to a key below n before the other rows are asked.
        """
        impostors = ROWS * 4 * 2 ** (flips + 1) * self.n / 2**self.width
        return math.sqrt(2 * math.log(max(impostors * 1e4, 100)))


class _ReleasedTable:
    """Takes the place of the hashes that a released pickle of a used design has cached."""

    def __new__(cls, *_fields: object) -> "_ReleasedTable":
        return super().__new__(cls)
