"""MRI on a grid: each slice is calibrated, tried on samples held out, and then solved in full."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Bools
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.masks import calibration_region
from sparsense.signals.mri._coil_fit import CoilFit
from sparsense.signals.mri._coil_mixes import strongest_mixes
from sparsense.signals.mri._espirit import Calibration, normalised
from sparsense.signals.mri._map_repair import repaired
from sparsense.signals.priors import haar
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.reconstruction import Reconstruction, describe_misfit
from sparsense.solvers import Solution
from sparsense.solvers.holdout import hold_out_evenly

_HELD_ONE_IN = 10
_LAST_STEPS = 30  # With the held-out samples put back, before the gains are frozen.
_PLANE = (-2, -1)

# A second set of maps is tried where the misfit is so many times the noise, and kept if it lowers
# the miss on held-out samples to this share. It doubles the unknowns, so it must earn its place.
_SUSPECT_MISFIT, _CLEAR_GAIN = 1.1, 0.9
_ADVICE = (
    "Check that the scan is Cartesian, that the centre was measured with the rest, and that the "
    "object did not move."
)


def reconstruct_coils(
    contents: Contents,
    solve: Callable[[Array, Bools, int], Reconstruction],
    report: Callable[[float], object],
) -> Reconstruction:
    """Solve each slice, given its values by coil, its mask and its threads; join the answers."""
    design = contents.design
    assert design.mask is not None
    masks = design.mask.reshape(-1, *design.shape[-2:])
    ends = np.cumsum(masks.sum(axis=(1, 2)))
    values = np.split(contents.values.reshape(design.coils, -1), ends[:-1], axis=1)
    threads = min(thread_count(), len(masks)) if design.coils > 1 else 1
    workers, outcomes = thread_count() // threads, []
    with threadpool_limits(1):
        for outcome in in_order(
            lambda at: solve(values[at], masks[at], workers), range(len(masks)), threads
        ):
            outcomes.append(outcome)
            report(len(outcomes) / len(masks))
    slices, missing = [each.solution for each in outcomes], (~masks).sum(axis=(1, 2))
    maps = np.stack([np.asarray(each.sensitivities) for each in slices], axis=1)
    joined = replace(
        max(slices, key=lambda each: (each.status != "optimal", each.gap)),
        x=np.stack([each.x for each in slices]).reshape(design.shape),
        sensitivities=maps.reshape(design.coils, *design.shape),
        residual=math.hypot(*(each.residual for each in slices)),
        dual=np.hstack([each.dual.reshape(design.coils, -1) for each in slices]).ravel(),
        transform_dual=None,
        iterations=sum(each.iterations for each in slices),
        prior="; ".join(dict.fromkeys(each.prior or "" for each in slices)),
        noise=contents.noise or _pooled([each.noise for each in slices], masks.sum(axis=(1, 2))),
        error=_pooled([each.error for each in slices], missing),
    )
    misfits = [(at + 1, each.warning) for at, each in enumerate(outcomes) if each.warning]
    misfit = misfits[0][1] if misfits else None
    if misfits and len(masks) > 1:
        misfit = (
            f"in {len(misfits)} of {len(masks)} slices, first in slice {misfits[0][0]}, {misfit}"
        )
    return Reconstruction(joined, _pooled([each.naive_error for each in outcomes], missing), misfit)


def _pooled(errors: list[float | None], counts: Array) -> float | None:
    """Return the RMS over all slices that have a figure, given how many values each stands for."""
    known = [(e * n**0.5, n) for e, n in zip(errors, counts, strict=True) if e is not None]
    total = sum(n for _, n in known)
    return math.hypot(*(e for e, _ in known)) / math.sqrt(total) if total else None


def solve_slice(
    values: Array, mask: Bools, workers: int, *, noise: float, effort: Effort
) -> Reconstruction:
    """Reconstruct one slice from the values of each coil. A noise of 0 is estimated."""
    unit = float(np.abs(values).max()) or 1.0
    values = values / unit
    mixes = strongest_mixes(values)
    kspace = np.zeros((mixes.shape[1], *mask.shape), np.complex64)
    kspace[:, mask] = mixes.conj().T @ values
    region = calibration_region(mask)
    calibration = Calibration(kspace, region)
    held, shares = _hold_out(mask, region)
    sigma = min(noise / unit, 1e3) if noise else calibration.noise
    kept = fft.ifftshift(mask & ~held)
    fit = _first_fit(calibration, kspace, sigma, kept, fft.ifftshift(held), workers)

    def misses(where: Bools) -> Array:
        """Return what each real coil measured, less what the fit predicts."""
        left = fft.fftshift(fit.residual(fit.x, fft.ifftshift(where)), _PLANE)[:, where]
        return np.asarray(values[:, where[mask]] - mixes @ (kspace[:, where] - left))

    error = naive = None
    if held.any():
        error, naive = (
            unit * math.sqrt(np.mean(np.abs(each) ** 2, axis=0) @ shares)
            for each in (misses(held), values[:, held[mask]])
        )
    fit.descend(fft.ifftshift(mask), _LAST_STEPS)
    gap = fit.solve(fft.ifftshift(mask), effort.tol, effort.limit)
    (x, maps), dual = _image_and_maps(fit), misses(mask)
    solution = Solution(
        x=fft.fftshift(x) * unit,
        status="optimal" if gap <= effort.tol else "stopped",
        gap=gap,
        residual=float(np.linalg.norm(dual)) * unit,
        dual=dual * unit,
        iterations=fit.iterations,
        prior=haar.NAME if fit.x.ndim == 2 else f"{haar.NAME}, with two sets of maps",
        noise=sigma * unit,
        error=error,
        sensitivities=fft.fftshift(np.tensordot(mixes, maps, 1), _PLANE),
    )
    return Reconstruction(
        solution, naive, describe_misfit(solution, values.ravel() * unit, _ADVICE)
    )


def _first_fit(
    calibration: Calibration, kspace: Array, noise: float, kept: Bools, held: Bools, workers: int
) -> CoilFit:
    """Fit the kept samples, with the maps that predict the others best."""

    def fitted(maps: Array) -> CoilFit:
        fit = CoilFit(fft.ifftshift(maps, _PLANE), fft.ifftshift(kspace, _PLANE), noise, workers)
        fit.start(kept)
        return fit

    fit = fitted(calibration.maps)
    if held.any():
        fit = repaired(fit, kept, held)
    if fit.misfit(kept) < _SUSPECT_MISFIT * fit.noise:
        return fit
    if (second := calibration.second_maps()) is None:
        return fit
    unfolded = fitted(np.stack([calibration.maps, second], axis=1))
    if held.any():
        is_better = unfolded.misfit(held) < _CLEAR_GAIN * fit.misfit(held)
    else:  # More unknowns always fit better, so only a great gain counts.
        is_better = unfolded.misfit(kept) < 0.6 * fit.misfit(kept)
    return unfolded if is_better else fit


def _image_and_maps(fit: CoilFit) -> tuple[Array, Array]:
    """Return one image with the phase of the strongest mix of coils, and maps of norm 1 for it."""
    if fit.x.ndim == 2:
        x, maps = fit.x, fit.maps
    else:
        maps, x = normalised(fit.coil_images(fit.x))
    turn = np.exp(1j * np.angle(maps[0]))
    return x * turn, maps / turn


def _hold_out(mask: Bools, region: tuple[slice, slice]) -> tuple[Bools, Array]:
    """Return the samples to hold out, and the share of the missing ones that each stands for.

    They are spread evenly over the distances from the centre, and each stands for the missing
    samples at about its own distance, since errors fall with it. Where whole lines were measured,
    whole lines are held out.
    """
    units, radii = _units(mask)
    free = mask & ~np.isin(units, units[region]) & (radii >= radii[~mask].min(initial=np.inf))
    names, firsts = np.unique(units[free], return_index=True)
    chosen = np.flatnonzero(hold_out_evenly(radii[free][firsts], _HELD_ONE_IN))
    order = chosen[np.argsort(radii[free][firsts][chosen], kind="stable")]
    held, rungs = free & np.isin(units, names[order]), radii[free][firsts][order]
    if not order.size:
        return held, np.empty(0)
    nearest = np.searchsorted((rungs[1:] + rungs[:-1]) / 2, radii[~mask])
    shares = np.zeros(mask.size)
    shares[names[order]] = np.bincount(nearest, minlength=order.size) / nearest.size
    return held, shares[units[held]] / np.bincount(units[held])[units[held]]


def _units(mask: Bools) -> tuple[Array, Array]:
    """Number what is measured as one, a line or a sample, and give its distance from the centre."""
    offsets = np.meshgrid(*(fft.fftshift(fft.fftfreq(n)) for n in mask.shape), indexing="ij")
    for across in 0, 1:
        lines, readout = mask.any(1 - across, keepdims=True), mask.any(across, keepdims=True)
        if np.array_equal(mask, lines & readout) and readout.mean() > max(lines.mean(), 0.55):
            return np.indices(mask.shape)[across], np.abs(offsets[across])
    return np.arange(mask.size).reshape(mask.shape), np.hypot(*offsets)
