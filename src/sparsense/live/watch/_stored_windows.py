"""Turns a `WindowState` into the JSON and the sketch files of a checkpoint, and back."""

import dataclasses
from typing import Any, NamedTuple

from sparsense.errors import InputError
from sparsense.live.watch.cuts import Cut, SiteAtCut
from sparsense.live.watch.windows import Marked, Sum, Window, WindowState, sum_of
from sparsense.schemes.design import require
from sparsense.sketches import Sketch, sketch_file
from sparsense.sketches.linear import shape_of, sketch_over, state_of
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.state import SketchState

# No stored time is later. It is the year 8300, which dates can still be printed for.
LAST_TIME = 2e11


class StoredWindows(NamedTuple):
    """``fields`` are JSON values, which refer to the sketch ``files`` by their index."""

    fields: Any
    files: list[bytes]

    @classmethod
    def of(cls, state: WindowState, template: Sketch) -> "StoredWindows":
        """Encode a state."""
        shape = shape_of(template)
        files: list[bytes] = []

        def store(part: SketchState | None) -> int | None:
            if part is None:
                return None
            names = NO_NAMES.merge(part.names, shape.capacity)
            files.append(sketch_file.encode(shape, dataclasses.replace(part, names=names)))
            return len(files) - 1

        def store_sum(part: Sum | None) -> list[Any] | None:
            return None if part is None else [store(state_of(part.sketch)), part.sites]

        fields: dict[str, Any] = {
            "length": state.length,
            "time": state.cut.time,
            "lengths": state.cut.lengths,
            "whole": state.whole,
            "sites": {
                name: [store(site.report), site.run, site.why_late, site.has_log_problem]
                for name, site in state.cut.sites.items()
            },
            "on_time": {name: store(part) for name, part in state.on_time.items()},
            "shown": None,
        }
        if window := state.shown:
            totals, change = store_sum(window.totals), store_sum(window.change)
            fields["shown"] = [window.start, totals, change, window.marked]
        return cls(fields, files)

    def restore(self, template: Sketch, names: list[Names]) -> WindowState:
        """Decode the state, which may be damaged. ``names`` are the sites' tables of key names."""
        try:
            return self._restore(template, names)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
            raise InputError("its windows are impossible") from None

    def _restore(self, template: Sketch, names: list[Names]) -> WindowState:
        fields = self.fields

        def load(index: int) -> SketchState:
            return sketch_file.decode(self.files[index], "a window in it", shape_of(template))[1]

        def load_sum(index: int, sites: int) -> Sum:
            state = load(index)
            return sum_of(sketch_over(template, state), state, int(sites), names)

        sites = {
            name: SiteAtCut(
                None if index is None else load(index), int(run), str(why), bool(problem)
            )
            for name, (index, run, why, problem) in fields["sites"].items()
        }
        names = [*names, *(site.report.names for site in sites.values() if site.report)]
        cut = Cut(_time(fields["time"]), int(fields["lengths"]), sites)
        on_time = {name: load(index) for name, index in fields["on_time"].items()}
        require(cut.lengths >= (1 if on_time else 0), "its windows are impossible")
        shown = None
        if fields["shown"] is not None:
            start, totals, change, marked = fields["shown"]
            marked = [Marked(str(name), str(why), int(rows)) for name, why, rows in marked]
            change = load_sum(*change) if change else None
            shown = Window(_time(start), cut.time, load_sum(*totals), change, marked, None, names)
        return WindowState(float(fields["length"]), cut, bool(fields["whole"]), on_time, shown)


def _time(value: Any) -> float:
    require(0 <= value < LAST_TIME, "a time in it is impossible")
    return float(value)
