"""Every form of the problem against an independent solver, and against its own certificate."""

import itertools

import numpy as np
import pytest

from sparsense import basis_pursuit
from tests.solvers.problems import (
    ENSEMBLES,
    assert_proved,
    objective,
    opaque,
    random_problem,
    reference,
    sparse_vector,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FORMS = [
    " ".join(filter(None, words))
    for words in itertools.product(
        ["", "complex"], ["", "noisy"], ["", "nonnegative"], ["weighted", "free"],
        ["", "variation", "frame", "basis"],
    )
]  # fmt: skip


def assert_matches_reference(A, y, options):
    solution = basis_pursuit(A, y, **options)
    assert_proved(solution, A, y, **options)
    expected = reference(A, y, **options)
    assert objective(solution.x, **options) == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize(
    ("form", "count"), [("", 25), ("nonnegative", 8), ("noisy", 8), ("complex", 5)]
)
def test_the_objective_matches_highs_and_cvxpy(ensemble, form, count):
    for seed in range(count):
        assert_matches_reference(*random_problem(seed, ensemble, form, size=30))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_matches(form):
    seed = FORMS.index(form)
    assert_matches_reference(*random_problem(seed, ENSEMBLES[seed % 5], form, size=16))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("form", FORMS[::3])
def test_the_large_methods_prove_every_form(form):
    A, y, options = random_problem(1, "gaussian", form, size=20)
    assert_proved(basis_pursuit(opaque(A), y, tol=1e-3, **options), A, y, tol=1e-3, **options)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_the_large_methods_prove_every_ensemble(ensemble):
    A, y, _ = random_problem(3, ensemble, "", size=20)
    assert_proved(basis_pursuit(opaque(A), y, tol=1e-4), A, y, tol=1e-4)


@pytest.mark.parametrize("form", ["", "noisy", "variation", "complex nonnegative"])
@pytest.mark.parametrize(
    ("of_A", "of_y"), [(1e-9, 1), (1, 1e-9), (1e9, 1e-9), (1e-9, 1e9), (1e90, 1e170)]
)
def test_scaling_only_scales_the_answer(form, of_A, of_y):
    A, y, options = random_problem(5, "gaussian", form, size=24)
    expected = basis_pursuit(A, y, **options).x
    options["noise_norm"] = options.get("noise_norm", 0) * of_y
    solution = basis_pursuit(A * of_A, y * of_y, **options)
    assert solution.status == "optimal"
    assert np.linalg.norm(solution.x * (of_A / of_y) - expected) < 1e-6 * np.linalg.norm(expected)


def test_scaling_the_weights_or_the_transform_changes_only_the_duals():
    A, y, options = random_problem(0, "gaussian", "weighted variation")
    expected = basis_pursuit(A, y, **options).x
    scaled = {"weights": options["weights"] * 1e-7, "transform": options["transform"] * 1e9}
    solution = basis_pursuit(A, y, **scaled)
    assert_proved(solution, A, y, **scaled)
    np.testing.assert_allclose(solution.x, expected, atol=1e-6)


def test_a_tiny_column_that_is_needed_is_not_passed_over():
    """Without the last column the residual is 1e-8, and the objective is wrong by half."""
    A, x = np.diag([1.0, 1.0, 1e-8]), np.array([1.0, 0.0, 1.0])
    np.testing.assert_allclose(basis_pursuit(A, A @ x).x, x, atol=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-2])
def test_deconvolution_is_solved_despite_its_conditioning(noise):
    places = np.arange(120)
    A = np.exp(-(np.subtract.outer(places[::2], places) ** 2) / 30)
    y = A @ sparse_vector(np.random.default_rng(0), 120, 4)
    assert np.linalg.cond(A) > 1e6
    assert_proved(basis_pursuit(A, y, noise), A, y, noise_norm=noise)


@pytest.mark.usefixtures("interior_only")
def test_the_interior_point_method_returns_exact_zeros():
    rng = np.random.default_rng(0)
    A, x = rng.random((40, 100)).round(), sparse_vector(rng, 100, 5)
    found = basis_pursuit(A, A @ x).x
    np.testing.assert_allclose(found, x, atol=1e-12)
    assert np.count_nonzero(found) == 5


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_optimum_of_zero_is_proved(noise):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((10, 30)), np.full(30, 3.0)
    flat = basis_pursuit(A, A @ x, noise, transform=np.diff(np.eye(30), axis=0))
    assert (flat.status, flat.gap) == ("optimal", 0)
    assert np.ptp(flat.x) < 1e-9
    free = basis_pursuit(A, A[:, :3].sum(axis=1), noise, weights=np.arange(30) >= 3)
    assert free.status == "optimal"
    assert not free.x[3:].any()


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_other_tolerances(tol):
    A, y, options = random_problem(2, "correlated", "noisy")
    assert_proved(basis_pursuit(A, y, tol=tol, **options), A, y, tol=tol, **options)
