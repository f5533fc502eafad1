"""Uneven rows, columns and weights, and matrices that are singular or nearly so."""

import dataclasses

import numpy as np
import pytest
from scipy import linalg, signal, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsense import basis_pursuit, operators
from sparsense.errors import ConvergenceWarning
from tests.solvers import scaled
from tests.solvers.problems import assert_proved, opaque, random_problem, sizes, sparse_vector

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::sparsense.errors.ConvergenceWarning"),
]


def test_no_status_is_false_over_twelve_decades():
    cases = [scaled.make(seed) for seed in (*range(100), 15919, 17477, 17629, 18036, 18807)]
    solutions = [scaled.solve(case) for case in cases]
    assert set(map(scaled.fault, cases, solutions)) == {None}
    statuses = [solution.status for solution in solutions]
    assert statuses.count("stopped") < 15
    assert statuses.count("infeasible") > 6


def test_the_judge_sees_false_statuses():
    cases = (scaled.make(seed) for seed in range(200))
    case = next(c for c in cases if (c.field, c.shape, c.form) == ("real", "wide", "plain"))
    solution = scaled.solve(case)
    assert (solution.status, scaled.fault(case, solution)) == ("optimal", None)
    even = case.matrix / case.row_units[:, None] / case.column_units
    null = linalg.null_space(even)[:, 0] * abs(solution.x * case.column_units).max()
    lies = {
        "it is feasible": {"status": "infeasible"},
        "x misses y": {"x": 0.999 * solution.x},
        "the bound does not hold": {"x": solution.x + null / case.column_units},
    }
    for found, lie in lies.items():
        assert scaled.fault(case, dataclasses.replace(solution, **lie)) == found


def test_the_judge_accepts_a_miss_that_cheap_entries_can_repair():
    case = scaled.make(731002338)
    solution = scaled.solve(case)
    assert (solution.status, scaled.fault(case, solution)) == ("optimal", None)
    # Its two free columns leave one equation, whose optimum has a closed form.
    assert case.options["weights"] @ abs(solution.x) == pytest.approx(2.26556773e-6, rel=1e-6)


def test_a_gross_miss_in_a_tiny_row_is_not_excused_as_rounding():
    case = scaled.make(731003704)
    solution = scaled.solve(case)
    assert (solution.status, scaled.fault(case, solution)) == ("infeasible", None)


INVERTIBLE = {
    "uneven columns": np.vander(np.arange(1, 7) * 200.0),
    "uneven rows": np.vander(np.arange(1, 7) * 200.0).T,
    "one tiny row": np.array([[1, 1], [1e-17, -1e-17]]),
    "one tiny column": np.array([[1, 1e-17], [1, -1e-17]]),
    "nearly parallel": np.array([[1, 1], [1, 1 + 1e-13]]),
    "Hilbert": linalg.hilbert(14),
}


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("transform", [False, True])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, opaque])
@pytest.mark.parametrize("name", INVERTIBLE)
def test_an_invertible_system_is_never_infeasible(name, wrap, transform, noise):
    A = INVERTIBLE[name]
    W = np.diff(np.eye(len(A)), axis=0) if transform else None
    solution = basis_pursuit(wrap(A), np.cos(np.arange(len(A)) ** 2), noise, W, max_iterations=80)
    assert solution.status != "infeasible"


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("tiny", [1e-9, 1e-13, 1e-20])
def test_a_tiny_equation_counts(tiny):
    for A in (np.diag([1, tiny]), np.array([[1, 2], [tiny, -tiny]])):
        solution = basis_pursuit(A, A @ [3, 1])
        assert solution.status != "optimal" or np.allclose(solution.x, [3, 1])
    assert solution.status == "optimal"


def test_a_small_residual_does_not_excuse_a_wrong_objective():
    A, x = linalg.hilbert(8), (-1.0) ** np.arange(8) * [1, 1, 1, 1, 1, 1, 1, 0.1]
    x = x + 5 * linalg.svd(A)[2][-1]
    solution = basis_pursuit(A, A @ x)
    assert solution.status == "stopped" or abs(solution.x).sum() == pytest.approx(abs(x).sum())


def test_one_long_column_does_not_make_the_objective_zero():
    A, W = np.diag([1e14, 1, 1, 1]), np.diff(np.eye(4), axis=0)
    solution = basis_pursuit(A[[0, 1, 3]], [1e14, 2, 5], transform=W)
    assert solution.status == "stopped" or abs(W @ solution.x).sum() == pytest.approx(4)
    assert solution.status == "stopped" or solution.dual.any()


def test_a_short_row_with_a_column_of_its_own_cannot_be_missed():
    A = np.array([[1e-7, 1], [2e-7, 2], [0, 3e7]])
    assert basis_pursuit(A, [1, 2.5, 3e7]).status == "infeasible"
    assert basis_pursuit(A, [1, 2, 3e7]).status == "optimal"


def test_uneven_rows_still_give_the_least_squares_fit():
    A = np.random.default_rng(0).standard_normal((30, 5)) * np.logspace(-3, 3, 30)[:, None]
    y = np.random.default_rng(1).standard_normal(30)
    solution = basis_pursuit(A, y)
    assert solution.status == "infeasible"
    np.testing.assert_allclose(solution.x, np.linalg.lstsq(A, y)[0])


def test_a_row_of_rounding_that_measures_zero_is_no_equation():
    rng, time = np.random.default_rng(0), np.arange(64)
    angles = 2 * np.pi * np.outer([*rng.choice(np.arange(1, 32), 11, replace=False), 32], time) / 64
    A, x = np.vstack([np.cos(angles), np.sin(angles)]), sparse_vector(rng, 64, 4)
    y = np.r_[(A @ x)[:-1], 0]
    np.testing.assert_allclose(basis_pursuit(A, y).x, x, atol=1e-9)


