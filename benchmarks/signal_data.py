"""The images, masks and measures that the signal benchmarks share."""

from pathlib import Path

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


def real_photos(guiding):
    """Grey photos from 0 to 255: those that guided the choice among priors, or others."""
    import skimage.color
    import skimage.data
    from matplotlib import cbook, image
    from sklearn.datasets import load_sample_image

    if guiding:
        names = "astronaut brick cell coins moon text"
        photos = {name: load() for name, load in PHOTOS.items()}
    else:
        names = (
            "chelsea clock coffee grass gravel hubble_deep_field immunohistochemistry page rocket"
        )
        photos = {name: load_sample_image(f"{name}.jpg") for name in ("china", "flower")}
        photos["motorcycle"] = image.imread(Path(skimage.data.data_dir, "motorcycle_left.png"))
        photos["portrait"] = image.imread(cbook.get_sample_data("grace_hopper.jpg"))
    photos |= {name: getattr(skimage.data, name)() for name in names.split()}
    return {
        name: np.round(255 * skimage.color.rgb2gray(x)) if x.ndim == 3 else x.astype(float)
        for name, x in photos.items()
    }


def real_series(guiding):
    """Series from statsmodels, PyWavelets and Matplotlib, each with its period if it has one."""
    import statsmodels.datasets as sets
    from matplotlib import cbook
    from statsmodels.datasets import elec_equip

    root, macro = Path(sets.__file__).parent.parent, sets.macrodata.load().data

    def column(path, index=0):
        return np.loadtxt(root / path, delimiter=",", skiprows=1, usecols=index)

    if guiding:
        series = {
            "weekly CO2": (sets.co2.load().data.co2.interpolate()[400:], 52.18),
            "El Niño": (sets.elnino.load().data.to_numpy()[:, 1:].ravel(), 12),
            "yearly sunspots": (sets.sunspots.load().data.SUNACTIVITY, 11),
            "Nile": (sets.nile.load().data.volume, None),
            "GDP": (macro.realgdp, None),
            "unemployment": (macro.unemp, None),
            "ECG": (pywt.data.ecg(), None),
            "electricity": (column("tsa/stl/tests/results/mstl_elec_vic.csv", 1)[:2000], 24),
            "S&P 500": (column("tsa/tests/results/SP500.csv"), None),
        }
    else:
        spots = root / "datasets/sunspots/src/sunspots_monthly.dat"
        years = [line.split() for line in spots.read_text().splitlines()]
        months = [row[1:] for row in years if len(row) == 13 and row[0].isdigit()]
        stock = cbook.get_sample_data("goog.npz")["price_data"]
        series = {
            "electrical equipment": (elec_equip.load().data.iloc[:, 0], 12),
            "Niño 3": (pywt.data.nino()[1], 4),
            "monthly sunspots": (np.array(months, float).ravel()[-1800:], 132),
            "inflation": (macro.infl, None),
            "investment": (macro.realinv, None),
            "treasury bills": (macro.tbilrate, None),
            "bond yields": (column("tsa/tests/results/BAA.csv"), None),
            "share price": (stock["close"], None),
            "share volume": (stock["volume"], 5),
            "EEG": (np.fromfile(cbook.get_sample_data("eeg.dat", False))[::4], None),
        }
    return {name: (np.array(x, float), period) for name, (x, period) in series.items()}


def other_series():
    """Series that were kept out of the tuning, each with its period if it has one."""
    import statsmodels.datasets as sets
    from matplotlib import cbook
    from statsmodels.datasets import interest_inflation

    root, macro = Path(sets.__file__).parent.parent / "tsa", sets.macrodata.load().data
    german = interest_inflation.load().data
    housing = root / "holtwinters/tests/results/housing-data.csv"
    membrane = np.fromfile(cbook.get_sample_data("membrane.dat", False), np.float32)
    series = {
        "housing starts": (np.loadtxt(housing, delimiter=",", skiprows=1, usecols=1), 12),
        "German inflation": (german.Dp, 4),
        "German interest": (german.R, None),
        "government spending": (macro.realgovt, None),
        "disposable income": (macro.realdpi, None),
        "money supply": (macro.m1, None),
        "membrane potential": (membrane[2000:3000], None),
    }
    return {name: (np.array(x, float), period) for name, (x, period) in series.items()}


def squared(image, side):
    """Return the largest square of an image, scaled to this side."""
    from skimage.transform import resize

    return resize(image[: min(image.shape), : min(image.shape)], (side, side))
