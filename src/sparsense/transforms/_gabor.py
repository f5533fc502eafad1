"""The Gabor frame: Fourier transforms of half-overlapping windows."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_count, check_shape
from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.transforms.base import Shape, Transform


class _Gabor(Transform):
    """Every sample lies under two sine windows whose squares add to one, so the frame is tight."""

    def __init__(self, sides: tuple[int, ...], window: int) -> None:
        self._hop = window // 2
        self._window = np.sin(np.pi * (np.arange(window) + 0.5) / window)
        self._layout = [size for side in sides for size in (-(-side // self._hop) + 1, window)]
        super().__init__(sides, math.prod(self._layout), np.complex128)

    def _analyse(self, signal: Array) -> Array:
        hop, window = self._hop, self._window.astype(signal.real.dtype)
        # Each pass replaces the first axis by two at the end: the window and the frequency.
        for side in self._sides:
            signal = np.moveaxis(signal, 0, -1)
            margins = [(0, 0)] * (signal.ndim - 1) + [(hop, hop + -side % hop)]
            hops = np.pad(signal, margins).reshape(*signal.shape[:-1], -1, hop)
            frames = np.concatenate([hops[..., :-1, :], hops[..., 1:, :]], axis=-1)
            frames *= window
            signal = fft.fft(frames, norm="ortho", overwrite_x=True)
        return signal

    def _synthesise(self, coefficients: Array) -> Array:
        hop, signal = self._hop, coefficients.reshape(self._layout)
        for side in reversed(self._sides):
            frames = fft.ifft(signal, norm="ortho")
            frames *= self._window.astype(frames.real.dtype)
            hops = frames[..., :-1, hop:] + frames[..., 1:, :hop]
            signal = np.moveaxis(hops.reshape(*hops.shape[:-2], -1)[..., :side], -1, 0)
        return signal


def gabor(shape: Shape, *, window: int | None = None) -> LinearOperator:
    """Return a Gabor tight frame, for sound and for textures: tones that come and go.

    The coefficients are complex, a little over two for each sample in 1-D and four in 2-D. They
    are ordered by (window, frequency) for each axis in turn. Past its ends the signal is zero.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape.
    window : int, optional
        The even length of the sine windows, which overlap by half. By default 1024 in 1-D and 16
        otherwise, or less on a short signal.
    """
    sides = check_shape(shape)
    if window is None:
        window = min(1024 if len(sides) == 1 else 16, 1 << max(max(sides).bit_length() - 3, 1))
    if check_count(window, "window", least=2) % 2:
        raise InputError(f"the window must have an even length, not {window}")
    return _Gabor(sides, window)
