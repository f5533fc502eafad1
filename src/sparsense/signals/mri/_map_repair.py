"""Corrects coil sensitivities by polynomials, where samples held out show that this helps.

ESPIRiT's maps are periodic, and so wrong where the object touches the edge of the picture.
"""

import numpy as np
from scipy import fft

from sparsense._typing import Array, Bools
from sparsense.signals.mri._coil_fit import CoilFit

_INTERIOR = 0.8  # The share of each side over which periodic maps are trusted.
# A polynomial of higher degree follows the maps more closely, but swings where it extrapolates.
_EXTENSION_DEGREE, _CORRECTION_DEGREE = 4, 9
_CORRECTIONS, _STEPS = 4, 12  # The most corrections, and the steps on the image after each.


def repaired(fit: CoilFit, kept: Bools, held: Bools) -> CoilFit:
    """Return the fit to the kept samples, or one with other maps that predicts the rest better."""
    sizes = fft.fftshift(np.abs(fit.x))
    edges = (*sizes[[0, -1]], *sizes.T[[0, -1]])
    touches_edge = max(line.mean() for line in edges) > 0.4 * sizes.mean()
    if touches_edge:
        trial = fit.with_maps(_extended(fit))
        trial.start(kept)
        fit = min(trial, fit, key=lambda each: each.misfit(held))
    for _ in range(_CORRECTIONS):
        if fit.misfit(kept) < 1.2 * fit.noise:
            break
        trial = fit.with_maps(fit.maps + _correction(fit, kept))
        trial.descend(kept, _STEPS)
        if trial.misfit(held) > 0.95 * fit.misfit(held):
            return min(trial, fit, key=lambda each: each.misfit(held))
        fit = trial
    return fit


def _extended(fit: CoilFit) -> Array:
    """Return the polynomials that fit the maps in the bright parts of the interior."""
    down, across = _polynomials(fit.x.shape, _EXTENSION_DEGREE)
    inside = np.outer(*(np.abs(each[:, 1]) < _INTERIOR for each in (down, across)))
    sizes = np.abs(fit.x)
    weights = np.minimum(sizes, sizes.mean()) ** 2 * inside
    gram = np.einsum("yx,ya,xb,yc,xd->abcd", weights, down, across, down, across, optimize=True)
    return _surfaces(gram, down.T @ (fit.maps * weights) @ across, 1e-7, down, across)


def _correction(fit: CoilFit, mask: Bools) -> Array:
    """Return polynomials whose product with x best fits the residual (Ying and Sheng, 2007)."""
    down, across = _polynomials(mask.shape, _CORRECTION_DEGREE)
    effects = np.concatenate(
        [fit.fft(fit.x * row[:, None] * across.T[:, None])[:, mask] for row in down.T]
    )
    # The bright centre of k-space would otherwise decide alone.
    weighted = effects.conj() / (np.linalg.norm(effects, axis=0) + 1e-18)
    wanted = fit.residual(fit.x, mask)[:, mask] @ weighted.T
    return _surfaces(weighted @ effects.T, wanted, 1e-3, down, across)


def _polynomials(sides: tuple[int, ...], degree: int) -> list[Array]:
    """Return each axis's Chebyshev polynomials as columns, with the origin in the corner."""
    places = (fft.ifftshift(np.linspace(-1, 1, side, dtype=np.float32)) for side in sides)
    return [np.polynomial.chebyshev.chebvander(each, degree) for each in places]


def _surfaces(gram: Array, wanted: Array, damping: float, down: Array, across: Array) -> Array:
    """Solve the normal equations for each coil, and evaluate the polynomials."""
    terms = down.shape[1]
    gram = gram.reshape(terms**2, -1).astype(np.complex128)
    gram += (damping * np.diag(gram).real.mean() + 1e-18) * np.eye(terms**2)
    found = np.linalg.solve(gram, wanted.reshape(len(wanted), -1).T).T.astype(np.complex64)
    return np.asarray(down @ found.reshape(-1, terms, terms) @ across.T)
