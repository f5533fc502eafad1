"""The sketch file. docs/sketch-file.md is its specification."""

import hashlib
import json
import struct
from typing import Any, NamedTuple

import numpy as np

from sparsense._limits import KEY_BYTES, SKETCH_BYTES, show_bytes
from sparsense._typing import Array, Bytes, Floats
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.schemes.design import ALL_WORDS, Layout, require
from sparsense.sketches.columns import KEY_TYPES
from sparsense.sketches.names import NO_NAMES, Names, name_capacity
from sparsense.sketches.tally import LARGEST_TOTAL, SketchState
from sparsense.sketches.text_words import HASHED, text_words
from sparsense.sketches.texts import Texts

MAGIC = b"\x89SPS\r\n\x1a\n"
VERSION = 1
LARGEST_FILE = 2 * SKETCH_BYTES
_START = struct.Struct("<8sII")
_LENGTH = struct.Struct("<Q")
_DIGEST_BYTES = 32
_HEADER_BYTES = 1 << 22
_NAME_BYTES = SKETCH_BYTES // 2
_HEADER_TYPES = {
    "kind": str,
    "geometry": dict,
    "keys": str,
    "bounded": bool,
    "rounding": float,
    "noise": float,
    "mass": float,
    "updates": int,
    "whole": bool,
    "planes": int,
    "names": int,
}


class Shape(NamedTuple):
    """What two sketches must share to be combined. ``bounded`` says that the user gave n."""

    layout: Layout
    key_type: str
    bounded: bool

    @property
    def capacity(self) -> int:
        """How many names the sketch may hold."""
        return name_capacity(getattr(self.layout, "k", 0)) if self.key_type == "text" else 0

    def check(self) -> None:
        """Refuse keys that do not fit the layout, and a size past the limit."""
        require(
            self.key_type in KEY_TYPES, f"keys must be int, uint or text, not {self.key_type!r}"
        )
        if self.bounded:
            require(self.key_type != "text", "n limits integer keys; text keys cannot take it")
            fits = self.key_type == "uint" or self.layout.n <= 1 << 63
            require(fits, "n is above 2^63, which needs uint keys")
        else:
            require(self.layout.n == ALL_WORDS, "its range of keys is impossible")
        if 8 * self.layout.size > SKETCH_BYTES:
            raise LimitError(
                f"this {self.layout.kind} sketch needs {self.layout.size:,} counters "
                f"({show_bytes(8 * self.layout.size)}), and the limit is {show_bytes(SKETCH_BYTES)}"
                f". {self.layout.smaller}"
            )


def encode(shape: Shape, tally: SketchState) -> bytes:
    """Return the bytes of a sketch file."""
    whole = tally.precision.whole
    sections = _whole_planes(tally.counters) if whole else _planes(tally.counters.astype("<f8"), 8)
    header = {
        "kind": shape.layout.kind,
        "geometry": shape.layout.geometry(),
        "keys": shape.key_type,
        "bounded": shape.bounded,
        "rounding": float(tally.rounding),
        "noise": float(tally.noise),
        "mass": float(tally.mass),
        "updates": tally.updates,
        "whole": whole,
        "planes": len(sections),
        "names": len(tally.names),
    }
    if names := tally.names:
        if len(names.texts.data) > _NAME_BYTES:
            raise LimitError(f"the keys' names pass {show_bytes(_NAME_BYTES)}. Use a smaller k.")
        sections.append(_section(names.texts.lengths.astype("<u4")))
        sections.append(_section(names.weights.astype("<f8")))
        sections.append(_section(names.texts.data))
    text = json.dumps(header, sort_keys=True, separators=(",", ":")).encode()
    body = b"".join([_START.pack(MAGIC, VERSION, len(text)), text, *sections])
    return body + hashlib.sha256(body).digest()


def decode(data: bytes, source: str, expect: Shape | None = None) -> tuple[Shape, SketchState]:
    """Read a sketch file. ``source`` is what errors call it.

    A shape other than ``expect``, if that is given, is refused before anything is allocated.
    """
    if not data or not MAGIC.startswith(bytes(data[: len(MAGIC)])):
        raise DamagedError(f"{source} is not a sketch file, or its start is damaged")
    body = memoryview(data)[:-_DIGEST_BYTES]
    if len(body) < _START.size or hashlib.sha256(body).digest() != data[-_DIGEST_BYTES:]:
        raise DamagedError(
            f"{source} is damaged: it was cut short or altered. Copy or sketch it again."
        )
    _, version, header_bytes = _START.unpack_from(body)
    if version > VERSION:
        raise InputError(f"{source} has format version {version}. Upgrade sparsense to open it.")
    try:
        require(version == VERSION and header_bytes <= _HEADER_BYTES, "its start is impossible")
        end = _START.size + header_bytes
        header = _read_header(bytes(body[_START.size : end]))
        layout = Layout.from_geometry(header["kind"], header["geometry"])
        shape = Shape(layout, header["keys"], header["bounded"])
        shape.check()
        require(expect in (None, shape), "its design is not the expected one")
        return shape, _read_tally(shape, header, _Sections(body[end:]))
    except LimitError as error:
        raise LimitError(f"cannot open {source}: {error}") from None
    except InputError as error:
        raise DamagedError(f"{source} is damaged: {error}") from None


