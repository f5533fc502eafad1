"""Cutting a message into pieces that a transport allows, and putting it together again."""

import hashlib
import struct
import time
from dataclasses import dataclass, field

from sparsense._limits import MESSAGE_BYTES
from sparsense.distributed.message import MAGIC, Kind, checked_content, with_check
from sparsense.schemes.design import require

_START = struct.Struct("<2sBB8sII")
_VERSION = 2
_OVERHEAD_BYTES = _START.size + 4
# Messages that stay incomplete are forgotten, oldest first, past this much memory or time.
_HELD_BYTES = 4 * MESSAGE_BYTES
_HELD_SECONDS = 3600.0
# What Python itself needs for each piece, so that many tiny ones count too.
_BOOKKEEPING_BYTES = 200


def cut(message: bytes, room: int) -> list[bytes]:
    """Return the message itself if it fits in ``room`` bytes, and otherwise pieces that do."""
    if len(message) <= room:
        return [message]
    size, tag = room - _OVERHEAD_BYTES, _tag(message)
    starts = range(0, len(message), size)
    return [
        with_check(
            _START.pack(MAGIC, _VERSION, Kind.PIECE, tag, index, len(starts))
            + message[start : start + size]
        )
        for index, start in enumerate(starts)
    ]


def _tag(message: bytes) -> bytes:
    return hashlib.sha256(message).digest()[:8]


@dataclass
class _PartialMessage:
    began: float
    parts: dict[int, bytes] = field(default_factory=dict)
    nbytes: int = 0


class Assembler:
    """Takes pieces of any messages, in any order and with repeats."""

    def __init__(self) -> None:
        self._partials: dict[tuple[str | None, bytes, int], _PartialMessage] = {}
        self._held = 0

    def add(self, piece: bytes, sender: str | None) -> bytes | None:
        """Return the message that this piece completes, if any."""
        content = checked_content(piece)
        require(len(content) > _START.size, "it is cut short")
        _, version, _, tag, index, count = _START.unpack_from(content)
        require(version == _VERSION and index < count, "its start is impossible")
        key, now = (sender, tag, count), time.monotonic()
        partial = self._partials.setdefault(key, _PartialMessage(now))
        if index not in partial.parts:
            partial.parts[index] = content[_START.size :]
            partial.nbytes += len(content) + _BOOKKEEPING_BYTES
            self._held += len(content) + _BOOKKEEPING_BYTES
        if len(partial.parts) < count:
            self._make_room(now)
            return None
        self._held -= self._partials.pop(key).nbytes
        message = b"".join(partial.parts[at] for at in range(count))
        require(_tag(message) == tag, "its pieces do not belong together")
        return message

    def _make_room(self, now: float) -> None:
        while self._partials:
            key, oldest = next(iter(self._partials.items()))
            if self._held <= _HELD_BYTES and now - oldest.began <= _HELD_SECONDS:
                return
            self._held -= self._partials.pop(key).nbytes
