"""A site's checkpoint file. docs/site-protocol.md is its specification."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from sparsense._container import HEADER_BYTES, Container, Sections, blaming, section
from sparsense._limits import SKETCH_BYTES, show_bytes
from sparsense.distributed.message import LAST_RUN
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.schemes.design import require
from sparsense.sketches import Sketch
from sparsense.sketches.linear import open_sketch

_FILE = Container(
    b"\x89SPC\r\n\x1a\n",
    3,
    "site's checkpoint",
    "Restore it, or remove it to count from nothing.",
    SKETCH_BYTES,
)
_POSITION_BYTES = 1 << 30
_HEADER_FIELDS = ("name", "budget", "run", "restarts")


class Checkpoint(NamedTuple):
    """All that a site needs to continue. It starts with a snapshot, so nothing sent is kept.

    Version 2 has the position in the header. Version 3 compresses it in the body, since the
    position in a thousand logs takes megabytes.
    """

    name: str
    budget: float
    run: int
    restarts: int
    position: Any
    sketch: Sketch
    version: int = 2

    def encode(self) -> bytes:
        """Return the content of a checkpoint file."""
        header, body = (
            {name: getattr(self, name) for name in _HEADER_FIELDS},
            self.sketch.to_bytes(),
        )
        if self.version == 3:
            text = json.dumps(self.position, allow_nan=False, separators=(",", ":")).encode()
            return _FILE.seal(header | {"position_bytes": len(text)}, [section(text), body], 3)
        try:
            return _FILE.seal(header | {"position": self.position}, [body], 2)
        except LimitError:
            limit = show_bytes(HEADER_BYTES)
            raise LimitError(f"the position is larger than {limit} as JSON") from None
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"the position must be a JSON value: {error}") from None

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """Read a checkpoint file."""
        return cls.decode(_FILE.read(path), os.fspath(path))

    @classmethod
    def decode(cls, data: bytes, source: str) -> "Checkpoint":
        """Read the content of a checkpoint file. ``source`` is what errors call it."""
        if not data.startswith(_FILE.magic):
            raise DamagedError(f"{source} is not a site's checkpoint. Give another path.")
        version, header, body = _FILE.unseal(data, source)
        facts: list[Any] = [header.get(field) for field in _HEADER_FIELDS]
        name, budget, run, restarts = facts
        with blaming(source):
            position = header.get("position") if version < 3 else _read_position(header, body)
            require(type(run) is int and 0 <= run <= LAST_RUN, "its run is impossible")
            require(type(restarts) is int and restarts >= 0, "its restart count is impossible")
        sketch = open_sketch(bytes(body.rest), source, Sketch)
        return cls(name, budget, run, restarts, position, sketch, version)


def _read_position(header: dict[str, Any], body: Sections) -> Any:
    size = header.get("position_bytes")
    if type(size) is not int or not 0 < size <= _POSITION_BYTES:
        raise InputError("the size of its position is impossible")
    text = body.read(size)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("its position is not JSON") from None
