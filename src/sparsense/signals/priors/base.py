"""What a signal is expected to look like: few large coefficients in some frame W.

A prior turns a pilot estimate into weights w, near 1 where the pilot's coefficient is below a level
and near 0 where it is far above, and applies ``Q = Wᴴ diag(w) W``. Minimising ``⟨x, Q x⟩`` while
renewing the pilot descends on the sum of ``log(1 + |coefficient / level|²)``, which favours
sparsity more than ℓ1 does. Signals travel flattened, one channel after another.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import fft

from sparsense._typing import Array, Floats

# No weight falls below this, which bounds the condition number of the last problem.
LEAST_WEIGHT = 1e-4

PenaltyMatrix = Callable[[Array], Array]


class Prior(Protocol):
    """A frame with ``WᴴW ≤ I``, and the rule that gives its weights."""

    @property
    def ignores_constants(self) -> bool:
        """Whether W maps a constant in any channel to 0."""

    @property
    def peaked(self) -> bool:
        """Whether a few coefficients are so large that the level must start at the largest."""

    @property
    def rests_at_zero(self) -> bool:
        """Whether most samples are 0, so that taking the mean off first would spoil the signal."""

    def penalty_matrix(self, pilot: Array, level: float, *, inverse: bool = False) -> PenaltyMatrix:
        """Return the function that applies Q, or the same with every weight inverted."""

    def invert_frame(self, residual: Array) -> Array:
        """Return z with ``WᴴW z = residual``, which lies in Wᴴ's range and may be overwritten."""

    def magnitudes(self, x: Array) -> Array:
        """Return the sizes of a sample of x's details, from which the level is set."""


def weights(energy: Array, level: float) -> Array:
    """Turn squared coefficients into their weights, in place."""
    energy += level**2
    np.divide((1 - LEAST_WEIGHT) * level**2, energy, out=energy)
    energy += LEAST_WEIGHT
    return energy


def subsampled(values: Array) -> Array:
    """Return some thousands of the entries along the last axis."""
    return values[..., :: (values.shape[-1] >> 13) | 1]


@functools.cache
def cosines(size: int) -> Floats:
    """Return the filters of a cosine transform that is taken at every shift: a tight frame."""
    return np.asarray(fft.dct(np.eye(size), norm="ortho", axis=0) / math.sqrt(size))


def invert_detail_frame(residual: Array, sides: tuple[int, ...], sizes: Sequence[int]) -> Array:
    """Invert WᴴW for those filters without the mean: one minus a blur, diagonal in the DCT."""
    gain = np.ones(sides)
    angles = [np.arange(side) / (2 * side) for side in sides]
    for size in sizes:
        blurs = [(np.sinc(size * angle) / np.sinc(angle)) ** 2 for angle in angles]
        gain -= functools.reduce(np.multiply.outer, blurs) / len(sizes)
    gain.flat[0] = np.inf
    axes = range(1, len(sides) + 1)
    spectrum = fft.dctn(residual.reshape(-1, *sides), axes=axes, overwrite_x=True)
    spectrum /= gain
    return np.asarray(fft.idctn(spectrum, axes=axes, overwrite_x=True)).reshape(-1)
