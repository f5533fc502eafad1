"""The header and checksum of a site's messages. docs/site-protocol.md is the specification."""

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
from sparsense.sketches.linear import shape_of
from sparsense.sketches.sketch_file import Shape
from sparsense.values.provenance import Provenance

MAGIC = b"\x89M"
VERSION = 3
NAME_BYTES = 255
# A snapshot of this many counters, with its names, fits in one message however badly it compresses.
MOST_COUNTERS = 7_000_000
# Far enough below a sketch's own limit that the sum over all sites stays within it.
LARGEST_VALUE = 1e280
LAST_RUN = (1 << 63) - 1
MOST_RESTARTS = (1 << 32) - 1
_START = struct.Struct("<2sBBB8sQIQQdddB")
_CHECK = struct.Struct("<I")
_LENGTH = struct.Struct("<I")
_NOTES_BYTES = 1 << 20
FAILURE_CHARACTERS = 500
_FLAGS = {"settled": 1, "finished": 2, "behind": 4, "answers": 8}


class Kind(enum.IntEnum):
    """What follows the header: the whole state, a change to it, or nothing.

    A will is what a broker sends for a site that vanished. A piece has no header.
    """

    SNAPSHOT = 1
    CHANGE = 2
    HEARTBEAT = 3
    WILL = 4
    PIECE = 5


class NewerVersionError(InputError):
    """A message comes from a later release."""


class LogProblems(NamedTuple):
    """How many of a site's logs are gone or unreadable at present, and one example in words."""

    gone: int = 0
    unreadable: int = 0
    reason: str = ""

    @classmethod
    def of(cls, *, gone: int = 0, unreadable: int = 0, reason: str) -> "LogProblems":
        """Make one whose reason fits in a message."""
        return cls(gone, unreadable, reason[:FAILURE_CHARACTERS])


NO_LOG_PROBLEMS = LogProblems()


