"""A-SPADE, the analysis sparse audio declipper of Kitić, Bertin and Gribonval (2015), plainly."""

import numpy as np
from scipy import fft


def a_spade(y, level, window, tolerance=0.1):
    """Declip one channel, on Hann frames that overlap by 75% and a twice redundant DFT."""
    hop, taper = window // 4, np.hanning(window + 1)[:-1]
    padded = np.pad(y, (window, window + -y.size % hop))
    frames = np.lib.stride_tricks.sliding_window_view(padded, window)[::hop]
    low = np.where(frames <= -level, -np.inf, frames * taper)
    high = np.where(frames >= level, np.inf, frames * taper)
    x = frames * taper
    open_ = np.flatnonzero((low < high).any(axis=1))
    spectra = fft.rfft(x[open_], 2 * window, norm="ortho")
    dual = np.zeros_like(spectra)
    for k in range(1, window + 1):
        wanted = spectra + dual
        sizes = np.abs(wanted)
        sparse = wanted * (sizes >= np.partition(sizes, -k, axis=1)[:, -k, None])
        free = fft.irfft(sparse - dual, norm="ortho")[:, :window]
        x[open_] = free.clip(low[open_], high[open_])
        spectra = fft.rfft(x[open_], 2 * window, norm="ortho")
        dual += spectra - sparse
        going = np.sqrt(2) * np.linalg.norm(spectra - sparse, axis=1) > tolerance
        open_, spectra, dual = open_[going], spectra[going], dual[going]
        if not open_.size:
            break
    joined = np.zeros_like(padded)
    np.add.at(joined, hop * np.arange(len(x))[:, None] + np.arange(window), x * taper)
    return joined[window : window + y.size] / 1.5
