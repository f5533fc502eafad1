"""Iwen (2014): rows sampled from incoherent 0/1 matrices, decoded in two phases."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from sparsense.schemes._partitions import Partitions
from sparsense.schemes.algebraic import Polynomials
from sparsense.schemes.design import Design, require
from sparsense.schemes.hashed import Bernoulli, Hashed
from sparsense.schemes.papers._for_all import DeVoreDesign
from sparsense.schemes.papers._two_phase import TwoPhaseDesign
from sparsense.schemes.sizing import (
    ESTIMATION_DEPTH,
    SIZINGS,
    PaperScheme,
    check_choice,
    fraction,
    ln,
    practical_buckets,
    smallest_field,
    smallest_polynomials,
    sqrt,
)

_FINDING = Fraction(7, 6)  # Corollary 1.
_ESTIMATING = Fraction("28.56")  # Corollary 2.


class _Sample(NamedTuple):
    """One phase's rows: how they are drawn, and how many."""

    rule: str
    depth: int
    buckets: int


_NO_ROWS = _Sample("none", 0, 0)


@dataclass(frozen=True, kw_only=True)
class Iwen(PaperScheme):
    """The ℓ2/ℓ1 scheme: choose it when measurements can only be sums, with no signs.

    For each signal, ‖x − z‖₂ ≤ tail₂(k) + 22 · eps · tail₁(k / eps) / √k, where tail(j) is the norm
    of x without its j largest entries.

    Parameters
    ----------
    variant
        Theorem 5's three: ``"estimate-all"`` samples Bernoulli rows and estimates all n keys,
        ``"blocks"`` samples DeVore blocks for both phases, and ``"rows"`` names keys from Bernoulli
        rows and estimates them from blocks. ``"deterministic"`` is Theorem 1's unsampled matrix,
        which holds for all signals at once and uses no seed.
    sizing
        ``"proven"`` follows the paper. ``"practical"`` follows measurement, and hashes in place of
        DeVore's blocks. The deterministic variant has only its proven size.
    eps
        The accuracy. It is rounded down to 1, 1/2, 1/3 and so on.
    failure
        The chance of missing the guarantee, over all phases together. Practical sizes grow as it
        falls, but were measured only at 0.01.

    Notes
    -----
    ``"estimate-all"``, ``"blocks"`` and ``"rows"`` are parts 1, 2 and 3 of Theorem 5. Where this
    departs from Iwen (2014), beyond what `Scheme` lists:

    - DeVore's matrix is sampled in whole blocks, anew for each phase, since single rows can leave a
      key uncovered. A block drawn twice is stored twice.
    - ``failure`` is split among the phases and the Bernoulli parent matrix. The theorem spends it
      once on each.
    - Sampled Bernoulli rows are drawn directly, by hashing. The parent has some 10^8 rows at n =
      2^20, and its Las Vegas check is out of reach.
    - Practical sizes hash in place of DeVore's blocks. With too small a prime, some sparse signals
      fail for every seed.
    - Practical sizes subtract the median bucket, and refit values on the residual. Without signs, a
      tail of one sign biases every estimate.
    """

    variant: str = "blocks"
    sizing: str = "practical"
    eps: float = 0.5
    failure: float = 0.01

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, ("blocks", "rows", "estimate-all", "deterministic"))
        check_choice("sizing", self.sizing, SIZINGS)
        fraction("eps", self.eps)
        fraction("failure", self.failure, 1e-9, 1 / 3)

    def _draft(self, k: int, n: int, seed: int) -> Design:
        eps = Fraction(1, math.ceil(1 / fraction("eps", self.eps)))
        failure, heavy = fraction("failure", self.failure, 0), int(k / eps)
        if self.variant == "deterministic":
            table = smallest_polynomials(n, lambda overlap: 4 * heavy * overlap + 1)
            return UnsampledDesign(
                n=n, seed=0, k=k, crowd=2 * heavy, prime=table.prime, blocks=table.depth
            )
        proven = self.sizing == "proven"
        finder, estimator = (
            self._proven(heavy, n, failure) if proven else self._practical(k, n, eps, failure)
        )
        return SampledDesign(
            n=n,
            seed=seed,
            k=k,
            proven=proven,
            find_rule=finder.rule,
            find_depth=finder.depth,
            find_buckets=finder.buckets,
            estimate_rule=estimator.rule,
            estimate_depth=estimator.depth,
            estimate_buckets=estimator.buckets,
        )

    def _practical(
        self, k: int, n: int, eps: Fraction, failure: Fraction
    ) -> tuple[_Sample, _Sample]:
        """Size for a tenth of ``failure``. In 6k buckets, a key has its own 85% of the time."""
        narrow, wide = practical_buckets(k, eps, 6), practical_buckets(k, eps, 16)
        if self.variant == "estimate-all":
            return _NO_ROWS, _Sample("bernoulli", math.ceil(2 * ln(10 * n / failure)), wide)
        log_odds, estimator = ln(10 * k / failure), _Sample("hashed", ESTIMATION_DEPTH, wide)
        if self.variant == "rows":
            return _Sample("bernoulli", math.ceil(log_odds * 6 / 5), narrow), estimator
        return _Sample("hashed", math.ceil(log_odds * 5 / 9), narrow), estimator

    def _proven(self, heavy: int, n: int, failure: Fraction) -> tuple[_Sample, _Sample]:
        # Each phase may fail, and so may a Bernoulli parent matrix: they share the chance.
        share = failure / (3 if self.variant == "rows" else 2)
        if self.variant == "estimate-all":
            return _NO_ROWS, _bernoulli(heavy, n, share, _ESTIMATING * ln(2 * n / share))
        prime = smallest_field(n, lambda overlap: 14 * heavy * max(overlap, 1) + 1)
        ones = _FINDING * ln(2 * heavy / share)
        finder = _Sample("devore", math.ceil(ones), prime)
        if self.variant == "rows":
            finder = _bernoulli(heavy, n, share, ones)
        candidates = min(finder.depth * finder.buckets, n)
        return finder, _Sample("devore", math.ceil(_ESTIMATING * ln(2 * candidates / share)), prime)


