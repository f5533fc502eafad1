"""Radial and spiral MRI: one slice, from samples that lie off the grid.

The sensitivities are estimated on a small image, from the centre of k-space. The image is then a
penalised fit whose noise follows the samples that are held out, until they join in at the end.
FINUFFT is applied directly: on its coarser grid it is as fast as a convolution for AᴴA, and it
yields the residuals.
"""

import math

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from sparsense._linear import Operator
from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Bools, Floats
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.nufft import OffGridFourier
from sparsense.signals.mri._coil_mixes import strongest_mixes
from sparsense.signals.mri._smooth_maps import SMALL_SIDES, SmoothMaps, resized
from sparsense.signals.priors.patches import Patches
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.penalised import PenalisedFit, rms
from sparsense.signals.solve.preconditioner import FrequencyGains
from sparsense.signals.solve.reconstruction import Reconstruction, describe_misfit
from sparsense.signals.validation.noise import misfit_and_miss
from sparsense.solvers import Solution
from sparsense.solvers.holdout import FEWEST_VALUES, hold_out

# An object's edges fall between pixels, and then ring in a way that is not sparse. Solving on a
# finer grid and cutting its spectrum lowers the error by a quarter; finer still gains little.
_REFINEMENT = 1.25
_HELD_SHARE = 0.05
_LEAST_NOISE = 1e-3  # As a share of the values. Single precision and the maps are no better.
# The maps take up the image's phase, so its imaginary part adds little to a coefficient's energy.
_SMOOTHING = 0.7
_FIRST_STEPS, _ROUNDS, _STEPS_A_ROUND = 8, 6, 4  # On the small image.
# On the whole image: the maps are fitted once more after the first so many steps, and the weights
# are frozen when they have settled, or else after the most.
_STEPS_BEFORE_REFIT, _FEWEST_STEPS, _MOST_STEPS = 18, 32, 60
_SPREAD_STEPS = 6
_LATE_SHARE = 0.6  # Of the change since the maps were last fitted, this much counts as error.
# A trajectory in 1/m describes a field of view of one metre, of which a body fills less than this
# share. A higher share would also warn of readouts that are merely oversampled twice.
_SMALL_OBJECT_SHARE = 0.38
_ADVICE = (
    "Check that the trajectory is in BART's units (cycles across the field of view), lists the "
    "samples in the order of k-space, and is corrected for gradient delays. If the object reaches "
    "beyond the field of view, scale the trajectory up."
)


class _Encoding(Operator):
    """Takes an image to each coil's samples. Each coil is a job of its own for the threads."""

    def __init__(self, transforms: list[OffGridFourier], maps: Array) -> None:
        self.transforms, self._maps = transforms, maps.reshape(len(maps), -1)
        self._conjugates = self._maps.conj()
        super().__init__((len(maps) * transforms[0].shape[0], maps[0].size), transforms[0].dtype)

    def _forward(self, x: Array) -> Array:
        def one(coil: int) -> Array:
            return self.transforms[coil]._forward(self._maps[coil] * x)

        return np.concatenate([*in_order(one, range(len(self._maps)), self._threads)])

    def _backward(self, y: Array) -> Array:
        by_coil = y.reshape(len(self._maps), -1)

        def one(coil: int) -> Array:
            return np.asarray(
                self.transforms[coil]._backward(by_coil[coil]) * self._conjugates[coil]
            )

        return np.asarray(sum(in_order(one, range(len(self._maps)), self._threads)))

    @property
    def _threads(self) -> int:
        return thread_count() if self.shape[1] > 1 << 13 else 1  # Small transforms gain nothing.


def _encoding(points: Floats, maps: Array, *, fast: bool = True) -> _Encoding:
    return _Encoding([OffGridFourier(points, each.shape, 1, fast=fast) for each in maps], maps)


def reconstruct_trajectory(contents: Contents, effort: Effort) -> Reconstruction:
    """Reconstruct the image. A noise of 0 is estimated."""
    with threadpool_limits(1):  # BLAS's threads would spin against those of the coils.
        solution = _solve(contents, effort)
    warnings = (
        describe_misfit(solution, contents.values, _ADVICE),
        _describe_small_object(solution.x),
    )
    return Reconstruction(solution, warning=" Also, ".join(filter(None, warnings)) or None)


def _describe_small_object(image: Array) -> str | None:
    """Return a warning if the object fills so little of the image that the units seem wrong.

    The samples alone cannot show that where they lie close together, as on a spiral.
    """
    energy = np.abs(image / (np.abs(image).max() or 1)) ** 2
    shares = []
    for profile in energy.sum(axis=1), energy.sum(axis=0):
        running = np.cumsum(profile)
        first, last = np.searchsorted(running, np.array([0.01, 0.99]) * running[-1])
        shares.append((last - first + 1) / profile.size)
    if max(shares) >= _SMALL_OBJECT_SHARE:
        return None
    return (
        f"the object spans only {max(shares):.0%} of the image's side, so the trajectory may be in "
        "other units than cycles across the field of view. Multiply 1/m by the field of view in "
        "metres."
    )


