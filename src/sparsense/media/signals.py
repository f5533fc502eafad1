"""Signals and masks in, reconstructions out. The end of a file's name tells its format."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sparsense._atomic import atomic_write
from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.media import _cfl
from sparsense.media.signal_form import FileForm
from sparsense.signals import Measurements
from sparsense.signals.inside import contents_of
from sparsense.tables.query.options import TableOptions

_IMAGES = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
_ARRAYS = (".npy", ".npz", ".mat")
_TABLES = (".csv", ".tsv", ".txt")
_SOUNDS = (".wav", ".flac", ".ogg")
_SOUNDS_ONLY_READ = (".aif", ".aiff", ".oga", ".opus", ".rf64", ".w64")
_UNSUPPORTED = (".bmp", ".gif", ".heic", ".webp", ".m4a", ".mp3")


@dataclass(frozen=True)
class Signal:
    """A file's numbers, how they were stored, and any columns of text, by their position.

    ``channels`` says whether the last axis holds channels. It is None if the format does not say.
    """

    data: Array
    channels: bool | None
    form: FileForm
    labels: dict[int, list[str]] = field(default_factory=dict)


def has_alpha(signal: Signal, path: str) -> bool:
    """Say whether the last channel of what was read from a file is an image's opacity."""
    return is_image(path) and signal.data.shape[2:] in ((2,), (4,)) and not signal.form.bands


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def is_image(path: str) -> bool:
    """Say whether a name is that of an image."""
    return _suffix(path) in _IMAGES


def is_table(path: str) -> bool:
    """Say whether a name is that of text or a workbook."""
    others = (*_IMAGES, *_SOUNDS, *_SOUNDS_ONLY_READ, *_ARRAYS, ".cfl")
    return _suffix(path).partition(":")[0] not in others


def read_signal(path: str, layout: TableOptions, *, labels: bool = False) -> Signal:
    """Read an image, a sound, an array or a table. With ``labels``, text columns are set aside."""
    suffix = _suffix(path).partition(":")[0]  # FILE:NAME picks a variable.
    if suffix in _UNSUPPORTED:
        raise InputError(f"cannot read {path}. Convert it to PNG, JPEG, TIFF, WAV or FLAC.")
    if is_image(path):
        from sparsense.media._images import read_image

        pixels, alpha = read_image(path)
        bands = pixels.shape[2:] in ((2,), (4,)) and not alpha
        return Signal(pixels, pixels.ndim == 3, FileForm(pixels.dtype.name, bands=bands))
    if suffix == ".cfl":
        array = _cfl.read_cfl(path)
        form = FileForm("complex64", cfl_sides=array.shape)
        return Signal(_cfl.as_stack(array).squeeze(), None, form)
    if suffix in (*_SOUNDS, *_SOUNDS_ONLY_READ):
        from sparsense.media._audio import read_audio

        samples, rate, encoding = read_audio(path)
        return Signal(samples, samples.ndim == 2, FileForm(sample_rate=rate, encoding=encoding))
    if suffix in _ARRAYS:
        from sparsense.media.arrays import read_array

        data = read_array(path)
        if suffix == ".mat" and data.ndim == 2 and 1 in data.shape:  # MATLAB has no 1-D arrays.
            data = data.ravel()
        return Signal(data, None, FileForm(data.dtype.name))
    return _read_table(path, layout, labels)


def _read_table(path: str, layout: TableOptions, labels: bool) -> Signal:
    from sparsense.media._numbers import read_numbers

    table = read_numbers(path, layout, labels=labels)
    rows, columns = table.values.shape
    form = FileForm(
        header=table.header or (),
        delimiter=table.delimiter,
        decimal=table.decimal,
        one_row=rows == 1 and columns > 1,
    )
    if 1 in (rows, columns):
        return Signal(table.values.ravel(), False, form, table.labels)
    return Signal(table.values, True, form, table.labels)


def without_labels(signal: Signal, path: str) -> Signal:
    """Drop the text columns, which cannot be measured, and say so."""
    if not signal.labels:
        return signal
    places = ", ".join(str(place + 1) for place in sorted(signal.labels))
    warnings.warn(f"{path}: leaving out the text in column {places}", stacklevel=2)
    header = [name for place, name in enumerate(signal.form.header) if place not in signal.labels]
    return replace(signal, form=replace(signal.form, header=tuple(header)), labels={})


