"""From candidates to an answer: median estimates, less those that noise could have made."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Floats, Words
from sparsense.schemes._partitions import Partitions, signed_totals
from sparsense.schemes._selection_bias import error_tails
from sparsense.schemes.hashed import Hashed

# About one decode in this many lists a key that is not there. A larger number loses weak keys.
_DECODES_PER_FALSE_KEY = 10_000
# Rounds of correcting and dropping entries. Each costs a pass over all of them.
_REFITS = 2
# The noise's distribution is taken from at most this many buckets, which bounds the time to sort.
_MOST_SAMPLED = 1 << 16
# Keys are estimated this many at a time, which bounds the memory.
_SCAN_KEYS = 1 << 18


class Candidates(NamedTuple):
    """Words and their estimates, with standard errors where a decoder's last step gives them."""

    words: Words
    values: Floats
    stderr: Floats | None = None

    def where(self, rows: Array) -> "Candidates":
        """Keep some of the entries."""
        return Candidates(self.words[rows], self.values[rows])

    def largest(self, count: int) -> "Candidates":
        """Keep the ``count`` largest. Ties go to the earlier entry."""
        return self.where(np.argsort(-np.abs(self.values), kind="stable")[:count])


def rms(values: Floats, weights: Floats | None = None) -> float:
    """Return the root mean square, without overflow."""
    scale = float(np.abs(values).max(initial=0))
    return scale and scale * math.sqrt(np.average((values / scale) ** 2, weights=weights))


