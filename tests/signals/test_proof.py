"""The priors against plain matrices, and the reported gap against the true optimum."""

import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from sparsense import Measurements, measure
from sparsense.signals.priors import patches
from sparsense.signals.priors.base import LEAST_WEIGHT
from sparsense.signals.priors.patches import Patches
from sparsense.signals.priors.series import PassingTones, SmoothPieces, SteadyTones
from sparsense.signals.priors.spectrum import Spectrum
from sparsense.signals.solve import reweighted
from sparsense.signals.solve.constraint import ReweightedProblem
from tests.signals.samples import centred_fft, photo, random_mask


def plain_patches(images, pilots, size, level):
    """Q x, with a loop over patches."""
    margin = size - 1
    margins = [(0, 0), (margin, margin), (margin, margin)]
    padded = [np.pad(each, margins, "symmetric") for each in (images, pilots)]
    found, guide = (
        fft.dctn(sliding_window_view(each, (size, size), (1, 2)), axes=(3, 4), norm="ortho")
        for each in padded
    )
    ratio = np.sum(np.abs(guide) ** 2, axis=0) / level**2
    weights = (1 + LEAST_WEIGHT * ratio) / (1 + ratio)
    weights[..., 0, 0] = 0
    patches, total = fft.idctn(found * weights, axes=(3, 4), norm="ortho"), 0 * padded[0]
    for top, left in np.ndindex(patches.shape[1:3]):
        total[:, top : top + size, left : left + size] += patches[:, top, left] / size**2
    return total[:, margin:-margin, margin:-margin]


@pytest.mark.parametrize("shape", [(1, 1, 2), (1, 3, 5), (3, 19, 12), (1, 2, 330)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_patch_kernel_matches_its_plain_twin(shape, unit, monkeypatch):
    monkeypatch.setattr(patches, "_STRIP_PIXELS", 1)
    monkeypatch.setattr(patches, "_FEWEST_ROWS", 8)
    real, other = np.random.default_rng(0).normal(size=(2, 2, *shape))
    x, pilot = real + unit * other
    expected = sum(plain_patches(x, pilot, size, 0.7) for size in (3, 6)) / 2
    found = Patches(shape[1:], (3, 6)).penalty_matrix(pilot.ravel(), 0.7)(x.ravel())
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-12)


def test_the_portable_patch_kernel_gives_the_same_bits():
    code = (
        "import numpy as np; from sparsense.signals.priors.patches import Patches\n"
        "for kind in 'fD':\n"
        "    x = np.sin(np.arange(9 * 700) ** 2).astype(kind)\n"
        "    print(Patches((9, 700), (3, 6)).penalty_matrix(x * x, 0.3)(x).tobytes().hex())"
    )
    fast, portable = (
        subprocess.check_output(
            [sys.executable, "-c", code], env={**os.environ, "SPARSENSE_PORTABLE": flag}
        )
        for flag in "01"
    )
    assert fast == portable


PRIORS = [
    Patches((8, 8), (3, 6)),
    SmoothPieces((3, 8)),
    PassingTones((4, 16)),
    SteadyTones((1,)),
    Spectrum((8, 8), 0, every_axis=True),
]


@pytest.mark.parametrize("prior", PRIORS, ids=type)
def test_lift_inverts_the_unweighted_frame(prior):
    x = np.random.default_rng(0).normal(size=64)
    x -= x.mean()
    np.testing.assert_allclose(
        prior.penalty_matrix(0 * x, 1)(prior.invert_frame(x.copy())), x, atol=1e-10
    )


def least_norm(root, A, y, radius):
    if radius:
        x = cp.Variable(64)
        return cp.Problem(cp.Minimize(cp.norm(root @ x)), [cp.norm(A @ x - y) <= radius]).solve()
    fixed, free = root @ A.conj().T @ y, root @ linalg.null_space(A)
    return np.linalg.norm(fixed - free @ np.linalg.lstsq(free, fixed)[0])


def constraint(kind, prior):
    x = photo()[40:48, 30:38] / 50
    x = x if isinstance(prior, Patches) else x.ravel()
    mask = random_mask(x.shape, 0.4)
    if kind == "fourier":
        return Measurements.from_fourier(centred_fft(x), mask)
    return Measurements.from_samples(x, mask) if kind == "samples" else measure(x, 0.4)


@pytest.mark.parametrize("prior", PRIORS, ids=type)
@pytest.mark.parametrize(("kind", "radius"), [("seeded", 0), ("samples", 0.3), ("fourier", 0)])
def test_the_gap_brackets_the_true_optimum(prior, kind, radius):
    taken = constraint(kind, prior)
    A, y = taken.operator(), taken.values
    problem = ReweightedProblem(A, y, radius, A.H @ y)
    pilot, level, _ = reweighted.find_pilot(problem, prior, lambda _: None)
    weigh = prior.penalty_matrix(pilot.astype(y.dtype), level)
    Q = np.column_stack([weigh(column) for column in np.eye(64, dtype=y.dtype)])
    sizes, directions = np.linalg.eigh(Q)
    assert sizes.max() <= 1 + 1e-12
    root = np.sqrt(sizes.clip(0))[:, None] * directions.conj().T
    best = least_norm(root, A @ np.eye(64), y, radius)

    for limit in 1, 5000:
        effort = reweighted.Effort(1e-5, limit, lambda _: None)
        found = reweighted.minimise(problem, prior, pilot, level, effort)
        value = np.linalg.norm(root @ found.x)
        bound = np.vdot(y, found.dual).real - radius * np.linalg.norm(found.dual)
        assert found.status == ("optimal" if found.gap <= 1e-5 else "stopped")
        assert np.linalg.norm(A @ found.x - y) <= radius + 1e-9
        assert bound - 1e-6 <= best <= value + 1e-6
        assert found.gap == pytest.approx(1 - max(bound, 0) / value, abs=1e-8)
    assert found.status == "optimal"
