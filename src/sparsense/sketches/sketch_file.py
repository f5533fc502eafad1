"""The sketch file. docs/sketch-file.md is its specification."""

import importlib
import math
from typing import Any, NamedTuple

import numpy as np

from sparsense._container import Container, Sections, blaming, section
from sparsense._limits import KEY_BYTES, SKETCH_BYTES, show_bytes
from sparsense._typing import Array, Bytes, Floats
from sparsense.errors import InputError, InputTypeError, LimitError
from sparsense.schemes.design import ALL_WORDS, Layout, require
from sparsense.schemes.peeling.scheme import PeelingDesign
from sparsense.sketches.ingest.columns import KEY_TYPES
from sparsense.sketches.ingest.updates import EXACT_BELOW, LARGEST_TOTAL, ROUNDOFF
from sparsense.sketches.names import NO_NAMES, Names, name_capacity
from sparsense.sketches.state import SketchState, most_candidates
from sparsense.values.amounts import MOST_PLACES
from sparsense.values.provenance import Provenance
from sparsense.values.text_words import HASHED, text_words
from sparsense.values.texts import Texts

MAGIC = b"\x89SPS\r\n\x1a\n"
# Version 3 adds rounded counters and histograms. Any other sketch is written as version 2, so that
# earlier releases open it.
VERSION = 2
NEWEST_VERSION = 3
LARGEST_FILE = 2 * SKETCH_BYTES
SKETCH_FILE = Container(
    MAGIC, NEWEST_VERSION, "sketch file", "Copy or sketch it again.", LARGEST_FILE
)
PERCENTILES = "percentiles"
# The public class for each kind of file. Every other kind is a layout of a scheme.
_CLASSES = {"energy": "EnergySketch", "quantile": "QuantileSketch", PERCENTILES: "PercentileSketch"}
# The modules of the layouts that no scheme defines.
_QUANTILE_LAYOUTS = {"energy": "quantiles.energy_layout", "quantile": "quantiles.quantile_layout"}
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

    @property
    def n(self) -> int | None:
        """The key range that the user gave."""
        return self.layout.n if self.bounded else None

    def mismatch(self, other: "Shape") -> tuple[str, str] | None:
        """Return how two shapes differ, and the argument that settles it."""
        ours, others = self.layout.geometry(), other.layout.geometry()
        schemes = [getattr(shape.layout, "scheme", shape.layout.kind) for shape in (self, other)]
        for what, argument, first, second in (
            ("schemes", "scheme", *schemes),
            ("key types", "key-type", self.key_type, other.key_type),
            ("sizes k", "k", ours.get("k"), others.get("k")),
            ("key ranges n", "n", self.n, other.n),
            ("seeds", "seed", self.layout.seed, other.layout.seed),
            ("scheme variants", "scheme", self.layout.kind, other.layout.kind),
            *((f"scheme settings {key!r}", "scheme", ours[key], others.get(key)) for key in ours),
        ):
            if first != second:
                return f"{what} differ ({first!s:.40} and {second!s:.40})", str(argument)
        return None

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


def encode(shape: Shape, state: SketchState, version: int = VERSION) -> bytes:
    """Return the bytes of a lossless sketch file.

    Version 1 has no decimal places and no provenance. A state that holds rounded counters needs
    version 3, and gets it whatever was asked for.
    """
    if state.quantization:
        version = 3
    state = state.at_places(0) if version == 1 else state
    whole = state.precision.whole
    sections = _whole_planes(state.counters) if whole else _planes(state.counters, 8)
    header = _header(shape, state, version)
    header |= {"whole": whole, "planes": len(sections), "names": len(state.names)}
    if names := state.names:
        if len(names.texts.data) > _NAME_BYTES:
            raise LimitError(f"the keys' names pass {show_bytes(_NAME_BYTES)}. Use a smaller k.")
        sections.append(section(names.texts.lengths.astype("<u4")))
        sections.append(section(names.weights.astype("<f8")))
        sections.append(section(names.texts.data))
    if version == 3:
        header["candidates"] = len(state.candidates)
        sections.append(section(state.candidates.astype("<u8")))
    return SKETCH_FILE.seal(dict(sorted(header.items())), sections, version)


def seal_compact(
    shape: Shape, state: SketchState, names: int, fields: dict[str, int], body: bytes
) -> bytes:
    """Return the bytes of a compact sketch file, given what `_rounded_counters.pack` made."""
    header = _header(shape, state, 3) | {"names": names, "compact": fields}
    return SKETCH_FILE.seal(dict(sorted(header.items())), [body], 3)


