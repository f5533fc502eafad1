"""Radial and spiral MRI, against sums of exponentials that are written out."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from sparsense import Measurements, reconstruct
from sparsense.errors import ConvergenceWarning, DamagedError, InputError
from sparsense.signals.inside import naive_answer
from tests.signals.samples import error
from tests.signals.scans import at_points, coil_images, noisy, spokes

pytestmark = pytest.mark.filterwarnings("error")
IMAGES, SPOKES = coil_images((40, 40), 4), spokes(40, 16)
CLEAN = at_points(IMAGES, SPOKES)
NOISE = 0.01 * np.sqrt(np.mean(np.abs(CLEAN) ** 2))
KSPACE = noisy(CLEAN, NOISE)


@pytest.fixture(scope="module")
def radial():
    return reconstruct(Measurements.from_trajectory(KSPACE, SPOKES))


def test_a_radial_scan_gives_its_image_noise_and_error(radial):
    truth, taken = np.linalg.norm(IMAGES, axis=0), Measurements.from_trajectory(KSPACE, SPOKES)
    images = radial.sensitivities * radial.x
    assert (radial.status, images.shape) == ("optimal", IMAGES.shape)
    assert error(images, IMAGES) < 0.1
    assert error(np.abs(radial.x), truth) < error(naive_answer(taken)[0], truth) / 3
    assert radial.noise == pytest.approx(NOISE, rel=0.25)
    assert 1 / 3 < radial.error / np.sqrt(np.mean((np.abs(radial.x) - truth) ** 2)) < 3
    misfit = np.linalg.norm(at_points(images, SPOKES) - KSPACE)
    assert radial.residual == pytest.approx(misfit, rel=1e-2)


def test_units_and_threads_change_nothing(radial, monkeypatch):
    monkeypatch.setenv("SPARSENSE_NUM_THREADS", "3")
    found = reconstruct(Measurements.from_trajectory(KSPACE[0] * 2.0**-100, SPOKES[:2]))
    assert error(np.abs(found.x) * 2.0**100, np.abs(radial.x)) < 1e-6


def test_one_coil_on_a_spiral_with_odd_and_unequal_sides():
    image, along = coil_images((31, 36), 1), np.linspace(0, 1, 300)[:, None]
    arms = along * np.exp(2j * np.pi * (3.5 * along + np.arange(4) / 4))
    points = np.stack([15.5 * arms.real, 18 * arms.imag])
    found = reconstruct(Measurements.from_trajectory(at_points(image, points), points, (31, 36)))
    assert error(found.sensitivities * found.x, image) < 0.12


def test_samples_that_the_trajectory_does_not_explain_are_warned_of():
    delayed = SPOKES + np.random.default_rng(0).normal(0, 0.4, (3, 1, 16)) * [[[1]], [[1]], [[0]]]
    kspace = noisy(at_points(IMAGES, delayed), NOISE)
    with pytest.warns(ConvergenceWarning, match="far more than the noise.*gradient delays"):
        reconstruct(Measurements.from_trajectory(kspace, SPOKES))


def test_spokes_may_come_before_samples():
    taken = Measurements.from_trajectory(KSPACE[0].swapaxes(0, 1), SPOKES.swapaxes(1, 2))
    assert taken.shape == (40, 40)
    assert error(taken.operator() @ IMAGES.ravel(), taken.values) < 0.02


@pytest.mark.parametrize(("scale", "cause"), [(1 / 0.3, "spans only.*1/m"), (0.5, "BART's units")])
def test_units_that_only_the_image_shows_are_warned_of(scale, cause):
    along = np.linspace(0, 1, 300)[:, None]
    arms = 12 * along * np.exp(2j * np.pi * (3 * along + np.arange(4) / 4))
    points = np.stack([arms.real, arms.imag]) * 1.05
    taken = Measurements.from_trajectory(
        at_points(coil_images((26, 26), 4), points), points * scale
    )
    with pytest.warns(ConvergenceWarning, match=cause):
        reconstruct(taken)


def test_the_operator_is_the_stated_sum_and_has_its_adjoint():
    taken = Measurements.from_trajectory(CLEAN, SPOKES)
    A = pickle.loads(pickle.dumps(taken.operator()))
    assert error(A @ IMAGES.ravel(), taken.values) < 1e-7
    back = np.vdot(IMAGES, A.H @ taken.values)
    assert back == pytest.approx(np.vdot(taken.values, taken.values), rel=1e-7)


def test_saving_and_pickling_keep_everything(tmp_path):
    taken = Measurements.from_trajectory(KSPACE, SPOKES, (44, 40), noise=0.5)
    taken.save(tmp_path / "scan.npz")
    for copy in Measurements.load(tmp_path / "scan.npz"), pickle.loads(pickle.dumps(taken)):
        assert (copy.sampling, copy.shape, copy.noise) == ("trajectory", (44, 40), 0.5)
        assert np.array_equal(copy.values, taken.values)
        assert np.array_equal(naive_answer(copy)[0], naive_answer(taken)[0])


GOLDEN = Path(__file__).parent.parent / "golden" / "measurements" / "trajectory-v3.npz"


def test_the_golden_file_of_version_3():
    taken, images = Measurements.load(GOLDEN), np.arange(2 * 13 * 12).reshape(2, 13, 12) % 7
    assert (taken.sampling, taken.shape, taken.noise) == ("trajectory", (13, 12), 0.25)
    assert error(taken.operator() @ images.ravel(), taken.values) < 1e-7


@pytest.mark.parametrize("spoil", [lambda t: t[:-2], lambda t: 3 * t, lambda t: t * np.nan])
def test_a_stored_trajectory_that_does_not_fit_is_refused(spoil, tmp_path):
    members = dict(np.load(GOLDEN))
    np.savez(tmp_path / "bad.npz", **members | {"trajectory": spoil(members["trajectory"])})
    with pytest.raises(DamagedError, match="bad trajectory"):
        Measurements.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((KSPACE, SPOKES / 40), "other units"),
        ((KSPACE, SPOKES / 40, (40, 40)), "other units"),
        ((KSPACE, SPOKES * np.pi / 20), "other units"),
        ((KSPACE, SPOKES / 0.22), "other units.*1/m"),
        ((KSPACE, SPOKES * 2, (40, 40)), "other units"),
        ((KSPACE, SPOKES[:2] + 20), "centre"),
        ((KSPACE, SPOKES[:2] % 40), "corner"),
        ((KSPACE, SPOKES[:2] * np.pi / 20 % (2 * np.pi)), "corner"),
        ((KSPACE[0].swapaxes(0, 1), SPOKES.swapaxes(1, 2) / 0.22), "lie 2.27 apart"),
        ((KSPACE, SPOKES.T), "first axis must hold.*moveaxis"),
        ((np.moveaxis(KSPACE[0], -1, 0), SPOKES), "coils are on its first axis"),
        ((SPOKES, KSPACE), "swapped"),
        ((KSPACE, SPOKES[0] + 1j * SPOKES[1]), "stack the real and imaginary"),
        ((np.stack([KSPACE.real, KSPACE.imag], -1)[0, :, :, 0], SPOKES), "k-space is real"),
        ((KSPACE, SPOKES[..., 1:]), r"does not match.*\(80, 15, coils\)"),
        ((KSPACE[0].T, SPOKES), "does not match"),
        ((np.stack([KSPACE, KSPACE], -1), SPOKES), "several frames or slices"),
        ((KSPACE, SPOKES[[0, 1, 1]]), "only 2-D"),
        ((KSPACE, SPOKES * 1j), "imaginary"),
        ((KSPACE * np.nan, SPOKES), "NaN"),
        ((KSPACE * 0, SPOKES), "zero throughout"),
        ((KSPACE, SPOKES, (40, 40, 2)), "rows and columns"),
    ],
)
def test_bad_input_names_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Measurements.from_trajectory(*arguments)
