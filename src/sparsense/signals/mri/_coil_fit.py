"""Fits one slice's image to the k-space of its coils.

Accelerated proximal steps renew the prior's gains as they go, under a threshold that falls to a
share of the noise. Then the gains are frozen, which leaves one convex problem,

    minimise ‖A x − y‖² + ⟨x, (D⁻¹ − I) x⟩,

and conjugate gradients solve it until its duality gap is proved. A multiplies the image by each
coil's map and takes the measured part of its k-space. D is the denoiser of ``priors.haar``, which
scales each wavelet coefficient by a gain below 1.

Such steps need ``‖A‖ ≤ 1`` with most singular values near that, true only on a grid. There
they give images up to 1.4 dB better than ``solve.penalised`` does in the same time.
"""

import copy
import math
from typing import Self

import numpy as np
from scipy import fft

from sparsense._typing import Array, Bools
from sparsense.signals.mri._espirit import normalised
from sparsense.signals.priors import haar as prior
from sparsense.signals.solve.accelerated import unthreaded_inner

_THRESHOLD = 0.45  # In standard deviations of the noise. More smooths away texture.
_FIRST_THRESHOLD = 0.05  # This and the next are relative to the brightest pixel.
_LEAST_NOISE = 0.001
_FIRST_STEPS = 40  # The threshold falls during the first seven tenths of them.


class CoilFit:
    """A slice's image ``x`` and its ``maps``, both with the origin in the corner, as FFTs want.

    With two sets of maps, they have the shape (coils, 2, rows, columns), and ``x`` holds an image
    for each set.
    """

    def __init__(self, maps: Array, kspace: Array, noise: float, workers: int) -> None:
        self.maps, self._kspace, self._workers = maps, kspace, workers
        self._conjugates = maps.conj()
        self.x = self._backward(kspace.copy())
        self._peak = float(np.abs(self.x).max()) or 1.0
        self.noise = max(math.hypot(noise, _LEAST_NOISE * self._peak), 1e-8)
        self._threshold = _THRESHOLD * self.noise
        self._noisy = self.x  # The last point before shrinking.
        self.iterations = 0

    def residual(self, x: Array, mask: Bools) -> Array:
        """Return ``y − A x`` on the grid, with zeros outside the mask."""
        found = self._forward(x)
        np.subtract(self._kspace, found, out=found)
        found *= mask
        return found

    def start(self, mask: Bools) -> None:
        """Begin from zero filling, which forgets the samples outside the mask."""
        self.x = self._backward(self._kspace * mask)
        self.descend(mask, _FIRST_STEPS, fresh=True)

    def descend(self, mask: Bools, steps: int, *, fresh: bool = False) -> None:
        """Take accelerated steps. After a fresh start, the threshold falls as they go."""
        ahead, count = self.x, np.count_nonzero(mask) * len(self.maps)
        for step in range(steps):
            residual = self.residual(ahead, mask)
            misfit = math.sqrt(unthreaded_inner(residual, residual) / count)
            # A misfit above the noise is an error of the maps, which the image must not absorb.
            settled = not fresh or step > 0.4 * steps
            self._threshold = _THRESHOLD * (max(self.noise, misfit) if settled else self.noise)
            if fresh:
                start = max(_FIRST_THRESHOLD * self._peak / self._threshold, 1)
                self._threshold *= start ** max(1 - step / (0.7 * steps), 0)
            self._noisy = ahead + self._backward(residual)
            bands = prior.analyse(self._noisy)
            x = prior.shrink(bands, prior.gains(bands, self._threshold))
            ahead, self.x = x + (step + 1) / (step + 4) * (x - self.x), x
        self.iterations += steps

    def misfit(self, mask: Bools) -> float:
        """Return the RMS residual under a mask."""
        return math.sqrt(np.mean(np.abs(self.residual(self.x, mask)[:, mask]) ** 2))

    def with_maps(self, maps: Array) -> Self:
        """Return a copy that goes on from the same image, with other maps."""
        other = copy.copy(self)
        other.maps, norms = normalised(maps)
        other._conjugates, other.x = other.maps.conj(), self.x * norms
        return other

    def solve(self, mask: Bools, tol: float, limit: int) -> float:
        """Freeze the gains, solve that problem, and return its gap as measured in float64.

        With x = D z the penalty is ``⟨x, z − x⟩``, so D is never inverted. It also preconditions.
        """
        gains = prior.gains(prior.analyse(self._noisy), self._threshold)
        z, last = self._noisy.astype(np.complex128), self.iterations + limit
        variances = [gain / (1 - gain.astype(float)) for gain in gains]
        # Single precision does the bulk, and each round starts from a residual in double.
        while True:
            self.x = prior.shrink(prior.analyse(z), gains)
            residual = self.residual(self.x, mask)
            objective = unthreaded_inner(residual, residual) + unthreaded_inner(self.x, z - self.x)
            slope = self._backward(residual) - (z - self.x)
            excess = _excess(prior.analyse(slope), variances)
            if excess <= tol * objective or self.iterations >= last:
                return excess / objective if excess else 0.0
            scale = math.sqrt(excess)
            aim = max(0.9 * tol * objective / excess, 1e-6)
            z += scale * self._improve(slope / scale, mask, gains, aim, last)

    def _improve(
        self, slope: Array, mask: Bools, gains: list[Array], aim: float, last: int
    ) -> Array:
        """Return the change of z that brings the bound on the objective's excess down to aim."""
        slope, variances = slope.astype(np.complex64), [gain / (1 - gain) for gain in gains]
        change = towards = direction = np.zeros_like(slope)  # The direction is D towards.
        before = math.inf
        bands = prior.analyse(slope)
        while self.iterations < last:
            self.iterations += 1
            shrunk = prior.shrink(bands, gains)
            now = unthreaded_inner(slope, shrunk)
            towards, direction = slope + now / before * towards, shrunk + now / before * direction
            image = self._forward(direction)
            image *= mask
            curved = self._backward(image) + towards - direction
            curvature = unthreaded_inner(direction, curved)
            if min(now, curvature) <= 0:
                break
            change, slope = change + now / curvature * towards, slope - now / curvature * curved
            bands, before = prior.analyse(slope), now
            if _excess(bands, variances) <= aim:
                break
        return change

    def fft(self, images: Array) -> Array:
        """Return the images' k-space, which overwrites them."""
        return np.asarray(fft.fft2(images, norm="ortho", overwrite_x=True, workers=self._workers))

    def coil_images(self, x: Array) -> Array:
        """Return the image that each coil sees."""
        images = self.maps * x
        return np.asarray(images.sum(axis=1) if self.maps.ndim == 4 else images)

    def _forward(self, x: Array) -> Array:
        return self.fft(self.coil_images(x))

    def _backward(self, kspace: Array) -> Array:
        """Return ``Aᴴ kspace``, which overwrites the argument."""
        images = fft.ifft2(kspace, norm="ortho", overwrite_x=True, workers=self._workers)
        if self.maps.ndim == 4:
            return np.asarray((images[:, None] * self._conjugates).sum(axis=0))
        images *= self._conjugates
        return np.asarray(images.sum(axis=0))


def _excess(bands: list[Array], variances: list[Array]) -> float:
    """Bound how far the objective is above its least, from the bands of half its slope s.

    The duality gap is ``⟨s, D (I − D)⁻¹ s⟩``, and as t / (1 − t) is operator convex, it is at most
    ``Σ g / (1 − g) · (W s)²``.
    """
    return sum(
        unthreaded_inner(band, band * variance)
        for band, variance in zip(bands, variances, strict=True)
    )
