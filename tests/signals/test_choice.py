"""The choice among priors, the direct methods against dense algebra, and the error estimate."""

import numpy as np
import pytest
import pywt.data
from scipy import fft, linalg, ndimage

from sparsense import Measurements, measure, reconstruct
from sparsense.signals.appraisal import appraise
from sparsense.signals.priors import spline
from sparsense.signals.priors._kalman import kalman
from sparsense.signals.priors.seasons import find_lines, fit_seasons, whole_period
from sparsense.signals.validation import gaps
from tests.signals.samples import centred_fft, photo, random_mask

pytestmark = pytest.mark.filterwarnings("error")


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def filled(x, taken, **options):
    """Return the solution and its true error, having checked the estimate of that."""
    found = reconstruct(Measurements.from_samples(x, taken, **options))
    error = rms((found.x - x)[~taken])
    assert found.status == "optimal"
    assert np.array_equal(found.x[taken], x[taken])
    assert 0.5 < found.error / error < 2
    return found, error


def test_the_kalman_kernel_matches_a_dense_gaussian_model():
    rng, n = np.random.default_rng(0), 30
    moves, (shocks, start) = rng.uniform(-0.7, 0.7, (4, 3)), rng.random((2, 6))
    T = np.block([[np.diag(row) for row in pair] for pair in moves.reshape(2, 2, 3)])
    seen = [np.repeat([1, 0], 3) @ np.linalg.matrix_power(T, lag) for lag in range(n)]
    mixing = np.array([[seen[t - s] * (s <= t) for s in range(n)] for t in range(n)]).reshape(n, -1)
    scales = rng.uniform(0.2, 3, n)
    covariance = mixing * np.append(start, np.outer(scales[1:], shocks)) @ mixing.T
    y, taken, smoothed = rng.normal(size=n), random_mask(n, 0.6), np.empty(n)
    cost = kalman(np.where(taken, y, np.nan), moves, shocks, start, 0.3, scales, smoothed)
    known = covariance[taken][:, taken] + 0.3 * np.diag(scales[taken])
    pull = np.linalg.solve(known, y[taken])
    assert 2 * cost == pytest.approx(y[taken] @ pull + np.linalg.slogdet(2 * np.pi * known)[1])
    np.testing.assert_allclose(smoothed, covariance[:, taken] @ pull, atol=1e-10)


@pytest.mark.parametrize("tension", [0, 0.5])
def test_smooth_interpolation_matches_a_dense_solve(tension, monkeypatch):
    monkeypatch.setattr(spline, "_DIRECT", 10)
    x, taken = photo()[:21, :18], random_mask((21, 18), 0.7)
    taken[:11, 4:15] = False
    L = np.array([-ndimage.laplace(unit.reshape(x.shape)).ravel() for unit in np.eye(x.size)])
    rows = (L @ L + tension * L)[~taken.ravel()]
    expected = linalg.solve(rows[:, ~taken.ravel()], -rows[:, taken.ravel()] @ x[taken])
    found, solved = spline.spline_fill((x * taken)[None], taken, tension, 1e-11)
    assert solved
    np.testing.assert_allclose(found[0][~taken], expected.clip(min(x[taken]), max(x[taken])))


def test_held_out_samples_come_in_the_shape_of_the_gaps():
    series = np.arange(4000) % 800 >= 40
    runs = np.bincount(ndimage.label(gaps.hide_like_gaps(series, 0))[0])[1:]
    assert np.median(runs) == 40
    rows = np.repeat(random_mask((64, 1), 0.4), 9, axis=1)
    held = gaps.hide_like_gaps(rows, 0)
    assert set(held.sum(axis=1)) == {0, 9}
    assert rows[held].all()


def season(t):
    return 3 * np.sin(2 * np.pi * t / 12.5) + np.cos(4 * np.pi * t / 12.5)


def seasonal_series():
    rng, t = np.random.default_rng(0), np.arange(600)
    return season(t) + 0.05 * t + np.cumsum(rng.normal(0, 0.1, 600)) + rng.normal(0, 0.2, 600)


def test_periods_are_found_across_gaps():
    angles = find_lines(seasonal_series(), np.arange(600) % 100 < 85)[0]
    np.testing.assert_allclose(2 * np.pi / angles[:2], [12.5, 6.25], rtol=2e-3)


def test_lines_near_the_harmonics_of_a_whole_period_move_onto_them():
    angles, moved = whole_period(2 * np.pi / np.array([7.01, 3.498, 17.3]), 400)
    np.testing.assert_allclose(2 * np.pi / angles, [7, 3.5, 17.3])
    assert moved.tolist() == [True, True, False]


@pytest.mark.parametrize("period", [12, 12.01])
def test_a_period_is_made_whole_only_if_the_data_allow_it(period):
    t = np.arange(600)
    x = np.sin(2 * np.pi * t / period) + np.random.default_rng(0).normal(0, 0.01, 600)
    angle = fit_seasons(x, t >= 0)[0].angles[0]
    assert 2 * np.pi / angle == pytest.approx(period, abs=1e-9 if period == 12 else 0.004)


