"""The envelope of a site's messages. docs/site-protocol.md is its specification."""

import enum
import hashlib
import json
import struct
import zlib
from typing import Any, NamedTuple

from sparsense._limits import MESSAGE_BYTES, show_bytes
from sparsense.errors import IncompatibleError, InputError, InputTypeError, LimitError
from sparsense.schemes.design import require
from sparsense.sketches import Sketch
from sparsense.sketches.sketch_file import Shape

MAGIC = b"\x89M"
VERSION = 1
NAME_BYTES = 255
# A snapshot of this many counters, with its names, fits in one message however badly it compresses.
COUNTERS = 7_000_000
# Far enough below a sketch's own limit that the sum over all sites stays within it.
LARGEST_VALUE = 1e280
LAST_RUN = (1 << 63) - 1
_START = struct.Struct("<2sBBB8sQIQQdddB")
_CHECK = struct.Struct("<I")
_SETTLED, _FINISHED = 1, 2


class Kind(enum.IntEnum):
    """What follows the header: the whole state, a change to it, or nothing."""

    SNAPSHOT = 1
    CHANGE = 2
    HEARTBEAT = 3


class NewerVersionError(InputError):
    """A message comes from a later release."""


class Header(NamedTuple):
    """Who speaks, where the message stands in that site's history, and what the site promises.

    Until its next message, the site's counters stay within ``allowance + rounding`` of those that
    its messages add up to.
    """

    kind: Kind
    name: str
    run: int
    restarts: int
    sequence: int
    updates: int
    budget: float
    rounding: float
    mass: float
    settled: bool
    finished: bool

    @property
    def allowance(self) -> float:
        """The drift that the site may keep to itself."""
        return 0.0 if self.settled else self.budget

    @property
    def place(self) -> tuple[int, int]:
        """Orders the states of one site."""
        return self.run, self.sequence


def check_name(name: Any) -> str:
    """Check a site's name."""
    if not isinstance(name, str):
        raise InputTypeError(f"a site's name must be text, not {name!r}")
    try:
        size = len(name.encode())
    except UnicodeError:
        raise InputError(f"the site name {name!r} is not valid UTF-8") from None
    require(1 <= size <= NAME_BYTES, f"a site's name takes 1 to {NAME_BYTES} bytes, not {size}")
    return name


def shape_of(sketch: Any) -> Shape:
    """Return the design of a sketch that sites can report."""
    if not isinstance(sketch, Sketch):
        raise InputTypeError(f"sites report a Sketch, not {type(sketch).__name__}")
    layout = sketch._shape.layout
    if layout.size > COUNTERS:
        raise LimitError(
            f"this sketch has {layout.size:,} counters, and one message holds at most "
            f"{COUNTERS:,}. {layout.smaller}"
        )
    return sketch._shape


def fingerprint(shape: Shape) -> bytes:
    """Return eight bytes that tell one design from another."""
    design = {
        "bounded": shape.bounded,
        "geometry": shape.layout.geometry(),
        "keys": shape.key_type,
        "kind": shape.layout.kind,
    }
    text = json.dumps(design, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).digest()[:8]


def seal(design: bytes, header: Header, body: bytes) -> bytes:
    """Return a whole message."""
    name = header.name.encode()
    flags = _SETTLED * header.settled | _FINISHED * header.finished
    start = _START.pack(
        *(MAGIC, VERSION, header.kind, flags, design),
        *(header.run, header.restarts, header.sequence, header.updates),
        *(header.budget, header.rounding, header.mass, len(name)),
    )
    content = b"".join([start, name, body])
    return content + _CHECK.pack(zlib.crc32(content))


def kind_of(message: bytes) -> Kind:
    """Return the kind of a message that `seal` made."""
    return Kind(message[len(MAGIC) + 1])


def unseal(design: bytes, message: bytes) -> tuple[Header, bytes]:
    """Check a message, and return its header and body."""
    if len(message) > MESSAGE_BYTES:
        raise LimitError(f"it is larger than {show_bytes(MESSAGE_BYTES)}")
    content, check = message[: -_CHECK.size], message[-_CHECK.size :]
    require(len(content) > len(MAGIC) and content.startswith(MAGIC), "it is not a site's message")
    require(check == _CHECK.pack(zlib.crc32(content)), "it was cut short or altered")
    if (version := content[len(MAGIC)]) > VERSION:
        raise NewerVersionError(f"it has format version {version}. Upgrade sparsense to read it.")
    require(version == VERSION and len(content) >= _START.size, "its start is impossible")
    _, _, kind, flags, theirs, *counts, budget, rounding, mass, size = _START.unpack_from(content)
    if theirs != design:
        raise IncompatibleError("its sketch has another design")
    run, restarts, sequence, updates = counts
    name, body = content[_START.size : _START.size + size], content[_START.size + size :]
    require(kind in tuple(Kind) and flags <= _SETTLED | _FINISHED, "its kind is unknown")
    require(not body if kind == Kind.HEARTBEAT else sequence > 0, "its body is misplaced")
    require(
        run <= LAST_RUN and all(0 <= value <= LARGEST_VALUE for value in (budget, rounding, mass)),
        "a number in its header is impossible",
    )
    require(len(name) == size, "its site's name is cut short")
    header = Header(
        *(Kind(kind), check_name(name.decode(errors="surrogateescape"))),
        *(run, restarts, sequence, updates, budget, rounding, mass),
        settled=bool(flags & _SETTLED),
        finished=bool(flags & _FINISHED),
    )
    return header, body
