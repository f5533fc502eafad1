"""What the transforms share: a signal that has a shape but travels flattened."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from sparsense._linear import Operator
from sparsense._typing import Array

Shape: TypeAlias = int | Sequence[int]


class Transform(Operator):
    """A map given by ``_analyse``, which takes a shaped signal, and its adjoint ``_synthesise``."""

    _orthonormal_columns = True

    def __init__(self, sides: tuple[int, ...], count: int, dtype: DTypeLike = np.float64) -> None:
        super().__init__((count, math.prod(sides)), dtype)
        self._sides = sides

    @abstractmethod
    def _analyse(self, signal: Array) -> Array:
        """Return the coefficients of a signal."""

    @abstractmethod
    def _synthesise(self, coefficients: Array) -> Array:
        """Apply the adjoint of ``_analyse``."""

    def _forward(self, x: Array) -> Array:
        return self._analyse(x.reshape(self._sides)).reshape(-1)

    def _backward(self, y: Array) -> Array:
        return self._synthesise(y).reshape(-1)


def corner(sides: Sequence[int]) -> tuple[slice, ...]:
    """Return the index of the first ``sides`` entries along each axis."""
    return tuple(map(slice, sides))


def along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    """Return the index of ``start:stop`` along one axis."""
    return (*[slice(None)] * axis, slice(start, stop))