def unseal(data: bytes, source: str) -> tuple[int, dict[str, Any], Sections]:
    """Check a file of any kind, and return its version, header and body."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputTypeError(f"from_bytes takes bytes, not {type(data).__name__}")
    return SKETCH_FILE.unseal(bytes(data), source)


def class_name(header: dict[str, Any]) -> str:
    """Return the name of the public class that opens a file."""
    return _CLASSES.get(str(header.get("kind")), "Sketch")


def require_class(header: dict[str, Any], name: str, source: str) -> None:
    """Refuse a file that another class opens."""
    if (found := class_name(header)) != name:
        advice = "" if found == "Sketch" else " The command that reads it is sparsense quantile."
        raise InputError(f"{source} holds a sketch of type {found}, not {name}.{advice}")


def decode(data: bytes, source: str, expect: Shape | None = None) -> tuple[Shape, SketchState]:
    """Read a sketch file. ``source`` is what errors call it.

    A shape other than ``expect``, if that is given, is refused before anything is allocated.
    """
    return read_unsealed(*unseal(data, source), source, expect)


def read_unsealed(
    version: int,
    header: dict[str, Any],
    sections: Sections,
    source: str,
    expect: Shape | None = None,
) -> tuple[Shape, SketchState]:
    """Do the rest of `decode`, for a caller that has looked at the header first."""
    with blaming(source):
        for name, kind in _HEADER_TYPES.items():
            _check_field(header, name, kind)
        layout = _read_layout(header["kind"], header["geometry"])
        shape = Shape(layout, header["keys"], header["bounded"])
        shape.check()
        require(expect in (None, shape), "its design is not the expected one")
        require(header["names"] <= shape.capacity, "it holds too many names")
        if version == 3:
            state = _read_rounded(layout, header, sections)
        else:
            state = _read_lossless(layout, header, sections)
        sections.finish()
        state.rounding, state.noise = float(header["rounding"]), float(header["noise"])
        state.mass, state.updates = float(header["mass"]), header["updates"]
        if version == 1:
            _complete_version_1(state)
        else:
            _read_units(state, header)
            state.provenance = Provenance.from_header(header)
        return shape, state


def _header(shape: Shape, state: SketchState, version: int) -> dict[str, Any]:
    """Return the fields that do not depend on how the counters are stored."""
    header = {
        "kind": shape.layout.kind,
        "geometry": dict(sorted(shape.layout.geometry().items())),
        "keys": shape.key_type,
        "bounded": shape.bounded,
        "rounding": float(state.rounding),
        "noise": float(state.noise),
        "mass": float(state.mass),
        "updates": state.updates,
    }
    if version >= 2:
        header["places"] = state.places
        header["grain"] = state.grain if state.grain <= LARGEST_TOTAL else None
        header |= state.provenance.to_header()
    if version >= 3:
        header["quantization"] = float(state.quantization)
    return header


def _planes(values: Array, count: int) -> list[bytes]:
    """Compress byte 0 of every value, then byte 1 and so on: high bytes are nearly constant."""
    return [section(values.view(np.uint8)[byte::8].copy()) for byte in range(count)]


def _whole_planes(counters: Floats) -> list[bytes]:
    """Compress whole counters: first their parity, which is the same throughout a bucket.

    That frees the lowest bit for the sign, so the high bytes of small negative counters are 0 too.
    """
    values = counters.astype("<i8")
    parity = section(values.view(np.uint8)[::8] & 1)
    negative = values < 0
    values &= -2
    np.invert(values, out=values, where=negative)
    return [parity, *_planes(values, (int(values.max()).bit_length() + 7) // 8)]


def _check_field(header: dict[str, Any], name: str, kind: type) -> None:
    value: Any = header.get(name)
    valid = type(value) is kind or (kind is float and type(value) is int)
    require(valid, f"its header lacks a valid {name!r}")
    if kind in (int, float):
        require(0 <= value <= LARGEST_TOTAL, f"its {name!r} is impossible")


def _read_units(state: SketchState, header: dict[str, Any]) -> None:
    _check_field(header, "places", int)
    require(header["places"] <= MOST_PLACES, "it has too many decimal places")
    state.places = header["places"]
    if header.get("grain", "") is not None:
        _check_field(header, "grain", float)
        state.grain = float(header["grain"])


def _complete_version_1(state: SketchState) -> None:
    """Fill in what version 1 left out: the weights' own rounding, and whether they were floats."""
    if state.rounding or not state.whole or state.mass >= EXACT_BELOW:
        state.rounding = min(state.rounding + ROUNDOFF * state.mass, LARGEST_TOTAL)
    state.grain = 1.0 if state.whole else math.inf
    state.provenance = Provenance(released=True)


