"""The user's own operator as the solvers need it: scaled, and channel after channel."""

import math

import numpy as np
from scipy import sparse

from sparsense._linear import Operator
from sparsense._typing import Array, Bools
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.inputs.user_operator import UserOperator


class GeneralRows(Operator):
    """Some of the user's rows, scaled, on channels that follow one another and may be extended.

    An operator from real signals to complex values counts as real, with twice the rows.
    """

    def __init__(self, design: SamplingPlan, gain: float, kept: Bools, length: int) -> None:
        assert isinstance(design.operator, UserOperator)
        self._A, self._design, self._gain, self._kept = design.operator, design, gain, kept
        self._as_pairs = self._A.source.real_only
        dtype = np.float64 if self._as_pairs else self._A.dtype
        super().__init__((int(kept.sum()), design.planes * length), dtype)

    def shortened(self, x: Array) -> Array:
        """Return the signal without its extension."""
        return x.reshape(self._design.planes, -1)[:, : math.prod(self._design.sides)].ravel()

    def _forward(self, x: Array) -> Array:
        y = self._A._forward(self._design.unflatten(self.shortened(x)).ravel()) / self._gain
        return np.asarray((y.astype(complex).view(float) if self._as_pairs else y)[self._kept])

    def _backward(self, y: Array) -> Array:
        every = np.zeros(self._kept.size, np.result_type(y, float))
        every[self._kept] = y / self._gain
        found = self._A._backward(every.view(complex) if self._as_pairs else every)
        planes = found.reshape(-1, self._design.planes).T
        return np.pad(planes, [(0, 0), (0, self.shape[1] // len(planes) - planes.shape[1])]).ravel()

    def gram(self) -> Array:
        """Return ``A Aᴴ``."""
        matrix = self._A.source.matrix
        if matrix is None:
            units = np.eye(self.shape[0], dtype=self.dtype)
            return np.column_stack([self._forward(self._backward(unit)) for unit in units])
        rows = matrix[self._kept] / self._gain
        product = rows @ (rows.conj() if rows.dtype.kind == "c" else rows).T
        return np.asarray(product.toarray() if sparse.issparse(product) else product)
