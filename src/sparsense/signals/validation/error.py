"""Estimating the error from held-out measurements that are not samples (Ward, 2009).

The rows are orthonormal, so a trial's miss on a held-out row is the error along that direction.
Each miss stands for a number of the directions that were never measured: its weight.
"""

import numpy as np

from sparsense._linear import Operator
from sparsense._typing import Array, Bools, Floats, Ints
from sparsense.signals.inputs.masks import missing_axis
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.inputs.samplings import Multiscale
from sparsense.signals.validation.gaps import HELD_SHARE
from sparsense.solvers.holdout import fold_uniforms, hold_out

_RANDOM_SHARE = 0.06  # Near the phase transition, each measurement less makes the trial worse.
_TOP_SHARE = 0.1  # Where too few others can be held out, so many of the highest frequencies are.
# Held-out values are pooled in bands of frequency. More bands follow the error's fall with the
# frequency more closely, and each is noisier.
_FEWEST_IN_BAND, _MOST_BANDS = 40, 6
_STRATA_AN_OCTAVE = 4
_FINER_SCALES = 0.1  # What a wavelet at a scale that is left out holds, against a measured one.


def miss_weights(design: SamplingPlan, part: Operator, y: Array) -> Floats:
    """Return for each value the weight of its squared miss, or 0 if it is not held out."""
    m, n = part.shape
    if m == n or not m:
        return np.zeros(m)
    if design.sampling == "fourier":
        assert design.mask is not None
        return _in_k_space(design.mask, y)
    if design.sampling in ("folded", "linear"):  # The rows rise in frequency.
        frequencies = np.arange(1.0, n + 1) ** (1 / len(design.sides))
        return _by_frequency(frequencies[:m], frequencies[m:], np.ones(m), y)
    first, unmeasured = 0, float(n - m)
    if isinstance(part, Multiscale):
        first = part.coarse.size
        unmeasured -= (1 - _FINER_SCALES) * (n - first - part.detail.size)
    held = hold_out(m - first, _RANDOM_SHARE * m / max(m - first, 1))
    weights = np.zeros(m)
    weights[first:][held] = unmeasured / max(held.sum(), 1)
    return weights


def _in_k_space(mask: Bools, y: Array) -> Floats:
    offsets = np.ix_(*[(np.arange(side) - side // 2) / side for side in mask.shape])
    if (axis := missing_axis(mask)) is None:
        radius, chances = np.sqrt(sum(each**2 for each in offsets)), fold_uniforms(0, y.size)
    else:  # Whole lines were skipped, so whole lines are held out.
        radius = np.broadcast_to(np.abs(offsets[axis]), mask.shape)
        lines = fold_uniforms(0, mask.shape[axis]).reshape(offsets[axis].shape)
        chances = np.broadcast_to(lines, mask.shape)[mask]
    radius = radius + 1 / max(mask.shape)
    return _by_frequency(radius[mask], radius[~mask], chances, y)


def _by_frequency(measured: Floats, unmeasured: Floats, chances: Floats, y: Array) -> Floats:
    """Hold out values where others are missing, or else the highest.

    The nearest held-out frequencies stand for an unmeasured one, and beyond the last of them its
    error falls as the spectrum does. A stratum is a quarter of an octave. ``chances`` holds a
    uniform random number for each measured value, and the lowest ones are held out.
    """
    lowest = min(measured.min(), unmeasured.min())
    base = measured.max() * 2 ** (1e-9 - np.ceil(np.log2(measured.max() / lowest) + 1e-6))
    measured_strata, missing_strata = (  # The highest measured frequency closes a stratum.
        (_STRATA_AN_OCTAVE * np.log2(each / base)).astype(np.int64)
        for each in (measured, unmeasured)
    )
    known, lacking = (
        np.bincount(each, minlength=measured_strata.max() + 1)
        for each in (measured_strata, missing_strata)
    )
    held = chances < 1.5 * HELD_SHARE * lacking[measured_strata] / (
        known[measured_strata] + lacking[measured_strata]
    )
    if held.mean() < HELD_SHARE / 4:
        held |= measured > np.quantile(measured, 1 - _TOP_SHARE)
    weights, places = np.zeros(measured.size), np.flatnonzero(held)
    if places.size:
        count = int(np.clip(places.size // _FEWEST_IN_BAND, 1, _MOST_BANDS))
        bands = np.array_split(places[np.argsort(measured[places], kind="stable")], count)
        nearest = np.searchsorted([measured[band[-1]] for band in bands[:-1]], unmeasured)
        centres = np.array([measured[band].mean() for band in bands])
        shares = np.minimum(centres[nearest] / unmeasured, 1.2) ** _decay(measured_strata, y)
        for band, total in zip(bands, np.bincount(nearest, shares, count), strict=True):
            weights[band] = total / band.size + 1e-12
    return weights


def _decay(strata: Ints, y: Array) -> float:
    """Return the power of the frequency by which the energy falls over the last octaves."""
    counts = np.bincount(strata)
    last = np.flatnonzero(counts)[-6:]
    if last.size < 2:
        return 0.0
    energy = np.bincount(strata, np.abs(y) ** 2)[last] / counts[last]
    slope = np.polyfit(last, np.log2(energy + 1e-300), 1, w=counts[last] ** 0.25)[0]
    return float(np.clip(-slope * _STRATA_AN_OCTAVE, 0, 8))


def without_noise(square: float, noise: float) -> float:
    """Return a mean squared miss less the noise in the held-out values, as far as that is safe."""
    return max(square - noise**2, square / 8)


def error_energy(misses: Array, weights: Floats, noise: float) -> float:
    """Return the squared norm of the error: in the unmeasured directions, and from the noise."""
    square = without_noise(float(np.abs(misses) ** 2 @ weights / weights.sum()), noise)
    return square * float(weights.sum()) + min(noise**2, 2 * square) * misses.size
