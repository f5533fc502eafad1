"""True totals of numbered keys: 128-bit sums of decimals, and bounded sums of floats."""

import numpy as np

from sparsense._typing import Array, Floats, Ints
from sparsense.errors import LimitError
from sparsense.questions.counting._index import add_floats, add_integers
from sparsense.values import wide
from sparsense.values.amounts import Amounts

# The relative error of one addition, doubled, so that a total may be shortened for printing.
_ROUNDOFF = 2.0**-52
_LARGEST = 1e290
_PART = 1 << 15


class Totals:
    """``rounded`` says that some whole or decimal weights were too long, and went in as floats."""

    def __init__(self, room: int) -> None:
        self.places, self.rounded = 0, False
        self._units = np.zeros((room + 1, 2), np.int64)
        self._floats: Floats | None = None
        self._used = 0
        self._size = self._float_size = 0.0  # No total is larger.

    def add(self, numbers: Array, amounts: Amounts, count: int) -> None:
        """Add each weight to its key, among the first ``count``. One numbered -1 is left out."""
        self._used = max(self._used, count)
        units = amounts.units
        if not len(units):
            return
        sizes = units if units.ndim == 1 else wide.floats(units)
        peak = max(-float(sizes.min()), float(sizes.max()))
        if amounts.are_floats and not amounts.rounded and peak < 2.0**53:
            whole = units.astype(np.int64)
            amounts = Amounts(whole) if (whole == units).all() else amounts
        if amounts.are_floats or not self._add_exactly(numbers, amounts, peak):
            self._float_size += peak * len(units)
            if not self._float_size <= _LARGEST:
                raise LimitError(f"the weights' sum would pass {_LARGEST:g}. Scale them down.")
            self.rounded |= amounts.rounded or not amounts.are_floats
            add_floats(self._float_part(), numbers, np.ascontiguousarray(amounts.floats()))

    def _float_part(self) -> Floats:
        if self._floats is None:
            self._floats = np.zeros(self._units.shape)
        return self._floats

    def _add_exactly(self, numbers: Array, amounts: Amounts, peak: float) -> bool:
        places = max(self.places, amounts.places)
        mine, theirs = places - self.places, places - amounts.places
        size = self._size * 10.0**mine + len(numbers) * peak * 10.0**theirs
        if size >= wide.ROOMY:
            return False
        units, used = amounts.units, slice(self._used)
        if mine:
            self._units[used] = wide.shift(self._units[used], mine)
        if theirs:
            narrow = units.ndim == 1 and max(peak, 1) * 10.0**theirs < 2.0**62
            units = units * 10**theirs if narrow else wide.shift(wide.widen(units), theirs)
        self.places, self._size = places, size
        pairs = np.ascontiguousarray(units).reshape(len(numbers), -1)
        add_integers(self._units[: self._used + 1].view(np.uint64), numbers, pairs)
        self._units[self._used] = 0
        return True

    def absorb(self, other: "Totals") -> None:
        """Add other totals of the same keys."""
        count = other._used
        self.add(
            np.arange(count, dtype=np.int32), Amounts(other._units[:count], other.places), count
        )
        self.rounded |= other.rounded
        if other._floats is not None:
            floats = self._float_part()
            floats += other._floats
            floats[:, 1] += np.abs(floats[:, 0])

    def values(self, rows: Ints | slice) -> tuple[Floats, Floats | float]:
        """Return totals as floats, and a bound on what adding floats did to each."""
        values = Amounts(self._units[rows], self.places).floats()
        if self._floats is None:
            return values, 0.0
        sums, sizes = self._floats[rows].T
        return values + sums, _ROUNDOFF * (sizes + 8 * np.abs(values))

    def largest(self, most: int) -> tuple[Ints, int, float]:
        """Return the largest rows (all for 0), how many are not 0, and a bound on the rest.

        The rest are those that rounding could explain. A part at a time stays in the cache.
        """
        rows, sizes, count, dust = [np.zeros(0, np.int64)], [np.zeros(0)], 0, 0.0
        for start in range(0, self._used, _PART):
            values, bounds = self.values(slice(start, min(start + _PART, self._used)))
            size = np.abs(values)
            real = size > bounds
            dust = max(dust, float((size + bounds).max(initial=0, where=~real)))
            count += int(np.count_nonzero(real))
            chosen = _largest_rows(size * real, most)
            rows.append(start + chosen)
            sizes.append(size[chosen])
        return np.concatenate(rows)[_largest_rows(np.concatenate(sizes), most)], count, dust

    def exactly(self, rows: Ints | slice) -> Ints | None:
        """Return totals in units of the last place, or None if floats went into any."""
        return self._units[rows] if self._floats is None else None


def _largest_rows(sizes: Floats, count: int) -> Ints:
    """Return the rows of the ``count`` largest (all for 0). Of many that tie, the first to come."""
    if not 0 < count < np.count_nonzero(sizes):
        return np.flatnonzero(sizes)
    least = np.partition(sizes, -count)[-count]
    if least >= 2.0**40:  # Floats may not tell these apart.
        return np.flatnonzero(sizes >= least * (1 - 2.0**-48))
    return np.sort(np.append(np.flatnonzero(sizes > least), np.flatnonzero(sizes == least)[:count]))
