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
# Values with less than this share of the rest do not count as part of a complement.
_SMALL_VALUE = 0.05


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
    """Swap the slices on one column for its other values, if that is the simpler account.

    "iOS fell while the rest rose" fits as well as "Android rose". The account with fewer slices
    wins. Next comes the one that needs no trend, and then the one with the smaller changes.
    """
    if len(where) > 1:
        return slices
    column = where[0][0]
    named: list[Slice] = [other for other in slices if len(other) == 1 and other[0][0] == column]
    others = [other for other in slices if other not in named]
    free, unnamed = outside(lattice.codes, others), outside(lattice.codes, named)
    inside, rest = np.flatnonzero(free & ~unnamed), np.flatnonzero(free & unnamed)
    sizes = np.bincount(lattice.codes[column][rest], fit.plain_sizes(rest))
    large = np.flatnonzero(sizes > _SMALL_VALUE * sizes.sum())
    if not 0 < len(large) <= len(named) + 1 or sizes[large].sum() < 0.85 * sizes.sum():
        return slices

    change_inside, change_outside = math.log(fit.factor(inside)), math.log(fit.factor(rest))
    step = abs(change_inside - change_outside)
    for other in named:
        own = math.log(fit.factor(np.flatnonzero(free & members(lattice.codes, other))))
        if abs(own - change_inside) > _SHARED_CHANGE * step:
            return slices  # They could not be one rest.
    inside_is_still = abs(change_inside) < 0.1 * step or not has_changed(fit, inside)
    outside_is_still = abs(change_outside) < 0.1 * step or not has_changed(fit, rest)
    if len(large) > len(named):
        trend_is_rare = fit.evidence.exposure is not None or len(named) > 1
        swaps = trend_is_rare and inside_is_still and not outside_is_still
    elif len(large) < len(named):
        swaps = not outside_is_still
    elif inside_is_still != outside_is_still:
        swaps = inside_is_still
    else:
        size_inside = fit.plain_sizes(inside).sum()
        share = size_inside / (size_inside + sizes.sum())
        trend_cost = 0.5 if fit.evidence.exposure is None else 2.0
        cost_now = share * step + trend_cost * abs(change_outside)
        swaps = (1 - share) * step + trend_cost * abs(change_inside) < cost_now
    if not swaps:
        return slices
    return others + [((column, int(value)),) for value in large]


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
    best, least_share = None, 0.85
    for column, codes in enumerate(lattice.codes):
        sizes = np.bincount(codes[own], own_sizes)
        usual = int(sizes.argmax())
        if sizes[usual] > (1 - _SMALL_VALUE) * sizes.sum():
            share = held_sizes[codes[held] == usual].sum() / held_sizes.sum()
            if share < least_share:
                best, least_share = (column, usual), share
    return best
