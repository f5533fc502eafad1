"""Exponential bins, which hold any number to within a relative error.

This is the histogram of DDSketch (Masson, Rim and Lee, 2019) and of OpenTelemetry: each doubling,
or octave, is cut into the same number of bins, whose ends are in a fixed ratio. Bin 0 holds zero,
and bins 1, 2 ... the positive floats from the smallest up. Negative bins mirror those.

The edges come from decimal arithmetic, which is correctly rounded. So a value falls in the same bin
on every machine, which the platform's logarithm would not promise.
"""

import decimal
import functools
import math
import numbers

import numpy as np

from sparsense._typing import Bools, Floats, Ints
from sparsense.errors import InputError
from sparsense.sketches.quantiles._tally import bin_values

FINEST, COARSEST = 0.0001, 0.25
# No bin's number reaches this, even at the finest accuracy.
BIN_LIMIT = 1 << 23
_LEAST_EXPONENT = -1074
_OCTAVES = 1024 - _LEAST_EXPONENT
# A bin's width uses this share of the error allowed. The rest pays for writing the answer in few
# digits: 12.35 rather than 12.348761.
_WIDTH_SHARE = decimal.Decimal("0.94")
_DIGITS_SHARE = 0.05


class Bins:
    """The bins of one accuracy. Get them with `bins_for`."""

    def __init__(self, accuracy: float) -> None:
        self.accuracy = accuracy
        with decimal.localcontext(decimal.Context(prec=50)):
            error, log_2 = decimal.Decimal(accuracy) * _WIDTH_SHARE, decimal.Decimal(2).ln()
            self.per_octave = math.ceil(log_2 / ((1 + error) / (1 - error)).ln())
            ratio = (log_2 / self.per_octave).exp()
            edges = [math.ceil(ratio**index * 2**52) for index in range(self.per_octave)]
        self.last = _OCTAVES * self.per_octave
        self._mantissas = np.array([*edges, 2**53], np.int64) - 2**52
        # With over twice as many guesses as bins, at most one edge lies between two of them.
        bits = (2 * self.per_octave).bit_length()
        starts = np.arange(1 << bits, dtype=np.int64) << (52 - bits)
        self._guesses = (np.searchsorted(self._mantissas, starts, "right") - 1).astype(np.int32)
        self._digits = math.ceil(1 + math.log10(0.5 / (_DIGITS_SHARE * accuracy)) - 1e-9)

    def of(self, values: Floats) -> tuple[Ints, Bools]:
        """Return each finite value's bin, and whether it has a fraction."""
        return bin_values(values, self._mantissas, self._guesses)

    def values(self, bins: Ints, *, whole: bool) -> Floats:
        """Return for each bin a short number that is within the accuracy of all that it holds.

        ``whole`` says that the bins hold only whole numbers. The answer is then whole too, wherever
        one is close enough.
        """
        distinct, inverse = np.unique(np.abs(bins), return_inverse=True)
        octaves, within = np.divmod(np.maximum(distinct - 1, 0), self.per_octave)
        exponents = (octaves + _LEAST_EXPONENT).astype(np.int32)
        low, high = (1 + self._mantissas[within + end] / 2.0**52 for end in (0, 1))
        # The harmonic mean has the same relative error at both ends.
        middles = np.ldexp(2 * low * high / (low + high), exponents)
        values = np.array([float(f"{middle:.{self._digits}g}") for middle in middles.tolist()])
        if whole:
            with np.errstate(all="ignore"):
                first, last = np.ceil(np.ldexp(low, exponents)), np.ceil(np.ldexp(high, exponents))
                last -= 1
                nearest = np.clip(np.rint(values), first, last)
                error = np.maximum((nearest - first) / first, (last - nearest) / last)
                close = (first <= last) & (error < self.accuracy)
            values = np.where(close, nearest, values)
        return np.asarray(values[inverse] * np.sign(bins) + 0.0)


def bins_for(accuracy: float) -> Bins:
    """Check an accuracy, and return its bins."""
    real = isinstance(accuracy, numbers.Real) and not isinstance(accuracy, bool)
    if not (real and FINEST <= accuracy <= COARSEST):
        raise InputError(
            f"the accuracy must be from {FINEST:g} to {COARSEST:g}, not {accuracy!r:.40}. "
            "It is a share: 0.01 means 1%."
        )
    return _cached_bins(float(accuracy))


_cached_bins = functools.lru_cache(maxsize=16)(Bins)
