"""Options and sizes for the papers' schemes.

The same arguments must give the same sizes on every machine, so no float is ever rounded up to
a size. Sizes come from fractions, and from decimal logarithms, which are correctly rounded.
"""

import decimal
import math
import numbers
from abc import abstractmethod
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from sparsense.errors import InputError
from sparsense.schemes._sieve import next_prime
from sparsense.schemes.algebraic import Polynomials, Residues
from sparsense.schemes.design import Design, Scheme, require

SIZINGS = ("practical", "proven")
# The practical estimation table. A median of 11 survives 5 collisions.
ESTIMATION_DEPTH = 11
_DIGITS = decimal.Context(prec=50, rounding=decimal.ROUND_HALF_EVEN, Emax=999_999, traps=[])


class PaperScheme(Scheme):
    """A scheme whose sizes can be worked out without building it."""

    @abstractmethod
    def _draft(self, k: int, n: int, seed: int) -> Design:
        """Return a design of the right size, quickly."""

    def _resolve(self, k: int, n: int, seed: int) -> Design:
        require(k < 1 << 32, f"k must be at least 1 and below 2^32, not {k}")
        return self._draft(k, n, seed)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse an option that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def fraction(name: str, value: Any, least: float = 1e-4, most: float = 1.0) -> Fraction:
    """Check a real option, and return the fraction that was meant, such as 1/3."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and least <= value <= most):
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return Fraction(float(value)).limit_denominator(10**9)


def _decimal(value: Fraction | int) -> decimal.Decimal:
    return _DIGITS.divide(value.numerator, value.denominator)


def ln(value: Fraction | int) -> Fraction:
    """Return the natural logarithm to 50 digits."""
    return Fraction(_DIGITS.ln(_decimal(value)))


def sqrt(value: Fraction | int) -> Fraction:
    """Return the square root to 50 digits."""
    return Fraction(_DIGITS.sqrt(_decimal(value)))


def ceil_exp(exponent: Fraction, most: int) -> int:
    """Return ``min(⌈e^exponent⌉, most)``. Within 1e-20 above a whole number, it is that."""
    if exponent >= ln(most):
        return most
    return math.ceil(Fraction(_DIGITS.exp(_decimal(exponent))) - Fraction(1, 10**20))


def practical_buckets(k: int, eps: Fraction, per_key: int) -> int:
    """Return ``per_key`` buckets for each key, and more in proportion as eps falls below 1/2."""
    return math.ceil(per_key * max(k, 4) / min(2 * eps, Fraction(1)))


def _overlaps(n: int) -> Iterator[tuple[int, int]]:
    """Yield each overlap α with the least base whose (α + 1)-th power reaches n.

    The overlap is the most buckets that two keys can share, given primes from that base on.
    """
    for overlap in range(max((n - 1).bit_length(), 1)):
        base = n if overlap == 0 else max(int(n ** (1 / (overlap + 1))) - 2, 1)
        while base ** (overlap + 1) < n:
            base += 1
        yield overlap, max(base, 2)


def smallest_grouping(n: int, needed: Callable[[int], int], bits: int = 0) -> Residues:
    """Return the smallest prime grouping that has ``needed(α)`` primes for its overlap α."""
    best = None
    for overlap, first in _overlaps(n):
        depth = needed(overlap)
        if best is not None and depth * depth >= best.rows:
            break
        grouping = Residues(first=first, depth=depth, bits=bits)
        if best is None or grouping.rows < best.rows:
            best = grouping
    assert best is not None
    return best


def smallest_polynomials(n: int, needed: Callable[[int], int]) -> Polynomials:
    """Return the smallest DeVore matrix that has ``needed(α)`` blocks for its overlap α."""
    _, depth, least = min(
        (needed(overlap) * max(needed(overlap), base), needed(overlap), base)
        for overlap, base in _overlaps(n)
    )
    return Polynomials(prime=next_prime(max(depth, least)), depth=depth, n=n)


def smallest_field(n: int, needed: Callable[[int], int]) -> int:
    """Return the least prime whose DeVore matrix has ``needed(α)`` blocks to sample from."""
    return next_prime(min(max(needed(overlap), base) for overlap, base in _overlaps(n)))
