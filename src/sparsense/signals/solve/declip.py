"""Restores clipped peaks, as those that make the short-time spectrum sparse.

Steps alternate between dropping the weak lines of the spectrum and putting back what is known, as
in A-SPADE (Kitić, Bertin and Gribonval, 2015), but on all frames together. That is done with three
window lengths, and their mean fixes weights w, which leaves one convex problem:

    minimise ‖√w · W x‖₂  subject to  x = y where not clipped, and x beyond the level elsewhere.

No sample like a clipped one is left to hold out, so the error is told from how the answers differ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Bools, Floats
from sparsense.signals.inputs.clipping import as_recorded
from sparsense.signals.inputs.file import Contents
from sparsense.signals.solve.accelerated import accelerated_steps
from sparsense.solvers import Solution

PRIOR = "short-time spectrum"
_WINDOWS = (128, 256, 512, 1024, 2048, 4096)
_REACH = 2 * _WINDOWS[-1]  # The longest window that is used.
_BLOCK = 1 << 18  # Samples that one thread restores at a time.
_THRESHOLDS = 0.5, 0.01  # The first and the last, relative to each frame's largest line.
_LAST_THRESHOLD = 5e-4  # For the weights, relative to the largest line of all.
# To pick the window, and for each pilot. More steps restore tall peaks better, in more time.
_ROUGH_STEPS, _STEPS = 80, 300
# The answer shares most of its error with its pilot. Measured on varied sounds.
_ERROR_OVER_DISAGREEMENT = 5.3


class _Spectra:
    """The Fourier transforms of Hann windows that overlap by three quarters: a Parseval frame."""

    def __init__(self, window: int, around: Bools | None = None) -> None:
        """Take all frames, or only those that hold a marked sample, for which that is as good."""
        self.window, self._hop = window, window // 4
        self._taper = (np.hanning(window + 1)[:-1] / math.sqrt(1.5)).astype(np.float32)
        self._used = None if around is None else np.asarray(self.frames(around).any(axis=1))

    def frames(self, x: Array) -> Array:
        return np.lib.stride_tricks.sliding_window_view(x, self.window)[:: self._hop]

    def analyse(self, x: Array) -> Array:
        frames = self.frames(x) if self._used is None else self.frames(x)[self._used]
        return np.asarray(fft.rfft(frames * self._taper, norm="ortho"))

    def synthesise(self, spectra: Array) -> Array:
        frames = fft.irfft(spectra, norm="ortho", overwrite_x=True)
        frames *= self._taper
        count = len(frames if self._used is None else self._used)
        joined = np.zeros((count + 3, self._hop), frames.dtype)
        used = slice(None) if self._used is None else self._used
        for quarter, part in enumerate(np.split(frames, 4, axis=1)):
            joined[quarter : quarter + count][used] += part
        return joined.ravel()

    def energies(self, x: Array) -> Array:
        return np.asarray(np.abs(self.analyse(x)) ** 2)


@dataclass(frozen=True)
class _Restored:
    x: Floats
    errors: Floats  # Their RMS over many clipped samples estimates that of the true errors.
    slope: Floats
    gap: float
    iterations: int


def declip(
    contents: Contents, tol: float, limit: int, report: Callable[[float], object]
) -> tuple[Solution, float]:
    """Return the answer, and the estimated error of leaving the signal as it is."""
    design, (y, sides) = contents.design, as_recorded(contents)
    known = sides == 0
    x, errors, slopes = y.copy(), np.zeros_like(y), np.zeros_like(y)
    blocks = _blocks(~known.reshape(design.planes, -1))
    answers = in_order(
        lambda block: _restore(y[block[0]], sides[block[0]], tol, limit), blocks, thread_count()
    )
    gap, iterations = 0.0, 0
    for done, ((places, core), found) in enumerate(zip(blocks, answers, strict=True), 1):
        for whole, part in (x, found.x), (errors, found.errors), (slopes, found.slope):
            whole[places[core]] = part[core]
        gap, iterations = max(gap, found.gap), iterations + found.iterations
        report(done / len(blocks))
    # Undoing the blocks' scaling must move no sample across its bound, even by rounding.
    x = np.where(sides * np.sign(x - y) > 0, x, y)
    error = _rms(errors[~known])
    solution = Solution(
        x=design.unflatten(x),
        status="optimal" if gap <= tol else "stopped",
        gap=gap,
        residual=0.0,
        dual=slopes[known],
        iterations=iterations,
        prior=PRIOR,
        error=error,
    )
    return solution, math.hypot(_rms((x - y)[~known]), error)


def _blocks(clipped: Bools) -> list[tuple[Array, slice]]:
    """Return the places of each block in the flat signal, and its core, which is kept.

    Stretches far from any clipping are left out. No window holds both a seam and a clipped sample.
    """
    blocks = []
    for channel, plane in enumerate(clipped):
        near = np.flatnonzero(ndimage.maximum_filter1d(plane, 2 * _REACH + 1))
        for core in np.array_split(np.arange(near.size), near.size // _BLOCK + 1):
            if plane[near[core]].any():
                first = max(core[0] - 2 * _REACH, 0)
                places = channel * plane.size + near[first : core[-1] + 1 + 2 * _REACH]
                blocks.append((places, slice(core[0] - first, core[-1] + 1 - first)))
    return blocks


def _restore(y: Floats, sides: Array, tol: float, limit: int) -> _Restored:
    """Restore one block, in which ``sides`` is 1 above the level, −1 below it and 0 elsewhere."""
    middle, unit = y.max() / 2 + y.min() / 2, float(y.max() / 2 - y.min() / 2) or 1.0
    windows = [window for window in _WINDOWS if 4 * window <= y.size] or [32]
    reach, edge = 2 * windows[-1], windows[-1] // 4
    padding = reach + edge, reach + edge + -(y.size + 2 * edge) % reach
    inner, scaled = slice(padding[0], padding[0] + y.size), (y - middle) / unit
    # Clipping shifts the mean of a lopsided wave, so sound, which swings about zero, keeps that.
    level = -middle / unit if abs(middle) < unit / 2 else scaled.mean()
    start, marks = np.pad(scaled - level, padding), np.pad(sides, padding)
    # The pilots also continue the signal, since a step to zero would throw off peaks at its ends.
    beyond = np.zeros(start.size, bool)
    beyond[reach : inner.start] = beyond[inner.stop : inner.stop + edge] = True

    def bounds(around: Array, free: Bools | bool) -> tuple[Array, Array]:
        low = np.where((marks < 0) | free, -np.inf, around)
        return low, np.where((marks > 0) | free, np.inf, around)

    def pilot_for(window: int, steps: int) -> Array:
        spectra = _Spectra(window, (marks != 0) | beyond)
        return _pilot(start, *bounds(start, beyond), spectra, steps)

    rough = pilot_for(min(1024, windows[-1]), _ROUGH_STEPS)
    best = min(windows, key=lambda window: _spread(rough, marks != 0, _Spectra(window)))
    pilot = np.mean([pilot_for(window, _STEPS) for window in (best // 2, best, 2 * best)], axis=0)
    low, high = bounds(np.where(beyond, pilot, start), False)
    x, slope, gap, iterations = _solve(pilot.clip(low, high), low, high, _Spectra(best), tol, limit)
    errors = _ERROR_OVER_DISAGREEMENT * (x - pilot)
    return _Restored(
        (x[inner] + level) * unit + middle,
        errors[inner] * unit,
        slope[inner],
        gap,
        iterations + _ROUGH_STEPS + 3 * _STEPS,
    )


def _pilot(start: Array, low: Array, high: Array, spectra: _Spectra, steps: int) -> Array:
    """Take steps of ADMM with a falling hard threshold, and average the last, which wander."""
    x, low, high = (each.astype(np.float32) for each in (start, low, high))
    lines = spectra.analyse(x)
    largest, small, total = np.abs(lines).max(axis=1, keepdims=True), 0 * lines, np.zeros(x.size)
    for left, share in zip(
        range(steps, 0, -1), np.geomspace(*_THRESHOLDS, steps).tolist(), strict=True
    ):
        lines += small
        np.multiply(lines, np.abs(lines) < share * largest, out=small)
        lines -= small
        lines -= small
        x = spectra.synthesise(lines).clip(low, high)
        lines = spectra.analyse(x)
        if left <= steps // 5:
            total += x
    return np.asarray((total / (steps // 5)).clip(low, high))


def _spread(x: Array, clipped: Bools, spectra: _Spectra) -> float:
    """Return the mean log energy around the clipping, which is least where x is predicted best."""
    shares = spectra.frames(clipped).mean(axis=1)
    logs = np.log(spectra.energies(x) + 1e-3 * np.mean(x**2) + 1e-20).mean(axis=1)
    return float(np.average(logs, weights=shares))


def _solve(
    pilot: Array, low: Array, high: Array, spectra: _Spectra, tol: float, limit: int
) -> tuple[Floats, Floats, float, int]:
    """Take accelerated projected steps; return x, half the objective's slope, the gap and steps."""
    energies = spectra.energies(pilot)
    for axis in 0, 1:
        energies = ndimage.convolve1d(energies, [0.3, 1, 0.3], axis)
    square = _LAST_THRESHOLD**2 * float(energies.max()) + 1e-20
    weights = square / (energies + square)

    def slope_at(x: Array) -> Array:
        lines = spectra.analyse(x)
        lines *= weights
        return spectra.synthesise(lines)

    x, steps = pilot.astype(np.float32 if tol >= 1e-3 else np.float64), 0
    bounds = low.astype(x.dtype), high.astype(x.dtype)
    points = accelerated_steps(x, lambda point: (point - slope_at(point)).clip(*bounds))
    while True:
        exact = np.where(x == bounds[0], low, np.where(x == bounds[1], high, x))
        slope = slope_at(exact)
        # The multipliers take up all of the slope but that along which x could still descend. Of
        # the rest r, the gap is ⟨r, Q⁻¹ r⟩ ≤ Σ |W r|² / w, where half the lines stand for two.
        rest = slope * np.where(slope > 0, exact > low, exact < high)
        excess = 2 * float(np.sum(spectra.energies(rest) / weights))
        gap = excess / float(np.sum(slope * exact)) if excess else 0.0
        if gap <= tol or steps >= limit:
            return exact, slope, gap, steps
        for _ in range(min(20, limit - steps)):
            x, steps = next(points), steps + 1


def _rms(values: Floats) -> float:
    unit = float(np.abs(values).max()) or 1.0
    return unit * math.sqrt(np.mean((values / unit) ** 2))
