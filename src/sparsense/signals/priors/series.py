"""Priors for series: smooth pieces, tones that come and go, steady tones, and spikes.

Each names a frame W in which such a series has few large coefficients. ``base`` defines the matrix
Q, the pilot, the level and the flags that they all have. Start at `series_priors`.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sparsense._typing import Array
from sparsense.signals.priors.base import (
    PenaltyMatrix,
    cosines,
    invert_detail_frame,
    subsampled,
    weights,
)


@dataclass(frozen=True)
class SeriesPrior(ABC):
    """An even blend of tight frames of one kind, one for each size."""

    sizes: tuple[int, ...]
    name: ClassVar[str]
    ignores_constants = False
    peaked = False
    rests_at_zero = False

    def padded_length(self, n: int) -> int:
        """Return the length to extend a series of n samples to, with unmeasured ones."""
        return n

    @abstractmethod
    def _analyse(self, x: Array, size: int) -> Array:
        """Return the coefficients of a signal."""

    @abstractmethod
    def _synthesise(self, coefficients: Array, size: int, like: Array) -> Array:
        """Apply the adjoint of ``_analyse``."""

    def penalty_matrix(self, pilot: Array, level: float, *, inverse: bool = False) -> PenaltyMatrix:
        """Return the function that applies Q = Wᴴ diag(w) W, with the weights w of this pilot."""
        of_pilot = [self._analyse(pilot, size) for size in self.sizes]
        stored = [weights(np.abs(found) ** 2, level) for found in of_pilot]
        if inverse:
            stored = [1 / weight for weight in stored]

        def weigh(x: Array) -> Array:
            result = np.zeros_like(x)
            for size, known, weight in zip(self.sizes, of_pilot, stored, strict=True):
                found = known if x is pilot else self._analyse(x, size)
                result += self._synthesise(found * weight, size, x)
            return result / len(self.sizes)

        return weigh

    def invert_frame(self, residual: Array) -> Array:
        """Invert WᴴW."""
        return residual

    def magnitudes(self, x: Array) -> Array:
        """Return the sizes of the coefficients in the last frame."""
        return np.abs(subsampled(self._analyse(x, self.sizes[-1]).reshape(-1)))


class SmoothPieces(SeriesPrior):
    """The cosine transforms, without their means, of all short stretches of the mirrored series."""

    name = "smooth pieces"
    ignores_constants = True

    def _analyse(self, x: Array, size: int) -> Array:
        shifts = sliding_window_view(np.pad(x, size - 1, "symmetric"), x.size + size - 1)
        return _times(cosines(size)[1:] * size**0.5, shifts.copy())

    def _synthesise(self, coefficients: Array, size: int, like: Array) -> Array:
        shifts = _times(cosines(size)[1:].T / size**0.5, coefficients)
        return np.asarray(sum(shifts[-1 - tap, tap : tap + like.size] for tap in range(size)))

    def invert_frame(self, residual: Array) -> Array:
        """Invert WᴴW."""
        return invert_detail_frame(residual, residual.shape, self.sizes)

    def magnitudes(self, x: Array) -> Array:
        """Return the steps between neighbours."""
        return np.abs(subsampled(np.diff(x)))


class SteadyTones(SeriesPrior):
    """The Fourier basis. Its one size is a placeholder: it always spans the series."""

    name = "steady tones"

    def _analyse(self, x: Array, size: int) -> Array:
        return np.asarray((fft.fft if x.dtype.kind == "c" else fft.rfft)(x, norm="ortho"))

    def _synthesise(self, coefficients: Array, size: int, like: Array) -> Array:
        return _invert(coefficients, like.size, like)


class PassingTones(SteadyTones):
    """Fourier transforms of half-overlapping sine windows, around a circle.

    Unmeasured samples join the end of the series to its start, so that the tones run on past both
    and no cut smears their spectrum.
    """

    name = "passing tones"

    def padded_length(self, n: int) -> int:
        """Add at least half of the longest window, and reach a multiple of that."""
        hop = self.sizes[-1] // 2
        return n + hop + -n % hop

    def _analyse(self, x: Array, size: int) -> Array:
        halves = x.reshape(-1, size // 2)
        frames = np.hstack([halves, np.roll(halves, -1, axis=0)])
        frames *= _window(size, x.real.dtype.char)
        return super()._analyse(frames, size)

    def _synthesise(self, coefficients: Array, size: int, like: Array) -> Array:
        first, second = np.hsplit(
            _invert(coefficients, size, like) * _window(size, like.real.dtype.char), 2
        )
        return np.asarray(first + np.roll(second, 1, axis=0)).reshape(-1)


class Spikes(SeriesPrior):
    """Few of the samples themselves differ from zero. Its one size is a placeholder."""

    name = "spikes"
    peaked = True
    rests_at_zero = True

    def _analyse(self, x: Array, size: int) -> Array:
        return x

    def _synthesise(self, coefficients: Array, size: int, like: Array) -> Array:
        return coefficients

    def magnitudes(self, x: Array) -> Array:
        """Return the sizes of some samples, with the largest among them."""
        return np.append(np.abs(subsampled(x)), np.abs(x).max())


@dataclass(frozen=True)
class EachChannel:
    """A prior for one series, applied to each of several."""

    prior: SeriesPrior
    planes: int

    @property
    def peaked(self) -> bool:
        """As for one series."""
        return self.prior.peaked

    @property
    def rests_at_zero(self) -> bool:
        """As for one series."""
        return self.prior.rests_at_zero

    @property
    def ignores_constants(self) -> bool:
        """As for one series."""
        return self.prior.ignores_constants

    def penalty_matrix(self, pilot: Array, level: float, *, inverse: bool = False) -> PenaltyMatrix:
        """Return Q, with weights of its own for each channel."""
        pilots = np.split(pilot, self.planes)
        each = [self.prior.penalty_matrix(own, level, inverse=inverse) for own in pilots]
        return lambda x: np.concatenate(
            [weigh(own) for weigh, own in zip(each, np.split(x, self.planes), strict=True)]
        )

    def invert_frame(self, residual: Array) -> Array:
        """Invert WᴴW."""
        return np.concatenate([*map(self.prior.invert_frame, np.split(residual, self.planes))])

    def magnitudes(self, x: Array) -> Array:
        """Return those of all channels."""
        return np.concatenate([*map(self.prior.magnitudes, np.split(x, self.planes))])


def _times(matrix: Array, rows: Array) -> Array:
    """Multiply by a real matrix, in the rows' precision and without complex arithmetic."""
    real = rows.real.dtype
    return np.asarray(matrix.astype(real) @ rows.view(real)).view(rows.dtype)


@functools.cache
def _window(size: int, precision: str) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(precision)


def _invert(spectra: Array, size: int, like: Array) -> Array:
    inverse = fft.ifft if like.dtype.kind == "c" else fft.irfft
    return np.asarray(inverse(spectra, size, norm="ortho"))


def series_priors(n: int) -> list[SeriesPrior]:
    """Return the priors worth trying on a series of n samples, the safest first."""
    windows = [size for size in (64, 256, 1024, 4096, 16384) if size < 2 * n]
    tones = [PassingTones((size // 8, size)) for size in windows]
    return [SmoothPieces((3, 8)), SmoothPieces((8, 24)), *tones, SteadyTones((1,))]
