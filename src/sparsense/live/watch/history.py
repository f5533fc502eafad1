"""Keeps each window as a sketch file."""

import re
import time
from pathlib import Path

import numpy as np

from sparsense.live.watch.windows import Window
from sparsense.sketches import Sketch
from sparsense.sketches.linear import shape_of, sketch_over, state_of
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.recovery import words_in

_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z\.sps")
# Sites weigh names over all time. This puts them behind the keys that stand out in a window.
_FADED = 2.0**-40


class History:
    """A folder of windows, named by their start, with the rows that came late in ``late/``."""

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        folder.mkdir(parents=True, exist_ok=True)

    def keep(self, window: Window) -> None:
        """Write a window, and delete the oldest ones past the limit. Other files are left alone."""
        name = time.strftime("%Y-%m-%dT%H%M%SZ.sps", time.gmtime(window.start))
        for folder, sketch in (
            (self._folder, window.totals.sketch),
            (self._folder / "late", window.late),
        ):
            if sketch is not None:
                folder.mkdir(parents=True, exist_ok=True)
                _with_names(sketch, window).save(folder / name)
                others = (path for path in folder.iterdir() if path.name != name)
                kept = sorted(path for path in others if _NAME.fullmatch(path.name))
                for path in kept[: max(len(kept) + 1 - self._limit, 0)]:
                    path.unlink(missing_ok=True)


def _with_names(sketch: Sketch, window: Window) -> Sketch:
    """Give a sketch as many of the sites' names as it holds, first those that answers need."""
    state, capacity = state_of(sketch), shape_of(sketch).capacity
    rest, needed = NO_NAMES, NO_NAMES
    answers = [sketch.recover(), *([window.change.recovery] if window.change else [])]
    words, rows = np.unique(np.concatenate([*map(words_in, answers)]), return_index=True)
    sizes = np.abs(np.concatenate([answer.values for answer in answers]))[rows]
    for names in window.names:
        rest = rest.merge(names.scale(_FADED), capacity)
        found, texts = names.find(words)
        needed = needed.merge(Names(words[found], sizes[found], texts), 2 * capacity)
        words, sizes = np.delete(words, found), np.delete(sizes, found)
    names = needed.merge(rest, capacity)
    state.names = Names.of(names.words, names.weights, names.texts, capacity) if names else names
    return sketch_over(sketch, state)
