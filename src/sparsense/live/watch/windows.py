"""What the sites read between two cuts, and how that differs from the window before.

Sketches are linear, so a site's part of a window is its report at the end minus that at the start.
Its budget therefore counts twice in a window's bound, and four times in that of a change. Every
part goes either into the window's totals or into its late rows, so together they add up to the sum.
"""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sparsense.distributed.coordinator import list_sites, with_names
from sparsense.distributed.managed import ManagedCoordinator
from sparsense.live.watch.cuts import Cut, SiteAtCut
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.linear import record, sketch_over
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.state import SketchState
from sparsense.values.provenance import NO_PROVENANCE, Provenance

# A restart can stretch a window to several lengths. Up to this many, its whole excess over the
# earlier rate is the change, so that a surge keeps its size. Beyond, slow trends would add up to
# false alerts, so only its average for one length is compared.
MOST_LENGTHS_IN_FULL = 4
_LATE_ROWS = Provenance(doubts=("these rows came late",))
_ROW_COUNTS = [name for name, value in NO_PROVENANCE._asdict().items() if type(value) is int]


class Marked(NamedTuple):
    """A site that a window does not hold in full, and how many of its rows were set apart."""

    name: str
    why: str
    rows: int


class Sum(NamedTuple):
    """The totals of a number of ``sites``. Each counter is within ``bound`` of the truth."""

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


