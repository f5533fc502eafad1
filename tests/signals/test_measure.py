import math

import numpy as np
import pytest
from scipy import fft

from sparsense import Measurements, measure
from sparsense.errors import InputError, LimitError
from tests.signals.samples import SAMPLINGS, centred_fft, pattern, random_mask

SHAPES = [(1,), (2,), (3,), (101,), (1, 1), (1, 7), (3, 5), (21, 18), (1, 1, 3), (6, 5, 4)]


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("rate", [0.001, 0.25, 0.9, 1])
def test_values_are_orthonormal_rows_times_the_signal(sampling, rate):
    for shape in SHAPES[4 * (sampling == "cartoon") :]:
        x = pattern(shape)
        taken = measure(x, rate, seed=3, sampling=sampling)
        # The operator comes from another signal, so it cannot have looked at this one.
        A = measure(np.zeros(shape), rate, seed=3, sampling=sampling).operator()
        matrix = A @ np.eye(x.size)
        assert taken.values.shape == (math.ceil(rate * x.size),)
        assert taken.values.dtype == np.float64
        np.testing.assert_allclose(taken.values, matrix @ x.ravel(), atol=1e-10)
        np.testing.assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-10)
        np.testing.assert_allclose(A.H @ np.eye(len(matrix)), matrix.T, atol=1e-10)


def test_the_count_is_not_inflated_by_rounding():
    assert measure(np.ones(30), 0.1).values.size == 3


def test_defaults_and_seeds():
    assert measure(pattern((8, 8, 3))).sampling == "folded"
    assert measure(pattern((64, 2)), channels=True).sampling == "mixed"
    assert measure(1j * pattern((64,))).sampling == "random"
    first, again, other = (measure(pattern((9, 9)), seed=seed).values for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_linear_sampling_keeps_the_lowest_radial_frequencies():
    x = pattern((20, 31))
    taken = measure(x, 0.25, sampling="linear")
    kept = np.abs(fft.dctn((taken.operator().H @ taken.values).reshape(x.shape))) > 1e-6
    radius = np.hypot.outer(np.arange(20) / 20, np.arange(31) / 31)
    assert kept.sum() == 155
    assert radius[kept].max() <= radius[~kept].min()


def test_the_haar_scheme_measures_block_means_directly():
    x = pattern((32, 32))
    values = measure(x, 0.25, sampling="bounded-variation").values
    np.testing.assert_allclose(values[:64], 4 * x.reshape(8, 4, 8, 4).mean(axis=(1, 3)).ravel())


@pytest.mark.parametrize("shape", [(9,), (8, 8), (7, 10)])
def test_fourier_measurements_are_centred_and_orthonormal(shape):
    x, mask = pattern(shape) + 1j, random_mask(shape, 0.5)
    taken = Measurements.from_fourier(np.where(mask, centred_fft(x), np.nan), mask)
    A = taken.operator()
    np.testing.assert_allclose(A @ x.ravel(), centred_fft(x)[mask], atol=1e-10)
    np.testing.assert_allclose(A @ (A.H @ taken.values), centred_fft(x)[mask], atol=1e-10)


def test_gaps_come_from_a_mask_nan_or_a_masked_array():
    x, mask = pattern((6, 5, 3)), random_mask((6, 5), 0.5)
    full = np.dstack([mask] * 3)
    expected = x[mask].T.ravel()
    for taken in (
        Measurements.from_samples(x, mask),
        Measurements.from_samples(x, 255 * full.astype(np.uint8)),
        Measurements.from_samples(np.where(full, x, np.nan)),
        Measurements.from_samples(np.ma.array(x, mask=~full)),
    ):
        assert np.array_equal(taken.values, expected)
        assert np.array_equal(taken.operator() @ x.ravel(), expected)


def test_later_changes_to_the_inputs_do_not_reach_the_measurements():
    x, mask = pattern((12,)), np.arange(12) % 2 == 0
    taken = Measurements.from_samples(x, mask)
    x[:], mask[:] = -1, True
    assert np.array_equal(taken.operator() @ pattern((12,)), taken.values)


ONES, MASK = np.ones((4, 4)), np.eye(4, dtype=bool)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        *[(lambda r=r: measure(ONES, r), "rate must be") for r in (0, -1, 1.01, np.nan, "half")],
        (lambda: measure(ONES, sampling="best"), "Choose from: folded"),
        (lambda: measure(ONES, seed=-1), "seed"),
        (lambda: measure(ONES[0], sampling="cartoon"), "for images"),
        (lambda: measure([]), "empty"),
        (lambda: measure(3.0), "neither a series nor an image"),
        (lambda: measure(np.ones((3, 8, 8))), "last axis"),
        (lambda: measure(["a", "b"]), "must hold numbers"),
        (lambda: measure([[1, 2], [3]]), "differ in length"),
        (lambda: measure([1, np.nan]), r"the first at \[1\]"),
        (lambda: Measurements(ONES), "make Measurements with"),
        (lambda: Measurements.from_samples(ONES, ~ONES.astype(bool)), "mask is empty"),
        (lambda: Measurements.from_samples(ONES, MASK[0]), r"shape \(4,\)"),
        (lambda: Measurements.from_samples(ONES[0], [0, 1, 2, 3]), "two values"),
        (lambda: Measurements.from_samples(ONES * np.nan), "only gaps"),
        (lambda: Measurements.from_samples([[1, np.nan]] * 3, channels=True), "channel 2"),
        (lambda: Measurements.from_samples(ONES * np.inf, MASK), "infinite"),
        (lambda: Measurements.from_samples(ONES, MASK, noise=-1), "noise"),
        (lambda: Measurements.from_fourier(ONES * np.nan, MASK), "NaN"),
        (lambda: Measurements.from_fourier(ONES[None], MASK[None]), "one coil"),
        (lambda: Measurements.from_operator(np.eye(2, 6), [1, 2], (2, 4)), "6 columns"),
        (lambda: Measurements.from_operator(np.eye(2, 6), [1, 2, 3], 6), "2 rows"),
        (lambda: Measurements.from_operator(np.eye(2, 6), [1, np.nan], 6), "NaN"),
        (lambda: Measurements.from_operator(np.eye(2, 6) * np.nan, [1, 2], 6), "is NaN"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_an_image_past_the_limit_is_refused_before_it_is_touched():
    with pytest.raises(LimitError, match="64,000,000 pixels"):
        measure(np.broadcast_to(0.0, (100_000, 100_000)))
