"""Prime groups (Muthukrishnan, 2006): keys by their remainders, with no randomness."""

import math
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats
from sparsense.schemes._partitions import Partitions, signed_totals
from sparsense.schemes._sieve import next_prime
from sparsense.schemes.algebraic import Residues
from sparsense.schemes.design import Design, Precision, require
from sparsense.schemes.papers._estimates import Candidates, above_noise
from sparsense.schemes.papers._for_all import ForAllDesign
from sparsense.schemes.papers._stack import StackDesign, zero_level_of
from sparsense.schemes.sizing import (
    PaperScheme,
    ceil_exp,
    check_choice,
    fraction,
    ln,
    smallest_grouping,
)

_SMALLER = "It grows as k². Use a smaller k or n, or a randomised scheme: see `sparsense plan`."


@dataclass(frozen=True, kw_only=True)
class Primes(PaperScheme):
    """The deterministic scheme: choose it when the data may be chosen against the sketch.

    It ignores the seed, and its size grows as k².

    Parameters
    ----------
    variant
        ``"sparse"`` is exact on every k-sparse signal. ``"compressible"`` gives `Iwen`'s inequality
        for every signal. ``"two-groupings"`` is the paper's Theorem 2, which fits only for tiny
        sizes: k terms, whose squared error passes the best by eps times the worst of the class.
    eps
        The accuracy of the last two variants.
    p
        The class of ``"two-groupings"``: the i-th largest entry is at most a constant times
        ``i ** (-1 / p)``. It must be below 1/2.

    Notes
    -----
    Where this departs from Muthukrishnan (2006), beyond what `Scheme` lists:

    - ``"sparse"`` and ``"compressible"`` use medians over one grouping of 2kα + 1 or 4kα/eps + 1
      primes, since the paper's second grouping is enormous. Two keys share at most α groups, and
      the first prime is chosen to make the sketch smallest.
    - Bits are read by comparison. The printed formula is 0/0 on ties and on empty groups.
    - ``"two-groupings"`` is sized for ``(k * (5 / eps) ** p) ** (1 / (1 - 2 * p))`` keys: the
      printed inequality is reversed, and its constant is inferred as 1. It takes the median of the
      isolating groups, where any one would do.
    """

    variant: str = "sparse"
    eps: float = 0.5
    p: float = 0.25

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, ("sparse", "compressible", "two-groupings"))
        fraction("eps", self.eps)
        fraction("p", self.p, 0.01, 0.49)

    def _draft(self, k: int, n: int, seed: int) -> Design:
        eps, p = fraction("eps", self.eps), fraction("p", self.p)
        if self.variant == "two-groupings":
            crowd = ceil_exp((ln(k) + p * ln(5 / eps)) / (1 - 2 * p), n)
            finder = _isolating(crowd, n)
            estimator = _isolating(finder.rows, n)
            return TwoGroupingsDesign(
                n=n,
                seed=0,
                k=k,
                find_first=finder.first,
                find_depth=finder.depth,
                estimate_first=estimator.first,
                estimate_depth=estimator.depth,
            )
        crowd = k if self.variant == "sparse" else 2 * k * math.ceil(1 / eps)
        table = smallest_grouping(n, lambda overlap: 2 * crowd * overlap + 1)
        return PrimesDesign(n=n, seed=0, k=k, crowd=crowd, first=table.first, depth=table.depth)


def _isolating(crowd: int, n: int) -> Residues:
    """Return the paper's grouping: primes above ``crowd``, enough to isolate each of that many."""
    overlap = 0
    prime = product = next_prime(crowd + 1)
    while product < n:
        prime = next_prime(prime + 1)
        overlap, product = overlap + 1, product * prime
    return Residues(first=crowd + 1, depth=crowd * overlap + 1)


@dataclass(frozen=True, kw_only=True)
class PrimesDesign(ForAllDesign):
    """One grouping with bit tests: ``depth`` consecutive primes from ``first`` on."""

    kind = scheme = "primes"
    smaller = _SMALLER

    first: int
    depth: int

    def _make_tables(self) -> list[Partitions]:
        return [Residues(first=self.first, depth=self.depth, bits=self.bits)]


@dataclass(frozen=True, kw_only=True)
class TwoGroupingsDesign(StackDesign):
    """A grouping with bit tests, and a larger one that can isolate all that the first names."""

    kind = "primes-two-groupings"
    scheme = "primes"
    smaller = 'Use a smaller k, n or p, or variant="compressible".'

    find_first: int
    find_depth: int
    estimate_first: int
    estimate_depth: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.estimate_first > self.tables[1].rows, "its second grouping is too small")

    def _make_tables(self) -> list[Partitions]:
        return [
            Residues(first=self.estimate_first, depth=self.estimate_depth),
            Residues(first=self.find_first, depth=self.find_depth, bits=self.bits),
        ]

    def _find(self, parts: list[Floats], precision: Precision) -> Candidates:
        table, finder = self.tables[:2]
        words = np.unique(finder.read(parts[1], self.n, precision.tolerance / 2)[1])
        candidates_in = -table.without(np.zeros(table.rows), words, np.ones(len(words)))
        # The paper takes any one group that holds no other candidate. Their median is as good.
        values = table.medians(signed_totals(np.where(candidates_in == 1, parts[0], np.inf)), words)
        found = Candidates(words, values).largest(self.k)
        return above_noise(found, table, parts[0], self.find_first, zero_level_of(precision))
