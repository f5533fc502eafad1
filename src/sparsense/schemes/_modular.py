"""Remainders without a division, from the high half of a 128-bit product."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsense._jit import step

LAST_WORD = np.uint64((1 << 64) - 1)
MERSENNE = np.uint64((1 << 61) - 1)
_3, _61 = np.uint64(3), np.uint64(61)


def _high_product(_typing: Any, _first: Any, _second: Any) -> Any:
    """Return the high 64 bits of the product of two words."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


high_product: Callable[..., np.uint64] = intrinsic(_high_product)


@step
def remainder(word: np.uint64, modulus: np.uint64, reciprocal: np.uint64) -> np.uint64:
    """Return ``word % modulus``, given ``LAST_WORD // modulus``. The quotient may be one short."""
    rest = word - high_product(word, reciprocal) * modulus
    return min(rest, rest - modulus)


@step
def horner_step(value: np.uint64, point: np.uint64, coefficient: np.uint64) -> np.uint64:
    """Return ``value * point + coefficient`` modulo 2^61 - 1, for a point below 2^60.

    Neither the value nor the result is fully reduced; both are below 2^63.
    """
    low = value * point
    return (low & MERSENNE) + ((high_product(value, point) << _3) | (low >> _61)) + coefficient


@step
def reduced(value: np.uint64) -> np.uint64:
    """Finish reducing modulo 2^61 - 1."""
    folded = (value & MERSENNE) + (value >> _61)
    return min(folded, folded - MERSENNE)
