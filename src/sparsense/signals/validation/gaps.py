"""Choosing known samples to hide, so that predicting them is as hard as filling the real gaps.

Lone samples would favour a prior that cannot bridge a long gap, and flatter its error. So copies of
the real gaps are laid over known samples, and each miss then counts by how common its depth, the
distance from the nearest known sample, is in the real gaps.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sparsense._hashing import random_uniform
from sparsense._typing import Bools, Floats, Ints
from sparsense.signals.inputs.masks import missing_axis
from sparsense.solvers.holdout import hold_out_each

HELD_SHARE = 0.12  # More steadies the estimates, but makes a trial harder than the real task.
_MOST_HELD = 0.35  # Of the known samples, whatever the gaps are like.
# With more than this share missing, lone gaps run together by chance, and a copy would double
# them. Only blocks that chance would give less often than the second figure are then copied.
_MANY_MISSING, _CHANCE = 0.25, 1e-3
_MOST_COPIES = 24
# A held-out sample counts fully up to so many times the most variation that a real gap has.
_MAX_VARIATION_RATIO = 2


def depths(taken: Bools) -> Floats:
    """Return each sample's distance from the nearest known one."""
    return np.asarray(ndimage.distance_transform_edt(~taken), np.float32)


def hide_like_gaps(taken: Bools, fold: int) -> Bools:
    """Return the known samples to hide. Some are always left."""
    if (axis := missing_axis(taken)) is not None:
        lines = hide_like_gaps(taken[0] if axis else taken[:, 0], fold)
        return np.expand_dims(lines, 1 - axis) & taken
    # Solid gaps are copied whole. The lone share of the missing samples is imitated at random.
    solid, share, lone = ~taken, 1 - taken.mean(), 1.0
    if share > _MANY_MISSING:
        side = math.ceil((math.log(_CHANCE) / math.log(share)) ** (1 / taken.ndim))
        solid = ndimage.maximum_filter(ndimage.minimum_filter(solid, side | 1), side | 1)
    if solid.any():
        lone = 1 - solid.sum() / (~taken).sum()
    held = taken & hold_out_each(taken.size, HELD_SHARE * lone, fold).reshape(taken.shape)
    if solid.any():
        held |= taken & _copies(solid, HELD_SHARE * (1 - lone), fold)
    held &= np.cumsum(held).reshape(held.shape) <= _MOST_HELD * taken.sum()
    return held


def _copies(gaps: Bools, share: float, fold: int) -> Bools:
    """Return whole gaps, moved elsewhere, that cover about this share of the grid."""
    labels, count = ndimage.label(gaps, np.ones((3,) * gaps.ndim))
    chances = random_uniform(fold, "signals/copied", count)
    kept = chances <= max(share / gaps.mean(), chances.min())
    pattern, copies = np.append(False, kept)[labels], np.zeros_like(gaps)
    shifts = random_uniform(fold, "signals/moved", _MOST_COPIES * gaps.ndim).reshape(-1, gaps.ndim)
    for shift in (shifts * gaps.shape).astype(int):
        copies |= np.roll(pattern, shift, range(gaps.ndim))
        if copies[~gaps].mean() > 0.7 * share:
            break
        if copies.mean() < share / 8:  # The gaps are few and small, so copy the copies too.
            pattern |= copies
    return copies


@dataclass(frozen=True)
class Surroundings:
    """How far some samples lie from the nearest known one, and how much the signal moves there."""

    depth: Floats
    local_variation: Floats

    @functools.cached_property
    def strata(self) -> Ints:
        """The depths, in half octaves."""
        return np.asarray(np.rint(2 * np.log2(np.maximum(self.depth, 1))), np.int64)


def importance_weights(held: Surroundings, real: Surroundings) -> Floats:
    """Return weights that make the held samples stand for the real gaps. Their sum is 1.

    A sample counts less where the signal varies more than in any real gap that deep, such as at the
    start of a decay whose long gaps all lie in its tail.
    """
    if not real.depth.size:
        return np.full(held.depth.size, 1 / held.depth.size)
    strata, which, counts = np.unique(held.strata, return_inverse=True, return_counts=True)
    wanted = np.bincount(real.strata)
    nearest = np.abs(np.subtract.outer(np.arange(wanted.size), strata)).argmin(axis=1)
    weights = np.bincount(nearest, wanted / wanted.sum(), strata.size) / counts
    most = np.zeros(strata.size)
    np.maximum.at(most, nearest[real.strata], real.local_variation)
    most = np.maximum(most, 1e-4 * held.local_variation.mean())
    most = _MAX_VARIATION_RATIO * most[which] + 1e-300
    weights = weights[which] * most / np.maximum(held.local_variation, most)
    return np.asarray(weights / weights.sum())


def excerpts(taken: Bools, sides: tuple[int, ...], count: int) -> list[tuple[slice, ...]]:
    """Return windows with these sides, each drawn in proportion to the gaps that it holds."""
    starts = [
        np.linspace(0, whole - min(side, whole), math.ceil(whole / side), dtype=int)
        for whole, side in zip(taken.shape, sides, strict=True)
    ]
    windows = [
        tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))
        for corner in itertools.product(*starts)
    ]
    shares = np.array([taken[window].mean() for window in windows])
    sums = np.cumsum((1 + 1e-9 - shares) * (shares > 0))
    return [
        windows[at] for at in np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1])
    ]
