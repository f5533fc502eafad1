"""Each transform against an independent reference, and its refusals."""

import numpy as np
import pytest
import pywt

from sparsense import transforms
from sparsense.errors import InputError

IMAGE = np.random.default_rng(0).normal(size=(32, 64))


def test_wavelet_matches_pywavelets():
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(IMAGE, "db2", "periodization", level=3))
    found = transforms.wavelet(IMAGE.shape, "db2", levels=3) @ IMAGE.ravel()
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-12)


@pytest.mark.parametrize("name", ["db38", "coif17", *pywt.wavelist("sym")])
def test_every_filter_is_orthonormal_and_close_to_its_table(name):
    matrix = transforms.wavelet(90, name, levels=1) @ np.eye(90)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(90), atol=1e-11, rtol=0)
    expected = np.concatenate(pywt.dwt(np.eye(90), name, "periodization", axis=0))
    np.testing.assert_allclose(matrix, expected, atol=1e-8)


def test_undecimated_bands_match_pywavelets_up_to_a_shift():
    coarse, *details = pywt.swt2(IMAGE, "db2", 2, trim_approx=True, norm=True)
    expected = [coarse, *[band[index] for band in details for index in (1, 0, 2)]]
    found = transforms.undecimated_wavelet(IMAGE.shape, "db2", levels=2) @ IMAGE.ravel()
    np.testing.assert_allclose(
        np.sort(found.reshape(7, -1)), np.sort(np.reshape(expected, (7, -1))), atol=1e-12
    )


def test_gabor_is_the_fourier_transform_of_each_window():
    x, window = IMAGE[0], np.sin(np.pi * (np.arange(16) + 0.5) / 16)
    found = (transforms.gabor(64, window=16) @ x).reshape(-1, 16)
    np.testing.assert_allclose(found[3], np.fft.fft(window * x[16:32]) / 4, atol=1e-12)


@pytest.mark.parametrize("shape", [(255, 255), (250, 300)])
def test_curvelets_are_tight_on_sides_that_need_padding(shape):
    x = np.random.default_rng(1).normal(size=shape).ravel()
    W = transforms.curvelet(shape)
    np.testing.assert_allclose(W.H @ (W @ x), x, atol=1e-10)


@pytest.mark.parametrize("shift", [0, 0.3])
def test_differences_solve_their_gram_system(shift):
    D = transforms.finite_differences((4, 7))
    matrix, x = D @ np.eye(28), IMAGE[0, :28]
    assert np.abs(D @ np.arange(28)).sum() == 21 * 7 + 24
    expected = np.linalg.pinv(matrix.T @ matrix + shift * np.eye(28), rtol=1e-10) @ x
    np.testing.assert_allclose(D._gram_solve(x, shift), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: transforms.wavelet(64, "bior2.2"), "not an orthonormal wavelet"),
        (lambda: transforms.wavelet(64, levels=7), "at most 6 levels"),
        (lambda: transforms.dct((4, 0)), "at least 1"),
        (lambda: transforms.gabor(64, window=7), "even length"),
        (lambda: transforms.curvelet(64), "2-D"),
        (lambda: transforms.curvelet((16, 16), scales=9), "at most 4 scales"),
    ],
)
def test_bad_arguments_name_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
