"""Coil sensitivities as sums of a few slow cosines, fitted to samples off the grid.

Given the image, a coil's samples are linear in its sensitivity, so that is a small least-squares
problem. Alternating it with steps on the image is the joint estimation of Ying and Sheng (2007).
Unlike ESPIRiT, it needs no part of k-space to be fully sampled.
"""

import numpy as np
from scipy import fft

from sparsense._typing import Array, Floats
from sparsense.signals.inputs.masks import CALIBRATION_RADIUS
from sparsense.signals.inputs.nufft import OffGridFourier
from sparsense.signals.mri._espirit import normalised

SMALL_SIDES = (3 * CALIBRATION_RADIUS,) * 2  # An image that holds the centre, with room to spare.
_TERMS = 12  # Cosines along each axis. More follow a coil close to the body, and cost their square.
_SPAN = 1.5  # The cosines span so many images, so that a map need not level off at the edge.
_DAMPING = 1e-5  # Holds the faster cosines back where the image is dark.
_MOST_POINTS = 6000


class SmoothMaps:
    """Fits maps to the ``values`` of each coil at the ``points`` near the centre of k-space."""

    def __init__(self, points: Floats, values: Array) -> None:
        near = np.flatnonzero(np.hypot(*points) < CALIBRATION_RADIUS)
        near = near[np.unique(np.linspace(0, near.size - 1, _MOST_POINTS).astype(int))]
        self.points, self.values = points[:, near], values[:, near]
        self._fourier = OffGridFourier(self.points, SMALL_SIDES, _TERMS**2, fast=True)
        down, across = map(_cosines, SMALL_SIDES)
        self._basis = np.einsum("ya,xb->abyx", down, across)
        self._coefficients = np.zeros((len(values), _TERMS, _TERMS), np.complex64)

    def fit(self, image: Array) -> None:
        """Find the maps under which this image, of any size, explains the values best."""
        effects = self._fourier._forward(self._basis * resized(image, SMALL_SIDES))
        effects = effects.reshape(_TERMS**2, -1)
        # The bright centre of k-space would otherwise decide alone.
        weighted = effects.conj() / (np.linalg.norm(effects, axis=0) + 1e-18)
        gram, squares = (weighted @ effects.T).astype(np.complex128), np.arange(_TERMS) ** 2
        roughness = (1 + np.add.outer(squares, squares).ravel() / 4) ** 2
        gram += np.diag((_DAMPING * gram.diagonal().real.mean() + 1e-18) * roughness)
        found = np.linalg.solve(gram, weighted @ self.values.T).T
        self._coefficients[:] = found.reshape(self._coefficients.shape)

    def on_grid(self, sides: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the maps with norm 1 at each pixel, and the factor that the image must take up."""
        down, across = map(_cosines, sides)
        return normalised(down @ self._coefficients @ across.T)


def resized(image: Array, sides: tuple[int, ...]) -> Array:
    """Return the image with the same centred, orthonormal spectrum, cut or padded to new sides."""
    spectrum = fft.fft2(fft.ifftshift(image), norm="ortho")
    common = [min(old, new) for old, new in zip(image.shape, sides, strict=True)]
    both = np.ix_(*[np.arange(side) - side // 2 for side in common])
    changed = np.zeros(sides, spectrum.dtype)
    changed[both] = spectrum[both]
    return np.asarray(fft.fftshift(fft.ifft2(changed, norm="ortho")))


def _cosines(side: int) -> Array:
    places = (np.arange(side) - side // 2) / side / _SPAN + 0.5
    return np.cos(np.pi * np.outer(places, np.arange(_TERMS))).astype(np.float32)
