"""Nothing wrong is ever called optimal, and each other status is true and explained."""

import dataclasses
import pickle

import numpy as np
import pytest

from sparsense import basis_pursuit
from sparsense.errors import ConvergenceWarning
from sparsense.solvers.methods import sequence
from sparsense.solvers.methods.interior import path as interior
from tests.solvers.problems import lower_bound, opaque, random_problem, reference, sparse_vector

FORMS = ["", "noisy", "nonnegative free", "free", "variation", "noisy nonnegative frame"]


def null_vector(search):
    return np.linalg.svd(search.problem.A.dense())[2][-1]


LIES = {
    "feasible, but not the least": lambda s, x, u, v: (x + 0.01 * null_vector(s), u, v),
    "smaller, but not feasible": lambda s, x, u, v: (x * 0.999, u, v),
    "a dual to match": lambda s, x, u, v: (x + 0.01 * null_vector(s), 1.01 * u + 0.01, v),
    "no dual": lambda s, x, u, v: (x, 0 * u, v),
    "not a number": lambda s, x, u, v: (x * np.nan, u * np.nan, v),
}


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("form", FORMS)
def test_a_method_that_lies_is_caught(form, lie, monkeypatch):
    honest = sequence.METHODS[-1]

    def liar(search):
        truth = type(search)(search.problem, 100, lambda gap: None)
        honest(truth)
        assert truth.status == "optimal"
        search.offer(*LIES[lie](search, truth.point.x, truth.bound.u, truth.bound.v))

    monkeypatch.setattr(sequence, "METHODS", [liar])
    A, y, options = random_problem(4, "gaussian", form, size=16)
    with pytest.warns(ConvergenceWarning, match="without a proof"):
        solution = basis_pursuit(A, y, **options)
    assert solution.status == "stopped"
    assert np.isfinite(solution.x).all()
    assert np.isfinite(solution.dual).all()


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("form", FORMS)
def test_the_bound_is_true_even_when_stopped(form, monkeypatch):
    A, y, options = random_problem(4, "correlated", form, size=30)
    limit = 150
    if interior._ENTRIES:
        monkeypatch.setattr(sequence, "METHODS", sequence.METHODS[-1:])
        limit = basis_pursuit(A, y, **options).iterations - 3
    with pytest.warns(ConvergenceWarning, match=f"after {limit} iterations.*Allow more"):
        solution = basis_pursuit(A, y, tol=1e-10, max_iterations=limit, **options)
    assert (solution.status, solution.iterations) == ("stopped", limit)
    assert 0 < lower_bound(solution, A, y, **options) <= reference(A, y, **options) * (1 + 1e-7)
    assert solution.residual == pytest.approx(np.linalg.norm(A @ solution.x - y), abs=1e-9)


@pytest.mark.usefixtures("either_size")
def test_a_point_that_misses_the_measurements_has_no_small_gap():
    A, y, _ = random_problem(4, "gaussian", "", size=30)
    with pytest.warns(ConvergenceWarning):
        solution = basis_pursuit(A, y, max_iterations=1)
    assert solution.gap > 0.01


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("transform", [None, np.diff(np.eye(20), axis=0), np.eye(20)[::-1]])
@pytest.mark.parametrize(("m", "noise"), [(8, 0), (8, 0.5), (50, 0)])
def test_an_inconsistent_system_is_infeasible(transform, m, noise):
    A = np.random.default_rng(0).standard_normal((m, 20))
    A[1] = A[0]
    y = A[:, 3] + (np.arange(m) == 0)
    with pytest.warns(ConvergenceWarning, match="misses by 0.[78]"):
        solution = basis_pursuit(opaque(A), y, noise, transform)
    assert solution.status == "infeasible"
    assert np.linalg.norm(A.T @ solution.dual) < 1e-9
    assert y @ solution.dual > noise * np.linalg.norm(solution.dual)
    assert basis_pursuit(A, y, 1.01 * solution.residual, transform, tol=1e-3).status == "optimal"


@pytest.mark.usefixtures("either_size")
def test_a_system_with_no_nonnegative_solution_is_infeasible():
    A, y = np.random.default_rng(0).random((5, 20)), np.array([1.0, 1, -1, 1, 1])
    with pytest.warns(ConvergenceWarning, match="no non-negative x"):
        solution = basis_pursuit(A, y, nonnegative=True)
    assert solution.status == "infeasible"
    assert (A.T @ solution.dual).max() < 1e-9 < y @ solution.dual


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("nonnegative", [False, True])
def test_rounding_in_the_data_is_not_inconsistency(nonnegative):
    rng = np.random.default_rng(0)
    A, x = rng.random((50, 20)), abs(sparse_vector(rng, 20, 4))
    solution = basis_pursuit(A, (A @ x).round(7), nonnegative=nonnegative)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-6)


def test_a_pickled_solution_names_the_public_path():
    solution = basis_pursuit([[1.0, 2.0]], [2.0])
    assert b"solvers" not in pickle.dumps(solution)
    assert pickle.loads(pickle.dumps(solution)).x.tolist() == solution.x.tolist()


def test_a_solution_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        basis_pursuit([[1.0]], [1.0]).status = "stopped"
