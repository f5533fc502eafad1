"""The folder of ``--history``, which has a sketch file for each window."""

import re
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparsense.live.watch.windows import Window
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.linear import shape_of, sketch_over, state_of
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.recovery import words_in

_FILE_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z\.sps")
# Sites rank names by their weight over all time. Scaling by this ranks them all below the keys
# that stand out in one window.
_ALL_TIME_NAME_WEIGHT = 2.0**-40


class History:
    """Files are named by their window's start. The rows that came late are in ``late/``.

    Writing a window again replaces it, so a watcher that was killed can repeat its last one.
    """

    def __init__(self, folder: Path, limit: int) -> None:
        self.folder, self._late_folder, self._limit = folder, folder / "late", limit
        folder.mkdir(parents=True, exist_ok=True)

    @property
    def is_empty(self) -> bool:
        """Whether no window has been written yet."""
        return not (_files_in(self.folder) or _files_in(self._late_folder))

    def keep(self, window: Window) -> None:
        """Write a window, and delete the oldest ones past the limit. Other files are left alone."""
        path = self.folder / _file_name(window.start)
        answers = [window.change.recovery] if window.change else []
        _with_names(window.totals.sketch, window.names, answers).save(path)
        self.keep_late(window.start, window.late, window.names)
        others = [other for other in _files_in(self.folder) if other != path]
        if expired := others[: max(len(others) + 1 - self._limit, 0)]:
            late = [one for one in _files_in(self._late_folder) if one.name <= expired[-1].name]
            for old in (*expired, *late):
                if old.name != path.name:  # It can be the oldest if the clock was set back.
                    old.unlink(missing_ok=True)

    def keep_late(self, start: float, rows: Sketch | None, names: list[Names]) -> None:
        """Write the late rows of the window that began at ``start``."""
        path = self._late_folder / _file_name(start)
        if rows is None:
            path.unlink(missing_ok=True)
        else:
            self._late_folder.mkdir(parents=True, exist_ok=True)
            _with_names(rows, names, []).save(path)


def _file_name(start: float) -> str:
    return time.strftime("%Y-%m-%dT%H%M%SZ.sps", time.gmtime(start))


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.sps") if _FILE_NAME.fullmatch(path.name))


def _with_names(sketch: Sketch, tables: list[Names], more_answers: Sequence[Recovery]) -> Sketch:
    """Give a sketch as many of the sites' names as it holds, first those that answers need."""
    state, capacity = state_of(sketch), shape_of(sketch).capacity
    rest, needed = NO_NAMES, NO_NAMES
    answers = [sketch.recover(), *more_answers]
    words, rows = np.unique(np.concatenate([*map(words_in, answers)]), return_index=True)
    sizes = np.abs(np.concatenate([answer.values for answer in answers]))[rows]
    for table in tables:
        rest = rest.merge(table.scale(_ALL_TIME_NAME_WEIGHT), capacity)
        found, texts = table.find(words)
        needed = needed.merge(Names(words[found], sizes[found], texts), 2 * capacity)
        words, sizes = np.delete(words, found), np.delete(sizes, found)
    names = needed.merge(rest, capacity)
    state.names = Names.of(names.words, names.weights, names.texts, capacity) if names else names
    return sketch_over(sketch, state)
