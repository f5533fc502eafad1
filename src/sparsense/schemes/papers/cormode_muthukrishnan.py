"""Cormode and Muthukrishnan (2005): signed hashes with bit tests, and their for-all versions."""

import math
from dataclasses import dataclass
from fractions import Fraction

from sparsense.schemes._partitions import Partitions
from sparsense.schemes.design import Design, key_bits, require
from sparsense.schemes.hashed import Hashed
from sparsense.schemes.papers._for_all import DeVoreDesign
from sparsense.schemes.papers._las_vegas import LasVegasDesign
from sparsense.schemes.papers._two_phase import TwoPhaseDesign
from sparsense.schemes.sizing import (
    ESTIMATION_DEPTH,
    SIZINGS,
    PaperScheme,
    ceil_exp,
    check_choice,
    fraction,
    ln,
    practical_buckets,
    smallest_polynomials,
    sqrt,
)

_FOR_ALL = ("las-vegas", "explicit")


@dataclass(frozen=True, kw_only=True)
class CormodeMuthukrishnan(PaperScheme):
    """The ℓ2/ℓ2 scheme: choose it when counters may be corrupted, or for its tight guarantee.

    For each signal, with high probability, ‖x − z‖² ≤ (1 + eps) · (best k-term error)².

    Parameters
    ----------
    variant
        ``"bit-tests"`` decodes in sublinear time. ``"estimate-all"`` is smaller and survives more
        corruption, but estimates all n keys. The other two hold for all k-sparse signals at once:
        ``"las-vegas"`` draws hashes until a check of every pair of keys passes (n ≤ 4096), and
        ``"explicit"`` uses DeVore's polynomials and no seed.
    sizing
        ``"practical"`` follows measurement and ``"proven"`` the paper. The for-all variants have
        only their proven size.
    eps
        The excess error allowed.
    p
        Sizes a for-all variant for signals whose i-th largest entry is at most a constant times
        ``i ** (-1 / p)``. The excess is then eps times the worst k-term error of that class.

    Notes
    -----
    Where this departs from Cormode and Muthukrishnan (2005), beyond what `Scheme` lists:

    - The answer has 2k terms. Lemma 3's bound on squares omits a cross term, and Lemma 5 charges k
      errors where 2k arise. With k terms the excess is of order √eps.
    - Proven sizes take log₂ n repetitions, or 2 log₂ n + 1 of 16k/eps buckets to estimate all.
      These are inferred: the paper gives only the 16k√(log n)/eps buckets.
    - Practical sizes estimate from a separate table without bit tests, which is log n times
      cheaper. They refit values on the residual, which undoes collisions among the largest keys.
    - The Las Vegas check tests pairs: no two keys may share more than α of 2kα + 1 partitions. That
      implies the paper's test, which takes n^k steps. Even so the sketch is larger than the signal
      at any n that can be checked. DeVore's polynomials have the property with no check.
    - The power-law bound is relative to the class, because Theorem 2 takes an upper bound on the
      tail for the tail itself.
    """

    variant: str = "bit-tests"
    sizing: str = "practical"
    eps: float = 0.5
    p: float | None = None

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, ("bit-tests", "estimate-all", *_FOR_ALL))
        check_choice("sizing", self.sizing, SIZINGS)
        fraction("eps", self.eps)
        if self.p is not None:
            fraction("p", self.p, 0.01, 0.99)
            require(self.variant in _FOR_ALL, 'p needs variant="explicit" or "las-vegas"')

    def _resolve(self, k: int, n: int, seed: int) -> Design:
        design = super()._resolve(k, n, seed)
        return design.certified() if isinstance(design, LasVegasDesign) else design

    def _draft(self, k: int, n: int, seed: int) -> Design:
        eps, bits, proven = fraction("eps", self.eps), key_bits(n), self.sizing == "proven"
        if self.variant in _FOR_ALL:
            return self._for_all(k, n, seed, eps)
        finder, estimator = (0, 0), (0, 0)
        if self.variant == "estimate-all" and proven:
            estimator = 2 * max(bits, 5) + 1, math.ceil(16 * k / eps)
        elif self.variant == "estimate-all":
            # Enough that none of n medians is corrupted, with 10% of the counters corrupted.
            estimator = (bits + 9) | 1, practical_buckets(k, eps, 16)
        elif proven:
            finder = max(bits, 5) | 1, math.ceil(16 * k * sqrt(bits) / eps)
        else:
            # Enough repetitions that about one signal in 200 loses a key to collisions, even with
            # 1% of the counters corrupted.
            finder = math.ceil(2 * ln(1000 * k) / 3), practical_buckets(k, eps, 6)
            estimator = ESTIMATION_DEPTH, practical_buckets(k, eps, 16)
        return SignedDesign(
            n=n,
            seed=seed,
            k=k,
            proven=proven,
            find_depth=finder[0],
            find_buckets=finder[1],
            estimate_depth=estimator[0],
            estimate_buckets=estimator[1],
        )

    def _for_all(self, k: int, n: int, seed: int, eps: Fraction) -> Design:
        crowd = min(k, n) if self.p is None else _keys_to_separate(k, n, eps, fraction("p", self.p))
        if self.variant == "las-vegas":
            return LasVegasDesign.sized(k, n, seed, crowd)
        table = smallest_polynomials(n, lambda overlap: 2 * crowd * overlap + 1)
        return ExplicitDesign(n=n, seed=0, k=k, crowd=crowd, prime=table.prime, blocks=table.depth)


def _keys_to_separate(k: int, n: int, eps: Fraction, p: Fraction) -> int:
    """Return k′: how many keys must be kept apart, so that all the rest are harmless together.

    Estimates are within δ = Σ_{i>k′} i^(-1/p) of the truth, which adds at most 11kδ² to the squared
    error. That must not pass eps · Σ_{i>k} i^(-2/p). Integrals bound both sums.
    """
    decay = 1 / p
    factor = 11 * k * (2 * decay - 1) / (eps * (decay - 1) ** 2)
    exponent = (ln(factor) + (2 * decay - 1) * ln(k + 1)) / (2 * decay - 2)
    return max(ceil_exp(exponent, n), min(k, n))


@dataclass(frozen=True, kw_only=True)
class SignedDesign(TwoPhaseDesign):
    """Signed hashes: a table without bit tests and one with. A depth of 0 leaves either out."""

    kind = scheme = "cormode-muthukrishnan"

    find_depth: int
    find_buckets: int
    estimate_depth: int
    estimate_buckets: int

    def _check_fields(self) -> None:
        require(self.find_depth + self.estimate_depth > 0, "it has no buckets")

    def _make_tables(self) -> list[Partitions]:
        return [
            Hashed(
                depth=depth, buckets=buckets, bits=bits, signed=True, seed=self.seed, purpose=name
            )
            for name, depth, buckets, bits in (
                ("estimate", self.estimate_depth, self.estimate_buckets, 0),
                ("find", self.find_depth, self.find_buckets, self.bits),
            )
            if depth
        ]


@dataclass(frozen=True, kw_only=True)
class ExplicitDesign(DeVoreDesign):
    """DeVore's matrix in place of the hashes that the paper would have to certify."""

    kind = "cormode-muthukrishnan-explicit"
    scheme = "cormode-muthukrishnan"
