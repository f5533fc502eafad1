"""One support for all columns of y."""

import numpy as np
import pytest
from scipy import sparse

from sparsense import basis_pursuit, operators, transforms
from sparsense.errors import ConvergenceWarning, InputError
from tests.solvers.problems import ENSEMBLES, assert_proved, normal, opaque, random_problem, sizes
from tests.solvers.test_optimum import FORMS, assert_matches_reference

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def rows_in_common(rng, n, k, count, is_complex=False):
    x = np.zeros((n, count), complex if is_complex else float)
    x[rng.choice(n, k, replace=False)] = normal(rng, (k, count), is_complex)
    return x


@pytest.mark.parametrize("form", FORMS)
def test_every_form_matches_cvxpy(form):
    seed = FORMS.index(form)
    assert_matches_reference(*random_problem(seed, ENSEMBLES[seed % 5], f"joint {form}", size=16))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("form", FORMS[::3])
def test_the_large_methods_prove_every_form(form):
    A, y, options = random_problem(1, "gaussian", f"joint {form}", size=16)
    assert_proved(basis_pursuit(opaque(A), y, tol=1e-3, **options), A, y, tol=1e-3, **options)


@pytest.mark.usefixtures("either_size")
def test_the_columns_together_recover_what_each_alone_does_not():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((30, 100)), rows_in_common(rng, 100, 11, 8)
    solution = basis_pursuit(A, A @ x, joint=True)
    np.testing.assert_allclose(solution.x, x, atol=1e-8)
    assert np.array_equal(solution.x != 0, x != 0)
    assert abs(basis_pursuit(A, A @ x, tol=1e-3).x - x).max() > 0.1


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("make", [operators.partial_dct, operators.partial_fourier])
def test_large_operators_take_the_fast_path(make, noise):
    rng, A = np.random.default_rng(0), make(1024, 8192)
    x = rows_in_common(rng, 8192, 150, 4, A.dtype.kind == "c")
    error = noise * normal(rng, (1024, 4))
    y, options = A @ x + error, {"noise_norm": np.linalg.norm(error), "joint": True}
    solution = basis_pursuit(A, y, **options)
    assert_proved(solution, A, y, **options)
    assert solution.iterations < 150
    assert np.count_nonzero(sizes(solution.x)) < (1024 if noise else 151)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("as_matrix", [False, True])
def test_channels_that_jump_together(as_matrix):
    A, W = operators.scrambled_hadamard(48, 256), transforms.finite_differences(256)
    W = sparse.csr_array(W @ np.eye(256)) if as_matrix else W
    x = np.cumsum(rows_in_common(np.random.default_rng(0), 256, 6, 3), axis=0)
    solution = basis_pursuit(A, A @ x, transform=W, joint=True)
    assert_proved(solution, A, A @ x, transform=W, joint=True)
    np.testing.assert_allclose(solution.x, x, atol=1e-4)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("nonnegative", [False, True])
def test_one_inconsistent_column_makes_it_infeasible(nonnegative):
    with pytest.warns(ConvergenceWarning, match="misses by 0.707"):
        solution = basis_pursuit([[1], [1]], [[1, 1], [1, 2]], nonnegative=nonnegative, joint=True)
    assert (solution.status, solution.dual.shape) == ("infeasible", (2, 2))


def test_shapes_and_the_one_noise_bound():
    assert basis_pursuit([[1, 2]], [2], joint=True).x.shape == (2,)
    assert basis_pursuit([[1, 2]], [[2]], joint=True).x.shape == (2, 1)
    assert basis_pursuit([[1, 2]], [[0, 0, 0]], joint=True).x.tolist() == [[0, 0, 0]] * 2
    with pytest.raises(InputError, match="one noise norm"):
        basis_pursuit([[1, 2]], [[2, 4]], [0.1, 0.2], joint=True)
