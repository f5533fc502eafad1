"""The file of ``-o``, with the sum of the sites. A sum of fewer rows never replaces it silently."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path

from sparsense._atomic import atomic_write
from sparsense.distributed.message import Header
from sparsense.errors import InputError
from sparsense.sketches import Sketch
from sparsense.sketches.linear import locked_state

# A site that resumes from a checkpoint needs a moment to read its last rows again.
GRACE_SECONDS = 10.0


class SumFile:
    """Compares sums by their rows.

    Fewer rows are accepted if this watcher saw them go, or if every site began afresh after the
    file was written; the old file is then copied to ``NAME.fuller``. Otherwise the broker may have
    forgotten a site, and the file is left as it is.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self._rows, self._written_ns, self._written_by_us = 0, 0, False
        self._deadline, self._warned = math.inf, False
        if path.is_file():
            with contextlib.suppress(InputError):
                self._rows, self._written_ns = _rows(Sketch.load(path)), path.stat().st_mtime_ns

    @property
    def overdue(self) -> bool:
        """Whether a smaller sum has waited long enough, and should be offered again."""
        return time.monotonic() > self._deadline

    def offer(self, sketch: Sketch, sites: list[Header], *, last: bool) -> str | None:
        """Write the sum if that is safe. Return a doubt if the file shows it to be incomplete."""
        rows, path = _rows(sketch), self._path
        if rows < self._rows and path.is_file():
            afresh = all(not site.restarts and site.run > self._written_ns for site in sites)
            self._deadline = min(self._deadline, time.monotonic() + GRACE_SECONDS)
            may_wait = not (last or self.overdue)
            fewer = f"{path} holds {self._rows:,} rows, and the sites report only {rows:,}"
            if not (self._written_by_us or afresh):
                if not (may_wait or self._warned):
                    self._warned = True
                    self._warn(
                        f"{fewer}, so it is left as it is. The broker may have forgotten a site: "
                        "run that again, or move the file away. --checkpoint prevents this."
                    )
                return fewer
            if self._written_by_us and may_wait:
                return None
            aside = path.with_name(f"{path.name}.fuller")
            with atomic_write(aside) as file:
                file.write(path.read_bytes())
            self._warn(f"{fewer}. The fuller sum is now in {aside}.")
        sketch.save(path)
        self._rows, self._written_by_us, self._deadline = rows, True, math.inf
        return None


def _rows(sketch: Sketch) -> int:
    with locked_state(sketch) as state:
        return state.updates
