"""A cheap stand-in for ``AᴴA``: its diagonal in the cosine basis.

Blurs, CT and radial MRI are ill-conditioned because they measure some frequencies far more
strongly than others. Dividing each frequency by its gain undoes most of that, and a few products
with the adjoint are enough to estimate the gains of any operator.
"""

import numpy as np
from scipy import fft, ndimage

from sparsense._linear import Operator
from sparsense._typing import Array
from sparsense.solvers.holdout import fold_uniforms

# A gain is the mean of this many squares, and of its neighbours' too. More probes cost a product
# each, and a rough preconditioner only slows the solver a little.
_PROBES = 4
_NEIGHBOURS = {1: 9, 2: 3}  # Along each axis, by the number of axes.


class FrequencyGains:
    """How strongly A measures each cosine of a signal whose shape is (channels, *sides).

    Attributes
    ----------
    typical : float
        The mean gain, leaving out that of constants, which may dwarf all others.
    of_constants : array
        A row for each channel: the measurements of a signal that is 1 in that channel alone.
    """

    def __init__(self, A: Operator, shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
        self.shape, self._axes = shape, tuple(range(1, len(shape)))
        pixels = A.shape[1] // shape[0]
        squares = np.zeros(shape)
        for fold in range(1, _PROBES + 1):
            signs = np.sign(fold_uniforms(fold, A.shape[0]) - 0.5).astype(dtype)
            squares += np.abs(self._cosines(A._backward(signs))) ** 2 / _PROBES
        by_channel = squares.reshape(shape[0], -1)
        by_channel[:, 0] = by_channel[:, min(1, pixels - 1)]
        gains = ndimage.uniform_filter(squares, _NEIGHBOURS[len(self._axes)], axes=self._axes)
        units = np.eye(shape[0], dtype=dtype)
        self.of_constants = np.array([A._forward(np.repeat(unit, pixels)) for unit in units])
        constant_gains = np.linalg.norm(self.of_constants, axis=1) ** 2 / pixels
        self.typical = max(float(gains.mean()), 1e-12 * float(constant_gains.max()))
        gains.reshape(shape[0], -1)[:, 0] = constant_gains
        self._gains = gains.clip(0).astype(units.real.dtype)

    def divide(self, x: Array, shift: float) -> Array:
        """Return roughly ``(AᴴA + shift·I)⁻¹ x``."""
        spectrum = self._cosines(x)
        spectrum /= self._gains + shift
        return np.asarray(fft.idctn(spectrum, axes=self._axes, norm="ortho")).reshape(-1)

    def _cosines(self, x: Array) -> Array:
        return np.asarray(fft.dctn(x.reshape(self.shape), axes=self._axes, norm="ortho"))