def _bernoulli(heavy: int, n: int, failure: Fraction, ones: Fraction) -> _Sample:
    """Return ``ones · m / K`` rows of Theorem 2's matrix, which itself is never built."""
    overlap = 2 * ln(3 * n * n / failure) / (ln(4) - 1)
    least, slack = 14 * heavy * overlap + 1, ln(3 * n / failure)
    mean = least + slack + sqrt(2 * least * slack + slack * slack)
    band = math.ceil(2 * mean / overlap)
    # The density is above 1 / (band + 1), and a column of the parent has overlap / 2p ones.
    parent_rows = (band + 1) ** 2 * overlap / 2
    return _Sample("bernoulli", math.ceil(ones * parent_rows / (least * band)), band)


@dataclass(frozen=True, kw_only=True)
class SampledDesign(TwoPhaseDesign):
    """Rows for estimation, then independently drawn rows with bit tests, if any."""

    kind = scheme = "iwen"

    find_rule: str
    find_depth: int
    find_buckets: int
    estimate_rule: str
    estimate_depth: int
    estimate_buckets: int

    def _make_tables(self) -> list[Partitions]:
        estimator = _Sample(self.estimate_rule, self.estimate_depth, self.estimate_buckets)
        finder = _Sample(self.find_rule, self.find_depth, self.find_buckets)
        tables = [self._table(estimator, "estimate", 0)]
        return tables if finder == _NO_ROWS else [*tables, self._table(finder, "find", self.bits)]

    def _table(self, sample: _Sample, purpose: str, bits: int) -> Partitions:
        rule, depth, buckets = sample
        if rule == "devore":
            require(self.proven, "its sample of blocks is impossible")
            return Polynomials(
                prime=buckets, depth=depth, bits=bits, n=self.n, seed=self.seed, purpose=purpose
            )
        require(rule in ("hashed", "bernoulli"), "its rule for rows is unknown")
        return (Hashed if rule == "hashed" else Bernoulli)(
            depth=depth, buckets=buckets, bits=bits, seed=self.seed, purpose=purpose
        )


@dataclass(frozen=True, kw_only=True)
class UnsampledDesign(DeVoreDesign):
    """Theorem 1: more than 4kα / eps blocks of DeVore's matrix."""

    kind = "iwen-deterministic"
    scheme = "iwen"
