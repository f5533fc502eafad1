"""Chaining Pursuit (Gilbert, Strauss, Tropp and Vershynin, 2006).

Each pass finds most of the large keys that are left, the *spikes*, and subtracts them. So the next
pass needs only a smaller table.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats
from sparsense.schemes._partitions import Partitions, signed_totals
from sparsense.schemes.design import Design, Precision, key_bits, require
from sparsense.schemes.hashed import Hashed
from sparsense.schemes.papers._estimates import Candidates
from sparsense.schemes.papers._stack import StackDesign, zero_level_of
from sparsense.schemes.sizing import SIZINGS, PaperScheme, check_choice

# Late passes keep this many buckets, since in fewer most keys would collide. It is part of the
# format.
_FEWEST_BUCKETS = 16


@dataclass(frozen=True, kw_only=True)
class Chaining(PaperScheme):
    """Chaining Pursuit, the ℓ1/ℓ1 scheme: passes over ever smaller tables, each on what is left.

    With independent partitions of the proven size, ‖x − z‖₁ ≤ (1 + C log k) · (best k-term ℓ1
    error) for all signals at once. The paper does not give C. Values have no standard error.

    Parameters
    ----------
    sizing
        ``"practical"`` follows measurement, and votes by majority. ``"proven"`` has the constants
        that the paper's analysis implies, and its vote of nine tenths.

    Notes
    -----
    Where this departs from Gilbert, Strauss, Tropp and Vershynin (2006), beyond what `Scheme`
    lists:

    - Pass j has trials in proportion to j + 1, and quotas are rounded up. As printed, the first
      pass is empty and the last keeps nothing.
    - Proven sizes shrink by a = 4, with 100ak buckets and log₂ n trials. These are inferred from
      the isolation property: the paper has no constants.
    - Practical sizes vote by majority, with a = 2, 8k buckets and 3 trials. In small tables a vote
      of 9/10 reliably rejects a key that collides in over a tenth of the trials.
    - Partitions are 4-wise independent hashes, since stored ones take space in proportion to n. The
      for-all proof assumes full independence.
    """

    sizing: str = "practical"

    def __post_init__(self) -> None:
        check_choice("sizing", self.sizing, SIZINGS)

    def _draft(self, k: int, n: int, seed: int) -> Design:
        if self.sizing == "proven":
            spikes, shrink, per_key, trials, tenths = k, 4, 400, max(key_bits(n), 11), 9
        else:
            # With fewer spikes there are too few passes to separate two that collide in the first.
            spikes, shrink, per_key, trials, tenths = max(k, 8), 2, 8, 3, 5
        return ChainingDesign(
            n=n,
            seed=seed,
            k=k,
            spikes=spikes,
            shrink=shrink,
            buckets=per_key * spikes,
            trials=trials,
            tenths=tenths,
        )


@dataclass(frozen=True, kw_only=True)
class ChainingDesign(StackDesign):
    """Pass j has ``trials · (j + 1)`` partitions of ``buckets / 2^j`` buckets.

    Each of its trials keeps ``spikes / shrink^j`` keys, and a key must be kept by more than
    ``tenths`` tenths of them. The last pass keeps one.
    """

    kind = scheme = "chaining"

    spikes: int
    shrink: int
    buckets: int
    trials: int
    tenths: int

    def _check_fields(self) -> None:
        require(1 <= self.spikes <= min(self.buckets, 1 << 32), "its spikes are impossible")
        require(self.shrink >= 2 and self.trials <= 64, "its passes are impossible")
        require(5 <= self.tenths <= 9, "its vote is impossible")

    def _quotas(self) -> list[int]:
        quotas = [self.spikes]
        while quotas[-1] > 1:
            quotas.append(-(-quotas[-1] // self.shrink))
        return quotas

    def _make_tables(self) -> list[Partitions]:
        return [
            Hashed(
                depth=self.trials * (index + 1),
                buckets=max(-(-self.buckets >> index), _FEWEST_BUCKETS),
                bits=self.bits,
                seed=self.seed,
                purpose=f"pass {index}",
            )
            for index in range(len(self._quotas()))
        ]

    def _find(self, parts: list[Floats], precision: Precision) -> Candidates:
        found, zero_level = (
            Candidates(np.zeros(0, np.uint64), np.zeros(0)),
            zero_level_of(precision),
        )
        for table, part, quota in zip(self.tables, parts, self._quotas(), strict=False):
            residual = part.copy()
            table.add(residual, found.words, -found.values)
            if np.abs(table.totals(residual)).max() <= zero_level:
                continue
            spikes = self._vote(table, residual, quota, zero_level)
            # A later pass may correct an earlier value, or take a false spike back.
            words, which = np.unique(np.append(found.words, spikes.words), return_inverse=True)
            values = np.bincount(which, np.append(found.values, spikes.values)).astype(np.float64)
            found = Candidates(words, values).where(np.abs(values) > zero_level)
        return found

    def _vote(
        self, table: Partitions, counters: Floats, quota: int, zero_level: float
    ) -> Candidates:
        """Return the spikes that enough of one pass's trials agree on."""
        totals, odd = table.totals(counters), counters[1 :: self.bits + 1]
        even = totals - odd
        buckets, words = table.read(counters, self.n, zero_level)
        sizes = np.abs(np.where(words & np.uint64(1), odd[buckets], even[buckets]))
        # If all small keys have one sign, a bucket without a spike spells their commonest bits, and
        # that word would win the vote. So only buckets well above the median take part.
        large = sizes > 2 * np.median(np.abs(totals))
        trials, words, sizes = (
            buckets[large] // (table.rows // table.depth),
            words[large],
            sizes[large],
        )
        order = np.lexsort((-sizes, trials))
        ranks = np.arange(len(order)) - np.searchsorted(trials, trials)
        words, votes = np.unique(words[order[ranks < quota]], return_counts=True)
        words = words[10 * votes > self.tenths * table.depth]
        halves = (table.medians(signed_totals(half), words) for half in (odd, even))
        return Candidates(words, np.where(words & np.uint64(1), *halves))
