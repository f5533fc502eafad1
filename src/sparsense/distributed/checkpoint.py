"""A site's checkpoint file. docs/site-protocol.md is its specification."""

import hashlib
import json
import os
import struct
from pathlib import Path
from typing import Any, NamedTuple

from sparsense._limits import SKETCH_BYTES, show_bytes
from sparsense.distributed.message import LAST_RUN
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.schemes.design import require
from sparsense.sketches import Sketch

MAGIC = b"\x89SPC\r\n\x1a\n"
VERSION = 1
_START = struct.Struct("<8sII")
_DIGEST_BYTES = 32
_HEADER_BYTES = 4 << 20


class Checkpoint(NamedTuple):
    """All that a site needs to carry on. What it had sent is not: it starts with a snapshot."""

    name: str
    budget: float
    run: int
    restarts: int
    position: Any
    sketch: Sketch

    def encode(self) -> bytes:
        """Return the content of a checkpoint file."""
        header = self._asdict()
        del header["sketch"]
        try:
            text = json.dumps(header, allow_nan=False, separators=(",", ":")).encode()
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"the position must be a JSON value: {error}") from None
        if len(text) > _HEADER_BYTES:
            raise LimitError(f"the position is larger than {show_bytes(_HEADER_BYTES)} as JSON")
        body = _START.pack(MAGIC, VERSION, len(text)) + text + self.sketch.to_bytes()
        return body + hashlib.sha256(body).digest()

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """Read a checkpoint file."""
        with path.open("rb") as file:
            data = file.read(len(MAGIC))
            if data == MAGIC:
                if os.fstat(file.fileno()).st_size > SKETCH_BYTES:
                    raise LimitError(f"{path} is larger than any checkpoint")
                data += file.read()
        return cls.decode(data, os.fspath(path))

    @classmethod
    def decode(cls, data: bytes, source: str) -> "Checkpoint":
        """Read the content of a checkpoint file. ``source`` is what errors call it."""
        if not data.startswith(MAGIC):
            raise DamagedError(f"{source} is not a site's checkpoint. Give another path.")
        body = data[:-_DIGEST_BYTES]
        if len(body) < _START.size or hashlib.sha256(body).digest() != data[-_DIGEST_BYTES:]:
            raise DamagedError(
                f"{source} is damaged: it was cut short or altered. "
                "Restore it, or remove it to count from nothing."
            )
        _, version, size = _START.unpack_from(body)
        if version > VERSION:
            raise InputError(
                f"{source} has format version {version}. Upgrade sparsense to open it."
            )
        end = _START.size + size
        try:
            require(version == VERSION and size <= _HEADER_BYTES, "its start is impossible")
            header = json.loads(body[_START.size : end])
            require(type(header) is dict, "its header is not a JSON object")
            name, budget, run, restarts, position = map(header.get, cls._fields[:-1])
            require(type(run) is int and 0 <= run <= LAST_RUN, "its run is impossible")
            require(type(restarts) is int and restarts >= 0, "its restart count is impossible")
        except (ValueError, RecursionError) as error:
            raise DamagedError(f"{source} is damaged: {error}") from None
        return cls(name, budget, run, restarts, position, Sketch._decode(body[end:], source))
