"""Filling gaps, against the best usual method for each case, and how good `Solution.error` is.

Usage: python -m benchmarks.signal_gaps [series] [others] [photos] [nmr] [measured] [--guiding]

The `series` and `photos` guided the defaults, but with other gaps and crops: those of `--draw 0`.
`others` are series that guided one threshold, at `--draw 1`. --guiding takes further data. NMR rows
need a fully sampled Bruker COSY in the folder `cosy` under $SPARSENSE_DATA.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

from benchmarks import signal_data as data
from benchmarks.harness import print_table
from sparsense import Measurements, measure, reconstruct


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def series_mask(kind, n, rng):
    """Lose a fifth of the samples one by one, or about a seventh in runs."""
    if kind == "lone samples":
        taken = rng.random(n) > 0.2
    else:
        length, taken = max(n // (150 if kind == "short gaps" else 40), 3), np.ones(n, bool)
        for start in rng.choice(n - length, n // 7 // length):
            taken[start : start + length] = False
    taken[[0, -1]] = True
    return taken


def photo_mask(kind, shape, rng):
    if kind == "scattered pixels":
        return rng.random(shape) < rng.choice([0.25, 0.5, 0.8])
    lost = np.zeros(shape, bool)
    if kind == "holes":
        side = rng.choice([12, 24])
        for top, left in rng.integers(0, np.subtract(shape, side), (6, 2)):
            lost[top : top + side, left : left + side] = True
        return ~lost
    for ends in rng.random((8, 2, 2)) * shape:
        lost[tuple(np.linspace(*ends, 1000).astype(int).T)] = True
    return ~ndimage.maximum_filter(lost, 3)


def linear(x, taken):
    return np.interp(np.arange(x.size), np.flatnonzero(taken), x[taken])


def seasonal(x, taken, period):
    """Take out each phase's mean distance from a moving average, and interpolate the rest."""
    phases, season = (np.arange(x.size) % period).astype(int), 0
    for _ in range(3):
        trend = ndimage.uniform_filter1d(linear(x - season, taken), round(period))
        sums = np.bincount(phases, (x - trend) * taken)
        season = (sums / np.maximum(np.bincount(phases, taken), 1))[phases]
    return linear(x - season, taken) + season


