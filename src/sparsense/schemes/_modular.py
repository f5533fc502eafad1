"""Remainders without a division, from 128-bit products."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsense._jit import step

LAST_WORD = np.uint64((1 << 64) - 1)
_MERSENNE = np.uint64((1 << 61) - 1)
_WORD, _WIDE = ir.IntType(64), ir.IntType(128)


def _product(builder: Any, first: Any, second: Any) -> Any:
    return builder.mul(builder.zext(first, _WIDE), builder.zext(second, _WIDE))


def _high_product(_typing: Any, _first: Any, _second: Any) -> Any:
    """Return the high 64 bits of the product of two words."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.trunc(builder.lshr(_product(builder, *args), _WIDE(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), emit


def _fold_products(_typing: Any, first: Any, second: Any) -> Any:
    """Sum the products of two tuples in 128 bits, and fold once: 2^61 is 1 modulo 2^61 - 1."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        total = _WIDE(0)
        for index in range(len(first)):
            factors = (builder.extract_value(side, index) for side in args)
            total = builder.add(total, _product(builder, *factors))
        low = builder.and_(builder.trunc(total, _WORD), _WORD(int(_MERSENNE)))
        return builder.add(low, builder.trunc(builder.lshr(total, _WIDE(61)), _WORD))

    return types.uint64(first, second), emit


high_product: Callable[..., np.uint64] = intrinsic(_high_product)
_folded_dot: Callable[..., np.uint64] = intrinsic(_fold_products)


@step
def remainder(word: np.uint64, modulus: np.uint64, reciprocal: np.uint64) -> np.uint64:
    """Return ``word % modulus``, given ``LAST_WORD // modulus``. The quotient may be one short."""
    rest = word - high_product(word, reciprocal) * modulus
    return min(rest, rest - modulus)


@step
def field_dot(first: tuple[np.uint64, ...], second: tuple[np.uint64, ...]) -> np.uint64:
    """Return the inner product modulo 2^61 - 1 of up to four pairs of words below 2^61."""
    value = _folded_dot(first, second)
    folded = (value & _MERSENNE) + (value >> np.uint64(61))
    return min(folded, folded - _MERSENNE)
