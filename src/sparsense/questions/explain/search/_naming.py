"""Improves the names that the greedy picks gave to the causes.

An early pick is made while other causes still blur the picture, so it can be too wide, too narrow,
or the complement of the true one. Each step here mends one of these.
"""

import math

import numpy as np

from sparsense._typing import Bools, Floats, Ints
from sparsense.questions.explain.search import _scan
from sparsense.questions.explain.search._fit import RestFit, log_change, sum_rows
from sparsense.questions.explain.search._lattice import Lattice
from sparsense.questions.explain.search.cells import Slice, members, outside

# Cells share in a slice's change if theirs is at least this part of it, on a log scale. A lower
# value gives wider slices, and fewer.
_SHARED_CHANGE = 0.3
# A slice is replaced by at most this many narrower ones, and only if that raises its gain by
# this factor. Real causes hit their cells unevenly, and should not be cut up for that.
_MOST_PIECES = 3
_SPLIT_GAIN = 1.15
# The deviance at which a change is taken to be real: three standard deviations.
_CHANGED = 9.0
# Cells count as unchanged beside a change that is this much larger than theirs.
_STILL = 0.1
# What a trend costs, beside a slice with the same change. Totals often grow, and ratios seldom do.
_TOTAL_TREND_COST, _RATIO_TREND_COST = 0.5, 2.0
# Cells have, in effect, one value of a column if less than this share has others.
_SMALL_SHARE = 0.05


def has_changed(fit: RestFit, cells: Ints) -> bool:
    """Say whether some cells, taken together, changed by more than noise."""
    return fit.trend_deviance(cells) > _CHANGED


def improve(lattice: Lattice, fit: RestFit, slices: list[Slice]) -> list[Slice]:
    """Return better names for the picks, given the fit of the cells outside them."""
    held = [np.flatnonzero(members(lattice.codes, where)) for where in reversed(slices)]
    table = fit.table_for_naming(held)
    rest = sum_rows(table, fit.cells)
    slices = _merge(lattice, table, rest, slices)
    for where in list(slices):
        if where in slices:
            position = slices.index(where)
            others = slices[:position] + slices[position + 1 :]
            names = _rename(lattice, table, rest, where, others)
            slices = others[:position] + names + others[position:]
    slices = _merge(lattice, table, rest, slices)
    for where in list(slices):
        if where in slices:
            slices = prefer_complement(lattice, fit, slices, where)
    return slices


def _own_cells(lattice: Lattice, where: Slice, slices: list[Slice]) -> Bools:
    others = [other for other in slices if other != where]
    return members(lattice.codes, where) & outside(lattice.codes, others)


def _merge(lattice: Lattice, table: Floats, rest: Floats, slices: list[Slice]) -> list[Slice]:
    """Replace slices by a wider one wherever its other cells changed in much the same way."""
    for where in list(slices):
        wider = [where[:k] + where[k + 1 :] for k in range(len(where)) if len(where) > 1]
        for outer in [where, *wider]:
            if where not in slices:
                break
            held = members(lattice.codes, outer)
            others = [other for other in slices if other != outer]
            inner = [other for other in others if held[members(lattice.codes, other)].all()]
            # Two slices that become one need less evidence than one that is merely widened.
            if len(inner) + (outer in slices) < 2:
                continue
            left = sum_rows(table, np.flatnonzero(held & outside(lattice.codes, others)))
            absorbed = _absorbed(lattice, table, rest, inner, left)
            if absorbed and (outer in slices or len(absorbed) > 1):
                slices = [other for other in others if other not in absorbed] + [outer]
    return slices


def _absorbed(
    lattice: Lattice, table: Floats, rest: Floats, inner: list[Slice], left: Floats
) -> list[Slice]:
    """Return the inner slices that a wider one can stand for, given the sums of its other cells."""
    parts = [sum_rows(table, np.flatnonzero(members(lattice.codes, where))) for where in inner]
    changes = [log_change(part) for part in parts]
    together = sum_rows(table, np.flatnonzero(~outside(lattice.codes, inner)))
    everything = together + left + rest
    is_rest_negligible = _scan.gain(together, everything) < _SPLIT_GAIN * _scan.gain(
        together + left, everything
    )
    are_alike = min(map(abs, changes)) > _SHARED_CHANGE * max(map(abs, changes))
    if is_rest_negligible and are_alike and min(changes) * max(changes) > 0:
        return inner
    around = log_change(left)
    return [
        where
        for where, change in zip(inner, changes, strict=True)
        if around * change > _SHARED_CHANGE * change**2
    ]


def _rename(
    lattice: Lattice, table: Floats, rest: Floats, where: Slice, others: list[Slice]
) -> list[Slice]:
    """Put a slice's cells back, and return it, a better slice, or a few narrower ones."""
    free = outside(lattice.codes, others)
    own = np.flatnonzero(members(lattice.codes, where) & free)
    part = sum_rows(table, own)
    score = lattice.score(where, _scan.gain(part, part + rest))
    cells = np.flatnonzero(free)
    scan = lattice.scan(table, cells, sum_rows(table, cells))
    if scan.best is not None and scan.best != where and scan.score > score + 1:
        shared = sum_rows(table, own[members(lattice.codes, scan.best)[own]])
        is_same_cause = _scan.gain(shared, shared + rest) > _scan.gain(part, part + rest) / 2
        if is_same_cause and not set(scan.best) > set(where):
            return [scan.best]
    return _split(lattice, table, rest, where, own)


