"""The prior for images: every small patch has few large cosine coefficients.

``base`` defines the matrix Q, the pilot and the level. The image is cut into strips of rows, one
for each job of the threads, and ``_patch_kernel`` applies Q to a strip.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Ints
from sparsense.signals.priors._patch_kernel import weigh_patches
from sparsense.signals.priors.base import LEAST_WEIGHT, PenaltyMatrix, cosines, invert_detail_frame

# A thread takes a strip of the image. Thinner strips spend more of their time on their margins.
_STRIP_PIXELS = 1 << 17
_FEWEST_ROWS = 64


@functools.lru_cache(16)
def _mirror(side: int, margin: int) -> Ints:
    return np.pad(np.arange(side), margin, "symmetric")


class Patches:
    """The cosine transforms of all square patches of some sizes, in the mirrored image.

    Channels share their weights, as do real and imaginary parts: an edge in one is an edge in all.
    """

    ignores_constants = True
    peaked = False
    rests_at_zero = False

    def __init__(self, sides: tuple[int, ...], sizes: Sequence[int]) -> None:
        self._sides, self._sizes = sides, sizes
        self._strip_rows = max(_STRIP_PIXELS // sides[1], _FEWEST_ROWS)

    def penalty_matrix(self, pilot: Array, level: float, *, inverse: bool = False) -> PenaltyMatrix:
        """Return Q. Storing the weights would take 45 for each pixel, so it computes them anew."""

        def weigh(x: Array) -> Array:
            result = np.empty_like(x)
            inputs = self._planes(x) + ([] if x is pilot else self._planes(pilot))
            work = functools.partial(self._strip, inputs, self._planes(result), level, inverse)
            list(in_order(work, range(0, self._sides[0], self._strip_rows), thread_count()))
            return result

        return weigh

    def _planes(self, x: Array) -> list[Array]:
        images = x.reshape(-1, *self._sides)
        return [*images.real, *images.imag] if x.dtype.kind == "c" else [*images]

    def _strip(
        self, inputs: list[Array], outputs: list[Array], level: float, inverse: bool, top: int
    ) -> None:
        """Write one strip of Q x. The inputs are x's planes, then the pilot's if it is not x."""
        (height, width), dtype = self._sides, inputs[0].dtype
        bottom = min(top + self._strip_rows, height)
        sums = np.zeros((len(outputs), bottom - top, width), dtype)
        for size in self._sizes:
            margin = size - 1
            edges = [*range(-margin, margin)]  # The last and the first indices: both margins.
            rows = _mirror(height, margin)[top : bottom + 2 * margin][edges]
            image = np.empty((len(inputs), bottom - top + 2 * margin, width + 2 * margin), dtype)
            for padded, plane in zip(image[:, :, margin:-margin], inputs, strict=True):
                padded[margin:-margin], padded[edges] = plane[top:bottom], plane[rows]
            image[:, :, edges] = image[:, :, margin + _mirror(width, margin)[edges]]
            # A weight is (1 + above · energy) / (1 + below · energy). Swapping them inverts it.
            slopes = np.array([LEAST_WEIGHT, 1]) * (size / level) ** 2
            above, below = slopes[::-1] if inverse else slopes
            weigh_patches(cosines(size).astype(dtype), image, above, below, sums)
        for output, total in zip(outputs, sums, strict=True):
            np.multiply(total, 1 / len(self._sizes), out=output[top:bottom])

    def invert_frame(self, residual: Array) -> Array:
        """Invert WᴴW."""
        return invert_detail_frame(residual, self._sides, self._sizes)

    def magnitudes(self, x: Array) -> Array:
        """Return the steps between neighbours, at some thousands of places."""
        images = x.reshape(-1, *self._sides)
        stride = (math.isqrt(images[0].size) // 64) | 1
        across = images[:, ::stride, 1::stride] - images[:, ::stride, :-1:stride]
        down = images[:, 1::stride, ::stride] - images[:, :-1:stride, ::stride]
        return np.concatenate([np.linalg.norm(steps, axis=0).ravel() for steps in (across, down)])
