"""Multi-coil MRI, against the simulated truth and against dense linear algebra."""

import numpy as np
import pytest

from sparsense import Measurements, reconstruct
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.signals.inputs.masks import calibration_region
from sparsense.signals.mri._coil_fit import CoilFit
from sparsense.signals.mri._espirit import Calibration
from sparsense.signals.priors import haar
from tests.signals.samples import error
from tests.signals.scans import coil_images, noisy, scan_mask, to_kspace

IMAGES, MASK = coil_images(), scan_mask()
FULL = noisy(to_kspace(IMAGES), 0.004)
KSPACE = FULL * MASK


def solve(kspace=KSPACE, mask=None, coil_axis=0, **options):
    return reconstruct(Measurements.from_fourier(kspace, mask, coil_axis=coil_axis), **options)


@pytest.mark.parametrize(
    ("images", "mask"),
    [
        (IMAGES, MASK),
        (IMAGES, scan_mask(lines=True)),
        (IMAGES, scan_mask(rate=0.35, centre=8, lines=True)),
        (coil_images(coils=20), MASK),
        (coil_images(coils=2), scan_mask(rate=0.5)),
        (coil_images((96, 90), touches_edge=True), scan_mask((96, 90))),
    ],
    ids=["points", "lines", "eight-lines", "many-coils", "two-coils", "touches-edge"],
)
def test_coil_images_come_back_with_their_error(images, mask):
    full = noisy(to_kspace(images), 0.004)
    found = solve(full * mask)
    ours = to_kspace(found.sensitivities * found.x)
    assert found.status == "optimal"
    assert error(ours, to_kspace(images)) < error(full * mask, to_kspace(images)) / 3
    assert 0.5 < found.error / np.sqrt(np.mean(np.abs(ours - full)[:, ~mask] ** 2)) < 2
    assert found.residual == pytest.approx(np.linalg.norm((ours - full)[:, mask]), rel=1e-3)


@pytest.mark.parametrize("mask", [np.arange(44) % 2 == 0, np.ones(44, bool)], ids=["half", "all"])
def test_an_object_that_folds_over_gets_a_second_set_of_maps(mask):
    wide = coil_images((56, 64), 8)
    images = wide[..., 10:-10].copy()
    images[..., :10] += wide[..., -10:]
    images[..., -10:] += wide[..., :10]
    found = solve(noisy(to_kspace(images), 0.002) * (mask | (np.abs(np.arange(44) - 22) < 9)))
    assert (found.status, found.x.shape) == ("optimal", (56, 44))
    assert "two sets" in found.prior
    assert error(found.sensitivities * found.x, images) < 0.03
    assert "two sets" not in solve().prior


def test_a_slice_that_no_image_explains_is_warned_of():
    moved = KSPACE.copy()
    moved[..., :21] = (to_kspace(IMAGES[::-1]) * MASK)[..., :21]
    with pytest.warns(ConvergenceWarning, match="1 of 2 slices, first in slice 2.*the noise"):
        solve(np.stack([KSPACE, moved], axis=1))


def test_calibration_finds_the_coils_and_the_noise():
    calibration = Calibration(KSPACE, calibration_region(scan_mask(centre=16)))
    maps, noise = calibration.maps, calibration.noise
    sizes = np.linalg.norm(IMAGES, axis=0)
    agreement = np.abs(np.sum(maps.conj() * IMAGES, axis=0))[sizes > 0] / sizes[sizes > 0]
    assert agreement.min() > 0.99
    assert noise == pytest.approx(0.004, rel=0.25)


