"""Problems too large to factor, with the project's own operators, transforms and sketches."""

import numpy as np
import pytest
from scipy import sparse

from sparsense import Sketch, basis_pursuit, operators, transforms
from tests.solvers.problems import assert_proved, normal, sparse_vector

pytestmark = [pytest.mark.usefixtures("as_if_large"), pytest.mark.filterwarnings("error")]


def assert_recovers(A, x, **options):
    y = A @ x
    solution = basis_pursuit(A, y, **options)
    assert_proved(solution, A, y, **options)
    assert np.linalg.norm(solution.x - x) <= 1e-5 * np.linalg.norm(x)
    return solution


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        operators.partial_dct,
        operators.partial_fourier,
        operators.scrambled_hadamard,
        operators.gaussian,
    ],
)
def test_sparse_signals_take_the_fast_path(make, nonnegative):
    A = make(400, 3001)
    x = sparse_vector(np.random.default_rng(0), 3001, 40, A.dtype.kind == "c")
    solution = assert_recovers(A, abs(x) if nonnegative else x, nonnegative=nonnegative)
    assert solution.iterations < 100
    assert np.count_nonzero(solution.x) == 40


@pytest.mark.parametrize("make", [operators.partial_dct, operators.partial_fourier])
def test_sparse_signals_in_noise_take_the_fast_path(make):
    rng, A = np.random.default_rng(0), make(1024, 8192)
    y = A @ sparse_vector(rng, 8192, 80, A.dtype.kind == "c")
    noise = 1e-3 * normal(rng, 1024, A.dtype.kind == "c")
    solution = basis_pursuit(A, y + noise, np.linalg.norm(noise))
    assert_proved(solution, A, y + noise, noise_norm=np.linalg.norm(noise))
    assert solution.iterations < 150


def test_entries_spread_over_eight_decades():
    x = np.zeros(4096)
    x[::128] = np.logspace(0, -8, 32)
    assert_recovers(operators.scrambled_hadamard(512, 4096), x)


def test_a_sparse_matrix_with_uneven_rows():
    rng = np.random.default_rng(0)
    A = sparse.random_array((500, 2000), density=0.02, rng=rng)
    A = sparse.diags_array(np.logspace(-2, 2, 500)) @ A
    assert assert_recovers(A, sparse_vector(rng, 2000, 40)).iterations < 1000


@pytest.mark.parametrize("as_matrix", [False, True])
def test_total_variation_recovers_steps(as_matrix):
    W = transforms.finite_differences(1024)
    W = sparse.csr_array(W @ np.eye(1024)) if as_matrix else W
    x = 5 + np.cumsum(sparse_vector(np.random.default_rng(0), 1024, 8))
    assert_recovers(operators.scrambled_hadamard(128, 1024), x, transform=W)


def test_a_real_signal_stays_real_under_the_fourier_basis():
    time = np.arange(1000)
    A = operators.sample_mask(np.random.default_rng(0).random(1000) < 0.1)
    x = np.cos(2 * np.pi * 0.031 * time + 1) + np.sin(2 * np.pi * 0.207 * time)
    solution = assert_recovers(A, x, transform=transforms.fourier(1000))
    assert solution.x.dtype == solution.dual.dtype == np.float64
    assert solution.iterations < 100


@pytest.mark.parametrize("name", ["wavelet", "undecimated_wavelet", "gabor", "finite_differences"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_image_is_solved_to_a_loose_gap(name, noise):
    rows, columns = np.mgrid[:24, :25]
    image = (np.hypot(rows - 11, columns - 9) < 7) + columns / 25
    A, W = operators.scrambled_hadamard(200, 600), getattr(transforms, name)(image.shape)
    y, options = A @ image.ravel(), {"transform": W, "noise_norm": noise, "tol": 0.01}
    assert_proved(basis_pursuit(A, y, **options), A, y, **options)


@pytest.mark.parametrize(("k", "n"), [(10, 500), (10, 20_000)])
def test_a_sketch_is_a_set_of_measurements(k, n):
    x = sparse_vector(np.random.default_rng(0), n, k)
    sketch = Sketch(k, n=n)
    sketch.update_vector(x)
    solution = basis_pursuit(sketch.operator(), sketch.measurements)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-7)


@pytest.mark.parametrize("n", [256, 8192])
@pytest.mark.parametrize("name", ["dct", "finite_differences"])
def test_a_sketch_of_a_dense_signal_is_recovered_under_a_transform(name, n):
    W, spikes = getattr(transforms, name)(n), sparse_vector(np.random.default_rng(0), n, 8)
    x = W.H @ spikes if name == "dct" else np.cumsum(spikes)
    sketch = Sketch(10, n=n)
    sketch.update_vector(x)
    solution = basis_pursuit(sketch.operator(), sketch.measurements, transform=W)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-5)
