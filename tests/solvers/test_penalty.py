"""The Lasso form: its optimum against independent solvers, its proof, and its arguments."""

import warnings

import numpy as np
import pytest
from scipy import sparse

from sparsense import basis_pursuit, operators, transforms
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.solvers.methods import sequence
from tests.solvers import scaled
from tests.solvers.problems import lower_bound, objective, opaque, random_problem, sparse_vector

FORMS = [
    "", "complex", "nonnegative", "complex nonnegative", "weighted", "free", "nonnegative free",
    "joint", "joint complex", "joint nonnegative", "variation", "variation nonnegative",
    "variation joint", "frame free", "basis", "basis complex",
]  # fmt: skip


def lasso(seed, ensemble, form, share=0.03, size=20):
    A, y, options = random_problem(seed, ensemble, f"noisy {form}", size)
    del options["noise_norm"]
    return A, y, share * abs(A.conj().T @ y).max(), options


def cost(x, A, y, penalty, **options):
    return np.linalg.norm(A @ x - y) ** 2 / 2 + penalty * objective(x, **options)


def assert_proved(solution, A, y, penalty, tol=1e-6, **options):
    """Check the duals and the gap as the guide says."""
    assert solution.status == "optimal"
    assert not options.get("nonnegative") or solution.x.min() >= 0
    bound = penalty * lower_bound(solution, A, y, **options)
    bound -= np.linalg.norm(penalty * solution.dual) ** 2 / 2
    value = cost(solution.x, A, y, penalty, **options)
    assert abs(value - bound) <= tol * value + 1e-11 * penalty * abs(solution.x).sum()
    assert solution.gap <= tol
    assert solution.residual == pytest.approx(np.linalg.norm(A @ solution.x - y))


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_proved_on_an_operator(form):
    A, y, penalty, options = lasso(1, "gaussian", form)
    solution = basis_pursuit(opaque(A), y, penalty=penalty, **options)
    assert_proved(solution, A, y, penalty, **options)


@pytest.mark.usefixtures("interior_only")
@pytest.mark.parametrize("ensemble", ["correlated", "dependent", "tall"])
@pytest.mark.parametrize("form", FORMS)
def test_the_interior_point_method_proves_every_form(form, ensemble):
    A, y, penalty, options = lasso(2, ensemble, form, size=12)
    assert_proved(basis_pursuit(A, y, penalty=penalty, **options), A, y, penalty, **options)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_answer_is_that_of_scikit_learn(nonnegative):
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, y, penalty, _ = lasso(3, "gaussian", "", size=60)
    peer = linear_model.Lasso(
        penalty / len(y), fit_intercept=False, positive=nonnegative, tol=1e-12, max_iter=10**5
    )
    x, expected = (
        basis_pursuit(A, y, penalty=penalty, nonnegative=nonnegative).x,
        peer.fit(A, y).coef_,
    )
    np.testing.assert_allclose(x, expected, atol=1e-5)
    np.testing.assert_array_equal(x == 0, expected == 0)


def test_an_orthonormal_matrix_gives_soft_thresholding():
    rng = np.random.default_rng(0)
    Q, y = np.linalg.qr(rng.standard_normal((30, 30)))[0], rng.standard_normal(30)
    expected = np.sign(Q.T @ y) * np.maximum(abs(Q.T @ y) - 0.5, 0)
    solution = basis_pursuit(1e4 * Q, 1e-3 * y, penalty=5.0)
    np.testing.assert_allclose(1e7 * solution.x, expected, atol=1e-9)


@pytest.mark.parametrize("form", ["", "variation", "joint complex"])
def test_the_residual_is_the_bound_that_gives_the_same_answer(form):
    A, y, penalty, options = lasso(4, "gaussian", form)
    found = basis_pursuit(A, y, penalty=penalty, tol=1e-9, **options)
    bounded = basis_pursuit(A, y, found.residual, tol=1e-9, **options)
    np.testing.assert_allclose(found.x, bounded.x, atol=1e-3)
    assert (found.noise_norm, bounded.noise_norm) == (None, found.residual)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("share", [1 + 1e-9, 10, 1e12])
@pytest.mark.parametrize("wrap", [np.asarray, opaque])
def test_a_large_penalty_gives_zero(wrap, share):
    A, y, penalty, _ = lasso(5, "gaussian", "", share)
    solution = basis_pursuit(wrap(A), y, penalty=penalty)
    assert_proved(solution, A, y, penalty)
    assert not solution.x.any()


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("penalty", [1e2, 1e5])
def test_a_large_penalty_on_the_variation_gives_the_mean(penalty):
    y = np.random.default_rng(6).standard_normal(40) + 3
    solution = basis_pursuit(
        np.eye(40), y, transform=transforms.finite_differences(40), penalty=penalty
    )
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, y.mean(), rtol=1e-3)