def _section(array: Array) -> bytes:
    import pyarrow as pa

    frame = pa.Codec("zstd", 3).compress(np.ascontiguousarray(array).view(np.uint8), asbytes=True)
    return _LENGTH.pack(len(frame)) + frame  # type: ignore[no-any-return]


def _planes(values: Array, count: int) -> list[bytes]:
    """Compress byte 0 of every value, then byte 1 and so on: high bytes are nearly constant."""
    return [_section(values.view(np.uint8)[byte::8]) for byte in range(count)]


def _whole_planes(counters: Floats) -> list[bytes]:
    """Set apart the parity, which a bucket's counters share, and zigzag the rest."""
    values = counters.astype("<i8")
    parity = _section(values.view(np.uint8)[::8] & 1)
    negative = values < 0
    values &= -2
    np.invert(values, out=values, where=negative)
    return [parity, *_planes(values, (int(values.max()).bit_length() + 7) // 8)]


class _Sections:
    """Reads the compressed sections in turn, each into a size that was already checked."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def read(self, size: int) -> Bytes:
        import pyarrow as pa

        require(len(self.rest) >= _LENGTH.size, "a section is missing")
        end = _LENGTH.size + _LENGTH.unpack_from(self.rest)[0]
        require(end <= len(self.rest), "a section is cut short")
        frame, self.rest = self.rest[_LENGTH.size : end], self.rest[end:]
        try:
            return np.frombuffer(pa.Codec("zstd").decompress(frame, size), np.uint8)
        except OSError:
            raise InputError("a section does not decompress to its stated size") from None


def _read_header(text: bytes) -> dict[str, Any]:
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("its header is not JSON") from None
    require(type(header) is dict, "its header is not a JSON object")
    for name, kind in _HEADER_TYPES.items():
        value = header.get(name)
        if kind is float and type(value) is int:
            kind = int
        require(type(value) is kind, f"its header lacks a valid {name!r}")
        if kind in (int, float):
            require(0 <= value <= LARGEST_TOTAL, f"its {name!r} is impossible")
    return header  # type: ignore[no-any-return]


def _read_tally(shape: Shape, header: dict[str, Any], sections: _Sections) -> SketchState:
    require(header["names"] <= shape.capacity, "it holds too many names")
    counters = _read_counters(sections, shape.layout.size, header["whole"], header["planes"])
    tally = SketchState.over(counters)
    tally.rounding, tally.noise = float(header["rounding"]), float(header["noise"])
    tally.mass, tally.updates = float(header["mass"]), header["updates"]
    tally.names = _read_names(sections, header["names"]) if header["names"] else NO_NAMES
    require(not sections.rest, "it has bytes left over")
    return tally


def _read_counters(sections: _Sections, size: int, whole: bool, planes: int) -> Floats:
    require(1 <= planes <= 8 if whole else planes == 8, "its number of planes is impossible")
    parity = sections.read(size) if whole else None
    values = np.zeros(size, "<i8")
    for byte in range(planes - whole):
        values.view(np.uint8)[byte::8] = sections.read(size)
    if parity is None:
        return values.view("<f8").astype(np.float64, copy=False)
    negative = (values.view(np.uint8)[::8] & 1).view(np.bool_)
    np.invert(values, out=values, where=negative)
    values |= parity & 1
    counters = values.view(np.float64)
    for start in range(0, size, 1 << 20):  # In place, so a large sketch is in memory only once.
        counters[start : start + (1 << 20)] = values[start : start + (1 << 20)]
    return counters


def _read_names(sections: _Sections, count: int) -> Names:
    lengths = sections.read(4 * count).view("<u4")
    total = int(lengths.sum(dtype=np.uint64))
    require(total <= min(count * KEY_BYTES, _NAME_BYTES), "its names are too long")
    weights = sections.read(8 * count).view("<f8")
    return checked_names(lengths, weights, sections.read(total))


def checked_names(lengths: Array, weights: Array, data: Bytes) -> Names:
    """Rebuild a table of names from stored parts, which may be damaged."""
    require(int(lengths.sum(dtype=np.uint64)) == len(data), "its names have the wrong length")
    require(bool((lengths <= KEY_BYTES).all()), "a name is too long")
    require(bool(((weights >= 0) & (weights <= LARGEST_TOTAL)).all()), "a name's weight is wrong")
    texts = Texts.from_lengths(lengths, data)
    try:
        texts.to_arrow().validate(full=True)
    except ValueError:
        raise InputError("a name is not UTF-8") from None
    words = text_words(texts)
    ordered = (words >= HASHED).all() and (words[1:] > words[:-1]).all()
    require(bool(ordered), "its names are out of order")
    return Names(words, weights.astype(np.float64), texts)
