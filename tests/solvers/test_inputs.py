"""What users pass in: the odd but legal just works, and the wrong is named."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pylops
import pytest
import sigpy
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

from sparsense import basis_pursuit, operators
from sparsense.errors import ConvergenceWarning, InputError
from tests.solvers.problems import assert_proved, normal, opaque, sparse_vector

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

A = np.random.default_rng(0).integers(-5, 6, (30, 60)).astype(float)
X = sparse_vector(np.random.default_rng(1), 60, 4)
Y = A @ X


def scribbler(matrix):
    """An operator that overwrites its argument, reuses its output and refuses float32."""

    def product(matrix):
        out = np.empty(len(matrix))

        def apply(x):
            np.dot(matrix, x, out=out)
            assert x.dtype == np.float64
            x[:] = np.nan
            return out

        return apply

    return SimpleNamespace(shape=matrix.shape, matvec=product(matrix), rmatvec=product(matrix.T))


def in_float32(matrix):
    single = matrix.astype(np.float32)
    return LinearOperator(
        matrix.shape, lambda x: single @ x.astype("f"), lambda u: u.astype("f") @ single
    )


KINDS = [
    np.ndarray.tolist,
    np.asfortranarray,
    np.int8,
    np.float32,
    np.float16,
    np.longdouble,
    pd.DataFrame,
    sparse.csr_matrix,
    sparse.coo_array,
    sparse.lil_array,
    opaque,
    pylops.MatrixMult,
    scribbler,
    in_float32,
    lambda a: a.astype(">f8"),
    lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    lambda a: sparse.csc_array(a.astype(int)),
]


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_matrix(kind):
    solution = basis_pursuit(kind(A), Y)
    assert_proved(solution, A, Y)
    np.testing.assert_allclose(solution.x, X, atol=1e-8)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("m", [30, 60, 90])
def test_measurements_in_float32(m):
    matrix = np.random.default_rng(0).standard_normal((m, 60), np.float32)
    solution = basis_pursuit(matrix, matrix @ X.astype(np.float32))
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, X, atol=1e-5)


def test_a_large_operator_in_float32_proves_only_what_it_can():
    exact = operators.partial_dct(1024, 8192)
    coarse = LinearOperator(
        exact.shape, lambda x: exact @ x.astype("f"), lambda u: exact.H @ u.astype("f")
    )
    x = sparse_vector(np.random.default_rng(0), 8192, 30)
    with pytest.warns(ConvergenceWarning, match="float32"):
        solution = basis_pursuit(coarse, exact @ x)
    assert solution.status == "stopped"
    np.testing.assert_allclose(solution.x, x, atol=1e-4)
    assert basis_pursuit(coarse, exact @ x, tol=1e-4).status == "optimal"


@pytest.mark.usefixtures("either_size")
def test_complex_measurements_through_a_real_matrix():
    solution = basis_pursuit(scribbler(A), Y * (1 + 2j))
    np.testing.assert_allclose(solution.x, X * (1 + 2j), atol=1e-8)


@pytest.mark.usefixtures("either_size")
def test_an_operator_from_real_signals_to_complex_measurements():
    matrix = fft.fft(np.eye(60))[np.random.default_rng(0).choice(30, 15, replace=False)]
    real = LinearOperator(matrix.shape, matrix.dot, lambda u: (u.conj() @ matrix).real)
    solution = basis_pursuit(real, matrix @ X)
    assert solution.x.dtype == np.float64
    np.testing.assert_allclose(solution.x, X, atol=1e-8)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("noise", [0, 0.05])
def test_an_operator_from_complex_signals_to_real_measurements(noise):
    time = np.arange(128)
    rows = np.sort(np.random.default_rng(0).choice(128, 40, replace=False))
    fourier = pylops.signalprocessing.FFT(128, real=True)
    signal = np.sin(2 * np.pi * 9 * time / 128) + np.cos(2 * np.pi * 30 * time / 128 + 2)
    solution = basis_pursuit(pylops.Restriction(128, rows) @ fourier.H, signal[rows], noise)
    assert (solution.status, solution.dual.dtype) == ("optimal", np.float64)
    np.testing.assert_allclose(solution.x, fourier @ signal, atol=1e-8 + 3 * noise)


def test_real_samples_cannot_meet_an_imaginary_measurement():
    row = np.array([[1, 2j]])
    real_part = LinearOperator((1, 2), lambda x: (row @ x).real, lambda u: u.real @ row.conj())
    np.testing.assert_allclose(basis_pursuit(real_part, [2 + 0j]).x, [0, -1j], atol=1e-9)
    with pytest.warns(ConvergenceWarning, match="misses by 3"):
        assert basis_pursuit(real_part, [2 + 3j]).status == "infeasible"


@pytest.mark.parametrize("kind", ["D", "F"])
def test_an_operator_that_conjugates_is_not_taken_for_a_matrix(kind):
    P, Q = normal(np.random.default_rng(0), (2, 12, 20), is_complex=True)
    mixed = LinearOperator(
        P.shape,
        lambda x: (P @ x + Q @ x.conj()).astype(kind),
        lambda u: (u @ P.conj() + u.conj() @ Q).astype(kind),
    )
    x = sparse_vector(np.random.default_rng(1), 20, 2, is_complex=True)
    solution = basis_pursuit(mixed, P @ x + Q @ x.conj(), tol=1e-4)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-3)


@pytest.mark.usefixtures("either_size")
def test_sigpy_operators_keep_their_shapes():
    rng, shape = np.random.default_rng(0), (12, 10)
    image = sparse_vector(rng, 120, 5, is_complex=True).reshape(shape)
    sample = sigpy.linop.Multiply(shape, 1.0 * (rng.random(shape) < 0.4)) * sigpy.linop.FFT(shape)
    solution = basis_pursuit(sample, sample(image))
    assert (solution.status, solution.dual.shape) == ("optimal", shape)
    np.testing.assert_allclose(solution.x, image, atol=1e-8)
    assert basis_pursuit(sample, sample(image).ravel()).x.shape == (120,)


def test_pylops_operators_keep_their_shapes():
    image = sparse_vector(np.random.default_rng(0), 60, 3).reshape(10, 6)
    mix = pylops.MatrixMult(A[:7, :10], otherdims=(6,))
    solution = basis_pursuit(mix, mix @ image)
    assert (solution.status, solution.dual.shape) == ("optimal", (7, 6))
    np.testing.assert_allclose(solution.x, image, atol=1e-8)
    assert basis_pursuit(mix, mix @ image.ravel()).x.shape == (60,)


def test_real_sigpy_operators_as_matrix_and_as_transform():
    W = sigpy.linop.Wavelet((60, 1), axes=[0], wave_name="haar", level=2)
    x = np.repeat(X[:15] + np.eye(15)[2], 4)[:, None]
    solution = basis_pursuit(sigpy.linop.MatMul((60, 1), A), A @ x, transform=W)
    assert (solution.status, solution.x.dtype) == ("optimal", np.float64)
    np.testing.assert_allclose(solution.x, x, atol=1e-6)


def test_each_column_of_y_is_its_own_problem():
    columns, noises = np.column_stack([Y, 0 * Y, 1e6 * A[:, 7]]), [0.1, 0, 0]
    solution = basis_pursuit(A, columns, noises)
    assert (solution.status, solution.dual.shape) == ("optimal", (30, 3))
    for found, y, noise in zip(solution.x.T, columns.T, noises, strict=True):
        np.testing.assert_allclose(found, basis_pursuit(A, y, noise).x, rtol=1e-9)
    assert basis_pursuit(A, Y[:, None]).x.shape == (60, 1)


def test_the_worst_column_sets_the_status():
    with pytest.warns(ConvergenceWarning, match="column 1 of y"):
        assert basis_pursuit([[1], [1]], [[1, 1], [1, 2]]).status == "infeasible"


@pytest.mark.parametrize(("y", "noise"), [(0 * Y, 0), (Y, 1e3)])
def test_zero_is_the_answer_when_it_fits(y, noise):
    solution = basis_pursuit(A, y, noise)
    assert (solution.status, solution.gap) == ("optimal", 0)
    assert not solution.x.any()


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_tiny_and_empty_matrices(shape, noise):
    ones, y = np.ones(shape), np.ones(shape[0])
    assert_proved(basis_pursuit(ones, y, noise), ones, y, noise_norm=noise)
    assert basis_pursuit(ones, y, noise, weights=0).status == "optimal"
    assert basis_pursuit(ones, y, noise, transform=0 * ones).status == "optimal"
    with pytest.warns(ConvergenceWarning):
        assert basis_pursuit(0 * ones, y, noise).status == "infeasible"


def test_inputs_are_never_modified():
    given = [A.copy(), Y.copy(), np.linspace(0, 1, 59), np.diff(np.eye(60), axis=0)]
    for array in given:
        array.flags.writeable = False
    matrix, y, weights, transform = given
    assert basis_pursuit(matrix, y, transform=transform, weights=weights).status == "optimal"
    unsorted = sparse.csr_array(([1.0, 2.0, 3.0], [1, 0, 1], [0, 3]), (1, 2))
    assert basis_pursuit(unsorted, [4], transform=unsorted).status == "optimal"
    assert unsorted.indices.tolist() == [1, 0, 1]


def test_the_callback_sees_every_iteration():
    calls = []
    solution = basis_pursuit(A, Y, 1.0, callback=lambda *call: calls.append(call))
    assert [number for number, _ in calls] == list(range(1, solution.iterations + 1))
    assert calls[0][1] == 1
    assert calls[-1][1] < 1e-3


def spoiled(array, value):
    array = array.copy()
    array.flat[3] = value
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y[:-1]}, r"A is 30 × 60, but y has shape \(29,\)"),
        ({"y": X}, "transposed"),
        ({"y": Y[None]}, r"y\.T"),
        ({"y": spoiled(Y, np.nan)}, r"y\[3\] is NaN"),
        ({"y": np.ma.masked_greater(Y, 0)}, "masked"),
        ({"y": ["a"] * 30}, "numbers"),
        ({"A": spoiled(A, np.inf)}, r"A\[0, 3\] is infinite"),
        ({"A": sparse.csr_array(spoiled(A, np.nan))}, r"A\[0, 3\] is NaN"),
        ({"A": opaque(spoiled(A, np.nan))}, "returned NaN"),
        ({"A": A[0]}, "rows and columns"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"A": A.dot}, "is a function"),
        ({"A": LinearOperator(A.shape, A.dot)}, "rmatvec"),
        ({"A": LinearOperator(A.shape, A.dot, np.linalg.pinv(A).dot)}, "not the adjoint"),
        ({"A": LinearOperator(A.shape, (1j * A).dot, (1j * A).T.dot)}, "not the adjoint"),
        ({"A": SimpleNamespace(shape=A.shape, matvec=A.dot, rmatvec=abs)}, "returned 30 numbers"),
        ({"noise_norm": -1}, "noise_norm cannot be negative"),
        ({"noise_norm": np.nan}, "noise_norm cannot be NaN"),
        ({"weights": -np.ones(60)}, "weights cannot be negative"),
        ({"weights": np.ones(59)}, "59 entries, but there are 60"),
        ({"transform": np.eye(59)}, "length 59"),
        ({"tol": 0}, "tol must be"),
        ({"max_iterations": 1.5}, "whole number"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        basis_pursuit(**{"A": A, "y": Y, **changes})
