"""Arrays of 128-bit integers, as int64 of shape (n, 2): the low word, then the high."""

import numpy as np

from sparsense._typing import Floats, Ints
from sparsense.values.amounts import Amounts

# Magnitudes below this can be added or subtracted once more without overflow.
ROOMY = 2.0**125


def widen(units: Ints) -> Ints:
    """Return 64-bit or 128-bit integers in 128 bits."""
    return units if units.ndim == 2 else np.stack([units, units >> 63], axis=1)


def of(value: int) -> Ints:
    """Return an array of one."""
    return np.frombuffer(value.to_bytes(16, "little", signed=True), np.int64).reshape(1, 2)


def floats(units: Ints) -> Floats:
    """Return floats within a few roundings, which are zero only for zero."""
    return Amounts(units).floats()


def add(first: Ints, second: Ints) -> Ints:
    """Add."""
    total = first + second
    total[:, 1] += total[:, 0].view(np.uint64) < first[:, 0].view(np.uint64)
    return total


def negate(units: Ints) -> Ints:
    """Change the sign."""
    return add(~units, of(1))


def shift(units: Ints, places: int) -> Ints:
    """Multiply by a power of ten, in 32-bit limbs, so that each product fits a word."""
    if not places:
        return units
    limbs = np.array(units, order="C").view(np.uint32)
    for done in range(0, places, 9):
        factor, carry = np.uint64(10 ** min(places - done, 9)), np.zeros(len(units), np.uint64)
        for limb in limbs.T:
            carry += limb * factor
            limb[:] = carry
            carry >>= np.uint64(32)
    return limbs.view(np.int64)