class WindowState(NamedTuple):
    """All that the next window depends on, and so what a checkpoint keeps.

    Attributes
    ----------
    cut
        The cut at which the open window began.
    whole
        False if ``watch`` began in the middle of the open window, whose rows are then all late.
    on_time
        The parts of the sites that were on time in the window before.
    shown
        That window, if it was a whole one.
    """

    length: float
    cut: Cut
    whole: bool
    on_time: dict[str, SketchState]
    shown: Window | None

    @classmethod
    def first(cls, length: float, wall: float) -> "WindowState":
        """Return the state of a watcher that starts at the time ``wall`` and knows no site."""
        return cls(length, Cut(wall // length * length, 0, {}), False, {}, None)


class Windows:
    """Turns each cut into the window that it ends."""

    def __init__(self, coordinator: ManagedCoordinator, state: WindowState) -> None:
        self._coordinator, self.state = coordinator, state

    def close(self, cut: Cut, names: list[Names]) -> Window:
        """Return the window that a cut ends, and begin the next."""
        length, last, whole = self.state.length, self.state.cut, self.state.whole
        counted, late, on_time, marked = self._sort_parts(
            last, cut if whole else cut._replace(lengths=0)
        )
        names = [*names, *(site.report.names for site in last.sites.values() if site.report)]
        absent = [site.name for site in marked]
        notes = _notes(absent, last, cut)
        if cut.lengths > 1:
            guess = f"watch was restarted, so this window is {cut.lengths:,} times as long"
            notes = notes._replace(guesses=(guess,))
        totals = self._sum(self._add(counted), len(counted), notes, names)
        change = self._change(on_time, cut, absent, names)
        late_rows = self._sketch(self._add(late), _LATE_ROWS) if late else None
        start = last.time if last.time < cut.time else cut.time - length
        window = Window(start, cut.time, totals, change, marked, late_rows, names)
        self.state = WindowState(length, cut, True, on_time, window if whole else None)
        return window

    def rows_before_open_window(self) -> Sketch:
        """Return all that the sites had reported when the open window began, as late rows."""
        reports = (site.report for site in self.state.cut.sites.values() if site.report)
        return self._sketch(self._add(reports), _LATE_ROWS)

    def _sort_parts(
        self, last: Cut, cut: Cut
    ) -> tuple[list[SketchState], list[SketchState], dict[str, SketchState], list[Marked]]:
        """Return the parts that count, those that are late, those on time, and the marked sites."""
        counted, late, on_time, marked = [], [], {}, []
        for name, end in sorted(cut.sites.items()):
            start = last.sites.get(name)
            same_run = start is not None and start.run == end.run
            if start and same_run and start.why_late == end.why_late == "stopped":
                continue
            part = self._growth(start.report if start else None, end.report)
            if cut.lengths and start and same_run and not start.why_late:
                counted.append(part)
                if end.why_late:
                    marked.append(Marked(name, end.why_late, 0))
                else:
                    on_time[name] = part
            else:
                late.append(part)
                marked.append(Marked(name, _why_set_apart(start, end, part.updates), part.updates))
        # A retired site has left the sum, so its rows are taken back out of the history too.
        late += [
            self._growth(last.sites[name].report, None) for name in last.sites.keys() - cut.sites
        ]
        late = [part for part in late if part.updates or part.counters.any()]
        return counted, late, on_time, marked

    def _change(
        self, on_time: dict[str, SketchState], cut: Cut, absent: list[str], names: list[Names]
    ) -> Sum | None:
        before, last = self.state.on_time, self.state.cut
        if not (both := sorted(on_time.keys() & before.keys())):
            return None
        change = self._add(on_time[name] for name in both)
        baseline = self._add(before[name] for name in both)
        notes = _notes(sorted({*on_time, *before, *absent} - {*both}), last, cut)
        if (cut.lengths, last.lengths) != (1, 1):
            lengths = cut.lengths if cut.lengths <= MOST_LENGTHS_IN_FULL else 1
            for state, own_lengths in ((change, cut.lengths), (baseline, last.lengths)):
                if own_lengths != lengths:
                    state.scale(lengths / own_lengths)
            scaled = "watch was restarted, so windows of unequal length are scaled to compare them"
            notes = notes._replace(guesses=(scaled,))
        change.absorb(baseline, 0, subtract=True)
        return self._sum(change, len(both), notes, names)

    def _growth(self, earlier: SketchState | None, later: SketchState | None) -> SketchState:
        """Return what a site has added between two of its reports."""
        part = self._add([later] if later else [])
        if earlier:
            provenance = _since(part.provenance, earlier.provenance)
            updates = part.updates - earlier.updates
            mass = abs(part.mass / part.unit - earlier.mass / earlier.unit)
            part.absorb(dataclasses.replace(earlier, names=NO_NAMES), 0, subtract=True)
            part.updates, part.mass, part.provenance = max(updates, 0), mass * part.unit, provenance
        return part

    def _add(self, parts: Iterable[SketchState]) -> SketchState:
        total = SketchState(np.zeros(self._coordinator.shape.layout.size))
        for part in parts:
            total.absorb(dataclasses.replace(part, names=NO_NAMES), 0)
        return total

    def _sketch(self, state: SketchState, notes: Provenance) -> Sketch:
        sketch = sketch_over(self._coordinator.template, state)
        record(sketch, notes)
        return sketch

    def _sum(self, state: SketchState, sites: int, notes: Provenance, names: list[Names]) -> Sum:
        return sum_of(self._sketch(state, notes), state, sites, names)


def sum_of(sketch: Sketch, state: SketchState, sites: int, names: list[Names]) -> Sum:
    """Decode the totals of some sites. ``state`` is the sketch's own."""
    recovery = with_names(sketch.recover(), names)
    if state.provenance.doubts and not sites:  # Every site was away, so any key may be missing.
        recovery = dataclasses.replace(recovery, floor=math.inf)
    return Sum(sketch, recovery, state.noise / state.unit, sites)


def _notes(absent: list[str], start: Cut, end: Cut) -> Provenance:
    """Return the reasons why a window may lack rows."""
    doubts = []
    if absent:
        doubts.append(f"{list_sites(absent)} {'were' if len(absent) > 1 else 'was'} away or late")
    sites = [*start.sites.items(), *end.sites.items()]
    if names := {name for name, site in sites if site.has_log_problem and not site.why_late}:
        doubts.append(f"a log was gone or unreadable at {list_sites(sorted(names))}")
    return Provenance(doubts=tuple(doubts))


def _why_set_apart(start: SiteAtCut | None, end: SiteAtCut, rows: int) -> str:
    if start is None:
        return "new"
    return "catching up" if rows or not end.why_late else end.why_late


def _since(later: Provenance, earlier: Provenance) -> Provenance:
    """Return what a site has left out between two reports."""
    counts: dict[str, Any] = {
        name: max(getattr(later, name) - getattr(earlier, name), 0) for name in _ROW_COUNTS
    }
    doubts = tuple(doubt for doubt in later.doubts if doubt not in earlier.doubts)
    return later._replace(doubts=doubts, **counts)
