"""The prior for a grid with whole lines missing, as in 2-D NMR: few peaks in its spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sparsense._typing import Array
from sparsense.signals.priors.base import PenaltyMatrix, subsampled

# How a bin shares its energy with its neighbours, along the axis with the gaps and across it.
_ALONG, _ACROSS = (0.1, 0.8, 0.1), (0.25, 0.5, 0.25)
# Weights that fell as fast as the energy rises would turn noise into sharp, false peaks.
_POWER = 0.8


@dataclass(frozen=True)
class Spectrum:
    """The Fourier basis along the axis that has the gaps, and maybe along the other too.

    The caller doubles that axis with unmeasured samples, which makes it a twice oversampled frame.
    Channels share their weights, and so in part do neighbours, as a peak is several bins wide.
    """

    sides: tuple[int, ...]
    axis: int
    every_axis: bool
    ignores_constants = False
    peaked = True
    rests_at_zero = False

    @property
    def _axes(self) -> list[int]:
        return [1 + axis for axis in range(len(self.sides)) if self.every_axis or axis == self.axis]

    def _analyse(self, x: Array) -> Array:
        return np.asarray(fft.fftn(x.reshape(-1, *self.sides), axes=self._axes, norm="ortho"))

    def penalty_matrix(self, pilot: Array, level: float, *, inverse: bool = False) -> PenaltyMatrix:
        """Return Q, with its weights stored."""
        known = self._analyse(pilot)
        energy = np.sum(np.abs(known) ** 2, axis=0)
        for axis in range(energy.ndim):
            taps = _ALONG if axis == self.axis else _ACROSS
            energy = ndimage.correlate1d(energy, taps, axis, mode="wrap")
        weight = (1 + energy / level**2) ** (_POWER if inverse else -_POWER)

        def weigh(x: Array) -> Array:
            found = weight * (known if x is pilot else self._analyse(x))
            back: Array = fft.ifftn(found, axes=self._axes, norm="ortho", overwrite_x=True).ravel()
            return back if x.dtype.kind == "c" else back.real.copy()

        return weigh

    def invert_frame(self, residual: Array) -> Array:
        """Invert WᴴW."""
        return residual

    def magnitudes(self, x: Array) -> Array:
        """Return the sizes of some coefficients, with the largest among them."""
        sizes = np.abs(self._analyse(x)).reshape(-1, math.prod(self.sides)).max(axis=0)
        return np.append(subsampled(sizes), sizes.max())
