"""Estimates the noise from the cells that no slice holds: its scale, and its tail.

The scale depends on a cell's size. Sampling gives a constant dispersion, a wobble of some percent
gives one that grows with the size, and bursts give something between. So the cells are put in bands
by size, and each band gets a power law of its own.

The tail says how surprising one far-out cell is. Where bursts or huge values are common, it is not.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats, Ints

# The band of the largest cells holds this many, and each later one three times as many. Small
# bands follow the noise closely, and estimate it less surely.
_FIRST_BAND = 40
_MOST_SAMPLES = 600
_POWERS = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
# Squared residuals are capped at this multiple of their mean, so that outliers go to the tail.
_CAP = 12.0
# Totals cannot show their noise in fewer cells than this. It is then guessed to be this share of
# each total, and the guess counts as so many cells.
FEWEST_CELLS = 6
GUESSED_NOISE = 0.1
_PRIOR_CELLS = 3
# The degrees of freedom that are credited to the known variance of sampling.
_KNOWN_FREEDOM = 30.0
# No cell is taken to be more precise than one part in the root of this.
_LARGEST_COUNT = 1e8

# The tail starts at two standard deviations. Beyond it, squared residuals follow a generalised
# Pareto law with one of these degrees of freedom. The last is as good as Gaussian.
_TAIL_START = 4.0
_TAIL_FREEDOMS = np.array([1.5, 2.5, 4.0, 7.0, 12.0, 25.0, 60.0, 1e4])
_TAIL_PRIOR = np.array([0.02, 0.03, 0.05, 0.05, 0.05, 0.1, 0.1, 0.6])
# Rows that vary more than sampling explains come in bursts, and the next burst may be larger.
_BURSTY_TAIL_PRIOR = np.array([0.15, 0.2, 0.2, 0.2, 0.1, 0.1, 0.03, 0.02])


@dataclass(frozen=True)
class Scale:
    """For each cell, the factor by which its variance exceeds the assumed one, and its band."""

    factor: Floats
    band: Ints
    freedoms: Floats  # How many degrees of freedom each band's estimate has.


def estimate_scale(pearson: Floats, size: Floats, sample: Ints, has_floor: bool) -> Scale:
    """Fit the squared Pearson residuals of the sample, whose cells come largest first."""
    if len(sample) < FEWEST_CELLS and not has_floor:
        return _guessed_scale(pearson, size, sample)
    if len(sample) < 2:
        return Scale(np.ones(len(size)), np.zeros(len(size), np.int64), np.array([_KNOWN_FREEDOM]))
    log_size = np.log(np.maximum(size, 1e-300))
    bands = _bands(sample)
    laws = np.array([_power_law(pearson, log_size, cells, has_floor) for cells in bands])
    band = np.zeros(len(size), np.int64)
    for cells in bands[:-1]:
        band += size < size[cells[-1]]
    log_size = np.maximum(log_size, log_size[sample[-1]])
    factor = np.exp(laws[:, 0][band] + laws[:, 1][band] * log_size)
    least = 1.0 if has_floor else np.maximum(size, size[sample[-1]]) / _LARGEST_COUNT
    return Scale(np.maximum(factor, least), band, laws[:, 2])


def _guessed_scale(pearson: Floats, size: Floats, sample: Ints) -> Scale:
    """Pool a handful of totals with imagined ones that vary by a set share of their size."""
    freedom = max(len(sample) - 1, 0) + _PRIOR_CELLS
    seen = float((pearson[sample] / size[sample]).sum())
    relative = (seen + _PRIOR_CELLS * GUESSED_NOISE**2 / 2) / freedom
    factor = relative * np.maximum(size, 1)
    return Scale(factor, np.zeros(len(size), np.int64), np.array([float(freedom)]))


def _bands(sample: Ints) -> list[Ints]:
    """Cut the sample into growing bands. The last also takes a short remainder."""
    bands, start, width = [], 0, _FIRST_BAND
    while len(sample) - start >= 2 * width:
        bands.append(sample[start : start + width])
        start, width = start + width, 3 * width
    return [*bands, sample[start:]]


def _power_law(
    pearson: Floats, log_size: Floats, cells: Ints, has_floor: bool
) -> tuple[float, float, float]:
    """Return log(a), b and the degrees of freedom of the likeliest variance a * size**b."""
    freedom = len(cells) - 1
    cells = cells[:: -(-len(cells) // _MOST_SAMPLES)]
    centre = log_size[cells].mean()
    scaled = pearson[cells] * np.exp(-_POWERS[:, None] * (log_size[cells] - centre))
    scales = scaled.mean(axis=1)
    for _ in range(3):
        scales = np.minimum(scaled, _CAP * scales[:, None]).mean(axis=1)
    scales = np.maximum(scales * len(cells) / (len(cells) - 1), 1e-300)
    if has_floor and scales[0] < 1 + 2 * math.sqrt(2 / len(cells)):
        # Sampling accounts for what is seen, and its variance is known rather than estimated.
        return math.log(scales[0]) / 2, 0.0, 4 * freedom + _KNOWN_FREEDOM
    best = int(np.argmin(scales))
    power = float(_POWERS[best])
    least_freedom = _PRIOR_CELLS if has_floor and scales[0] < _CAP else 1
    return math.log(scales[best]) - power * centre, power, max(freedom - 1, least_freedom)


class Tail:
    """The law of large squared residuals: as heavy as the sample suggests, on average."""

    def __init__(self, deviances: Floats, *, is_bursty: bool) -> None:
        beyond = deviances[deviances > _TAIL_START] - _TAIL_START
        logs = np.log1p(beyond / _TAIL_FREEDOMS[:, None]).sum(axis=1)
        prior = _BURSTY_TAIL_PRIOR if is_bursty else _TAIL_PRIOR
        posterior = np.log(prior) - (_TAIL_FREEDOMS / 2 + 1) * logs
        posterior = np.exp(posterior - posterior.max())
        self._freedom = posterior.sum() / (posterior / _TAIL_FREEDOMS).sum()

    def weights(self, deviances: Floats) -> Floats:
        """Return factors that shrink each deviance to the Gaussian one that is as surprising."""
        weights = np.ones(len(deviances))
        far = np.flatnonzero(deviances > _TAIL_START)
        surprise = self._freedom * np.log1p((deviances[far] - _TAIL_START) / self._freedom)
        weights[far] = (_TAIL_START + surprise) / deviances[far]
        return weights
