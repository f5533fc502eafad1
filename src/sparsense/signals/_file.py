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
from sparsense._typing import Array, PathLike
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.signals._design import MASKED, SamplingPlan, has_channels
from sparsense.signals._samplings import SEEDED

FORMAT = "sparsense-measurements"
VERSION = 1
_DESCRIPTION_BYTES = 4 << 20


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file holds. ``source`` is the command line's record of the measured file's form."""

    design: SamplingPlan
    values: Array
    noise: float = 0.0
    source: dict[str, Any] = field(default_factory=dict)


class _NewerError(InputError):
    """The file is sound as far as we can tell, but from a later release."""


def write(path: PathLike, contents: Contents) -> None:
    """Write the file atomically."""
    design, values = contents.design, contents.values
    if design.operator is not None:
        raise InputError(
            "measurements from your own operator cannot be saved, since a file holds no operator. "
            "Store A and y yourself, and call from_operator again."
        )
    description = {
        "format": FORMAT,
        "version": VERSION,
        "sampling": design.sampling,
        "shape": design.shape,
        "channels": design.channels,
        "seed": design.seed,
        "noise": contents.noise,
        "source": contents.source,
    }
    text = json.dumps(description).encode()
    if len(text) > _DESCRIPTION_BYTES:
        raise LimitError("the column names take more than 4 MiB. Shorten the header.")
    members: dict[str, Any] = {
        "description": np.frombuffer(text, np.uint8),
        "values": values.astype(values.dtype.newbyteorder("<"), copy=False),
    }
    if design.mask is not None:
        members["mask"] = np.packbits(design.mask)
    with atomic_write(path) as file:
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
    channels = has_channels(shape, entry("channels", bool))
    values = _read_member(archive, "values", ("<f8", "<c16"), size)
    _require(0 < values.size <= math.prod(shape) and np.isfinite(values).all(), "values")
    _require(sampling != "fourier" or (values.dtype.kind == "c" and not channels), "sampling")
    mask = None
    if sampling in MASKED:
        bits = _read_member(archive, "mask", ("|u1",), size)
        _require(bits.size == -(-math.prod(shape) // 8), "mask")
        mask = np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape)
        _require(mask.sum() == values.size, "mask")
    design = SamplingPlan(sampling, shape, channels, values.size, seed, mask)
    return Contents(design, values, float(noise), entry("source", dict))


def _read_member(archive: zipfile.ZipFile, key: str, types: tuple[str, ...], most: int) -> Array:
    """Return a vector. Reading it to its end makes zipfile compare the checksum."""
    if f"{key}.npy" not in archive.namelist():
        raise DamagedError(f"it has no {key}")
    info = archive.getinfo(f"{key}.npy")
    if info.compress_type != zipfile.ZIP_STORED:
        raise DamagedError("it was compressed")
    _require(info.file_size == info.compress_size <= most, key)
    with archive.open(info) as member:
        _require(np.lib.format.read_magic(member) == (1, 0), key)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        _require(dtype.str in types, key)
        vector = np.frombuffer(member.read(), dtype)
    _require(shape == vector.shape, key)
    return vector.astype(dtype.newbyteorder("="))


def _require(holds: object, key: str) -> None:
    if not holds:
        raise DamagedError(f"bad {key}")
