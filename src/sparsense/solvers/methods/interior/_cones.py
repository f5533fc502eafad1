"""The algebra of second-order cones, ``head ≥ ‖tail‖``, for many cones at once.

An array holds one cone in each column: the head in row 0 and the tail below. A cone without a tail
is a non-negative number. The scaling is that of Nesterov and Todd (1997).
"""

import numpy as np

from sparsense._typing import Array


def inner(a: Array, b: Array) -> Array:
    """Return the inner product of each pair of columns."""
    products: Array = np.einsum("ij,ij->j", a, b)
    return products


def _depth(a: Array) -> Array:
    """Return ``√(head² − ‖tail‖²)``, which is zero on the boundary."""
    tail = np.sqrt(inner(a[1:], a[1:]))
    depth: Array = np.sqrt((a[0] - tail) * (a[0] + tail))
    return depth


def product(a: Array, b: Array) -> Array:
    """Return the Jordan product, whose identity is a head of 1 and no tail."""
    return np.vstack([inner(a, b), a[0] * b[1:] + b[0] * a[1:]])


def longest_step(point: Array, direction: Array) -> float:
    """Return how far the points can move along the directions and stay in their cones."""
    depth = _depth(point)
    unit = point / depth
    head = unit[0] * direction[0] - inner(unit[1:], direction[1:])
    tail = direction[1:] - (head + direction[0]) / (unit[0] + 1) * unit[1:]
    return 1 / float(np.max((np.sqrt(inner(tail, tail)) - head) / depth, initial=1e-30))


class Scaling:
    """The symmetric map S with ``S z = S⁻¹ s``, for a slack s and a multiplier z."""

    def __init__(self, slack: Array, multiplier: Array) -> None:
        depths = _depth(slack), _depth(multiplier)
        s, z = slack / depths[0], multiplier / depths[1]
        axis = np.vstack([s[0] + z[0], s[1:] - z[1:]]) / np.sqrt(2 + 2 * inner(s, z))
        self.head, self.tail = axis[0], axis[1:]
        self.size = np.sqrt(depths[0] / depths[1])
        self.middle = self.apply(multiplier)
        self._determinant = depths[0] * depths[1]

    def apply(self, a: Array, inverse: bool = False) -> Array:
        """Return ``S a`` or ``S⁻¹ a``."""
        tail, size = (-self.tail, 1 / self.size) if inverse else (self.tail, self.size)
        along = inner(tail, a[1:])
        rows = [self.head * a[0] + along, a[1:] + (a[0] + along / (1 + self.head)) * tail]
        scaled: Array = np.vstack(rows) * size
        return scaled

    def divide(self, a: Array) -> Array:
        """Return b such that ``product(middle, b) = a``."""
        middle = self.middle
        head = (middle[0] * a[0] - inner(middle[1:], a[1:])) / self._determinant
        return np.vstack([head, (a[1:] - head * middle[1:]) / middle[0]])
