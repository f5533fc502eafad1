"""Multi-coil MRI: each slice is calibrated, tried on samples held out, and then solved in full."""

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
from sparsense.signals.mri._espirit import calibrate
from sparsense.signals.mri._map_repair import repaired
from sparsense.signals.priors import haar
from sparsense.solvers import Solution
from sparsense.solvers.holdout import (
    hold_out_evenly,
)

_MOST_COILS = 16  # Of more, only the strongest combinations are used.
_HELD_ONE_IN = 10
_LAST_STEPS = 30
_PLANE = (-2, -1)

SliceAnswer = tuple[Solution, float | None]  # With the estimated error of zero filling.


def reconstruct_coils(
    contents: Contents,
    solve: Callable[[Array, Bools, int], SliceAnswer],
    tell: Callable[[float], object],
) -> SliceAnswer:
    """Solve each slice, given its values by coil, its mask and its threads; join the answers."""
    design = contents.design
    assert design.mask is not None
    masks = design.mask.reshape(-1, *design.shape[-2:])
    ends = np.cumsum(masks.sum(axis=(1, 2)))
    values = np.split(contents.values.reshape(design.coils, -1), ends[:-1], axis=1)
    threads = min(thread_count(), len(masks)) if design.coils > 1 else 1
    workers, answers = thread_count() // threads, []
    with threadpool_limits(1):
        for answer in in_order(
            lambda at: solve(values[at], masks[at], workers), range(len(masks)), threads
        ):
            answers.append(answer)
            tell(len(answers) / len(masks))
    slices, missing = [solution for solution, _ in answers], (~masks).sum(axis=(1, 2))

    def pooled(errors: list[float | None]) -> float | None:
        known = [(e * n**0.5, n) for e, n in zip(errors, missing, strict=True) if e is not None]
        count = sum(n for _, n in known)
        return math.hypot(*(e for e, _ in known)) / math.sqrt(count) if count else None

    maps = np.stack([np.asarray(each.sensitivities) for each in slices], axis=1)
    joined = replace(
        max(slices, key=lambda each: (each.status != "optimal", each.gap)),
        x=np.stack([each.x for each in slices]).reshape(design.shape),
        sensitivities=maps.reshape(design.coils, *design.shape),
        residual=math.hypot(*(each.residual for each in slices)),
        dual=np.hstack([each.dual.reshape(design.coils, -1) for each in slices]).ravel(),
        transform_dual=None,
        iterations=sum(each.iterations for each in slices),
        error=pooled([each.error for each in slices]),
    )
    return joined, pooled([naive for _, naive in answers])


def solve_slice(
    values: Array, mask: Bools, workers: int, *, noise: float, tol: float, limit: int
) -> SliceAnswer:
    """Reconstruct one slice from the values of each coil. A noise of 0 is estimated."""
    unit = float(np.abs(values).max()) or 1.0
    values = values / unit
    mixes = np.linalg.eigh(values @ values.conj().T)[1][:, ::-1][:, :_MOST_COILS]
    kspace = np.zeros((mixes.shape[1], *mask.shape), np.complex64)
    kspace[:, mask] = mixes.conj().T @ values
    region = calibration_region(mask)
    maps, estimate = calibrate(kspace, region)
    held, shares = _hold_out(mask, region)
    sigma = min(noise / unit, 1e3) if noise else estimate
    fit = CoilFit(fft.ifftshift(maps, _PLANE), fft.ifftshift(kspace, _PLANE), sigma, workers)

    def misses(where: Bools) -> Array:
        """Return what each real coil measured, less what the fit predicts."""
        left = fft.fftshift(fit.residual(fit.x, fft.ifftshift(where)), _PLANE)[:, where]
        return np.asarray(values[:, where[mask]] - mixes @ (kspace[:, where] - left))

    kept = fft.ifftshift(mask & ~held)
    fit.start(kept)
    error = naive = None
    if held.any():
        fit = repaired(fit, kept, fft.ifftshift(held))
        error, naive = (
            unit * math.sqrt(np.mean(np.abs(each) ** 2, axis=0) @ shares)
            for each in (misses(held), values[:, held[mask]])
        )
    fit.descend(fft.ifftshift(mask), _LAST_STEPS)
    gap = fit.solve(fft.ifftshift(mask), tol, limit)
    # The phase goes back to the image, which then has that of the strongest combination of coils.
    turn, dual = np.exp(1j * np.angle(fit.maps[0])), misses(mask) * unit
    solution = Solution(
        x=fft.fftshift(fit.x * turn) * unit,
        status="optimal" if gap <= tol else "stopped",
        gap=gap,
        residual=float(np.linalg.norm(dual / unit)) * unit,
        dual=dual,
        iterations=fit.iterations,
        prior=haar.NAME,
        error=error,
        sensitivities=fft.fftshift(np.tensordot(mixes, fit.maps / turn, 1), _PLANE),
    )
    return solution, naive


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