def test_a_noisy_spell_does_not_set_the_model_for_a_calm_walk():
    rng, t = np.random.default_rng(0), np.arange(800)
    x = np.cumsum(rng.normal(size=800)) + rng.normal(0, 30, 800) * (t // 40 == 3)
    taken = (t < 200) | (t % 10 != 5)
    found = fit_seasons(x, taken)[0].smooth(x, taken)
    assert rms(found - x) < 1.2 * rms(np.interp(t, t[taken], x[taken]) - x)


def test_seasons_carry_on_through_long_gaps():
    x, t = seasonal_series(), np.arange(600)
    taken, rest = t % 100 // 15 != 3, x - season(t)
    found, error = filled(x, taken)
    assert "seasons" in found.prior
    assert error < 1.1 * rms((np.interp(t, t[taken], rest[taken]) - rest)[~taken])


def test_a_random_walk_is_filled_as_well_as_by_straight_lines():
    x, t = np.cumsum(np.random.default_rng(1).normal(size=800)), np.arange(800)
    taken = t % 50 // 8 != 2
    assert filled(x, taken)[1] < 1.05 * rms((np.interp(t, t[taken], x[taken]) - x)[~taken])


def test_a_smooth_picture_gets_smooth_interpolation():
    x = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(80, 80)), 4)
    found, error = filled(x, np.any(np.indices(x.shape) % 20 // 6 != 1, axis=0))
    assert found.prior.startswith("biharmonic")
    assert error < 0.15 * x.std()


def test_edges_get_patches():
    x, taken = pywt.data.ascent()[100:180, :80].astype(float), random_mask((80, 80), 0.4)
    found, error = filled(x, taken)
    smooth = spline.spline_fill((x * taken)[None], taken, 0, 1e-6)[0][0]
    assert "patches" in found.prior
    assert error < rms((smooth - x)[~taken])


@pytest.mark.parametrize("form", ["complex", "real", "columns", "channels"])
def test_missing_rows_of_decays_get_a_fourier_frame(form):
    rng = np.random.default_rng(0)
    down, across = (np.exp(np.outer(np.arange(n), 6j * rng.random(4) - 1 / n)) for n in (64, 24))
    x, taken = down @ across.T, np.repeat(random_mask((64, 1), 0.45), 24, axis=1)
    x, taken = {
        "complex": (x, taken),
        "real": (x.real, taken),
        "columns": (x.T, taken.T),
        "channels": (np.dstack([x, 2j * x]), np.dstack([taken, taken])),
    }[form]
    found = reconstruct(Measurements.from_samples(x, taken))
    assert (found.prior, found.status) == ("spectral peaks", "optimal")
    assert rms(found.x - x) < 0.1 * rms(x)


def test_the_loud_start_of_a_decay_does_not_speak_for_its_tail():
    rng, t = np.random.default_rng(0), np.arange(2000)
    x = np.exp(-t / 60) * np.exp(0.7j * t) + rng.normal(0, 1e-3, 2000)
    assert filled(x, (t < 900) | (t % 200 > 60))[1] < 2e-3


@pytest.mark.parametrize("how", ["folded", "random", "bounded-variation", "k-space", "transform"])
def test_the_error_of_mixed_measurements_is_estimated(how):
    x = photo()[:64, :64]
    if how == "k-space":
        mask = random_mask(x.shape, 1 / (0.1 + np.hypot(*np.ogrid[-4:4:64j, -4:4:64j]) ** 2))
        taken = Measurements.from_fourier(centred_fft(x), mask)
    else:
        taken = measure(x, sampling="mixed" if how == "transform" else how)
    found = appraise(taken, transform="total-variation" if how == "transform" else None)
    naive = (taken.operator().H @ taken.values).reshape(x.shape)
    assert 0.5 < found.solution.error / rms(found.solution.x - x) < 2
    assert 0.5 < found.naive_error / rms(naive - x) < 2


def test_doing_no_better_than_the_naive_method_shows():
    walk = np.cumsum(np.random.default_rng(0).normal(size=300))
    taken = Measurements.from_samples(walk, np.arange(300) % 30 // 5 != 2)
    found = appraise(taken, transform="fourier")
    assert (found.solution.prior, found.naive) == ("fourier", "linear interpolation")
    assert found.no_better
    assert not appraise(measure(fft.idct(np.eye(300)[200]), sampling="random")).no_better


@pytest.mark.parametrize(
    "taken",
    [
        Measurements.from_samples(np.arange(50.0) ** 2),
        Measurements.from_samples([1, np.nan, 3, 4]),
        Measurements.from_samples(np.full((20, 20), 255), np.eye(20)),
        measure(np.arange(50.0) ** 2, 1),
    ],
    ids=["no gaps", "too few", "all alike", "full rate"],
)
def test_no_error_is_claimed_where_nothing_can_tell(taken):
    assert reconstruct(taken).error is None


def test_a_channel_without_gaps_names_no_prior():
    x = np.column_stack([np.arange(600.0), seasonal_series()])
    x[300:320, 1] = np.nan
    both, alone = Measurements.from_samples(x, channels=True), Measurements.from_samples(x[:, 1])
    assert reconstruct(both).prior == reconstruct(alone).prior
