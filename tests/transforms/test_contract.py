"""What every transform promises, on even, odd and tiny shapes."""

import functools

import numpy as np
import pytest

from sparsense import transforms

SHAPES = [1, 2, 64, 101, (1, 1), (1, 9), (3, 5), (32, 32), (37, 50)]
BASES = {
    "dct": transforms.dct,
    "fourier": transforms.fourier,
    "wavelet": transforms.wavelet,
    "haar": functools.partial(transforms.wavelet, name="haar"),
    "sym8": functools.partial(transforms.wavelet, name="sym8"),
}
FRAMES = BASES | {
    "undecimated": transforms.undecimated_wavelet,
    "undecimated-sym3": functools.partial(transforms.undecimated_wavelet, name="sym3"),
    "gabor": transforms.gabor,
    "gabor-6": functools.partial(transforms.gabor, window=6),
    "curvelet": transforms.curvelet,
}
ALL = FRAMES | {"differences": transforms.finite_differences}


def cases(makers):
    pairs = [
        pytest.param(make, shape, id=f"{name}-{shape}")
        for name, make in makers.items()
        for shape in SHAPES
        if name != "curvelet" or np.size(shape) == 2
    ]
    return pytest.mark.parametrize(("make", "shape"), pairs)


def vectors(size):
    """A real and a complex vector of norm 1, which cannot be written to."""
    real, imaginary = np.random.default_rng(size).normal(size=(2, size))
    for vector in (real, real + 1j * imaginary):
        vector = vector / np.linalg.norm(vector)
        vector.flags.writeable = False
        yield vector


@cases(ALL)
def test_the_adjoint_passes_the_dot_test(make, shape):
    W = make(shape)
    for x in vectors(W.shape[1]):
        for v in vectors(W.shape[0]):
            assert abs(np.vdot(v, W @ x) - np.vdot(W.H @ v, x)) < 1e-12


@cases(FRAMES)
def test_frames_keep_energy_and_invert(make, shape):
    W = make(shape)
    for x in vectors(W.shape[1]):
        assert abs(np.linalg.norm(W @ x) - 1) < 1e-12
        assert np.linalg.norm(W.H @ (W @ x) - x) < 1e-12


@cases(BASES)
def test_bases_are_square(make, shape):
    assert make(shape).shape == (np.prod(shape), np.prod(shape))


@pytest.mark.parametrize("make", ALL.values(), ids=ALL)
def test_single_precision_integers_and_columns(make):
    W = make((12, 10))
    columns = np.random.default_rng(0).integers(0, 255, (120, 2), dtype=np.uint8)
    expected = W @ columns[:, 1].astype(float)
    assert expected.dtype == W.dtype
    np.testing.assert_allclose((W @ columns)[:, 1], expected, atol=1e-10)
    single = W @ columns[:, 1].astype(np.float32)
    np.testing.assert_allclose(single, expected, atol=1e-3)
    assert single.real.dtype == (W.H @ single).real.dtype == np.float32
