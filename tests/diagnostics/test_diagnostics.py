import itertools

import numpy as np
import pytest
from scipy import fft, linalg, optimize

from sparsense import basis_pursuit, diagnostics, operators
from sparsense.diagnostics._phase import _last_success
from sparsense.errors import InputError

RATES = [0.1, 0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("nonnegative", "published"),
    [(False, [0.189, 0.267, 0.386, 0.534]), (True, [0.241, 0.365, 0.558, 0.766])],
)
def test_the_curve_is_donoho_and_tanners(nonnegative, published):
    curve = diagnostics.phase_transition(RATES, nonnegative=nonnegative)
    np.testing.assert_allclose(curve, published, atol=6e-4)
    assert diagnostics.phase_transition(1, nonnegative=nonnegative) == pytest.approx(1)
    for rate, ratio in zip(RATES, curve, strict=True):
        k = round(ratio * rate * 1e6)
        needed = diagnostics.measurements_needed(k, 10**6, nonnegative=nonnegative)
        assert needed == pytest.approx(rate * 1e6, abs=5)


def test_measurements_needed_at_the_ends():
    assert [diagnostics.measurements_needed(k, 50) for k in (0, 50)] == [0, 50]
    assert 1 < diagnostics.measurements_needed(1, 2**60) < 2 * np.log(2**60)


@pytest.mark.parametrize(("success", "low", "high"), [(0.1, 0, 12), (0.95, 33, 40)])
def test_the_margin_gives_about_the_chance_asked_for(success, low, high):
    m, x = diagnostics.measurements_needed(8, 80, success=success), 1.0 * (np.arange(80) < 8)
    matrices = (operators.gaussian(m, 80, seed=seed) for seed in range(40))
    assert low <= sum(np.allclose(basis_pursuit(A, A @ x).x, x) for A in matrices) <= high


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_measured_transition_follows_the_curve(nonnegative):
    diagram = diagnostics.phase_diagram(100, [0.3, 0.6], trials=9, nonnegative=nonnegative)
    curve = diagnostics.phase_transition([0.3, 0.6], nonnegative=nonnegative)
    np.testing.assert_allclose(diagram.transition, curve, atol=0.08)


@pytest.mark.parametrize("guess", [0, 7, 20])
def test_the_search_finds_the_last_success_from_any_guess(guess):
    assert [_last_success(last.__ge__, guess, 20) for last in range(21)] == list(range(21))


def test_coherence_of_spikes_and_sines():
    both = np.hstack([np.eye(16), 1e-200 * fft.fft(np.eye(16)), np.zeros((16, 1))])
    assert diagnostics.coherence(both) == pytest.approx(1 / 4)
    A = operators.partial_fourier(5, 2100)
    matrix = A @ np.eye(2100, 2100)
    expected = abs(matrix[:, 1:].conj().T @ matrix[:, 0]).max() * 2100 / 5
    assert diagnostics.coherence(A) == pytest.approx(expected)


def test_errors_and_norms_by_hand():
    x = [[3, -12], [0, 4j]]
    errors = [diagnostics.best_k_term_error(x, 1, p) for p in (1, 2, np.inf)]
    assert errors == pytest.approx([7, 5, 4])
    assert diagnostics.best_k_term_error(x, 9) == 0
    assert diagnostics.weak_lp_norm(x, 1) == 12
    assert diagnostics.weak_lp_norm(x, 0.5) == 27


def exact_concentration(A, k):
    """Try every signed support, by linear programming."""
    n, best = A.shape[1], 0
    for support, signs in itertools.product(
        itertools.combinations(range(n), k), itertools.product([1, -1], repeat=k - 1)
    ):
        gain = np.zeros(n)
        gain[[*support]] = 1, *signs
        found = optimize.linprog(
            np.r_[-gain, gain], np.ones((1, 2 * n)), 1, np.c_[A, -A], 0 * A[:, 0]
        )
        best = max(best, -found.fun)
    return best


def test_the_estimates_are_close_bounds_on_the_exact_constants():
    A = operators.uniform_spherical(6, 10) @ np.eye(10)
    pairs = [A[:, pair] for pair in itertools.combinations(range(10), 2)]
    turns = np.linspace(0, np.pi, 4000)
    circle = np.array([np.cos(turns), np.sin(turns)])
    cs1 = min(linalg.svdvals(pair)[-1] for pair in pairs)
    cs2 = min(abs(linalg.orth(pair) @ circle).sum(axis=0).min() for pair in pairs) / np.sqrt(6)
    found = diagnostics.cs_conditions(A, 2)
    assert cs1 - 1e-12 <= found.cs1.value <= 1.2 * cs1
    assert cs2 - 1e-3 <= found.cs2.value <= 1.2 * cs2
    exact, estimate = exact_concentration(A, 2), diagnostics.null_space_concentration(A, 2)
    assert 0.9 * exact <= estimate.value <= exact + 1e-6
    assert str(estimate).startswith("at least")
    assert "estimated" in str(found.cs3)


def test_cs3_of_a_matrix_that_holds_each_column_twice():
    """The other copy makes any v at the cost of its own ℓ1 norm."""
    found = diagnostics.cs_conditions(np.hstack([np.eye(5), np.eye(5)]), 1, samples=2)
    assert found.cs3.value == pytest.approx(np.sqrt(np.log(2)), rel=1e-3)
    assert found.cs2.value == pytest.approx(1 / np.sqrt(5))


def test_good_and_bad_matrices_are_told_apart():
    good, bad = operators.partial_fourier(30, 60), operators.partial_fourier(np.arange(30), 60)
    share = [diagnostics.null_space_concentration(A, 3, samples=2).value for A in (good, bad)]
    assert share[0] < 0.5 < share[1]
    assert diagnostics.null_space_concentration(np.eye(4), 2, samples=1).value == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnostics.phase_transition(0), "above 0"),
        (lambda: diagnostics.measurements_needed(6, 5), "cannot have k = 6"),
        (lambda: diagnostics.measurements_needed(1, 5, success=1), "strictly between"),
        (lambda: diagnostics.weak_lp_norm([1], 0), "positive"),
        (lambda: diagnostics.best_k_term_error([np.nan], 0), "NaN"),
        (lambda: diagnostics.cs_conditions(np.eye(3), 1), "fewer rows"),
        (lambda: diagnostics.null_space_concentration(np.eye(3), 3), "less than the 3"),
        (lambda: diagnostics.coherence(operators.partial_dct(8192, 65536)), "limit"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
