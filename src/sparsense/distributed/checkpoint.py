"""A site's checkpoint file. docs/site-protocol.md is its specification."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from sparsense._container import HEADER_BYTES, Container, blaming
from sparsense._limits import SKETCH_BYTES, show_bytes
from sparsense.distributed.message import LAST_RUN
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.schemes.design import require
from sparsense.sketches import Sketch
from sparsense.sketches.linear import open_sketch

_FILE = Container(
    b"\x89SPC\r\n\x1a\n",
    2,
    "site's checkpoint",
    "Restore it, or remove it to count from nothing.",
    SKETCH_BYTES,
)


class Checkpoint(NamedTuple):
    """All that a site needs to carry on. What it had sent is not: it starts with a snapshot."""

    name: str
    budget: float
    run: int
    restarts: int
    position: Any
    sketch: Sketch
    version: int = _FILE.version

    def encode(self) -> bytes:
        """Return the content of a checkpoint file."""
        header, body = dict(zip(self._fields[:5], self, strict=False)), self.sketch.to_bytes()
        try:
            return _FILE.seal(header, [body])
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
        facts: list[Any] = [header.get(field) for field in cls._fields[:5]]
        name, budget, run, restarts, position = facts
        with blaming(source):
            require(type(run) is int and 0 <= run <= LAST_RUN, "its run is impossible")
            require(type(restarts) is int and restarts >= 0, "its restart count is impossible")
        sketch = open_sketch(bytes(body.rest), source, Sketch)
        return cls(name, budget, run, restarts, position, sketch, version)
