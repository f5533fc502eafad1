import numpy as np
import pytest
import pywt.data
from scipy import fft

from sparsense import Measurements, measure, reconstruct, transforms
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.signals.inputs import plan
from sparsense.signals.solve.pursuit import TRANSFORMS
from tests.signals.samples import (
    SAMPLINGS,
    centred_fft,
    decibels,
    error,
    pattern,
    photo,
    random_mask,
    tones,
)
from tests.signals.scans import noisy, to_kspace

pytestmark = pytest.mark.filterwarnings("error")


def solved(taken, **options):
    """Reconstruct, and check what every answer promises."""
    found = reconstruct(taken, **options)
    residual = np.linalg.norm(taken.operator() @ found.x.ravel() - taken.values)
    slack = 1e-6 * np.linalg.norm(taken.values)
    assert (found.status, found.x.shape) == ("optimal", taken.shape)
    assert found.x.dtype == taken.values.dtype
    assert found.gap <= 0.01
    assert residual <= taken.noise * taken.values.size**0.5 + slack
    assert found.residual == pytest.approx(residual, abs=slack)
    return found.x


def linear(x):
    radius = np.hypot.outer(*[np.arange(side) / side for side in x.shape[:2]])
    kept = radius <= np.quantile(radius, 0.25)
    return fft.idctn((fft.dctn(x, axes=(0, 1)).T * kept.T).T, axes=(0, 1))


def dense_in_the_middle(side):
    radius = np.hypot.outer(*[np.arange(side) - side // 2] * 2)
    keys = np.random.default_rng(0).random(radius.shape) * radius**2
    return keys < np.quantile(keys, 0.25)


@pytest.mark.parametrize(("name", "least"), [("camera", 1.5), ("ascent", 1.5), ("aero", 0)])
def test_photos_beat_linear_sampling(name, least):
    x = getattr(pywt.data, name)()[100:229, 200:351]
    assert decibels(error(linear(x), x) / error(solved(measure(x)), x)) > least


def test_colour_gains_from_measuring_brightness_most():
    x = photo()[..., None] * [1, 0.8, 0.5] + np.linspace(0, 40, 103)[:, None] * [0, 1, 2]
    assert decibels(error(linear(x), x) / error(solved(measure(x)), x)) > 4


def test_a_phantom_comes_back_from_a_quarter_of_k_space():
    down, across = np.ogrid[-1:1:96j, -1:1:96j]
    x = (down**2 + 1.5 * across**2 < 0.8) - 0.7 * ((down - 0.2) ** 2 + 3 * across**2 < 0.2)
    x = x * np.exp(0.7j)
    assert (
        error(solved(Measurements.from_fourier(centred_fft(x), dense_in_the_middle(96))), x) < 1e-3
    )


@pytest.mark.parametrize("scale", [1e-200, 3e-7, 7e9, 1e200])
def test_scaling_the_data_only_scales_the_answer(scale):
    kspace, mask = centred_fft(photo()[:32, :32]), dense_in_the_middle(32)
    usual, scaled = (
        reconstruct(Measurements.from_fourier(kspace * factor, mask, noise=factor))
        for factor in (1, scale)
    )
    assert scaled.status == "optimal"
    assert error(scaled.x / scale, usual.x) < 1e-5
    assert scaled.residual / scale == pytest.approx(usual.residual)


def test_a_large_offset_costs_no_precision():
    x = photo()[:32, :32]
    assert error(solved(measure(x + 1e9)) - 1e9, solved(measure(x))) < 1e-4


def test_giving_the_noise_level_helps():
    x, mask = photo()[:64, :64], random_mask((64, 64), 0.7)
    noisy = x + np.random.default_rng(1).normal(0, 15, x.shape)
    told, untold = (solved(Measurements.from_samples(noisy, mask, noise=sd)) for sd in (15, 0))
    assert error(told, x) < 0.7 * error(untold, x)
    assert np.array_equal(untold[mask], noisy[mask])


def test_a_decay_comes_back_from_a_quarter_of_its_samples():
    t = np.arange(2048)
    x = np.exp(np.outer(t, [0.3j - 0.002, 0.33j - 0.004, -1.1j - 0.003, 2j - 0.001])) @ [
        1,
        2,
        1,
        0.2,
    ]
    mask = random_mask(t.size, np.exp(-t / 520))
    assert error(solved(Measurements.from_samples(x, mask)), x) < error(x * mask, x) / 10


def test_each_channel_gets_the_prior_that_suits_it():
    walk = np.cumsum(np.random.default_rng(0).normal(size=2000))
    x, mask = np.column_stack([tones(2000), 1e6 * walk]), np.ones(2000, bool)
    mask[300:350] = mask[900:960] = False
    found = solved(Measurements.from_samples(x, mask, channels=True))
    straight = np.interp(np.arange(2000), np.flatnonzero(mask), x[mask, 1])
    assert error(found[:, 0], x[:, 0]) < 0.01
    assert error(found[:, 1], x[:, 1]) < 1.5 * error(straight, x[:, 1])


@pytest.mark.parametrize("how", ["measure", "samples", "gabor"])
def test_blocks_of_a_long_series_leave_no_seams(how, monkeypatch):
    monkeypatch.setattr(plan, "_WHOLE_SERIES", 1024)
    monkeypatch.setattr(plan, "_SEGMENT", 512)
    x, shares = tones(12_345), []
    taken = (
        measure(x) if how == "measure" else Measurements.from_samples(x, random_mask(x.size, 0.4))
    )
    found = solved(taken, transform=how if how == "gabor" else None, progress=shares.append)
    assert np.abs(found - x)[1000:-1000].max() < 0.1
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_gap_longer_than_a_block_is_bridged(monkeypatch):
    monkeypatch.setattr(plan, "_WHOLE_SERIES", 64)
    monkeypatch.setattr(plan, "_SEGMENT", 8)
    ramp = np.arange(400.0)
    found = solved(Measurements.from_samples(ramp, (ramp < 75) | (ramp > 325)))
    assert error(found, ramp) < 0.05


@pytest.mark.parametrize(
    ("sampling", "x", "most"),
    [
        ("spectrum", pywt.data.demo_signal("bumps", 8192), 0.01),
        ("bounded-variation", np.pad(np.ones((20, 26)), [(10, 34), (18, 20)]), 1e-3),
        ("cartoon", 1.0 * (np.hypot(*np.ogrid[-24:24, -24:24]) < 15), 0.15),
    ],
    ids=["spectrum", "bounded-variation", "cartoon"],
)
def test_the_multiscale_schemes_recover_their_signals(sampling, x, most):
    taken = measure(x, sampling=sampling)
    naive = (taken.operator().H @ taken.values).reshape(x.shape)
    assert error(solved(taken), x) < min(most, 0.7 * error(naive, x))


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_chosen_transform_is_plain_basis_pursuit(name):
    x = photo()[:16, :20]
    taken, W = measure(x, 0.5, sampling="random"), TRANSFORMS[name](x.shape)
    found = reconstruct(taken, transform=name)
    v, pulled = found.transform_dual, taken.operator().H @ found.dual
    assert np.abs(v).max() <= 1 + 1e-9
    np.testing.assert_allclose((W.H @ v).real, pulled, atol=1e-6)
    assert np.abs(W @ found.x.ravel()).sum() <= taken.values @ found.dual / 0.99 + 1e-6


def test_the_transform_can_be_an_operator():
    x = fft.idct(np.eye(200)[17] + np.eye(200)[90])
    found = solved(measure(x, sampling="random"), transform=transforms.dct(200), tol=1e-6)
    assert error(found, x) < 1e-5


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (1, 9), (1, 1, 3), (3, 5, 4)])
def test_tiny_images_work(sampling, shape):
    solved(measure(pattern(shape) + 1, sampling=sampling))
    np.testing.assert_allclose(
        solved(measure(pattern(shape), 1, sampling=sampling)), pattern(shape), atol=1e-6
    )


