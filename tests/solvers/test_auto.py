"""Choosing the noise bound from held-out measurements."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from sparsense import basis_pursuit, transforms
from sparsense.errors import ConvergenceWarning, InputError
from tests.solvers.problems import assert_proved, normal, opaque, sparse_vector


def noisy_problem(seed, level, m=80, n=200, is_complex=False):
    rng = np.random.default_rng(seed)
    A, x = normal(rng, (m, n), is_complex), sparse_vector(rng, n, 8, is_complex)
    noise = normal(rng, m, is_complex)
    noise *= level * np.linalg.norm(A @ x) / np.linalg.norm(noise)
    return A, x, A @ x + noise, np.linalg.norm(noise)


@pytest.mark.parametrize(
    ("wrap", "level", "options"),
    [
        (np.asarray, 1e-3, {}),
        (np.asfortranarray, 0.1, {}),
        (sparse.csc_array, 0.01, {}),
        (opaque, 0.01, {"is_complex": True}),
        (np.asarray, 0.05, {"m": 150, "n": 60}),
    ],
)
def test_it_is_about_as_good_as_declaring_the_noise(wrap, level, options):
    A, x, y, noise_norm = noisy_problem(0, level, **options)
    chosen, declared = basis_pursuit(wrap(A), y, "auto"), basis_pursuit(A, y, noise_norm)
    assert_proved(chosen, A, y, noise_norm=chosen.noise_norm)
    assert noise_norm / 5 < chosen.noise_norm < 1.3 * noise_norm
    assert np.linalg.norm(chosen.x - x) < 1.2 * np.linalg.norm(declared.x - x)


def test_it_works_on_an_operator_under_a_transform():
    A, jumps, _, _ = noisy_problem(1, 0, m=40, n=40)
    x, W = np.cumsum(jumps), transforms.finite_differences(40)
    noise = 0.5 * np.random.default_rng(2).standard_normal(40)
    found = [
        basis_pursuit(opaque(A), A @ x + noise, bound, W).x - x
        for bound in ("auto", np.linalg.norm(noise))
    ]
    assert np.linalg.norm(found[0]) < 1.2 * np.linalg.norm(found[1])


@pytest.mark.parametrize("m", [42, 80, 250])
def test_data_without_noise_is_fitted_exactly_even_with_none_to_spare(m):
    A, _, y, _ = noisy_problem(3, 0, m=m)
    chosen = basis_pursuit(A, y, "auto")
    assert (chosen.status, chosen.noise_norm) == ("optimal", 0)
    np.testing.assert_array_equal(chosen.x, basis_pursuit(A, y).x)


@pytest.mark.parametrize(("size", "weight"), [(1e4, 0), (1e4, 1), (1e6, 0)])
def test_one_dominant_coefficient_does_not_hide_the_noise(size, weight):
    A, x, y, noise_norm = noisy_problem(7, 0.02, m=60, n=90)
    offset, weights = size * A[:, 0], np.r_[weight, np.ones(89)]
    chosen = basis_pursuit(A, y + offset, "auto", weights=weights)
    assert noise_norm / 20 < chosen.noise_norm < 1.3 * noise_norm
    assert basis_pursuit(A, A @ x + offset, "auto", weights=weights).noise_norm == 0


def test_the_rounding_of_a_text_file_is_not_taken_for_noise():
    A, _, y, _ = noisy_problem(8, 0)
    assert basis_pursuit(A, y.round(6), "auto").noise_norm == 0


def test_a_large_mean_does_not_raise_the_bound_under_total_variation():
    A, jumps, _, _ = noisy_problem(1, 0, m=24, n=24)
    noise = 0.1 * np.random.default_rng(2).standard_normal(24)
    y, W = A @ (np.cumsum(jumps) + 1e6) + noise, np.diff(np.eye(24), axis=0)
    assert 0.2 < basis_pursuit(A, y, "auto", W).noise_norm / np.linalg.norm(noise) < 1.3


def test_each_column_gets_its_own_bound_unless_they_are_joint():
    A, x, y, noise_norm = noisy_problem(4, 0.05, m=50, n=90)
    columns = np.c_[y, A @ x, 0 * y]
    bounds = basis_pursuit(A, columns, "auto").noise_norm
    assert noise_norm / 5 < bounds[0] < 1.3 * noise_norm
    assert bounds[1:].tolist() == [0, 0]
    assert 0 < basis_pursuit(A, columns, "auto", joint=True).noise_norm < 1.3 * noise_norm


def test_the_choice_does_not_depend_on_units():
    A, _, y, _ = noisy_problem(5, 0.03, m=50, n=90)
    plain, scaled = basis_pursuit(A, y, "auto"), basis_pursuit(1e9 * A, 1e-7 * y, "auto")
    assert scaled.noise_norm == pytest.approx(1e-7 * plain.noise_norm, rel=0.01)


def test_it_warns_where_measurements_do_not_predict_each_other():
    with pytest.warns(ConvergenceWarning, match="noise norm is a guess"):
        basis_pursuit(np.eye(40), np.random.default_rng(6).standard_normal(40), "auto")


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="from 5 measurements"):
        basis_pursuit(np.eye(5), np.ones(5), "auto")
    with pytest.raises(InputError, match='a number or "auto"'):
        basis_pursuit(np.eye(20), np.ones(20), "automatic")
    with pytest.raises(InputError, match='leave it out and pass noise_norm="auto"'):
        basis_pursuit(np.eye(20), np.ones(20), penalty="auto")
    with pytest.raises(InputError, match="not both"):
        basis_pursuit(np.eye(20), np.ones(20), "auto", penalty=1)


def test_a_solution_that_was_pickled_without_a_bound_has_none():
    solution = basis_pursuit(np.eye(3), np.ones(3), 0.5)
    assert pickle.loads(pickle.dumps(solution)).noise_norm == 0.5
    del vars(solution)["noise_norm"]
    assert pickle.loads(pickle.dumps(solution)).noise_norm is None