def kalman(x, taken, period):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    seasons = period and [{"period": period, "harmonics": min(int(period // 2), 6)}]
    scale = np.diff(x[taken]).std()
    y = np.where(taken, x - x[0], np.nan) / scale
    with warnings.catch_warnings(action="ignore"):
        fitted = UnobservedComponents(y, "local linear trend", freq_seasonal=seasons).fit(disp=0)
    return fitted.smoother_results.smoothed_forecasts[0] * scale + x[0]


def series_cases(series, draw, seeds=2):
    """Yield the kind of gap, a name, the truth, the mask, and what gives the usual answers."""
    for index, (name, (x, period)) in enumerate(series.items()):
        for seed, kind in enumerate(["lone samples", "short gaps", "long gaps"] * seeds):
            taken = series_mask(kind, x.size, np.random.default_rng([index, seed, draw]))

            def usual(x=x, taken=taken, period=period):
                answers = [linear(x, taken), kalman(x, taken, period)]
                return answers + ([seasonal(x, taken, period)] if period else [])

            yield kind, name, x, taken, usual


def photo_cases(guiding, draw, side=192):
    from skimage.restoration import inpaint_biharmonic

    for index, (name, image) in enumerate(data.real_photos(guiding).items()):
        for seed, kind in enumerate(["scattered pixels", "scratches", "holes"]):
            rng = np.random.default_rng([index, seed, draw])
            top, left = rng.integers(0, np.maximum(np.subtract(image.shape, side), 1))
            x = image[top : top + side, left : left + side]
            taken = photo_mask(kind, x.shape, rng)
            yield kind, name, x, taken, lambda x=x, t=taken: [inpaint_biharmonic(x * t, ~t)]


def soft_thresholding(x, taken, rounds=400):
    """Iterative soft thresholding of each column, zero-filled to twice its length."""
    known, n = fft.fft(x[taken]).astype(np.complex64), len(x)
    estimate = np.zeros((2 * n, x.shape[1]), np.complex64)
    estimate[:n][taken] = known
    top = np.abs(fft.fft(estimate, axis=0)).max()
    for level in top * np.geomspace(0.9, 1e-4, rounds, dtype=np.float32):
        spectrum = fft.fft(estimate, axis=0)
        estimate = fft.ifft(spectrum * (1 - level / np.maximum(np.abs(spectrum), level)), axis=0)
        estimate[:n][taken] = known
    return fft.ifft(estimate[:n])


def nmr_cases():
    folder = Path(os.environ.get("SPARSENSE_DATA", ""), "cosy")
    if not folder.is_dir():
        return
    import nmrglue

    with warnings.catch_warnings(action="ignore"):
        x = nmrglue.bruker.read(str(folder), read_pulseprogram=False)[1]
    for seed, (share, decay) in enumerate([(0.25, 0), (0.3, 0), (0.25, 2), (0.3, 2)], 10):
        density = np.exp(-decay * np.arange(len(x)) / len(x))
        rows = data.draw_mask(np.append(1e9, density[1:]), share, seed)
        taken = np.broadcast_to(rows[:, None], x.shape)
        yield "COSY rows", "", x, taken, lambda rows=rows: [soft_thresholding(x, rows)]


def measured_cases(guiding):
    """Yield the kind of measurement, the truth and the measurements."""
    rng, mask = np.random.default_rng(0), data.kspace_mask(128)
    lines = data.draw_mask((np.abs(np.arange(-64, 64)) + 0.1) ** -1.5, 0.35)[:, None] | (
        mask & False
    )
    patterns = rng.integers(0, 2, (700, 48 * 48)).astype(float)
    for index, image in enumerate(data.real_photos(guiding).values()):
        x = image[:256, :256]
        yield "photo, `measure`", x, measure(x, (0.1, 0.25, 0.5)[index % 3])
        x = np.pad(image, (0, 256), "symmetric")[:256, :256].reshape(128, 2, 128, 2).mean((1, 3))
        yield "k-space", x, Measurements.from_fourier(data.centred_fft(x), (mask, lines)[index % 2])
        x = x[:96:2, :96:2]
        yield (
            "single-pixel camera",
            x,
            Measurements.from_operator(patterns, patterns @ x.ravel(), x.shape),
        )
    for index, (x, _) in enumerate(data.real_series(guiding).values()):
        yield "series, `measure`", x, measure(x, 0.25 + index % 2 / 4)


def honest(ratios):
    return f"{sum(0.5 <= ratio <= 2 for ratio in ratios)} of {len(ratios)}"


def against_usual(title, cases):
    results = {}
    for kind, _, x, taken, usual in cases:
        found = reconstruct(Measurements.from_samples(x, taken))
        ours, best = rms((found.x - x)[~taken]), min(rms((y - x)[~taken]) for y in usual())
        results.setdefault(kind, []).append((ours / best, found.error / ours))

    def rows():
        for kind, pairs in results.items():
            ratios, estimates = np.transpose(pairs)
            near = f"{np.sum(ratios <= 1.05)} of {ratios.size}"
            yield kind, f"{ratios.mean():.2f}", f"{ratios.max():.2f}", near, honest(estimates)

    header = ("Missing", "Error over the best rival's", "Worst", "Within 5%", "`error` within 2×")
    print_table(title, header, rows())


def estimates(cases):
    results = {}
    for kind, x, taken in cases:
        found = reconstruct(taken)
        results.setdefault(kind, []).append(found.error / rms(found.x - x))
    rows = ((kind, f"{np.median(each):.2f}", honest(each)) for kind, each in results.items())
    print_table("`error` over the true error", ("Measurements", "Median", "Within 2×"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--guiding", action="store_true")
    parser.add_argument("--draw", type=int, default=1, help="which random gaps to take")
    options = parser.parse_args()
    gaps = {
        "series": lambda: series_cases(data.real_series(options.guiding), options.draw),
        "others": lambda: series_cases(data.other_series(), options.draw),
        "photos": lambda: photo_cases(options.guiding, options.draw),
        "nmr": nmr_cases,
    }
    for name in options.parts or [*gaps, "measured"]:
        if name == "measured":
            estimates(measured_cases(options.guiding))
        else:
            against_usual(f"Gaps: {name}", gaps[name]())


if __name__ == "__main__":
    main()
