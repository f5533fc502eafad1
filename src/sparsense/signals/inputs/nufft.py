"""The Fourier transform of images at points off the grid, by FINUFFT (Barnett et al., 2019)."""

import functools
import math
from typing import Any

import numpy as np

from sparsense._extras import require_extra
from sparsense._linear import Operator
from sparsense._typing import Array, Floats


class OffGridFourier(Operator):
    """Takes ``count`` images, one after another, to their spectra at some points.

    The points have shape (2, m), in cycles across the image. At whole numbers the values are those
    of ``fftshift(fft2(ifftshift(x), norm="ortho"))``. A ``fast`` operator works in single precision
    and is right to about 1e-4; the other is right to about 1e-9.
    """

    def __init__(
        self, points: Floats, sides: tuple[int, ...], count: int, *, fast: bool, threads: int = 1
    ) -> None:
        finufft = require_extra("finufft", "mri")
        dtype = np.dtype(np.complex64 if fast else np.complex128)
        super().__init__((count * points.shape[1], count * math.prod(sides)), dtype)
        self._remake = functools.partial(OffGridFourier, points, sides, count, fast=fast)
        self._sides, self._count, self._scale = sides, count, 1 / math.sqrt(math.prod(sides))
        angles = (2 * np.pi * points / np.array(sides)[:, None]).astype(
            np.float32 if fast else np.float64, "C"
        )
        # A grid 1.25 times as fine as the image's, for the usual 2, makes the FFTs much cheaper.
        options = {"eps": 1e-4 if fast else 1e-9, "upsampfac": 1.25, "dtype": dtype.name}
        self._to_points, self._to_grid = (
            finufft.Plan(kind, sides, count, isign=sign, nthreads=threads, showwarn=0, **options)
            for kind, sign in ((2, -1), (1, 1))
        )
        for plan in self._to_points, self._to_grid:
            plan.setpts(*angles)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, ()  # FINUFFT's plans cannot be pickled.

    def _forward(self, x: Array) -> Array:
        images = np.ascontiguousarray(x, self.dtype).reshape(self._count, *self._sides)
        values: Array = self._to_points.execute(images).reshape(-1)
        values *= self._scale
        return values

    def _backward(self, y: Array) -> Array:
        values = np.multiply(y, self._scale, dtype=self.dtype).reshape(self._count, -1)
        return np.asarray(self._to_grid.execute(values)).reshape(-1)
