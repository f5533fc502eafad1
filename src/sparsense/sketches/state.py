"""A sketch's contents: its counters and names, and a bound on what rounding did to them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats, Words
from sparsense.errors import InputError
from sparsense.schemes.design import NO_WORDS, Layout, Precision
from sparsense.sketches._sum_kernels import survey
from sparsense.sketches.ingest.updates import (
    EXACT_BELOW,
    LARGEST_TOTAL,
    ROUNDOFF,
    CheckedUpdates,
    check_total,
    shifted,
)
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.values.provenance import NO_PROVENANCE, Provenance

__all__ = ["LARGEST_TOTAL", "CheckedUpdates", "SketchState", "largest", "most_candidates"]


def largest(values: Floats) -> float:
    """Return the largest magnitude, without a temporary array."""
    return float(max(values.max(), -values.min())) + 0.0


def most_candidates(counters: int) -> int:
    """Return how many candidates a sketch of this size keeps: as many as it can ever decode."""
    return counters // 16


def _merged_candidates(first: Words, second: Words, most: int) -> Words:
    """Take from two lists in turn, so that the largest keys of both come first."""
    if not (len(first) and len(second)):
        return first if len(first) else second
    words = np.concatenate([first, second])
    ranks = np.concatenate([np.arange(len(first)), np.arange(len(second))])
    words = words[np.lexsort((words, ranks))]
    return words[np.sort(np.unique(words, return_index=True)[1])[:most]]


@dataclass(eq=False, repr=False)
class SketchState:
    """Counters with their `Precision`, the absolute weight and count of updates, and names.

    Each method checks first and changes afterwards, so an error leaves the state as it was.

    Attributes
    ----------
    places
        The counters and all the amounts below are in units of ``10**-places``, so that decimals are
        whole numbers. The names' weights are not. `add` and `absorb` take the finer of two units.
    rounding, noise
        Bounds on each counter's error: from floating point, and as declared by the user.
    peak, whole
        A bound on each counter's magnitude, and whether all are whole numbers.
    mass, updates
        The absolute sum and the number of the weights that went in.
    grain
        The size of the last digit of the whole and decimal weights. No answer is exact once
        rounding could change that digit. It is infinite if all weights were floats, and 0 once one
        was rounded.
    quantization
        The standard deviation of the noise that compact files added to each counter.
    candidates
        The keys that those files stored by themselves, largest first. The decoder tries them.
    """

    counters: Floats
    rounding: float = 0.0
    noise: float = 0.0
    peak: float = 0.0
    whole: bool = True
    mass: float = 0.0
    updates: int = 0
    names: Names = NO_NAMES
    places: int = 0
    grain: float = math.inf
    provenance: Provenance = NO_PROVENANCE
    quantization: float = 0.0
    candidates: Words = dataclasses.field(default_factory=lambda: NO_WORDS)

    @classmethod
    def over(cls, counters: Floats) -> "SketchState":
        """Take ownership of counters that were made elsewhere."""
        mass, whole, _ = survey(counters)
        if not math.isfinite(mass) and not np.isfinite(counters).all():
            raise InputError("a counter is NaN or infinite")
        peak = largest(counters)
        check_total(peak)
        return cls(counters, peak=peak, whole=whole)

    @property
    def precision(self) -> Precision:
        """What a decoder may assume of the counters."""
        peak = largest(self.counters)
        whole = self.whole and peak < EXACT_BELOW
        return Precision(self.rounding, self.noise, peak, whole, self.quantization, self.candidates)

    @property
    def unit(self) -> float:
        """How many of the counters' units make a weight of 1."""
        return 10.0**self.places

    def copy(self) -> "SketchState":
        """Return a state that shares nothing changeable with this one."""
        return dataclasses.replace(self, counters=self.counters.copy())

    def at_places(self, places: int) -> "SketchState":
        """Return this state in units of ``10**-places``: itself if it is, or else a copy."""
        if places == self.places:
            return self
        state = self.copy()
        state._change_units(places)
        return state

    def add(self, layout: Layout, batch: CheckedUpdates, capacity: int) -> None:
        """Add updates in place."""
        places = self._common_places(batch, batch.mass)
        batch = batch.at_places(places)
        check_total(max(self.mass, self.peak) * 10.0 ** (places - self.places) + batch.mass)
        names = self.names.merge(batch.names, capacity)
        self._change_units(places)
        peak, rounding = self.peak, self.rounding + batch.rounding
        # Ctrl-C takes effect just after the long kernel returns. So everything else is updated
        # before it, with the loosest bounds, and those are tightened afterwards.
        self.whole, self.names = self.whole and batch.whole, names
        self.grain = min(self.grain, batch.grain)
        self.mass += batch.mass
        self.updates += batch.updates
        self.peak += batch.mass
        if self._is_exact:
            self.rounding = rounding
            layout.add(self.counters, batch.words, batch.weights)
            return
        self.rounding = rounding + ROUNDOFF * (len(batch.words) + 1) * self.peak
        load = layout.add_with_load(self.counters, batch.words, batch.weights)
        self.peak = peak + load.mass
        # Each addition rounds, and each weight may be a rounded number itself.
        lost = 0.0 if self._is_exact else ROUNDOFF * (load.terms * self.peak + load.mass)
        self.rounding = rounding + lost

    def absorb(self, other: "SketchState", capacity: int, *, subtract: bool = False) -> None:
        """Add or subtract another state in place."""
        places = self._common_places(other, other._largest_amount)
        other, factor = other.at_places(places), 10.0 ** (places - self.places)
        for bound in ("mass", "peak", "noise", "quantization"):
            check_total(getattr(self, bound) * factor + getattr(other, bound))
        self.names = self.names.merge(other.names, capacity)
        self._change_units(places)
        self.provenance = self.provenance.join(other.provenance)
        self.rounding += other.rounding
        self.noise += other.noise
        self.quantization = math.hypot(self.quantization, other.quantization)
        most = most_candidates(len(self.counters))
        self.candidates = _merged_candidates(self.candidates, other.candidates, most)
        self.whole &= other.whole
        self.grain = min(self.grain, other.grain)
        self.mass += other.mass
        self.updates += other.updates
        may_round = self.peak > 0 and other.peak > 0  # Adding zeros is exact.
        self.peak += other.peak
        (np.subtract if subtract else np.add)(self.counters, other.counters, out=self.counters)
        self._count_roundings(1 if may_round else 0)

    def scale(self, factor: float, *, written: bool = False) -> None:
        """Multiply in place. A factor ``written`` as an integer must keep every digit."""
        size, grain = abs(factor), self.grain
        self._scale_bounds(size)
        self.grain = grain if written and factor else self.grain
        self.counters *= factor
        self.counters += 0.0  # No negative zeros, so equal sketches have equal bytes.
        self.whole &= factor.is_integer()
        self.names = self.names.scale(factor) if factor else NO_NAMES
        # The product rounds, and the factor may be a rounded number too.
        is_power_of_two = math.frexp(size)[0] == 0.5
        self._count_roundings(0 if is_power_of_two else 2)

    @property
    def _is_exact(self) -> bool:
        """Whether sums up to ``peak`` need no rounding."""
        return self.whole and self.peak < EXACT_BELOW

    @property
    def _largest_amount(self) -> float:
        return max(self.mass, self.peak, self.noise, self.rounding, self.quantization)

    def _common_places(self, other: "SketchState | CheckedUpdates", size: float) -> int:
        """Return the finer unit, or the coarser if the totals would otherwise pass the limit."""
        if other.places == self.places:
            return self.places
        fewest, most = sorted((self.places, other.places))
        total = self._largest_amount * 10.0 ** (most - self.places) + size * 10.0 ** (
            most - other.places
        )
        return most if total <= LARGEST_TOTAL / 2 else fewest

    def _change_units(self, places: int) -> None:
        """Convert everything, in place, to units of ``10**-places``."""
        if steps := places - self.places:
            self._scale_bounds(10.0**steps)
            if self.peak:  # A large sketch that is still empty stays untouched memory.
                self.counters[:] = shifted(self.counters, steps)
                self.whole &= steps > 0
                self._count_roundings(2)
            self.places = places

    def _scale_bounds(self, size: float) -> None:
        check_total(size * self._largest_amount)
        self.rounding *= size
        self.noise *= size
        self.quantization *= size
        self.mass *= size
        self.peak *= size
        self.grain = self.grain * size if size else math.inf

    def _count_roundings(self, count: int) -> None:
        """Account for an operation on every counter, which may have rounded so many times."""
        if not self._is_exact:
            self.peak = largest(self.counters)
            if not self._is_exact:
                self.rounding += count * ROUNDOFF * self.peak
