"""Checks and wraps the operator that `Measurements.from_operator` is given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsense._arguments import check_shape
from sparsense._linear import Operator
from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.signals.inputs.checks import as_noise, check_finite
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.plan import SamplingPlan, has_channels
from sparsense.solvers.sources import UserMatrix, as_numbers


class UserOperator(Operator):
    """Whatever `basis_pursuit` takes, on the signal in C order. Its rows may be anything."""

    def __init__(self, given: Any) -> None:
        self.given, self.source = given, UserMatrix(given, "A")
        super().__init__(self.source.shape, np.complex128 if self.source.is_complex else np.float64)

    def _forward(self, x: Array) -> Array:
        return np.array(self.source.apply(x, adjoint=False))

    def _backward(self, y: Array) -> Array:
        return np.array(self.source.apply(y, adjoint=True))


def describe_operator(
    given: Any, y: ArrayLike, shape: int | Sequence[int], noise: float | None, channels: bool | None
) -> Contents:
    """Check that an operator, its values and the signal's shape belong together."""
    A, sides = UserOperator(given), check_shape(shape)
    m, n = A.shape
    if math.prod(sides) != n:
        raise InputError(
            f"A has {n:,} columns, but a signal of shape {sides} has {math.prod(sides):,} values"
        )
    values = as_numbers(y, "y")
    if values.size != m:
        raise InputError(f"A has {m:,} rows, but y has {values.size:,} values")
    check_finite(values, True, "y", "Leave out those rows of A and y.")
    if not np.isfinite(A._forward(np.ones(n))).all():
        raise InputError(A.source.explain_non_finite())
    design = SamplingPlan("operator", sides, has_channels(sides, channels), m, operator=A)
    values = values.astype(np.result_type(values, A.dtype)).ravel()
    if noise is None:
        return Contents(design, values, is_noise_unknown=True)
    return Contents(design, values, as_noise(noise))
