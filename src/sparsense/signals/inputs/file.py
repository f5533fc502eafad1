"""The measurement file, as docs/measurement-file.md specifies it."""

import json
import math
import os
import sys
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sparsense._atomic import atomic_write
from sparsense._npy import read_header
from sparsense._typing import Array, Bools, Floats, PathLike
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.signals.inputs.masks import fits_image, has_centre
from sparsense.signals.inputs.plan import (
    MASKED,
    WITH_COILS,
    SamplingPlan,
    check_coil_shape,
    has_channels,
)
from sparsense.signals.inputs.samplings import SEEDED

FORMAT = "sparsense-measurements"
VERSION = 3
_FIRST_VERSIONS = {"coils": 2, "clipped": 2, "trajectory": 3}  # All other samplings are in 1.
_DESCRIPTION_BYTES = 4 << 20


@dataclass(frozen=True, eq=False)
class Clipping:
    """For each clipped sample, one channel after another: its level, and which side it lies on."""

    bounds: Floats
    above: Bools


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file holds. ``source`` is the command line's record of the measured file's form."""

    design: SamplingPlan
    values: Array
    noise: float = 0.0
    source: dict[str, Any] = field(default_factory=dict)
    clipping: Clipping | None = None
    is_noise_unknown: bool = False  # For the user's operator, where a noise of 0 means exact.


class _NewerError(InputError):
    """The file is sound as far as we can tell, but from a later release."""


def write(path: PathLike, contents: Contents) -> None:
    """Write the file atomically."""
    with atomic_write(path) as file:
        dump(file, contents)


def dump(file: BinaryIO, contents: Contents) -> None:
    """Write to an open file, in the earliest version that can hold the contents."""
    design, values = contents.design, contents.values
    if design.operator is not None:
        raise InputError(
            "measurements from your own operator cannot be saved, since a file holds no operator. "
            "Store A and y yourself, and call from_operator again."
        )
    description = {
        "format": FORMAT,
        "version": _FIRST_VERSIONS.get(design.sampling, 1),
        "sampling": design.sampling,
        "shape": design.shape,
        "channels": design.channels,
        "seed": design.seed,
        "noise": contents.noise,
        "source": contents.source,
    }
    if design.sampling in WITH_COILS:
        description["coils"] = design.coils
    text = json.dumps(description).encode()
    if len(text) > _DESCRIPTION_BYTES:
        raise LimitError("the column names take more than 4 MiB. Shorten the header.")
    members: dict[str, Any] = {
        "description": np.frombuffer(text, np.uint8),
        "values": values.astype(values.dtype.newbyteorder("<"), copy=False),
    }
    if design.mask is not None:
        members["mask"] = np.packbits(design.mask)
    if design.points is not None:
        members["trajectory"] = design.points.astype("<f8").ravel()
    if contents.clipping is not None:
        members["bounds"] = contents.clipping.bounds.astype("<f8", copy=False)
        members["above"] = np.packbits(contents.clipping.above)
    np.savez(file, **members)


def read(path: PathLike) -> Contents:
    """Read the file at a path."""
    with Path(path).open("rb") as file:
        return parse(file, os.fspath(path))


def parse(file: BinaryIO, name: str) -> Contents:
    """Read an open file. Nothing is allocated beyond what the file's own size accounts for."""
    try:
        with zipfile.ZipFile(file) as archive:
            return _parse(archive, file.seek(0, os.SEEK_END))
    except LimitError as error:
        raise LimitError(f"{name}: {error}") from None
    except _NewerError as error:
        raise InputError(f"{name} {error}. Upgrade sparsense to read it.") from None
    except Exception as error:  # zipfile, json and NumPy's header reader each raise many kinds.
        cause = str(error.args[0] if error.args else "it ends early")[:200]
        raise DamagedError(
            f"{name} is damaged or not a measurement file ({cause}). Copy or measure it again."
        ) from None


