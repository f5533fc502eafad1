"""Estimating unknown noise from a penalised fit to which some measurements are held out.

A fit absorbs part of the noise in the values that it sees, so its misfit on them is too small. Its
miss on held-out values is too large, since it adds the error of the prediction. For a linear fit
whose prior is true, the two are off by the same factor, so their geometric mean is the noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsense.signals.solve.penalised import MOST_REWEIGHTING_STEPS, PenalisedFit, rms

# The search ends once the miss has not fallen by this share in so many steps. More patience finds
# noise that lies far below the signal's unpredictable part, and costs two products a step.
_PROGRESS, _PATIENCE = 0.03, 12
# Among the fits whose misses are within so many standard errors of the least, the smoothest is
# taken. The very least is partly luck, and would put the noise too low.
_STANDARD_ERRORS = 0.6
# A misfit under this share of the miss may be no noise at all: the fit is then nearly exact.
_EVIDENT_MISFIT = 0.07


@dataclass(frozen=True)
class NoiseTrial:
    """The RMS misfit on the kept values and the miss on the others, at the best fit.

    ``is_evident`` says that there clearly is noise, so that an exact fit need not be tried.
    """

    misfit: float
    miss: float
    least_miss: float
    is_evident: bool

    @property
    def noise(self) -> float:
        """The estimated standard deviation."""
        return math.sqrt(self.misfit * self.miss)


def misfit_and_miss(fit: PenalisedFit) -> tuple[float, float]:
    """Return the RMS residual on the rows that were kept, and on those that were held out."""
    return rms(fit.residual[fit.kept]), rms(fit.residual[~fit.kept])


def search_noise(fits: Sequence[PenalisedFit]) -> NoiseTrial:
    """Lower the assumed noise until the held-out values are predicted no better.

    Several fits, which hold out different values, go in step and are judged together.
    """
    misfits, misses, has_ended = list[float](), list[float](), False
    for fit in fits:
        fit.strengthen()
    while len(misses) < MOST_REWEIGHTING_STEPS and not has_ended:
        for fit in fits:
            fit.cool()
        misfit, miss = map(rms, np.transpose([*map(misfit_and_miss, fits)]))
        misfits.append(misfit)
        misses.append(miss)
        # Early on the penalty is so strong that the miss hardly moves, which is no reason to stop.
        is_weak = fits[0].noise < 0.5 * math.sqrt(misfit * miss) or misfit < _EVIDENT_MISFIT * miss
        earlier = min(misses[:-_PATIENCE], default=math.inf)
        has_ended = is_weak and min(misses[-_PATIENCE:]) >= (1 - _PROGRESS) * earlier
    least, held = min(misses), sum(np.count_nonzero(~fit.kept) for fit in fits)
    as_good = least * (1 + _STANDARD_ERRORS / math.sqrt(2 * held))
    best = next(step for step, miss in enumerate(misses) if miss <= as_good)
    is_evident = has_ended and misfits[misses.index(least)] > _EVIDENT_MISFIT * least
    return NoiseTrial(misfits[best], misses[best], least, is_evident)
