"""Reconstructing from rows that are not orthonormal."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsense import Measurements, reconstruct
from sparsense.errors import ConvergenceWarning
from sparsense.signals.inputs.user_operator import UserOperator
from sparsense.signals.solve import projection
from tests.signals.samples import error, photo, tones

pytestmark = pytest.mark.filterwarnings("error")
PATTERNS = np.random.default_rng(0).integers(0, 2, (200, 576)).astype(float)
BOX = np.pad(np.ones((9, 7)), [(5, 10), (9, 8)])


def solved(A, x, noise=0, **options):
    y = A @ x.ravel() + noise * np.random.default_rng(1).normal(size=A.shape[0])
    found = reconstruct(Measurements.from_operator(A, y, x.shape, noise=noise), **options)
    residual, slack = np.linalg.norm(A @ found.x.ravel() - y), 1e-6 * np.linalg.norm(y)
    assert (found.status, found.x.shape) == ("optimal", x.shape)
    assert residual <= noise * y.size**0.5 + slack
    assert found.residual == pytest.approx(residual, abs=slack)
    return found


@pytest.mark.parametrize("dense_rows", [0, 100])
@pytest.mark.parametrize("radius", [0, 2])
def test_the_projection_is_the_nearest_point_that_fits(dense_rows, radius, monkeypatch):
    monkeypatch.setattr(projection, "_MOST_DENSE_ROWS", dense_rows)
    A, (start, truth) = PATTERNS[:25, :40], np.random.default_rng(2).normal(size=(2, 40))
    A = np.vstack([A, A[:3]])
    rows, y, x = UserOperator(A), A @ truth, cp.Variable(40)
    gram = projection.Gram(rows, lambda: A @ A.T)
    found = projection.GeneralProblem(rows, y, radius, start, gram=gram).project(start.copy())
    fits = cp.norm(A @ x - y) <= radius if radius else A @ x == y
    cp.Problem(cp.Minimize(cp.sum_squares(x - start)), [fits]).solve()
    np.testing.assert_allclose(found, x.value, atol=1e-4)


@pytest.mark.parametrize("A", [PATTERNS, 1e-9 * PATTERNS, aslinearoperator(PATTERNS)])
def test_a_single_pixel_camera_sees_a_box(A):
    assert error(solved(A, BOX).x, BOX) < 1e-2


@pytest.mark.parametrize("noise", [0, 50])
def test_the_error_of_a_photo_is_estimated(noise):
    x = photo()[:72:3, :72:3]
    found = solved(PATTERNS, x, noise)
    assert 0.5 < found.error / np.sqrt(np.mean((found.x - x) ** 2)) < 2


def test_a_series_gets_the_series_priors():
    found = solved(PATTERNS, tones(576))
    assert "tones" in found.prior
    assert error(found.x, tones(576)) < 0.05


@pytest.mark.parametrize("transform", [None, "total-variation"])
def test_channels_stay_on_the_last_axis(transform):
    x = BOX[::2, ::2, None] * [1, 0, 2, 3] + [0, 1, 0, 0]
    assert error(solved(PATTERNS, x, transform=transform).x, x) < 0.05


def test_a_real_signal_comes_back_from_complex_values():
    Z = PATTERNS[:100] + 1j * PATTERNS[100:]
    A = LinearOperator(Z.shape, lambda x: Z @ x, lambda y: (Z.conj().T @ y).real, dtype=complex)
    found = solved(A, BOX)
    assert found.x.dtype == float
    assert error(found.x, BOX) < 1e-2


def test_undeclared_noise_that_a_blur_magnifies_shows_in_the_error():
    x, A = tones(120), ndimage.gaussian_filter1d(np.eye(120), 1.3)
    y = A @ x + np.random.default_rng(0).normal(0, 0.01, 120)
    found = reconstruct(Measurements.from_operator(A, y, x.shape))
    assert 0.3 < found.error / np.sqrt(np.mean((found.x - x) ** 2)) < 3


def test_values_that_contradict_each_other_are_called_infeasible():
    y = np.random.default_rng(0).normal(size=200)
    with pytest.warns(ConvergenceWarning, match="Give the noise level"):
        found = reconstruct(Measurements.from_operator(PATTERNS[:, :64], y, (8, 8)))
    assert found.status == "infeasible"