def _read_layout(kind: str, geometry: dict[str, Any]) -> Layout:
    """Rebuild a stored layout. Its kind becomes known when its module is imported."""
    if kind in _QUANTILE_LAYOUTS:
        importlib.import_module(f"{__package__}.{_QUANTILE_LAYOUTS[kind]}")
    elif kind not in Layout.kinds:
        importlib.import_module("sparsense.schemes.catalogue")
    return Layout.from_geometry(kind, geometry)


def _read_lossless(layout: Layout, header: dict[str, Any], sections: Sections) -> SketchState:
    _check_field(header, "whole", bool)
    _check_field(header, "planes", int)
    counters = _read_counters(sections, layout.size, header["whole"], header["planes"])
    state = SketchState.over(counters)
    state.names = _read_names(sections, header["names"]) if header["names"] else NO_NAMES
    return state


def _read_rounded(layout: Layout, header: dict[str, Any], sections: Sections) -> SketchState:
    """Read a compact file, or a lossless file of a sketch that has compact ones in its sum."""
    if not isinstance(layout, PeelingDesign):
        raise InputError("only the default scheme has rounded counters")
    _check_field(header, "quantization", float)
    require(header["quantization"] > 0, "its 'quantization' is impossible")
    if "compact" in header:
        from sparsense.sketches._rounded_counters import unpack

        counters, candidates, names = unpack(layout, header["compact"], header["names"], sections)
        state = SketchState.over(counters)
        state.names = names
    else:
        state = _read_lossless(layout, header, sections)
        _check_field(header, "candidates", int)
        require(header["candidates"] <= most_candidates(layout.size), "it holds too many keys")
        candidates = _read(sections, 8 * header["candidates"]).view("<u8").astype(np.uint64)
    require(int(candidates.max(initial=0)) < layout.n, "a stored key is out of range")
    state.quantization, state.candidates = float(header["quantization"]), candidates
    return state


def _read(sections: Sections, size: int) -> Bytes:
    return np.frombuffer(sections.read(size), np.uint8)


def _read_counters(sections: Sections, size: int, whole: bool, planes: int) -> Floats:
    require(1 <= planes <= 8 if whole else planes == 8, "its number of planes is impossible")
    parity = _read(sections, size) if whole else None
    values = np.zeros(size, "<i8")
    for byte in range(planes - 1 if whole else planes):
        values.view(np.uint8)[byte::8] = _read(sections, size)
    if parity is None:
        return values.view("<f8").astype(np.float64, copy=False)
    negative = (values.view(np.uint8)[::8] & 1).view(np.bool_)
    np.invert(values, out=values, where=negative)
    values |= parity & 1
    counters = values.view(np.float64)
    for start in range(0, size, 1 << 20):  # In place, so a large sketch is in memory only once.
        counters[start : start + (1 << 20)] = values[start : start + (1 << 20)]
    return counters


def _read_names(sections: Sections, count: int) -> Names:
    lengths = _read(sections, 4 * count).view("<u4")
    total = int(lengths.sum(dtype=np.uint64))
    require(total <= min(count * KEY_BYTES, _NAME_BYTES), "its names are too long")
    weights = _read(sections, 8 * count).view("<f8")
    return checked_names(lengths, weights, _read(sections, total))


def checked_names(lengths: Array, weights: Array, data: Bytes) -> Names:
    """Rebuild a table of names from stored parts, which may be damaged."""
    require(int(lengths.sum(dtype=np.uint64)) == len(data), "its names have the wrong length")
    require(bool((lengths <= KEY_BYTES).all()), "a name is too long")
    require(bool(((weights >= 0) & (weights <= LARGEST_TOTAL)).all()), "a name's weight is wrong")
    texts = Texts.from_lengths(lengths, data)
    try:
        texts.to_list()
    except ValueError:
        raise InputError("a name is not UTF-8") from None
    words = text_words(texts)
    ordered = (words >= HASHED).all() and (words[1:] > words[:-1]).all()
    require(bool(ordered), "its names are out of order")
    return Names(words, weights.astype(np.float64), texts)
