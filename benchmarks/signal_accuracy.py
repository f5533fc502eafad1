"""The accuracy figures and pictures of docs/signals.md.

Usage: python -m benchmarks.signal_accuracy [photos] [kspace] [series] [schemes] [--fid FILE.npy]
"""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
import pywt.data
from matplotlib.figure import Figure
from PIL import Image

from benchmarks import signal_data as data
from benchmarks.harness import print_table
from examples import photo
from sparsense import Measurements, measure, reconstruct

IMAGES = Path(__file__).parent.parent / "docs" / "images"
CROPS = (np.s_[:, :], np.s_[37:292, 101:402], np.s_[300:499, 250:477])
UNSEEN = "china flower motorcycle portrait"
OTHERS = (
    "astronaut brick cell chelsea clock coffee coins grass gravel hubble_deep_field "
    "immunohistochemistry microaneurysms moon page retina rocket text"
)


def gain(image):
    taken = measure(image, 0.25)
    linear = data.psnr(data.linear_sampling(image, taken.values.size), image, 255)
    return linear, data.psnr(reconstruct(taken).x, image, 255) - linear


def draw_demo():
    """Keep the demo's comparison for the README, in a palette to make it small."""
    with tempfile.TemporaryDirectory() as folder:
        photo.main(Path(folder))
        with Image.open(Path(folder, "photo.png")) as image:
            image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                IMAGES / "photo.png", optimize=True
            )


def photos():
    import skimage.color
    import skimage.data

    def rows(images):
        gains = []
        for name, image in images:
            linear, more = gain(image.astype(float))
            gains.append(more)
            yield name, "{} × {}".format(*image.shape), f"{linear:.2f}", f"{more:+.2f}"
        yield "mean", "", "", f"{np.mean(gains):+.2f}"

    def grey(name):
        image = getattr(skimage.data, name)()[:700, :700]
        return np.round(255 * skimage.color.rgb2gray(image)) if image.ndim == 3 else image

    draw_demo()
    header = ("Photo", "Size", "Linear sampling, dB", "Gain, dB")
    crops = ((name, load()[crop]) for name, load in data.PHOTOS.items() for crop in CROPS)
    print_table("PyWavelets' photos", header, rows(crops))
    print_table("scikit-image's photos", header, rows((n, grey(n)) for n in OTHERS.split()))


def kspace():
    mask, strengths = data.kspace_mask(), 0.001 * 2.0 ** np.arange(6)

    def rows(images):
        for name, image in images.items():
            full = data.centred_fft(image)
            theirs = [
                max(data.psnr(data.run_sigpy(app, full, mask, each), image) for each in strengths)
                for app in ("L1WaveletRecon", "TotalVariationRecon")
            ]
            ours = data.psnr(reconstruct(Measurements.from_fourier(full, mask)).x, image)
            yield name, *(f"{score:.1f}" for score in (*theirs, ours))

    header = ("Image", "SigPy wavelet", "SigPy total variation", "sparsense")
    photos = data.real_photos(guiding=False)
    others = {name: data.squared(photos[name], 256) / 255 for name in UNSEEN.split()}
    print_table("PSNR in dB from 25% of k-space", header, rows(others))
    print_table("The same on images that guided the defaults", header, rows(data.mri_images()))


def series(fid=None):
    """Print relative errors, each the median over five seeds."""

    def decay(x, seed):
        mask = data.draw_mask(np.exp(-4 * np.arange(x.size) / x.size), seed=seed)
        return x * mask, reconstruct(Measurements.from_samples(x, mask)).x

    def sampled(x, seed):
        mask = data.draw_mask(np.ones(x.size), seed=seed)
        places = np.flatnonzero(mask)
        naive = np.interp(np.arange(x.size), places, x[mask])
        return naive, reconstruct(Measurements.from_samples(x, mask)).x

    def measured(x, seed):
        return data.linear_sampling(x, x.size // 4), reconstruct(measure(x, seed=seed)).x

    ecg, bumps = pywt.data.ecg().astype(float), pywt.data.demo_signal("bumps", 4096)
    cases = [
        ("ECG, `measure`", "linear sampling", measured, ecg),
        ("ECG, random samples", "linear interpolation", sampled, ecg),
        ("Bumps, `measure`", "linear sampling", measured, bumps),
    ]
    if fid:
        cases.insert(0, ("NMR decay, dense early", "zero filling", decay, np.load(fid)))

    def rows():
        for name, rival, method, x in cases:
            errors = np.array([[data.error(y, x) for y in method(x, seed)] for seed in range(5)])
            ratios = errors[:, 0] / errors[:, 1]
            theirs, ours = np.median(errors, axis=0)
            spread = f"{ratios.min():.1f}× to {ratios.max():.1f}×"
            yield name, rival, f"{theirs:.2%}", f"{ours:.2%}", spread

    print_table("Series from 25%", ("Signal", "Rival", "Its error", "Ours", "Ratio"), rows())


def schemes():
    down, across = np.ogrid[-1:1:128j, -1:1:128j]
    boxes = np.zeros((128, 128))
    boxes[20:90, 14:60] += 1
    boxes[55:112, 40:110] += 0.6
    outline = np.hypot(down, across) < 0.6 + 0.1 * np.cos(3 * np.arctan2(down, across))
    cartoon = outline * (1 - 0.4 * down) + 0.3 * np.cos(2 * across)
    camera = data.PHOTOS["camera"]().reshape(128, 4, 128, 4).mean(axis=(1, 3))
    panels = {
        "spectrum": {"Bumps": pywt.data.demo_signal("bumps", 4096), "ECG": pywt.data.ecg()},
        "bounded-variation": {"two boxes": boxes, "photo": camera},
        "cartoon": {"shaded shape": cartoon, "photo": camera},
    }
    figure = Figure((10.5, 6.2), layout="constrained")
    for column, (scheme, signals) in zip(figure.subplots(2, 3).T, panels.items(), strict=True):
        for axes, (name, x) in zip(column, signals.items(), strict=True):
            draw_errors(axes, scheme, x.astype(float))
            axes.set_title(f"{scheme}: {name}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("measurements")
    figure.supylabel("relative error")
    IMAGES.mkdir(exist_ok=True, parents=True)
    figure.savefig(IMAGES / "schemes.png", dpi=85)


def draw_errors(axes, scheme, x):
    rates = (0.03, 0.06, 0.125, 0.25, 0.5)
    counts = [math.ceil(rate * x.size) for rate in rates]
    curves = {
        "linear sampling": [data.linear_sampling(x, count) for count in counts],
        "Donoho's scheme": [reconstruct(measure(x, rate, sampling=scheme)).x for rate in rates],
        "the default": [reconstruct(measure(x, rate)).x for rate in rates],
    }
    for (label, answers), colour in zip(curves.items(), ("grey", "C1", "C0"), strict=True):
        errors = [max(data.error(answer, x), 1e-4) for answer in answers]
        axes.loglog(counts, errors, "o-", label=label, color=colour, markersize=4)
    axes.set_xticks(counts, map(str, counts))
    axes.set_xticks([], minor=True)


def main():
    parts = {"photos": photos, "kspace": kspace, "series": series, "schemes": schemes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--fid", help="a complex NMR decay, as .npy")
    options = parser.parse_args()
    parts["series"] = lambda: series(options.fid)
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