def test_the_gap_bounds_the_true_excess(monkeypatch):
    rng, shape = np.random.default_rng(0), (8, 7)
    maps = noisy(np.ones((3, *shape)), 1)
    maps = (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)
    mask = rng.random(shape) < 0.3
    y = (np.fft.fft2(maps * rng.random(shape), norm="ortho") * mask).astype(np.complex64)
    gains = [rng.uniform(0.2, 0.95, band.shape) for band in haar.analyse(y[0])]
    monkeypatch.setattr(haar, "gains", lambda *_: gains)

    def real(z):
        return np.ascontiguousarray(z, complex).view(float).ravel()

    units = np.eye(2 * mask.size).view(complex).reshape(-1, *shape)
    A = np.array([real(np.fft.fft2(maps * unit, norm="ortho")[:, mask]) for unit in units]).T
    D = np.array([real(haar.shrink(haar.analyse(unit), gains)) for unit in units])
    Q, b = np.linalg.inv(D) - np.eye(len(D)), real(y[:, mask])

    def objective(x):
        return np.sum((A @ x - b) ** 2) + x @ Q @ x

    least = objective(np.linalg.solve(A.T @ A + Q, A.T @ b))
    for tol, limit in (1e-9, 1), (1e-9, 3), (1e-2, 99), (1e-9, 999):
        fit = CoilFit(maps, y, 0.1, 1)
        gap = fit.solve(mask, tol, limit)
        assert 0 <= 1 - least / objective(real(fit.x)) + 1e-12 <= gap + 2e-12
        assert (gap <= tol) == (limit > 3)


def test_the_frame_is_tight():
    bands = haar.analyse(IMAGES[0])
    assert sum(np.sum(band**2) for band in bands) == pytest.approx(np.sum(np.abs(IMAGES[0]) ** 2))
    np.testing.assert_allclose(haar.synthesise(bands), IMAGES[0], atol=1e-12)


def test_stopping_short_is_said():
    with pytest.warns(ConvergenceWarning):
        assert solve(tol=1e-9, max_iterations=2).status == "stopped"


def test_layout_and_units_change_nothing():
    plain = solve()
    for scale in 1e-30, 1e30:
        moved = solve(np.moveaxis(FULL, 0, -1) * scale, MASK, -1)
        assert error(moved.sensitivities * moved.x / scale, plain.sensitivities * plain.x) < 1e-3
        assert moved.error / scale == pytest.approx(plain.error, rel=1e-2)


def test_a_stack_is_its_slices_even_with_an_empty_one():
    other = to_kspace(IMAGES[:, ::-1]) * scan_mask(lines=True)
    stack = np.stack([KSPACE, other, noisy(0 * KSPACE, 0.004) * MASK])
    taken = Measurements.from_fourier(stack, coil_axis=1)
    found = reconstruct(taken)
    assert (found.x.shape, found.sensitivities.shape) == ((3, 62, 57), (6, 3, 62, 57))
    assert error(found.x[1], solve(other).x) < 1e-3
    assert np.abs(found.x[2]).max() < 0.02
    fitted = taken.operator() @ (found.sensitivities * found.x).ravel()
    assert np.linalg.norm(fitted - taken.values) == pytest.approx(found.residual, rel=1e-3)


def test_slices_from_one_coil_need_no_calibration():
    kspace = (FULL[0] * scan_mask(centre=4))[16:-16, 14:-14]
    found = solve(np.stack([kspace, 2 * kspace])[:, None], coil_axis=1)
    assert error(found.x[1], 2 * reconstruct(Measurements.from_fourier(kspace)).x) < 1e-6


def test_a_mask_of_lines_repeats_and_a_full_scan_has_no_error():
    lines = scan_mask(lines=True)
    taken = Measurements.from_fourier(FULL, lines[0], coil_axis=0)
    assert np.array_equal(taken.values, FULL[:, lines].ravel())
    found = solve(FULL)
    assert found.error is None
    assert error(found.sensitivities * found.x, IMAGES) < 0.02


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((FULL * scan_mask(centre=6),), "too little calibration data: .* is 6 × [67]"),
        ((np.fft.ifftshift(KSPACE, (1, 2)),), "fftshift"),
        ((np.fft.ifftshift(FULL, (1, 2)),), "brightest near its edge"),
        ((np.stack([KSPACE, FULL * scan_mask(centre=2)], 1),), "slice 2"),
        ((KSPACE, None, None), "coil_axis"),
        ((KSPACE, None, 3), "coil_axis must be"),
        ((KSPACE, KSPACE != 0, 1), "differs from coil to coil"),
        ((KSPACE, MASK.T), "mask has shape"),
        ((KSPACE[0],), "three axes"),
        ((0 * KSPACE,), "zero throughout"),
        ((KSPACE + np.inf, MASK), "infinite"),
    ],
)
def test_bad_input_names_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(*arguments)