@pytest.mark.usefixtures("either_size")
def test_rows_that_an_fft_gives_by_cancellation_are_not_scaled_up():
    kernel = np.exp(-abs(np.arange(-20, 21)) * 2.0)
    A = LinearOperator(
        (90, 50),
        lambda x: signal.fftconvolve(x, kernel),
        lambda u: signal.fftconvolve(u, kernel, "valid"),
    )
    x = sparse_vector(np.random.default_rng(0), 50, 4)
    solution = basis_pursuit(A, A @ x)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-8)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("decades", [1, 12])
def test_a_large_operator_is_as_easy_in_any_units(decades, noise):
    rng, even = np.random.default_rng(0), operators.partial_dct(3000, 12_000)
    rows, columns = (10 ** (decades * rng.uniform(-0.5, 0.5, size)) for size in even.shape)
    rows, x = rows ** (not noise), sparse_vector(rng, 12_000, 100)
    left, right = (aslinearoperator(sparse.diags_array(each)) for each in (rows, columns))
    y = rows * (even @ x) + noise * rng.standard_normal(3000) / 3000**0.5
    solution = basis_pursuit(left @ even @ right, y, noise, weights=columns)
    assert solution.status == "optimal"
    assert solution.iterations < 100
    np.testing.assert_allclose(solution.x * columns, x, atol=1e-8 + 3 * noise)


@pytest.mark.parametrize("noise", [0, 1e-14, 1e-10])
@pytest.mark.parametrize("form", ["plain", "nonnegative", "variation"])
def test_deconvolution_without_noise_is_proved(form, noise):
    A = np.exp(-(np.subtract.outer(*2 * [np.arange(50)]) ** 2) / 20)
    x = np.zeros(50)
    x[[9, 24, 40]] = 1, 0.3, 2
    x = np.cumsum(x) if form == "variation" else x
    W = np.diff(np.eye(50), axis=0) if form == "variation" else None
    assert np.linalg.cond(A) > 1e15
    solution = basis_pursuit(A, A @ x, noise, W, form == "nonnegative")
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-4)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("seed", range(3))
def test_every_looser_bound_is_solved_on_a_matrix_of_low_rank(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((30, 6)) @ rng.standard_normal((6, 20))
    y = A @ sparse_vector(rng, 20, 2) + 0.1 * rng.standard_normal(30)
    least, most = np.linalg.norm(y - A @ np.linalg.lstsq(A, y)[0]), np.linalg.norm(y)
    for share in (0, 1e-9, 1e-6, 1e-3, 0.5, 1 - 1e-6, 1 - 1e-13):
        noise = least + share * (most - least)
        solution = basis_pursuit(A, y, noise)
        assert solution.status == "optimal", share
        if 0 < share < 0.9:
            assert_proved(solution, A, y, noise_norm=noise)


@pytest.mark.parametrize("width", [1.7, 1.9, 2.1, 2.3])
def test_a_nonnegative_staircase_under_a_blur_is_solved(width):
    A = np.exp(-0.5 * ((np.linspace(0, 41, 37)[:, None] - np.arange(41)) / width) ** 2)
    x = np.repeat([0.0, 2, 0.5], [15, 11, 15])
    solution = basis_pursuit(A, A @ x, transform=np.diff(np.eye(41), axis=0), nonnegative=True)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-4)


def test_a_row_with_small_terms_is_met_beside_a_large_x():
    case = scaled.make(1_005_052)
    solution = scaled.solve(case)
    assert (solution.status, scaled.fault(case, solution)) == ("optimal", None)


def test_a_bound_that_only_float32_rounding_can_meet_is_explained():
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((60, 10)) @ rng.standard_normal((10, 30))).astype(np.float32)
    y, left = rng.standard_normal(60), np.linalg.svd(A.astype(float))[0]
    far, near = (np.linalg.norm(y @ left[:, rank:]) for rank in (10, 30))
    with pytest.warns(ConvergenceWarning, match="stored in float32") as caught:
        basis_pursuit(A, y, (far + near) / 2)
    assert float(str(caught[0].message).split()[-1][:-1]) == pytest.approx(far, rel=1e-5)
    assert basis_pursuit(A, y, 1.001 * far).status == "optimal"


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_bound_just_below_the_norm_of_y_is_solved(seed, nonnegative):
    rng = np.random.default_rng(seed)
    A, y = rng.standard_normal((25, 5)) @ rng.standard_normal((5, 40)), rng.standard_normal(25)
    for margin in (1e-5, 1e-6, 1e-7, 1e-8):
        solution = basis_pursuit(A, y, (1 - margin) * np.linalg.norm(y), nonnegative=nonnegative)
        assert solution.status == "optimal", margin
        assert np.count_nonzero(solution.x) == 1


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("ensemble", ["gaussian", "tall", "mask"])
@pytest.mark.parametrize("form", ["", "noisy", "complex", "complex noisy", "joint noisy"])
def test_entries_off_the_support_are_exactly_zero(form, ensemble):
    A, y, options = random_problem(2, ensemble, form, size=30)
    solution = basis_pursuit(A, y, **options)
    assert_proved(solution, A, y, **options)
    if ensemble == "tall" and "noisy" not in form:
        is_off = abs(np.linalg.lstsq(A, y)[0]) < 1e-9
    else:
        is_off = sizes(A.conj().T @ solution.dual) < 0.99
    assert is_off.any()
    assert not solution.x[is_off].any()
