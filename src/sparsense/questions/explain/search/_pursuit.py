"""The greedy pursuit: pick the slice that differs most from the rest, take it out, and repeat.

Causes that are not yet found inflate the estimated noise, and can hide each other. So the pursuit
runs on past picks that fail the test, and keeps all up to the last one that passes, as Rosner's
(1983) test for several outliers does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Ints
from sparsense.questions.explain.search import _naming
from sparsense.questions.explain.search._evidence import Evidence
from sparsense.questions.explain.search._fit import RestFit
from sparsense.questions.explain.search._lattice import Lattice, SliceScan
from sparsense.questions.explain.search.cells import Slice, members, outside

_MOST_SLICES = 20
# So many picks in a row may look like noise before the pursuit stops. With many cells, causes
# cannot hide each other, and one is enough.
_LOOK_AHEAD = 3
_MANY_CELLS = 2000
# Dropping a slice frees cells, which may change the best names of the others.
_NAMING_ROUNDS = 2
# Noise is taken to be shared between cells if slices vary this much more than their cells imply.
# It is then estimated afresh from slices, if there are at least so many.
_SHARED_NOISE = 1.2
_LEAST_GROUPS = 30
# A second answer replaces the first if it leaves less than this share of the trend.
_TREND_LEFT = 0.25
# A trend beyond this factor, or its inverse, may just be values that appeared or vanished.
_EXTREME_TREND = 20.0
# A slice of so few cells may be an outlier, where there are enough cells to tell the noise's tail.
_OUTLIER_CELLS = 1
CELLS_FOR_A_TAIL = 30
# Beyond this spread, the answer says that many slices differ.
_NOISY_SPREAD = 10.0
# Beside a large cause, small side effects are the rule. A slice with less than this share of the
# largest gain must therefore pass a threshold that is up to this many times higher.
_MINOR_SHARE = 0.1
_MINOR_THRESHOLD = 4.0


@dataclass(frozen=True)
class Pursued:
    """The slices that stand out, strongest first, and the fit of the cells outside them."""

    slices: list[Slice]
    fit: RestFit
    has_trend: bool
    is_cut_short: bool
    is_noisy: bool


def pursue(lattice: Lattice, evidence: Evidence) -> Pursued:
    """Return the slices whose change differs from that of the rest by more than noise.

    If causes cover most of the data, they pass for the trend, and the unchanged parts for slices.
    So an answer of that shape is tried again, with picks that first take the trend apart. The same
    happens when most values are replaced by others, and those are then picked first.
    """
    start = RestFit(evidence, np.ones(lattice.codes.shape[1], bool))
    found = _pursue(lattice, start, splits_trend=False)
    if _has_extreme_trend(found) and (one_sided := _one_sided_values(lattice, evidence)):
        other = _pursue(lattice, start, splits_trend=False, first_picks=one_sided)
        if not _has_extreme_trend(other):
            return other
    trend = math.log(found.fit.trend)
    held = (np.flatnonzero(members(lattice.codes, where)) for where in found.slices)
    changes = [abs(math.log(found.fit.factor(cells))) for cells in held]
    if not found.has_trend or min(changes, default=math.inf) >= abs(trend) / 2:
        return found
    other = _pursue(lattice, start, splits_trend=True)
    if not other.slices or abs(math.log(other.fit.trend)) > _TREND_LEFT * abs(trend):
        return found
    # Growth that leaves out one slice is plausible for a total. Any other trend that just cancels
    # in all its slices would be a coincidence.
    if evidence.exposure is None and len(found.slices) == 1:
        return other if len(other.slices) == 1 else found
    is_coincidence = max(changes) < _TREND_LEFT * abs(trend)
    return other if is_coincidence or len(other.slices) <= len(found.slices) + 1 else found


def _has_extreme_trend(found: Pursued) -> bool:
    return not 1 / _EXTREME_TREND < found.fit.trend < _EXTREME_TREND


def _one_sided_values(lattice: Lattice, evidence: Evidence) -> list[Slice]:
    """Return a total's largest values that appeared or vanished, all from one column.

    The column is the one in which they weigh most, of those that also have a value on both sides.
    """
    if evidence.exposure is not None:
        return []
    best: list[Slice] = []
    best_amount = 0.0
    for column, codes in enumerate(lattice.codes):
        old, new = (np.bincount(codes, side) for side in evidence.amount)
        on_both_sides = (old > 0) & (new > 0)
        amounts = np.where(on_both_sides, 0, old + new)
        values = np.argsort(-amounts, kind="stable")[: min(np.count_nonzero(amounts), _MOST_SLICES)]
        if on_both_sides.any() and amounts[values].sum() > best_amount:
            best, best_amount = [((column, int(value)),) for value in values], amounts[values].sum()
    return best


def _pursue(
    lattice: Lattice, start: RestFit, *, splits_trend: bool, first_picks: Sequence[Slice] = ()
) -> Pursued:
    slices, fit, scan = _pick(lattice, start, list(first_picks), splits_trend=splits_trend)
    is_cut_short = len(slices) >= _MOST_SLICES
    for _ in range(_NAMING_ROUNDS if slices else 0):
        renamed = _naming.improve(lattice, fit, slices)
        fit = _refit(lattice, fit, renamed)
        slices = _significant(lattice, fit, scan, renamed)
        fit = _refit(lattice, fit, slices)
        if len(slices) == len(renamed):
            break
    slices = _naming.narrow_overlaps(lattice, fit, slices)
    has_trend = _naming.has_changed(fit, fit.cells)
    is_noisy = fit.exceeds_sampling or max(scan.spreads.values()) > _NOISY_SPREAD
    return Pursued(slices, fit, has_trend, is_cut_short, is_noisy)


def _refit(lattice: Lattice, fit: RestFit, slices: list[Slice]) -> RestFit:
    rest = outside(lattice.codes, slices)
    if np.array_equal(rest, fit.rest):
        return fit
    tiny = [where for where in slices if members(lattice.codes, where).sum() <= _OUTLIER_CELLS]
    suspects = ~outside(lattice.codes, tiny) if len(rest) >= CELLS_FOR_A_TAIL else None
    return RestFit(fit.evidence, rest, fit, suspects)


def _pick(
    lattice: Lattice, fit: RestFit, slices: list[Slice], *, splits_trend: bool
) -> tuple[list[Slice], RestFit, SliceScan]:
    """Add picks to the slices, up to the last significant one. Return its fit and scan too."""

    def scan_rest(fit: RestFit) -> SliceScan:
        direction = 0.0
        if splits_trend and _naming.has_changed(fit, fit.cells):
            direction = fit.trend - 1
        return lattice.scan(fit.table, fit.cells, fit.whole, direction=direction)

    fit = _refit(lattice, fit, slices)
    scan = scan_rest(fit)
    accepted = slices, fit, scan
    weak_picks = 0
    while scan.best is not None and len(slices) < _MOST_SLICES:
        weak_picks = weak_picks + 1 if scan.score < 0 else 0
        if weak_picks > (1 if len(fit.cells) > _MANY_CELLS else _LOOK_AHEAD):
            break
        before, earlier = fit, slices
        slices = _naming.prefer_complement(lattice, fit, [*earlier, scan.best], scan.best)
        fit = _refit(lattice, fit, slices)
        if weak_picks and len(fit.cells) <= _MANY_CELLS:
            # The pick was made under noise that its own cells inflated, so look once more.
            again = lattice.scan(fit.table, before.cells, fit.sums(before.cells))
            if again.best is not None and again.score > 0:
                slices = _naming.prefer_complement(lattice, fit, [*earlier, again.best], again.best)
                fit = _refit(lattice, fit, slices)
        if len(slices) > 1 and len(fit.cells) <= len(slices):
            break  # The rest is the yardstick, and must not be the exception.
        scan = scan_rest(fit)
        where = slices[-1]
        cells = np.flatnonzero(members(lattice.codes, where) & before.rest)
        if fit.significance(cells, scan.inflation(where)) >= lattice.threshold(where):
            accepted, weak_picks = (slices, fit, scan), 0
    return accepted


def _significant(
    lattice: Lattice, fit: RestFit, scan: SliceScan, slices: list[Slice]
) -> list[Slice]:
    """Return, strongest first, the slices that pass the test on cells that no stronger one has."""
    held = {where: members(lattice.codes, where) for where in slices}
    gains = {where: fit.gain(np.flatnonzero(held[where])) for where in slices}
    # A slice inside another comes before it, or it would have no cells of its own.
    rank = {a: max(gains[b] for b in slices if set(b) <= set(a)) for a in slices}
    largest = max(gains.values(), default=0.0)
    kept, free = [], np.ones(len(fit.rest), bool)
    for where in sorted(slices, key=lambda where: (-rank[where], -len(where))):
        cells = np.flatnonzero(held[where] & free)
        threshold, inflation = lattice.threshold(where), scan.inflation(where)
        needed = 0.0
        if fit.evidence.drifts or fit.exceeds_sampling:
            needed = min(_MINOR_SHARE * largest, _MINOR_THRESHOLD * threshold * inflation)
        if fit.significance(cells, inflation) < threshold or fit.gain(cells) < needed:
            continue
        if not _is_shared_burst(lattice, fit, scan, where, cells):
            kept.append(where)
            free &= ~held[where]
    return kept


def _is_shared_burst(
    lattice: Lattice, fit: RestFit, scan: SliceScan, where: Slice, cells: Ints
) -> bool:
    """Say whether a slice is only one of many bursts that each spread over several cells."""
    spreads = {
        columns: spread
        for columns, spread in scan.spreads_within(where).items()
        if spread > _SHARED_NOISE and lattice.count(columns) >= _LEAST_GROUPS
    }
    if not spreads or fit.evidence.drifts:
        return False
    columns = max(spreads, key=spreads.__getitem__)
    coarse, inside = fit.coarser(lattice.groups(columns), lattice.count(columns), cells)
    return coarse.significance(inside, 1.0) < lattice.threshold(where)
