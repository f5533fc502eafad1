"""The greedy pursuit: pick the slice that differs most from the rest, take it out, and repeat.

Causes that are not yet found inflate the estimated noise, and can hide each other. So the pursuit
runs on past picks that fail the test, and keeps all up to the last one that passes, as Rosner's
(1983) test for several outliers does.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Ints
from sparsense.questions.explain.search import _naming
from sparsense.questions.explain.search._evidence import Evidence
from sparsense.questions.explain.search._fit import RestFit
from sparsense.questions.explain.search._lattice import Lattice, SliceScan
from sparsense.questions.explain.search.cells import Slice, members, outside

MOST_SLICES = 20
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


def pursue(lattice: Lattice, evidence: Evidence) -> Pursued:
    """Return the slices whose change differs from that of the rest by more than noise."""
    slices, fit, scan = _pick(lattice, evidence)
    is_cut_short = len(slices) >= MOST_SLICES
    for _ in range(_NAMING_ROUNDS if slices else 0):
        renamed = _naming.improve(lattice, fit, slices)
        fit = _refit(lattice, fit, renamed)
        slices = _significant(lattice, fit, scan, renamed)
        fit = _refit(lattice, fit, slices)
        if len(slices) == len(renamed):
            break
    slices = _naming.narrow_overlaps(lattice, fit, slices)
    has_trend = fit.knows_noise and _naming.has_changed(fit, fit.cells)
    return Pursued(slices, fit, has_trend, is_cut_short)


def _refit(lattice: Lattice, fit: RestFit, slices: list[Slice]) -> RestFit:
    rest = outside(lattice.codes, slices)
    return fit if np.array_equal(rest, fit.rest) else RestFit(fit.evidence, rest, fit)


def _pick(lattice: Lattice, evidence: Evidence) -> tuple[list[Slice], RestFit, SliceScan]:
    """Return the picks up to the last significant one, with the fit and the scan that follow it."""
    slices: list[Slice] = []
    fit = RestFit(evidence, outside(lattice.codes, slices))
    scan = lattice.scan(fit.table, fit.cells, fit.whole)
    accepted = slices, fit, scan
    weak_picks = 0
    while scan.best is not None and len(slices) < MOST_SLICES:
        weak_picks = weak_picks + 1 if scan.score < 0 else 0
        if weak_picks > (1 if len(fit.cells) > _MANY_CELLS else _LOOK_AHEAD):
            break
        slices = _naming.prefer_complement(lattice, fit, [*slices, scan.best], scan.best)
        before, fit = fit, _refit(lattice, fit, slices)
        scan = lattice.scan(fit.table, fit.cells, fit.whole)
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
