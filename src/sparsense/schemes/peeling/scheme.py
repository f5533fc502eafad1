"""The default scheme: hashed buckets whose counters spell a key in signs, decoded by peeling.

In a bucket that one key dominates, the counters' signs are that key's code word. The decoder reads
the word, confirms it in the key's other buckets, and subtracts the key, which uncovers lighter
ones. That is *peeling*, as in an invertible Bloom lookup table. This module sizes the design and
turns the decoder's result into error bars; the loops are in the kernels beside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparsense._hashing import random_words
from sparsense._typing import Floats, Words
from sparsense.schemes._selection_bias import error_tails, normal_widening
from sparsense.schemes.design import Decoded, Design, Load, Precision, Scheme, packed, require
from sparsense.schemes.peeling._columns import add_keys
from sparsense.schemes.peeling._decoder import ZERO_ENERGY, peel
from sparsense.schemes.peeling._estimates import correlate_keys, standard_errors

if TYPE_CHECKING:
    from sparsense.schemes.peeling._columns import Hashes

ROWS = 3
# Noise may have changed the signs of a bucket's smallest counters, so the decoder tries those both
# ways. Each such flip doubles the work on a bucket, and finds slightly lighter keys.
_MOST_FLIPS = 10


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
        # A bucket has one counter for each bit of a code word. Fewer counters confirm a key less
        # surely, so keys of up to 32 bits get 16 more as a check.
        width = 32 if n <= 1 << 16 else 48 if n <= 1 << 32 else 64
        return PeelingDesign(n=n, seed=seed, k=k, buckets=buckets, width=width)


class _Fit(NamedTuple):
    """The decoder's result, in units of ``scale``. ``energy`` is each bucket's sum of squares."""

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
        """The design as kernels take it: the fields of `Code` in `_code_words.pxd`."""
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
        bucket_weights = np.ones(ROWS * self.buckets)
        means = correlate_keys(self._hashes, packed(counters), packed(words), bucket_weights)
        return ROWS * self.width * means

    def decode(self, counters: Floats, precision: Precision) -> Decoded:
        """Return the keys that peel, their standard errors, and a bound on those left out."""
        fit = self._fit(counters, precision)
        # Rounding noise shows in the residual like any other, unless two files' errors cancel, as
        # when both hold the same counters. So each bucket is taken to have at least that much.
        energy = np.maximum(fit.energy, self.width * (precision.quantization / fit.scale) ** 2)
        # A key that was left out shows in its bucket's RMS in every row, unless the rest of the
        # bucket happens to cancel it. The margin allows for a cancellation of √20 sigmas.
        highest = energy.reshape(ROWS, -1).max(axis=1)
        floor = math.sqrt(highest.min() / (self.width - 20)) * fit.scale
        largest_rms = math.sqrt(highest.max() / self.width) * fit.scale
        complete = largest_rms <= 2 * precision.tolerance and not precision.quantization
        stderr = standard_errors(self._hashes, fit.words, energy)
        if not complete:
            stderr *= self._selection_factor(np.abs(fit.values), stderr)
        stderr *= fit.scale
        if precision.whole:  # The values were rounded, so two standard errors round with them.
            stderr = np.maximum(stderr, np.rint(2 * stderr) / 2)
        return Decoded(fit.words, fit.values * fit.scale, stderr, floor, complete)

    def large_keys(self, counters: Floats, precision: Precision) -> tuple[Words, Floats, float]:
        """Return the keys that decode, their values, and a typical bucket's RMS without them."""
        fit = self._fit(counters, precision)
        rms = math.sqrt(float(np.median(fit.energy)) / self.width) * fit.scale
        found = np.abs(fit.values * fit.scale) > precision.tolerance / 2
        return fit.words[found], fit.values[found] * fit.scale, rms

    def _selection_factor(self, sizes: Floats, stderr: Floats) -> Floats:
        """Return the factor by which each error grows, given that its key was found and ranked."""
        # A weak key is found only when noise adds to it, which its residual cannot show. The
        # constants were fitted so that ±2 stderr still covers keys that are found once in a
        # hundred.
        weakness = 1.6 * math.sqrt(self.width) * stderr / (sizes + ZERO_ENERGY)
        ranking = normal_widening(error_tails(sizes, 4 * stderr))
        return np.asarray(np.maximum(1.05 * ranking, 1.05 + np.minimum(weakness, 1) ** 4))

    def estimator(self, counters: Floats, precision: Precision) -> Callable[[Words], Floats]:
        """Return a function for any keys: the decoded value, or an estimate from the residual."""
        fit = self._fit(counters, precision)
        order = np.argsort(fit.words)
        found, values = fit.words[order], fit.values[order]
        bucket_weights = 1 / (fit.energy + ZERO_ENERGY)

        def estimate(words: Words) -> Floats:
            estimates = correlate_keys(self._hashes, fit.residual, packed(words), bucket_weights)
            if len(found):
                rows = np.minimum(np.searchsorted(found, words), len(found) - 1)
                estimates = np.where(found[rows] == words, values[rows], estimates)
            estimates *= fit.scale
            return np.rint(estimates) + 0.0 if precision.whole else estimates

        return estimate

    def norm(self, counters: Floats, precision: Precision) -> float:
        """Estimate the l2 norm: the decoded keys, plus the residual less its rounding noise."""
        fit = self._fit(counters, precision)
        rest = fit.energy.sum() / (ROWS * self.width)
        rest = max(rest - self.buckets * (precision.quantization / fit.scale) ** 2, 0)
        return math.sqrt(fit.values @ fit.values + rest) * fit.scale

    def _fit(self, counters: Floats, precision: Precision) -> _Fit:
        """Peel the counters, scaled by a power of two so that no square can overflow."""
        largest = max(precision.peak, precision.tolerance, precision.quantization)
        scale = 2.0 ** max(math.frexp(largest)[1], -1000)
        flips = min(_MOST_FLIPS, self.buckets.bit_length() + 2)
        residual = counters * (1 / scale)
        words, values, energy = peel(
            self._hashes,
            residual,
            sigmas=_confirming_sigmas(self._false_readings(flips)),
            flips=flips,
            rounding_energy=self.width * (precision.tolerance / scale / 4) ** 2 + ZERO_ENERGY,
            unit=1 / scale if precision.whole else 0.0,
            candidates=precision.candidates,
            candidate_sigmas=_confirming_sigmas(len(precision.candidates)),
        )
        return _Fit(scale, words, values, residual, energy)

    def _false_readings(self, flips: int) -> float:
        """Return how many keys that do not exist one decode is expected to test.

        Each bucket is read some 4 times, in 2^flips patterns of either sign. A pattern must map
        back to its bucket and to a key below n before the other rows are asked.
        """
        return float(ROWS * 4 * 2 ** (flips + 1) * self.n / 2**self.width)


def _confirming_sigmas(tests: float) -> float:
    """Return how many standard deviations of evidence a key needs to be accepted.

    If each decode tests so many keys that do not exist, one passes in about 100,000 decodes.
    """
    return math.sqrt(2 * math.log(max(tests * 1e4, 100)))


class _ReleasedTable:
    """Takes the place of the hashes that a released pickle of a used design has cached."""

    def __new__(cls, *_fields: object) -> "_ReleasedTable":
        return super().__new__(cls)
