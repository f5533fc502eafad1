"""The curvelet frame, over the ``curvelets`` package."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_count, check_shape
from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.transforms.base import Shape, Transform, corner


class _Curvelet(Transform):
    """The package's frame is tight only on sides that its coarsest decimation divides.

    On other sides it is silently wrong, so the image is padded with zeros, which keeps its energy.
    """

    def __init__(self, sides: tuple[int, ...], scales: int) -> None:
        from curvelets.numpy import UDCT

        multiple = max(1 << (scales - 1), 4)
        self._margins = [(0, -side % multiple) for side in sides]
        blank = np.pad(np.zeros(sides, complex), self._margins)
        self._frame = UDCT(
            blank.shape, num_scales=scales, window_threshold=1e-14, transform_kind="complex"
        )
        super().__init__(sides, self._frame.vect(self._frame.forward(blank)).size, np.complex128)

    def _analyse(self, signal: Array) -> Array:
        padded = np.pad(_as_complex(signal), self._margins)
        return np.asarray(self._frame.vect(self._frame.forward(padded)))

    def _synthesise(self, coefficients: Array) -> Array:
        padded = self._frame.backward(self._frame.struct(_as_complex(coefficients).copy()))
        return np.asarray(padded[corner(self._sides)])


def _as_complex(values: Array) -> Array:
    return values.astype(np.result_type(values, np.complex64), copy=False)


def curvelet(shape: Shape, *, scales: int | None = None) -> LinearOperator:
    """Return a curvelet tight frame, for images that are smooth apart from smooth edges.

    This is the uniform discrete curvelet transform (Nguyen and Chauris, 2010). The coefficients
    are complex, about four for each pixel, from the coarsest scale to the finest. The image is
    padded with zeros to a multiple of the coarsest decimation, where alone the frame is tight, and
    its ends are then periodic.

    Parameters
    ----------
    shape : tuple of int
        The image's height and width.
    scales : int, optional
        How many scales, the coarsest included. By default 4, or fewer on a small image.
    """
    sides = check_shape(shape)
    if len(sides) != 2:
        raise InputError(f"curvelets need a 2-D shape, not {sides}. Use wavelet or gabor instead.")
    most = max(max(sides).bit_length() - 1, 2)
    if scales is None:
        scales = min(max(min(sides).bit_length() - 3, 2), 4)
    if check_count(scales, "scales", least=2) > most:
        raise InputError(f"an image of shape {sides} has at most {most} scales, not {scales}")
    return _Curvelet(sides, scales)
