"""Chooses the measurements to hold out of a fit, so that predicting them tests it (Ward, 2009).

The choice rests on the project's hash and on nothing else, so the same data always gets the same
answer. A *fold* numbers one such choice, for callers that want several independent ones.
"""

import numpy as np

from sparsense._hashing import random_uniform
from sparsense._typing import Bools, Floats

# With fewer measurements than this, holding some out harms the fit more than it tells about it.
FEWEST_VALUES = 12
# A mean squared miss is known to within a factor from 3 values, and to 7% from 400. More than that
# would only take measurements from the fit.
_FEWEST_HELD, _MOST_HELD = 3, 400


def fold_uniforms(fold: int, count: int) -> Floats:
    """Return pseudo-random numbers between 0 and 1 that depend on the fold alone."""
    return random_uniform(fold, "signals/held", count)


def hold_out(count: int, share: float, fold: int = 0) -> Bools:
    """Return a mask of about ``share`` of ``count`` measurements, chosen at random.

    It marks at least 3 and at most 400, but never more than half of them.
    """
    wanted = min(max(round(share * count), _FEWEST_HELD), _MOST_HELD, count // 2)
    held = np.zeros(count, bool)
    held[np.argsort(fold_uniforms(fold, count))[:wanted]] = True
    return held


def hold_out_each(count: int, chances: float | Floats, fold: int = 0) -> Bools:
    """Return a mask that marks each of ``count`` measurements with its own probability."""
    return np.asarray(fold_uniforms(fold, count) < chances)


def hold_out_evenly(positions: Floats, one_in: int) -> Bools:
    """Return a mask of every ``one_in``-th measurement in rising order of its position.

    Use it where there are too few, such as the lines of a scan, for chance to spread them well.
    """
    held = np.zeros(positions.size, bool)
    held[np.argsort(positions, kind="stable")[2::one_in]] = True
    return held
