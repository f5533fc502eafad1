"""Signals and masks that the tests share."""

import numpy as np
import pywt.data

SAMPLINGS = ["folded", "mixed", "random", "linear", "spectrum", "bounded-variation", "cartoon"]


def photo():
    return pywt.data.camera()[100:195, 200:303].astype(float)


def pattern(shape):
    """Whole numbers from a formula, the same under any NumPy."""
    return (np.arange(np.prod(shape)) ** 2 % 251).reshape(shape).astype(float)


def tones(n):
    t = np.arange(n)
    return np.sin(0.0313 * t) + 0.5 * np.cos(0.41 * t) + 0.3 * np.sin(2.2 * t + 1)


def random_mask(shape, share, seed=0):
    return np.random.default_rng(seed).random(shape) < share


def centred_fft(x):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x), norm="ortho"))


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def decibels(ratio):
    return 20 * np.log10(ratio)