def test_a_tiny_penalty_comes_close_to_the_exact_fit():
    rng = np.random.default_rng(7)
    A, x = rng.standard_normal((30, 60)), sparse_vector(rng, 60, 4)
    solution = basis_pursuit(A, A @ x, penalty=1e-10)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, x, atol=1e-6)


@pytest.mark.parametrize("transform", [None, np.diff(np.eye(8), axis=0)])
@pytest.mark.parametrize("rows", [5, 20])
def test_weights_of_zero_give_least_squares(rows, transform):
    rng = np.random.default_rng(8)
    A, y = rng.standard_normal((rows, 8)), rng.standard_normal(rows)
    solution = basis_pursuit(A, y, transform=transform, weights=0, penalty=1)
    assert solution.status == "optimal"
    np.testing.assert_allclose(A @ solution.x, A @ np.linalg.lstsq(A, y)[0], atol=1e-3)


def test_a_large_operator_with_wavelets_takes_hundreds_of_iterations():
    rng = np.random.default_rng(9)
    A, W = operators.partial_dct(1024, 4096), transforms.wavelet(4096)
    y = A @ (W.H @ sparse_vector(rng, 4096, 40)) + 0.01 * rng.standard_normal(1024)
    solution = basis_pursuit(A, y, transform=W, penalty=0.02)
    assert_proved(solution, A, y, 0.02, transform=W)
    assert solution.iterations < 500


def test_each_column_has_its_own_penalty():
    A, y, penalty, _ = lasso(10, "gaussian", "")
    both = basis_pursuit(sparse.csr_array(A), np.c_[y, y], penalty=[penalty, 5 * penalty])
    for column, factor in enumerate((1, 5)):
        alone = basis_pursuit(A, y, penalty=factor * penalty)
        np.testing.assert_allclose(both.x[:, column], alone.x, atol=1e-4)


@pytest.mark.parametrize("lie", [lambda x, u: (1.01 * x, u), lambda x, u: (0 * x, 9 * u)])
def test_a_method_that_lies_is_caught(lie, monkeypatch):
    honest = sequence.METHODS[-1]

    def liar(search):
        truth = type(search)(search.problem, 100, lambda gap: None)
        honest(truth)
        assert truth.status == "optimal"
        search.offer(*lie(truth.point.x, truth.bound.u))

    monkeypatch.setattr(sequence, "METHODS", [liar])
    A, y, penalty, _ = lasso(11, "gaussian", "")
    with pytest.warns(ConvergenceWarning, match="without a proof"):
        assert basis_pursuit(A, y, penalty=penalty).status == "stopped"


def test_the_bound_is_true_even_when_stopped():
    A, y, penalty, _ = lasso(12, "correlated", "", 1e-3)
    optimum = cost(basis_pursuit(A, y, penalty=penalty).x, A, y, penalty)
    with pytest.warns(ConvergenceWarning, match="Allow more iterations or a looser tolerance\\.$"):
        early = basis_pursuit(A, y, penalty=penalty, max_iterations=2)
    bound = penalty * lower_bound(early, A, y) - np.linalg.norm(penalty * early.dual) ** 2 / 2
    assert 0 < bound < optimum < cost(early.x, A, y, penalty)
    assert early.gap == pytest.approx(1 - bound / cost(early.x, A, y, penalty))


def test_no_status_is_false_over_twelve_decades():
    cases = [scaled.make(seed, penalised=True) for seed in range(80)]
    solutions = [scaled.solve(case) for case in cases]
    assert not any(map(scaled.fault, cases, solutions))
    assert sum(solution.status == "optimal" for solution in solutions) >= 72


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": 0}, "above zero"),
        ({"penalty": -1}, "penalty cannot be negative"),
        ({"penalty": np.nan}, "penalty cannot be NaN"),
        ({"penalty": 1e-200}, "out of all proportion"),
        ({"penalty": 1, "noise_norm": 0.1}, "not both"),
        ({"penalty": [1, 2, 3]}, "3 entries, but there are 2 columns"),
        ({"penalty": [1, 2], "joint": True}, "one penalty"),
    ],
)
def test_a_bad_penalty_is_refused(options, message):
    with pytest.raises(InputError, match=message), warnings.catch_warnings(action="error"):
        basis_pursuit(np.eye(3), np.ones((3, 2)), **options)
