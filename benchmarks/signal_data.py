"""The images, masks and measures that the signal benchmarks share."""

import numpy as np
import pywt.data
from scipy import fft

PHOTOS = {name: getattr(pywt.data, name) for name in ("camera", "ascent", "aero")}


def psnr(x, truth, peak=None):
    peak = peak or np.abs(truth).max()
    return 10 * np.log10(peak**2 / np.mean(np.abs(x - truth) ** 2))


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def linear_sampling(x, count):
    """Keep the cosine coefficients of lowest radial frequency."""
    squares = np.sum(np.square(np.indices(x.shape).T / x.shape).T, axis=0)
    spectrum = fft.dctn(x).ravel()
    spectrum[np.argsort(squares, axis=None, kind="stable")[count:]] = 0
    return fft.idctn(spectrum.reshape(x.shape))


def draw_mask(density, share=0.25, seed=0):
    """Choose a share of the positions without replacement, in proportion to a density."""
    keys = np.random.default_rng(seed).exponential(size=density.shape) / density
    return keys <= np.quantile(keys, share)


def kspace_mask(side=256):
    radius = np.hypot.outer(*[np.linspace(-1, 1, side, endpoint=False)] * 2)
    return draw_mask(np.where(radius < 0.06, 1e9, (radius + 0.02) ** -2))


def centred_fft(x):
    return fft.fftshift(fft.fftn(fft.ifftshift(x), norm="ortho"))


def mri_images():
    """Photos of 256 × 256 pixels from 0 to 1, one with a smooth phase, and the phantom."""
    import sigpy

    images = {
        name: load().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
        for name, load in PHOTOS.items()
    }
    ramp = np.linspace(-1, 1, 256)
    images["ascent, with a phase"] = images.pop("ascent") * np.exp(
        1j * np.add.outer(2 * ramp**2, 1.5 * ramp)
    )
    return images | {"Shepp-Logan": sigpy.shepp_logan((256, 256)).real}


def run_sigpy(name, kspace, mask, strength):
    """Run one of SigPy's reconstructions with its defaults, for a single coil."""
    import sigpy.mri

    data = (kspace * mask)[None].astype(np.complex64)
    app = getattr(sigpy.mri.app, name)
    return app(data, np.ones_like(data), strength, show_pbar=False).run()
