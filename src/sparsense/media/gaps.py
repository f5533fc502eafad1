"""The ways to say where a signal's gaps are, and hints for when it seems to have none."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.signals import Measurements

_TIME = r"((?:\d+:){,2}(?:\d+\.?\d*|\.\d+))"
# Numbers that data sets commonly use for a missing value.
_CODES = (-9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 999.9, 9999, -32768)
_DROPOUT = 16  # The fewest zeros in a row that are worth a hint.


def coded(data: Array, codes: Sequence[float], *, whole_pixels: bool) -> Bools:
    """Return where a value is one of the codes. A pixel must have it in every colour."""
    wanted = np.array(codes, data.dtype if data.dtype.kind in "fc" else float)
    found = np.isin(data, wanted)
    if whole_pixels and data.ndim == 3:
        found[...] = found[..., : 1 if data.shape[2] == 2 else 3].all(axis=2, keepdims=True)
    return found


def in_intervals(data: Array, intervals: Sequence[str], rate: int) -> Bools:
    """Return where a series lies in ``START-END``: seconds, or without a rate, samples from 0."""
    found, unit = np.zeros(data.shape, bool), "seconds" if rate else "samples"
    for interval in intervals:
        parts = re.fullmatch(f"{_TIME} *- *{_TIME}", interval.strip())
        if parts is None:
            raise InputError(f"--gap takes START-END in {unit}, such as 62-63.5, not {interval!r}")
        start, end = (
            round(float(np.polyval(np.array(part.split(":"), float), 60)) * (rate or 1), 6)
            for part in parts.groups()
        )
        if not start < end <= len(data) + 0.001 * rate:
            raise InputError(
                f"--gap {interval} must end after it starts, and within the signal's "
                f"{len(data) / (rate or 1):,.6g} {unit}"
            )
        found[int(start) : int(np.ceil(end))] = True
    return found


def zero_runs(data: Array, least: int) -> Bools:
    """Return each channel's runs of at least that many zeros, but not silence at either end."""
    sounding = data != 0
    begun = np.logical_or.accumulate(sounding)
    inside = ~sounding & begun & np.logical_or.accumulate(sounding[::-1])[::-1]
    least = min(least, len(data))
    # A morphological opening: erosion removes the short runs, and dilation restores the others.
    cores = ndimage.minimum_filter1d(inside, least, axis=0)
    return np.asarray(ndimage.maximum_filter1d(cores, least, axis=0, origin=least % 2 - 1))


def looks_inverted(data: Array, known: Bools) -> str | None:
    """Say why a mask seems to mark the damage, not what is known."""
    known = np.broadcast_to(known.T, data.shape[::-1]).T
    if known.all() or not known.any():
        return None
    if _is_blank(data[known]) and not _is_blank(data[~known]):
        return "what it marks as known is blank or all one value, and the rest is not"
    share = known.mean()
    # How often a known value has a known neighbour. It is high if they lie in patches.
    clustering = min(
        (known.swapaxes(0, axis)[1:] & known.swapaxes(0, axis)[:-1]).mean() / share
        for axis in range(min(known.ndim, 2))
    )
    if share < 0.25 and clustering > 0.5 and data.dtype.kind != "c" and not _is_blank(data[~known]):
        return f"it marks only {share:.1%} as known, in patches, and the rest holds data too"
    return None


def _is_blank(values: Array) -> bool:
    """Tell whether nearly all of the values are NaN or one number, judging by a sample."""
    values = values[:: max(values.size // 100_000, 1) | 1]
    return bool(np.mean(np.isnan(values) | (values == np.sort(values)[values.size // 2])) > 0.95)


def hints(data: Array, *, is_series: bool) -> Iterator[str]:
    """Yield what in a signal without gaps looks like damage, and the flag for it."""
    if data.dtype.kind not in "if":
        return
    for code in _CODES:
        if count := np.count_nonzero(coded(data, [code], whole_pixels=False)):
            yield f"{code} occurs {count:,} times: if it marks gaps, give --missing {code}."
    if is_series and zero_runs(data, _DROPOUT).any():
        yield f"It has runs of zeros: if they are dropouts, give --zeros {_DROPOUT}."
    try:
        if is_series and Measurements.from_clipped(data):
            yield "Its peaks look flattened: to restore them, give --clipped."
    except InputError:
        pass