def _split(lattice: Lattice, table: Floats, rest: Floats, where: Slice, cells: Ints) -> list[Slice]:
    """Return narrower slices if they hold all of a slice's change, and else the slice."""
    whole = left = sum_rows(table, cells)
    direction = math.copysign(1, log_change(whole))
    best, best_score = [where], lattice.score(where, _scan.gain(whole, whole + rest))
    pieces: list[Slice] = []
    weakest = math.inf
    while len(pieces) < _MOST_PIECES:
        scan = lattice.scan(table, cells, left + rest, within=where)
        if scan.best is None or scan.score <= 0:
            break
        inside = members(lattice.codes, scan.best)[cells]
        weakest = min(weakest, direction * log_change(sum_rows(table, cells[inside])))
        pieces, cells = [*pieces, scan.best], cells[~inside]
        left = sum_rows(table, cells)
        if direction * log_change(left) < _SHARED_CHANGE * weakest:
            # The pieces are scored as one, so that they gain only by the cells they leave out.
            gain = _scan.gain(whole - left, whole + rest)
            if len(pieces) > 1:
                gain /= _SPLIT_GAIN
            score = lattice.score(pieces[0], gain) - sum(map(lattice.threshold, pieces[1:]))
            if score > best_score:
                best, best_score = pieces, score
    return best


def prefer_complement(
    lattice: Lattice, fit: RestFit, slices: list[Slice], where: Slice
) -> list[Slice]:
    """Swap a slice for the one other value of its column, if that is the simpler account.

    "iOS fell while the rest rose" fits as well as "Android rose". The account that needs no trend
    wins, and otherwise the one with the smaller changes.
    """
    if len(where) > 1:
        return slices
    ((column, _),) = where
    others = [other for other in slices if other != where]
    free, held = outside(lattice.codes, others), members(lattice.codes, where)
    inside, rest = np.flatnonzero(free & held), np.flatnonzero(free & ~held)
    sizes = np.bincount(lattice.codes[column][rest], fit.plain_sizes(rest))
    if sizes.max(initial=0) <= (1 - _SMALL_SHARE) * sizes.sum():
        return slices

    change_inside, change_rest = (math.log(fit.factor(cells)) for cells in (inside, rest))
    step = abs(change_inside - change_rest)
    is_inside_still = abs(change_inside) < _STILL * step or not has_changed(fit, inside)
    is_rest_still = abs(change_rest) < _STILL * step or not has_changed(fit, rest)
    if is_inside_still != is_rest_still:
        swaps = is_inside_still
    else:
        size_inside = fit.plain_sizes(inside).sum()
        share = size_inside / (size_inside + sizes.sum())
        trend_cost = _TOTAL_TREND_COST if fit.evidence.exposure is None else _RATIO_TREND_COST
        cost = share * step + trend_cost * abs(change_rest)
        swaps = (1 - share) * step + trend_cost * abs(change_inside) < cost
    if not swaps:
        return slices
    return [((column, int(sizes.argmax())),) if one == where else one for one in slices]


def narrow_overlaps(lattice: Lattice, fit: RestFit, slices: list[Slice]) -> list[Slice]:
    """Add a condition to each slice that only lacks it because another slice took those cells.

    Once ``os=ios`` is taken out, ``region=eu`` and ``region=eu, os=android`` name the same cells.
    The short name is right only if ``region=eu`` also stands out within ``os=ios``.
    """
    slices = list(slices)
    for position, where in enumerate(slices):
        held, own = members(lattice.codes, where), _own_cells(lattice, where, slices)
        if len(where) == lattice.depth or not own.any() or np.array_equal(held, own):
            continue
        change = math.log(fit.factor(np.flatnonzero(own)) / fit.trend)
        condition = _implied_condition(lattice, fit, np.flatnonzero(own), np.flatnonzero(held))
        if condition is None:
            continue
        excluded = held & ~members(lattice.codes, (condition,))
        others = [members(lattice.codes, other) for other in slices if other != where]
        around = max(
            others, key=lambda other: fit.plain_sizes(np.flatnonzero(other & excluded)).sum()
        )
        both, beside = np.flatnonzero(around & excluded), np.flatnonzero(around & ~held)
        if len(both) and len(beside):
            within = math.log(fit.factor(both) / fit.factor(beside))
            if within * change < _SHARED_CHANGE * change**2:
                slices[position] = tuple(sorted((*where, condition)))
    return slices


def _implied_condition(
    lattice: Lattice, fit: RestFit, own: Ints, held: Ints
) -> tuple[int, int] | None:
    """Return a value that nearly all of a slice's own cells have, and many of its others lack."""
    own_sizes, held_sizes = fit.plain_sizes(own), fit.plain_sizes(held)
    best, least_share = None, 1 - 3 * _SMALL_SHARE
    for column, codes in enumerate(lattice.codes):
        sizes = np.bincount(codes[own], own_sizes)
        usual = int(sizes.argmax())
        if sizes[usual] > (1 - _SMALL_SHARE) * sizes.sum():
            share = held_sizes[codes[held] == usual].sum() / held_sizes.sum()
            if share < least_share:
                best, least_share = (column, usual), share
    return best