def _parse(archive: zipfile.ZipFile, size: int) -> Contents:
    description = _read_description(archive, size)
    sampling, shape = description["sampling"], tuple(description["shape"])
    channels, coils = description["channels"], description["coils"]
    values, n = _read_member(archive, "values", ("<f8", "<c16"), size), math.prod(shape)
    _require(values.size > 0 and np.isfinite(values).all(), "values")
    _require(sampling == "trajectory" or values.size <= coils * n, "values")
    if sampling in ("fourier", *WITH_COILS):
        _require(values.dtype.kind == "c" and not channels, "sampling")
    mask = clipping = points = None
    if sampling in MASKED:
        mask = _read_bits(archive, "mask", n, size).reshape(shape)
        _require(coils * mask.sum() == values.size, "mask")
        _require(sampling != "coils" or mask.any(axis=(-2, -1)).all(), "mask")
    if sampling == "clipped":
        _require(values.dtype.kind == "f" and len(shape) - channels == 1, "sampling")
        bounds = _read_member(archive, "bounds", ("<f8",), size)
        _require(0 < bounds.size == n - values.size and np.isfinite(bounds).all(), "bounds")
        clipping = Clipping(bounds, _read_bits(archive, "above", bounds.size, size))
    if sampling == "trajectory":
        points = _read_member(archive, "trajectory", ("<f8",), size)
        _require(len(shape) == 2 and coils * points.size == 2 * values.size, "trajectory")
        points = points.reshape(2, -1)
        _require(fits_image(points, shape) and has_centre(points, coils), "trajectory")
    seed, noise = description["seed"], float(description["noise"])
    design = SamplingPlan(
        sampling, shape, channels, values.size, seed, mask, coils=coils, points=points
    )
    return Contents(design, values, noise, description["source"], clipping)


def _read_description(archive: zipfile.ZipFile, size: int) -> dict[str, Any]:
    """Return the description with every entry checked, and with ``coils`` even if it has none."""
    text = _read_member(archive, "description", ("|u1",), min(size, _DESCRIPTION_BYTES + 1024))
    description = json.loads(text.tobytes())
    _require(type(description) is dict and description.get("format") == FORMAT, "format")

    def entry(key: str, *types: type) -> Any:
        _require(type(description.get(key)) in types, key)
        return description[key]

    _require((version := entry("version", int)) >= 1, "version")
    if version > VERSION:
        raise _NewerError(f"has format version {version}, past our {VERSION}")
    sampling, shape = entry("sampling", str), tuple(entry("shape", list))
    _require(sampling in (*SEEDED, *MASKED, "trajectory"), "sampling")
    _require(all(type(side) is int for side in shape), "shape")
    _require(0 <= entry("seed", int) < 1 << 64, "seed")
    _require(0 <= entry("noise", int, float) <= sys.float_info.max, "noise")
    _require(version >= _FIRST_VERSIONS.get(sampling, 1), "version")
    channels, coils = entry("channels", bool), 1
    if sampling in WITH_COILS:
        check_coil_shape(coils := entry("coils", int), shape)
    else:
        has_channels(shape, channels)
    return {**description, "coils": coils, "source": entry("source", dict)}


def _read_bits(archive: zipfile.ZipFile, key: str, count: int, most: int) -> Bools:
    bits = _read_member(archive, key, ("|u1",), most)
    _require(bits.size == -(-count // 8), key)
    return np.unpackbits(bits, count=count).view(bool)


def _read_member(archive: zipfile.ZipFile, key: str, types: tuple[str, ...], most: int) -> Array:
    """Return a vector. Reading it to its end makes zipfile compare the checksum."""
    if f"{key}.npy" not in archive.namelist():
        raise DamagedError(f"it has no {key}")
    info = archive.getinfo(f"{key}.npy")
    if info.compress_type != zipfile.ZIP_STORED:
        raise DamagedError("it was compressed")
    _require(info.file_size == info.compress_size <= most, key)
    with archive.open(info) as member:
        header = read_header(member)
        _require(header.version == (1, 0) and header.dtype.str in types, key)
        vector = np.frombuffer(member.read(), header.dtype)
    _require(header.shape == vector.shape, key)
    return vector.astype(header.dtype.newbyteorder("="))


def _require(holds: object, key: str) -> None:
    if not holds:
        raise DamagedError(f"bad {key}")
