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
from sparsense.signals.inputs.plan import MASKED, SamplingPlan, check_coil_shape, has_channels
from sparsense.signals.inputs.samplings import SEEDED

FORMAT = "sparsense-measurements"
VERSION = 2
_SINCE_VERSION_2 = ("coils", "clipped")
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
        "version": 2 if design.sampling in _SINCE_VERSION_2 else 1,
        "sampling": design.sampling,
        "shape": design.shape,
        "channels": design.channels,
        "seed": design.seed,
        "noise": contents.noise,
        "source": contents.source,
    }
    if design.sampling == "coils":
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
    text = _read_member(archive, "description", ("|u1",), min(size, _DESCRIPTION_BYTES + 1024))
    description = json.loads(text.tobytes())
    _require(type(description) is dict and description.get("format") == FORMAT, "format")

    def entry(key: str, *types: type) -> Any:
        _require(type(description.get(key)) in types, key)
        return description[key]

    _require(entry("version", int) >= 1, "version")
    if description["version"] > VERSION:
        raise _NewerError(f"has format version {description['version']}, past our {VERSION}")
    sampling, shape = entry("sampling", str), tuple(entry("shape", list))
    seed, noise = entry("seed", int), entry("noise", int, float)
    _require(sampling in (*SEEDED, *MASKED), "sampling")
    _require(all(type(side) is int for side in shape), "shape")
    _require(0 <= seed < 1 << 64, "seed")
    _require(0 <= noise <= sys.float_info.max, "noise")
    _require(sampling not in _SINCE_VERSION_2 or description["version"] >= 2, "version")
    channels, coils = entry("channels", bool), entry("coils", int) if sampling == "coils" else 1
    if sampling == "coils":
        check_coil_shape(coils, shape)
    else:
        has_channels(shape, channels)
    values, n = _read_member(archive, "values", ("<f8", "<c16"), size), math.prod(shape)
    _require(0 < values.size <= coils * n and np.isfinite(values).all(), "values")
    if sampling in ("fourier", "coils"):
        _require(values.dtype.kind == "c" and not channels, "sampling")
    mask = clipping = None
    if sampling in MASKED:
        mask = _read_bits(archive, "mask", n, size).reshape(shape)
        _require(coils * mask.sum() == values.size, "mask")
        _require(sampling != "coils" or mask.any(axis=(-2, -1)).all(), "mask")
    if sampling == "clipped":
        _require(values.dtype.kind == "f" and len(shape) - channels == 1, "sampling")
        bounds = _read_member(archive, "bounds", ("<f8",), size)
        _require(0 < bounds.size == n - values.size and np.isfinite(bounds).all(), "bounds")
        clipping = Clipping(bounds, _read_bits(archive, "above", bounds.size, size))
    design = SamplingPlan(sampling, shape, channels, values.size, seed, mask, coils=coils)
    return Contents(design, values, float(noise), entry("source", dict), clipping)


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
