"""A sketch's contents: its counters and names, and a bound on what rounding did to them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array, Floats, Words
from sparsense.errors import InputError, LimitError
from sparsense.schemes.design import Layout, Precision
from sparsense.sketches._sum_kernels import combine, survey
from sparsense.sketches.columns import words_of
from sparsense.sketches.names import NO_NAMES, Names, heaviest_names
from sparsense.sketches.text_words import HASHED
from sparsense.sketches.texts import Texts, contiguous

LARGEST_TOTAL = 1e290
_EXACT_BELOW = 2.0**53
# The relative error of one addition, with a margin for the rounding of the bounds themselves.
_ROUNDOFF = 1.01 * 2.0**-53


def largest(values: Floats) -> float:
    """Return the largest magnitude, without a temporary array."""
    return float(max(values.max(), -values.min())) + 0.0


def _check_total(total: float) -> None:
    if not total <= LARGEST_TOTAL:
        raise LimitError(
            f"the weights' absolute sum would pass {LARGEST_TOTAL:g}. Scale them down."
        )


@dataclass(frozen=True)
class CheckedUpdates:
    """Checked updates with most repeats summed, ready to add. ``rounding`` is what that cost."""

    words: Words
    weights: Floats
    rounding: float
    mass: float
    updates: int
    whole: bool
    names: Names

    @classmethod
    def of(cls, keys: Words | Texts, weights: Array, capacity: int) -> "CheckedUpdates":
        """Pack the keys and check the weights. ``capacity`` bounds the names kept."""
        weights = contiguous(weights, np.float64)
        mass, whole, _ = survey(weights)
        if not math.isfinite(mass) and not np.isfinite(weights).all():
            raise InputError("a weight is NaN or infinite. Drop those rows or fill them in first.")
        _check_total(mass)
        words = contiguous(words_of(keys), np.uint64)
        *sums, partials = combine(words, weights)
        names = NO_NAMES
        if isinstance(keys, Texts) and len(keys) and words.max() >= HASHED:
            gross = sums if weights.min() >= 0 else combine(words, np.abs(weights))[:2]
            names = heaviest_names(words, weights, keys, capacity, gross)
        rounding = 0.0 if whole and mass < _EXACT_BELOW else _ROUNDOFF * partials
        return cls(*sums, rounding, mass, len(words), whole, names)


@dataclass
class SketchState:
    """Counters with their `Precision`, the absolute weight and count of updates, and names.

    Each method checks first and changes afterwards, so an error leaves the tally as it was.
    """

    counters: Floats
    rounding: float = 0.0
    noise: float = 0.0
    peak: float = 0.0
    whole: bool = True
    mass: float = 0.0
    updates: int = 0
    names: Names = NO_NAMES

    @classmethod
    def over(cls, counters: Floats) -> "SketchState":
        """Take ownership of counters that were made elsewhere."""
        mass, whole, _ = survey(counters)
        if not math.isfinite(mass) and not np.isfinite(counters).all():
            raise InputError("a counter is NaN or infinite")
        peak = largest(counters)
        _check_total(peak)
        return cls(counters, peak=peak, whole=whole)

    @property
    def precision(self) -> Precision:
        """What a decoder may assume of the counters."""
        peak = largest(self.counters)
        return Precision(self.rounding, self.noise, peak, self.whole and peak < _EXACT_BELOW)

    def copy(self) -> "SketchState":
        """Return a tally that shares nothing changeable with this one."""
        return dataclasses.replace(self, counters=self.counters.copy())

    def add(self, layout: Layout, batch: CheckedUpdates, capacity: int) -> None:
        """Add updates in place."""
        _check_total(max(self.mass, self.peak) + batch.mass)
        names = self.names.merge(batch.names, capacity)
        peak, rounding = self.peak, self.rounding + batch.rounding
        # The books come first, with the loosest bounds: Ctrl-C lands after the long kernel.
        self.whole, self.names = self.whole and batch.whole, names
        self.mass += batch.mass
        self.updates += batch.updates
        self.peak += batch.mass
        if self.whole and self.peak < _EXACT_BELOW:
            layout.add(self.counters, batch.words, batch.weights)
            return
        self.rounding = rounding + _ROUNDOFF * len(batch.words) * self.peak
        load = layout.add_with_load(self.counters, batch.words, batch.weights)
        self.peak = peak + load.mass
        if self.whole and self.peak < _EXACT_BELOW:
            self.rounding = rounding
        else:
            self.rounding = rounding + _ROUNDOFF * load.terms * self.peak

    def absorb(self, other: "SketchState", capacity: int, *, subtract: bool = False) -> None:
        """Add or subtract another tally in place."""
        _check_total(max(self.mass + other.mass, self.peak + other.peak, self.noise + other.noise))
        self.names = self.names.merge(other.names, capacity)
        self.rounding += other.rounding
        self.noise += other.noise
        self.whole &= other.whole
        self.mass += other.mass
        self.updates += other.updates
        both = self.peak > 0 and other.peak > 0
        self.peak += other.peak
        (np.subtract if subtract else np.add)(self.counters, other.counters, out=self.counters)
        self._rounded_once(inexact=both)

    def scale(self, factor: float) -> None:
        """Multiply in place."""
        size = abs(factor)
        _check_total(size * max(self.mass, self.peak, self.noise, self.rounding))
        self.counters *= factor
        self.counters += 0.0  # No negative zeros, so equal sketches have equal bytes.
        self.rounding *= size
        self.noise *= size
        self.mass *= size
        self.peak *= size
        self.whole &= factor.is_integer()
        self.names = self.names.scale(factor) if factor else NO_NAMES
        self._rounded_once(inexact=math.frexp(size)[0] != 0.5)

    def _rounded_once(self, *, inexact: bool) -> None:
        """Account for one operation on every counter."""
        if not (self.whole and self.peak < _EXACT_BELOW):
            self.peak = largest(self.counters)
            if inexact and not (self.whole and self.peak < _EXACT_BELOW):
                self.rounding += _ROUNDOFF * self.peak
