"""Reconstructing from rows that are not orthonormal."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsense import Measurements, reconstruct
from sparsense.errors import ConvergenceWarning
from sparsense.signals.inputs.user_operator import UserOperator
from sparsense.signals.priors.patches import Patches
from sparsense.signals.solve import projection
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.penalised import PenalisedFit
from sparsense.signals.solve.preconditioner import FrequencyGains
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
    monkeypatch.setattr(projection, "MOST_DENSE_ROWS", dense_rows)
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


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def instruments():
    line = ndimage.gaussian_filter1d(np.eye(24), 1.3)
    down, across = np.indices((24, 24)).reshape(2, -1) - 11.5
    places = np.concatenate([[down * np.cos(a) + across * np.sin(a)] for a in np.arange(14) * 0.22])
    rays = (1 - np.abs(places[:, None] - np.arange(-12, 13)[:, None])).clip(0).reshape(-1, 576)
    spikes = np.zeros(576)
    spikes[7::53] = np.linspace(-2, 3, 11)
    return {
        "blur": (np.kron(line, line), photo()[:72:3, :72:3]),
        "CT": (rays, BOX + BOX.T / 2),
        "camera": (2 * PATTERNS - 1, BOX),
        "spikes": (2 * PATTERNS - 1, spikes),
    }


@pytest.mark.parametrize("name", instruments())
def test_unknown_noise_is_estimated_in_hundreds_of_products(name):
    (A, x), calls = instruments()[name], []
    noise = 0.02 * rms(A @ x.ravel())
    declared = solved(A, x, noise)
    y = A @ x.ravel() + noise * np.random.default_rng(1).normal(size=len(A))
    counted = LinearOperator(
        A.shape, lambda v: calls.append(1) or A @ v, lambda u: calls.append(1) or u @ A, dtype=float
    )
    found = reconstruct(Measurements.from_operator(counted, y, x.shape))
    assert (found.status, declared.noise) == ("optimal", noise)
    assert len(calls) < 1000
    assert 0.5 < found.noise / noise < 1.5
    assert error(found.x, x) < 1.2 * error(declared.x, x)
    assert 1 / 3 < found.error / rms(found.x - x) < 3


@pytest.mark.parametrize("name", ["blur", "spikes"])
def test_data_without_noise_is_still_fitted_exactly(name):
    A, x = instruments()[name]
    found = reconstruct(Measurements.from_operator(A, A @ x.ravel(), x.shape))
    assert (found.status, found.noise) == ("optimal", 0)
    assert error(found.x, x) < 1e-3


@pytest.mark.parametrize(("shape", "is_orthogonal"), [((30,), False), ((10, 10), True)])
def test_a_signal_that_suits_no_prior_is_not_taken_for_noise(shape, is_orthogonal):
    rng = np.random.default_rng(3)
    x = rng.normal(size=shape)
    A = rng.normal(size=(x.size, x.size))
    A = np.linalg.qr(A)[0] if is_orthogonal else A
    found = reconstruct(Measurements.from_operator(A, A @ x.ravel(), shape))
    assert (found.status, found.noise) == ("optimal", 0)
    assert error(found.x, x) < 1e-9


def test_a_transform_gets_the_estimated_noise_too():
    A, x = instruments()["camera"]
    y = A @ x.ravel() + np.random.default_rng(1).normal(0, 0.5, len(A))
    found = reconstruct(Measurements.from_operator(A, y, x.shape), transform="total-variation")
    assert (found.status, found.prior) == ("optimal", "total-variation")
    assert found.noise == pytest.approx(0.5, rel=0.5)
    assert error(found.x, x) < 0.1


def test_a_pickle_keeps_unknown_noise_apart_from_none():
    y = PATTERNS @ BOX.ravel() + np.random.default_rng(0).normal(0, 0.5, 200)
    unknown, exact = (
        pickle.loads(pickle.dumps(Measurements.from_operator(PATTERNS, y, BOX.shape, noise=noise)))
        for noise in (None, 0)
    )
    assert reconstruct(unknown).noise > 0 == reconstruct(exact).noise


@pytest.mark.parametrize("steps", [1, 4, 300])
def test_the_penalised_gap_bounds_the_true_excess(steps):
    A, prior = UserOperator(PATTERNS[:30, :42] - 0.3), Patches((6, 7), (3,))
    y = A @ photo()[:6, :7].ravel() + np.random.default_rng(0).normal(0, 5, 30)
    fit = PenalisedFit(A, y, prior, FrequencyGains(A, (1, 6, 7), y.dtype))
    fit.settle(5, lambda _: None)
    fit.restart(A, fit.x + np.sin(np.arange(42)), fit.kept)
    Q = fit.strength * np.array([*map(prior.penalty_matrix(fit.x, fit.level), np.eye(42))])
    gap, M = fit.prove(Effort(1e-9, steps, lambda _: None)), A @ np.eye(42)
    best = np.linalg.solve(M.T @ M + Q, M.T @ y)
    least, ours = (np.sum((M @ x - y) ** 2) + x @ Q @ x for x in (best, fit.x))
    assert 0 <= 1 - least / ours + 1e-12 <= gap + 2e-12
    assert (gap <= 1e-9) == (steps > 4)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_values_that_contradict_each_other_are_called_infeasible(noise):
    y = np.random.default_rng(0).normal(size=200)
    with pytest.warns(ConvergenceWarning, match="Give the noise level"):
        found = reconstruct(Measurements.from_operator(PATTERNS[:, :64], y, (8, 8), noise=noise))
    assert found.status == "infeasible"


def test_an_answer_that_misfits_the_declared_noise_is_not_optimal():
    y, A = np.random.default_rng(0).normal(size=200), aslinearoperator(PATTERNS[:, :64])
    with pytest.warns(ConvergenceWarning, match="far more than the noise of 0.1"):
        found = reconstruct(Measurements.from_operator(A, y, (8, 8), noise=0.1))
    assert found.status == "stopped"