def centred(table: Partitions, totals: Floats) -> Floats:
    """Subtract the median bucket where buckets have no signs: small keys add that much to all."""
    if not table.exchangeable or (isinstance(table, Hashed) and table.signed):
        return totals
    return totals - _ranked(totals, len(totals) // 2)


def scan(table: Partitions, totals: Floats, n: int, count: int) -> Candidates:
    """Estimate every key below n, and keep the ``count`` largest."""
    best, threshold = Candidates(np.zeros(0, np.uint64), np.zeros(0)), 0.0
    if not totals.any():
        return best
    lookup = signed_totals(totals)
    for start in range(0, n, _SCAN_KEYS):
        words = np.arange(start, min(start + _SCAN_KEYS, n), dtype=np.uint64)
        values = table.medians(lookup, words)
        high = np.abs(values) > threshold
        best = Candidates(np.append(best.words, words[high]), np.append(best.values, values[high]))
        best = best.largest(count)
        threshold = abs(best.values[-1]) if len(best.values) == count else 0.0
    return best


def above_noise(
    found: Candidates, table: Partitions, totals: Floats, crowd: int, zero_level: float
) -> Candidates:
    """Drop the entries that are at most twice the noise level, and leave the rest as they are.

    The papers allow ``crowd`` buckets of a partition to pass their error bound. The noise level is
    the largest bucket after those, or the upper quartile if that is lower. So it is within the
    bound, and dropping entries keeps the guarantees.
    """
    rank = len(totals) - 1 - max(crowd * table.depth, len(totals) // 4)
    level = _ranked(np.abs(totals), rank) if rank >= 0 else 0.0
    return found.where(np.abs(found.values) > max(2 * level, zero_level))


def confirmed(
    found: Candidates,
    table: Partitions,
    totals: Floats,
    guesses: int,
    zero_level: float,
    *,
    refit: bool,
) -> Candidates:
    """Keep the entries that are larger than noise would make any of ``guesses`` absent keys.

    With ``refit``, values are first corrected by their medians in the residual, which undoes
    collisions among the entries themselves.
    """
    for _ in range(_REFITS):
        rest = residual(found, table, totals)
        if np.abs(rest).max() <= zero_level:
            return found.where(np.abs(found.values) > zero_level)
        if refit:
            corrections = table.medians(signed_totals(rest), found.words)
            found = Candidates(found.words, found.values + corrections)
            rest = residual(found, table, totals)
        errors = _median_errors(table, rest)
        low, high = _extremes(*errors, _DECODES_PER_FALSE_KEY * guesses)
        found = found.where(
            (found.values < min(low, -zero_level)) | (found.values > max(high, zero_level))
        )
    return found


def standard_errors(
    found: Candidates,
    table: Partitions,
    totals: Floats,
    best: Candidates,
    tried: int,
    zero_level: float,
) -> Floats:
    """Return the errors of entries that were picked, and ranked, from the ``best`` of ``tried``.

    A median's error can have long tails, so two standard errors must also reach its own quantiles.
    An entry near the end of the list may be there only because of its error, so for it they must
    cover the largest error that so many estimates would have.
    """
    rest, sizes = residual(found, table, totals), np.abs(found.values)
    if np.abs(rest).max() <= zero_level:  # Only the counters' own error, which the sketch adds.
        return np.full(len(sizes), rms(rest))
    errors = _median_errors(table, rest)
    typical = rms(*errors)
    # The largest error to expect: in this decode, in one of 20, and among those that pass for a
    # key.
    draws = np.array([max(tried, 2), 20 * max(tried, 2), 5 * _DECODES_PER_FALSE_KEY])
    largest, rare, threshold = _farthest(*errors, 0.5 / draws)

    unlisted = np.abs(best.values[~np.isin(best.words, found.words)])
    tails = error_tails(sizes, rare + typical, unlisted)
    # An entry just above the threshold is listed only under the few seeds that overestimate it
    # most.
    tails = np.where(sizes < threshold + 2 * typical, 0.05 * tails, tails)
    half_widths = _farthest(*errors, tails)
    if tried > 2 * len(sizes):
        near_the_end = sizes <= sizes.min(initial=np.inf) + largest
        half_widths = np.where(near_the_end, np.maximum(half_widths, largest), half_widths)
    return np.asarray(np.maximum(typical, half_widths / 2))


def residual(found: Candidates, table: Partitions, totals: Floats) -> Floats:
    """Return the `centred` totals of all but these entries."""
    return centred(table, table.without(totals, found.words, found.values))


def _ranked(values: Floats, rank: int) -> float:
    """Return the value of a rank. Most buckets are often empty, and ties slow NumPy's selection."""
    if np.count_nonzero(values < 0) <= rank < np.count_nonzero(values <= 0):
        return 0.0
    return float(np.partition(values, rank)[rank])


def _extremes(errors: Floats, chances: Floats, draws: int) -> tuple[float, float]:
    """Return the range that an error leaves once in so many draws."""
    edge = np.searchsorted(np.cumsum(chances), 0.5 / max(draws, 2))
    return errors[edge], errors[-1 - edge]


def _farthest(errors: Floats, chances: Floats, tails: Floats) -> Floats:
    """Return the magnitudes that an error passes, on its wider side, with these chances."""
    edges = np.searchsorted(np.cumsum(chances), tails)
    return np.asarray(np.maximum(np.abs(errors[edges]), np.abs(errors[-1 - edges])))


def _median_errors(table: Partitions, totals: Floats) -> tuple[Floats, Floats]:
    """Return the errors that a median of random buckets can have, in order, with their chances."""
    errors = totals[:: -(-len(totals) // _MOST_SAMPLED)]
    if isinstance(table, Hashed) and table.signed:
        errors = np.concatenate([errors, -errors])
    return np.sort(errors), _rank_chances(len(errors), table.effective_depth)


@functools.lru_cache(4)
def _rank_chances(count: int, draws: int) -> Floats:
    """The median of m draws falls at quantile u with a density like (u(1 - u))^((m - 1) / 2)."""
    quantiles = (np.arange(count) + 0.5) / count
    chances: Floats = (4 * quantiles * (1 - quantiles)) ** ((draws - 1) // 2)
    chances /= chances.sum()
    chances.flags.writeable = False  # The cache shares it.
    return chances