def _solve(contents: Contents, effort: Effort) -> Solution:
    design, points = contents.design, contents.design.points
    assert points is not None
    unit = float(np.abs(contents.values).max()) or 1.0
    measured = contents.values.reshape(design.coils, -1) / unit
    mixes = strongest_mixes(measured)
    values = (mixes.conj().T @ measured).astype(np.complex64)
    declared = min(contents.noise / unit, 1e3)
    least_noise = max(declared, _LEAST_NOISE * rms(values), 1e-9)
    fine = tuple(fft.next_fast_len(math.ceil(_REFINEMENT * side)) for side in design.shape)

    smooth = _calibrate(points, values, least_noise) if design.coils > 1 else None
    effort.report(0.1)
    fit, maps, early = _fit_image(points, values, smooth, fine, least_noise, effort.part(0.1, 0.7))
    noise = declared or _random_noise(fit)
    fit.restart(fit.A, fit.x, np.ones(values.size, bool))
    gap = fit.prove(effort.part(0.7, 0.9), _encoding(points, maps, fast=False))
    # The prior is too sure of the edges that few lines see. Those are the ones that settle late.
    late = _LATE_SHARE * rms(np.abs(fit.x) - np.abs(early))
    error = math.hypot(fit.noise * fit.spread(_SPREAD_STEPS), late)

    x = resized(fit.x.reshape(fine).astype(np.complex128), design.shape)
    maps = np.tensordot(mixes, _maps_on(smooth, design.shape), 1)
    misses = measured.ravel() - _encoding(points, maps)._forward(x.ravel())
    # The phase goes back to the image, which then has that of the strongest combination of coils.
    turn = np.exp(1j * np.angle(np.tensordot(mixes[:, 0].conj(), maps, 1)))
    if smooth is None:
        turn = maps[0]
    effort.report(1.0)
    return Solution(
        x=x * turn * unit,
        status="optimal" if gap <= effort.tol else "stopped",
        gap=gap,
        residual=float(np.linalg.norm(misses)) * unit,
        dual=misses * unit,
        iterations=fit.steps,
        prior="small patches",
        noise=noise * unit,
        error=error * unit,
        sensitivities=maps / turn,
    )


def _maps_on(smooth: SmoothMaps | None, sides: tuple[int, ...]) -> Array:
    return np.ones((1, *sides), np.complex64) if smooth is None else smooth.on_grid(sides)[0]


def _start(A: Operator, values: Array, shape: tuple[int, ...], smoothing: float) -> PenalisedFit:
    """Begin a fit in which some points are held out, in all coils alike."""
    count = values.shape[1]
    held: Bools = hold_out(count, _HELD_SHARE) & (count >= FEWEST_VALUES)
    gains, kept = FrequencyGains(A, shape, values.dtype), np.tile(~held, len(values))
    return PenalisedFit(A, values.ravel(), Patches(shape[1:], (3,)), gains, kept, smoothing)


def _cool(fit: PenalisedFit, least_noise: float) -> bool:
    """Take a step. What the maps cannot explain counts as noise, or the image would absorb it."""
    misfit, miss = misfit_and_miss(fit)
    return fit.cool(min(max(math.sqrt(misfit * miss), least_noise), max(fit.noise, least_noise)))


def _refit_maps(fit: PenalisedFit, smooth: SmoothMaps, sides: tuple[int, ...]) -> Array:
    """Fit the maps to the image, let the fit go on with them, and return them."""
    assert isinstance(fit.A, _Encoding)
    smooth.fit(fit.x.reshape(sides))
    maps, factors = smooth.on_grid(sides)
    fit.restart(_Encoding(fit.A.transforms, maps), fit.x * factors.ravel(), fit.kept)
    return maps


def _calibrate(points: Floats, values: Array, least_noise: float) -> SmoothMaps:
    """Fit each coil's own small image, and from their joint magnitude, maps and image by turns."""
    smooth, coils = SmoothMaps(points, values), len(values)
    separate = OffGridFourier(smooth.points, SMALL_SIDES, coils, fast=True)
    fit = _start(separate, smooth.values, (coils, *SMALL_SIDES), coils)
    for _ in range(_FIRST_STEPS):
        _cool(fit, least_noise)
    smooth.fit(np.linalg.norm(fit.x.reshape(coils, *SMALL_SIDES), axis=0))
    joint = _encoding(smooth.points, _maps_on(smooth, SMALL_SIDES))
    fit = _start(joint, smooth.values, (1, *SMALL_SIDES), _SMOOTHING)
    for _ in range(_ROUNDS):
        for _ in range(_STEPS_A_ROUND):
            _cool(fit, least_noise)
        _refit_maps(fit, smooth, SMALL_SIDES)
    return smooth


def _fit_image(
    points: Floats,
    values: Array,
    smooth: SmoothMaps | None,
    sides: tuple[int, ...],
    least_noise: float,
    effort: Effort,
) -> tuple[PenalisedFit, Array, Array]:
    """Return the fit when its weights have settled, its maps, and its image from early on."""
    maps = _maps_on(smooth, sides)
    fit = _start(_encoding(points, maps), values, (1, *sides), _SMOOTHING)
    for step in range(1, _MOST_STEPS + 1):
        is_settled = _cool(fit, least_noise)
        effort.report(step / _MOST_STEPS)
        if step == _STEPS_BEFORE_REFIT:
            if smooth is not None:
                maps = _refit_maps(fit, smooth, sides)
            early = fit.x
        if step >= _FEWEST_STEPS and is_settled:
            break
    return fit, maps, early


def _random_noise(fit: PenalisedFit) -> float:
    """Return the noise without the faults of the model, which lie in the few brightest samples."""
    misfit, miss = (
        float(np.median(np.abs(fit.residual[rows]))) if rows.any() else 0.0
        for rows in (fit.kept, ~fit.kept)
    )
    return math.sqrt(misfit * miss / math.log(2))  # The median of |z|² is ln 2 times its mean.