@pytest.mark.parametrize("shape", [(1,), (2,), (5,), (40,), (1, 1), (3, 5), (20, 30, 3)])
@pytest.mark.parametrize("value", [0, 7.5, 2 - 1j])
def test_constants_come_back(shape, value):
    x = np.full(shape, value)
    np.testing.assert_allclose(solved(measure(x, sampling="folded")), x, atol=1e-9)
    mask = np.arange(x.size).reshape(shape) % 4 == 0
    np.testing.assert_allclose(solved(Measurements.from_samples(x, mask)), x, atol=1e-9)


def test_stopping_short_is_said():
    with pytest.warns(ConvergenceWarning, match="Allow more iterations"):
        found = reconstruct(measure(photo()), tol=1e-9, max_iterations=2)
    assert found.status == "stopped"
    assert found.gap > 1e-9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transform": "ridgelet"}, "Choose from: wavelet"),
        ({"transform": np.eye(3)}, "8 columns"),
        ({"tol": 0}, "tol"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"progress": True}, "progress"),
        ({"measurements": np.ones(8)}, "takes Measurements"),
    ],
)
def test_bad_arguments_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(**{"measurements": measure(np.ones(8)), **options})


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_error_is_not_far_too_high_when_k_space_is_recovered_well(noise):
    rng, x = np.random.default_rng(5), np.zeros((80, 72))
    for top, left in rng.integers(4, 56, (8, 2)):
        x[top : top + 11, left : left + 7] += rng.uniform(0.3, 1)
    mask = rng.random(x.shape) < 0.25 + np.exp(-10 * np.hypot(*np.ogrid[-1:1:80j, -1:1:72j]) ** 2)
    kspace = noisy(to_kspace(x), noise)
    found = reconstruct(Measurements.from_fourier(kspace, mask, noise=noise))
    assert 1 / 3 < found.error / np.sqrt(np.mean(np.abs(found.x - x) ** 2)) < 3
