"""What the sites read between two cuts, and how that differs from the window before.

A site's part is its report at the end less that at the start, so its budget counts twice in a
window's bound, and four times in that of a change.
"""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sparsense.distributed.coordinator import list_sites, with_names
from sparsense.distributed.managed import ManagedCoordinator
from sparsense.live.watch.cuts import Cut, Standing
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.linear import record, sketch_over
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.state import SketchState
from sparsense.values.provenance import Provenance

_COUNTS = ("absent", "keyless", "unreadable", "shifted", "respelled")


class Marked(NamedTuple):
    """A site that a window does not hold in full, and how many of its rows were set apart."""

    name: str
    why: str
    rows: int


class Sum(NamedTuple):
    """Some sites' totals. Each counter is within ``bound`` of the truth."""

    sketch: Sketch
    recovery: Recovery
    bound: float
    sites: int


class Window(NamedTuple):
    """One window. ``change`` covers the sites that were on time in it and in the one before.

    ``late`` holds the rows that came in it but may belong to earlier ones. ``names`` has the tables
    that name the keys.
    """

    start: float
    end: float
    totals: Sum
    change: Sum | None
    marked: list[Marked]
    late: Sketch | None
    names: list[Names]


class Windows:
    """Turns each cut into the window that it ends."""

    def __init__(self, coordinator: ManagedCoordinator, length: float) -> None:
        self._coordinator, self._length = coordinator, length
        self._last: Cut | None = None
        self._steady: dict[str, SketchState] | None = None

    def close(self, cut: Cut, names: list[Names]) -> Window | None:
        """Return the window that a cut ends. The first cut only begins one."""
        last, self._last = self._last, cut
        if last is None:
            return None
        counted, late, steady, marked = [], [], {}, []
        for name, end in sorted(cut.standings.items()):
            start = last.standings.get(name)
            if start and start.trouble == end.trouble == "stopped" and start.run == end.run:
                continue
            part = self._growth(start, end)
            if not (cut.follows and start and not start.trouble and start.run == end.run):
                late += [part] * bool(part.updates or part.counters.any())
                marked.append(Marked(name, _why_late(start, end, part.updates), part.updates))
                continue
            counted.append(part)
            if end.trouble:
                marked.append(Marked(name, end.trouble, 0))
            else:
                steady[name] = part
        totals = self._sum(self._add(counted), len(counted), [site.name for site in marked], names)
        change = self._change(steady, marked, names)
        names = [*names, *(end.report.names for end in last.standings.values() if end.report)]
        set_apart = self._sketch(self._add(late), "these rows came late") if late else None
        return Window(cut.time - self._length, cut.time, totals, change, marked, set_apart, names)

    def _change(
        self, steady: dict[str, SketchState], marked: list[Marked], names: list[Names]
    ) -> Sum | None:
        before, self._steady = self._steady or {}, steady
        if not (both := sorted(steady.keys() & before.keys())):
            return None
        change = self._add(steady[name] for name in both)
        change.absorb(self._add(before[name] for name in both), 0, subtract=True)
        others = {*steady, *before, *(site.name for site in marked)} - {*both}
        return self._sum(change, len(both), sorted(others), names)

    def _growth(self, start: Standing | None, end: Standing) -> SketchState:
        part = self._add([end.report] if end.report else [])
        if start and (earlier := start.report):
            later = part.provenance
            updates, mass = part.updates - earlier.updates, part.mass / part.unit
            part.absorb(dataclasses.replace(earlier, names=NO_NAMES), 0, subtract=True)
            mass = abs(mass - earlier.mass / earlier.unit)
            part.updates, part.mass = max(updates, 0), mass * part.unit
            part.provenance = _since(later, earlier.provenance)
        return part

    def _add(self, parts: Iterable[SketchState]) -> SketchState:
        total = SketchState(np.zeros(self._coordinator.shape.layout.size))
        for part in parts:
            total.absorb(dataclasses.replace(part, names=NO_NAMES), 0)
        return total

    def _sketch(self, state: SketchState, doubt: str) -> Sketch:
        sketch = sketch_over(self._coordinator.template, state)
        record(sketch, Provenance(doubts=(doubt,) if doubt else ()))
        return sketch

    def _sum(self, state: SketchState, sites: int, absent: list[str], names: list[Names]) -> Sum:
        doubt = f"{list_sites(absent)} {'were' if len(absent) > 1 else 'was'} away or late"
        sketch = self._sketch(state, doubt * bool(absent))
        recovery = with_names(sketch.recover(), names)
        if absent and not sites:
            recovery = dataclasses.replace(recovery, floor=math.inf)
        return Sum(sketch, recovery, state.noise / state.unit, sites)


def _why_late(start: Standing | None, end: Standing, rows: int) -> str:
    if start is None:
        return "new"
    return "catching up" if rows or not end.trouble else end.trouble


def _since(later: Provenance, earlier: Provenance) -> Provenance:
    """Return what a site has left out between two reports."""
    counts: dict[str, Any] = {
        name: max(getattr(later, name) - getattr(earlier, name), 0) for name in _COUNTS
    }
    doubts = tuple(doubt for doubt in later.doubts if doubt not in earlier.doubts)
    return later._replace(doubts=doubts, **counts)