class Header(NamedTuple):
    """Which site sent a message, where it stands in that site's history, and what it promises.

    Until its next message, the site's counters stay within ``allowance + rounding`` of those that
    its messages add up to.

    Attributes
    ----------
    run, sequence
        A run is one unbroken history of a site, and the sequence numbers its messages.
    restarts, updates, mass
        How often it resumed from a checkpoint; its rows so far; and their absolute weights' sum.
    settled
        It has no drift, and will send a message before it has any.
    finished, failure
        It has ended; and the error, if that was the cause.
    behind, answers
        It is reading old rows; it answers a request for a heartbeat.
    provenance
        In a change: how its rows were read, if that is new.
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
    finished: bool = False
    behind: bool = False
    answers: bool = False
    failure: str = ""
    provenance: Provenance | None = None
    logs: LogProblems = NO_LOG_PROBLEMS

    @property
    def allowance(self) -> float:
        """The drift that the site may keep to itself."""
        return 0.0 if self.settled else self.budget

    @property
    def order(self) -> tuple[int, int]:
        """Sorts the states of one site, from the earliest to the latest."""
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


def checked_shape(sketch: Any) -> Shape:
    """Return the design of a sketch that sites can report."""
    if not isinstance(sketch, Sketch):
        raise InputTypeError(f"sites report a Sketch, not {type(sketch).__name__}")
    shape = shape_of(sketch)
    layout = shape.layout
    if layout.size > MOST_COUNTERS:
        raise LimitError(
            f"this sketch has {layout.size:,} counters, and one message holds at most "
            f"{MOST_COUNTERS:,}. {layout.smaller}"
        )
    return shape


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


def seal(design: bytes, header: Header, body: bytes = b"") -> bytes:
    """Return a whole message, in the oldest version that can hold it."""
    name, notes = header.name.encode(), _write_notes(header)
    flags = sum(bit for flag, bit in _FLAGS.items() if getattr(header, flag))
    if header.logs != NO_LOG_PROBLEMS:
        version = 3
    elif notes or header.kind == Kind.SNAPSHOT or not _fits_version_1(header.kind, flags):
        version = 2
    else:
        version = 1
    start = _START.pack(
        *(MAGIC, version, header.kind, flags, design),
        *(header.run, header.restarts, header.sequence, header.updates),
        *(header.budget, header.rounding, header.mass, len(name)),
    )
    extension = _LENGTH.pack(len(notes)) + notes if version > 1 else b""
    return with_check(b"".join([start, name, extension, body]))


def with_check(content: bytes) -> bytes:
    """Append the checksum to a message."""
    return content + _CHECK.pack(zlib.crc32(content))


def kind_of(message: bytes) -> int:
    """Return the kind that a message claims to be, or 0."""
    return message[3] if message.startswith(MAGIC) and len(message) > 3 else 0


def checked_content(message: bytes) -> bytes:
    """Check what every version and kind shares, and return all but the checksum."""
    if len(message) > MESSAGE_BYTES:
        raise LimitError(f"it is larger than {show_bytes(MESSAGE_BYTES)}")
    content, check = message[: -_CHECK.size], message[-_CHECK.size :]
    require(len(content) > len(MAGIC) and content.startswith(MAGIC), "it is not a site's message")
    require(check == _CHECK.pack(zlib.crc32(content)), "it was cut short or altered")
    if (version := content[len(MAGIC)]) > VERSION:
        raise NewerVersionError(f"it has format version {version}. Upgrade sparsense to read it.")
    return content


def unseal(design: bytes | None, message: bytes) -> tuple[Header, bytes]:
    """Check a message, and return its header and body. With None, any design will do."""
    content = checked_content(message)
    version = content[len(MAGIC)]
    require(version > 0 and len(content) >= _START.size, "its start is impossible")
    _, _, kind, flags, its_design, *counts, budget, rounding, mass, size = _START.unpack_from(
        content
    )
    if design not in (None, its_design):
        raise IncompatibleError("its sketch has another design")
    run, restarts, sequence, updates = counts
    name, body = content[_START.size : _START.size + size], content[_START.size + size :]
    require(len(name) == size, "its site's name is cut short")
    known = Kind.SNAPSHOT <= kind <= Kind.WILL and flags <= sum(_FLAGS.values())
    require(known and (version > 1 or _fits_version_1(kind, flags)), "its kind is unknown")
    notes, body = _read_notes(body) if version > 1 else ({}, body)
    require(not body if kind >= Kind.HEARTBEAT else sequence > 0, "its body is misplaced")
    require(
        run <= LAST_RUN and all(0 <= value <= LARGEST_VALUE for value in (budget, rounding, mass)),
        "a number in its header is impossible",
    )
    notes |= {flag: bool(flags & bit) for flag, bit in _FLAGS.items()}
    name_text = check_name(name.decode(errors="surrogateescape"))
    numbers = run, restarts, sequence, updates, budget, rounding, mass
    return Header(Kind(kind), name_text, *numbers, **notes), body


def _fits_version_1(kind: int, flags: int) -> bool:
    return kind <= Kind.HEARTBEAT and flags < _FLAGS["behind"]


def _write_notes(header: Header) -> bytes:
    notes: dict[str, Any] = {"failure": header.failure} if header.failure else {}
    if header.logs != NO_LOG_PROBLEMS:
        notes["logs"] = header.logs._asdict()
    if header.provenance is not None:
        notes |= header.provenance.to_header()
    return json.dumps(notes, separators=(",", ":")).encode() if notes else b""


def _read_notes(rest: bytes) -> tuple[dict[str, Any], bytes]:
    end = _LENGTH.size + int.from_bytes(rest[: _LENGTH.size], "little")
    require(end <= min(len(rest), _NOTES_BYTES), "its notes are cut short, or too long")
    try:
        notes = json.loads(rest[_LENGTH.size : end] or b"{}")
    except (ValueError, RecursionError):
        notes = None
    require(type(notes) is dict, "its notes are not a JSON object")
    failure, provenance = notes.get("failure", ""), notes.get("provenance")
    require(type(failure) is str and len(failure) <= FAILURE_CHARACTERS, "its failure is not text")
    provenance = None if provenance is None else Provenance.from_header(notes)
    logs = _read_log_problems(notes["logs"]) if "logs" in notes else NO_LOG_PROBLEMS
    return {"failure": failure, "provenance": provenance, "logs": logs}, rest[end:]


def _read_log_problems(fields: Any) -> LogProblems:
    require(type(fields) is dict, "its note on logs is not a JSON object")
    logs = LogProblems(*map(fields.get, LogProblems._fields))
    counts_fit = all(type(n) is int and 0 <= n < 1 << 32 for n in (logs.gone, logs.unreadable))
    reason_fits = type(logs.reason) is str and len(logs.reason) <= FAILURE_CHARACTERS
    require(counts_fit and reason_fits, "its note on logs is impossible")
    return logs