def read_mask(path: str, layout: TableOptions) -> Array:
    """Read a mask. In a picture, what is light and opaque was measured."""
    read = read_signal(path, layout)
    mask = read.data
    if not is_image(path):
        return mask
    light = np.atleast_3d(mask > mask.max() / 2)
    if has_alpha(read, path):
        return np.asarray(light[..., :-1].any(axis=2) & light[..., -1])
    return np.asarray(light.any(axis=2))


def check_format(path: str, measurements: Measurements) -> None:
    """Refuse, before the work is done, a file that could not hold the reconstruction."""
    design, form = contents_of(measurements).design, FileForm.of(measurements)
    suffix = _suffix(path)
    is_complex, axes = measurements.values.dtype.kind == "c", len(design.sides)
    if suffix in (*_ARRAYS, ".cfl"):
        return
    if is_image(path):
        fits = axes == 2 and (design.planes <= 4 or _IMAGES[suffix] == "TIFF")
        needs_png_or_tiff = form.dtype == "uint16" or design.planes in (2, 4)
        if fits and needs_png_or_tiff and _IMAGES[suffix] == "JPEG":
            raise InputError(f"{path} could hold neither alpha nor 16 bits. Write a PNG or TIFF.")
    elif suffix in _SOUNDS:
        fits = axes == 1 and not is_complex
        if fits and not form.sample_rate:
            raise InputError(f"cannot write {path}: the signal has no sample rate. Write a .npy.")
    elif suffix in _TABLES:
        fits = len(design.shape) <= 2 and not is_complex
    else:
        known = ", ".join([*_IMAGES, *_SOUNDS, *_TABLES, *_ARRAYS, ".cfl"])
        raise InputError(f"cannot tell how to write {path}. End its name in one of: {known}.")
    if not fits:
        kind = ("series", "image", "stack")[axes - 1]
        if is_complex:
            kind = f"complex {kind}"
        raise InputError(f"{path} cannot hold this {kind} of shape {design.shape}. Write a .npy.")


def write_signal(
    path: str, x: Array, form: FileForm, labels: dict[int, list[str]] | None = None
) -> None:
    """Write a reconstruction in its original's form, after `check_format`."""
    suffix, data = _suffix(path), form.rounded(x)
    if suffix in _ARRAYS:
        from sparsense.media.arrays import write_array

        write_array(path, data)
    elif suffix == ".cfl":
        _cfl.write_cfl(path, _cfl.from_stack(data, form.cfl_sides))
    elif suffix in _TABLES:
        from sparsense.media._numbers import NumberTable, write_numbers

        values = data.reshape(1 if form.one_row else len(data), -1)
        header = form.header or None
        write_numbers(path, NumberTable(values, header, labels or {}, form.delimiter, form.decimal))
    else:
        if suffix in _SOUNDS:
            from sparsense.media._audio import encode_audio

            encoded = encode_audio(data, form.sample_rate, form.encoding, path)
        else:
            from sparsense.media._images import encode_image

            encoded = encode_image(_as_pixels(data, path), _IMAGES[suffix], alpha=not form.bands)
        with atomic_write(path) as file:
            file.write(encoded)


def _as_pixels(data: Array, path: str) -> Array:
    """Return what the image format can hold, with a warning if that is not the data itself."""
    kind = _IMAGES[_suffix(path)]
    if data.dtype.kind == "c":
        warnings.warn(f"{path} holds magnitudes. Write a .npy to keep the phase.", stacklevel=2)
        data = np.abs(data)
    if data.dtype == bool and (data.ndim == 3 or kind == "JPEG"):
        return data * np.uint8(255)
    if kind == "TIFF" or data.dtype.name in ("bool", "uint8", "uint16"):
        return data
    low, high = min(float(data.min()), 0), float(data.max())
    warnings.warn(
        f"{path} shows {low:.4g} to {high:.4g} as 0 to 255. Write a .tif or .npy to keep values.",
        stacklevel=2,
    )
    return np.asarray(np.rint((data - low) / ((high - low) or 1) * 255).astype(np.uint8))
