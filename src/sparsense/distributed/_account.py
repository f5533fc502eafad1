"""What a coordinator knows of one site, and how each message changes that."""

import dataclasses
import math

from sparsense.distributed._change import Change
from sparsense.distributed._replica import Replica
from sparsense.distributed.message import LARGEST_VALUE, Header, Kind
from sparsense.errors import InputError
from sparsense.sketches import sketch_file
from sparsense.sketches.names import NO_NAMES
from sparsense.sketches.sketch_file import Shape
from sparsense.sketches.state import SketchState, largest

# Changes that arrive early are kept up to this size. Past it, a snapshot has to fill the gap.
_WAITING_BYTES = 256 << 10


class Account:
    """A site's state as of the last message that could be applied, and the latest heard of.

    Changes apply only in order, so the replica is always a state that the site really reported.
    Those that come early wait, within a bound on memory.

    Attributes
    ----------
    latest, applied
        The header of the latest message heard of, and of the last that went into ``replica``.
    rival
        A live heartbeat from an earlier run, which puts the replica in doubt.
    """

    def __init__(self, shape: Shape, first: Header) -> None:
        self.latest = first
        self.applied: Header | None = None
        self.replica: Replica | None = None
        self.rival: Header | None = None
        # A snapshot has only the names that are heavy over all time, and a window needs others.
        self.earlier_names = NO_NAMES
        self._shape = shape
        self._waiting: dict[int, tuple[Header, Change]] = {}

    @property
    def has_gap(self) -> bool:
        """Whether something that the site sent is missing."""
        return not self.applied or self.applied.order < self.latest.order or bool(self.rival)

    def take(self, header: Header, body: bytes, *, stored: bool) -> bool:
        """Use a message, or return False if it is out of date. An error changes nothing."""
        if header.run < self.latest.run:
            if header.kind == Kind.HEARTBEAT and not stored:
                # A live heartbeat from an older run means that a second site has this name, or
                # that its clock was set back.
                self.rival = header
            return False
        if header.kind != Kind.HEARTBEAT:
            if self._is_applied(header):
                return False
            if header.kind == Kind.SNAPSHOT:
                _, state = sketch_file.decode(body, "its snapshot", self._shape)
                replica = Replica.of(self._shape, state)
                self.earlier_names = self.replica.names if self.replica else NO_NAMES
                self.replica, self.applied, self.rival = replica, header, None
            elif not self._take_change(header, Change.decode(body, self._shape)):
                return False
        elif header.sequence == header.mass == 0 and not self._is_applied(header):
            # A site that has counted nothing yet needs no snapshot.
            self.replica, self.applied = Replica.empty(self._shape), header
        if header.run > self.latest.run:
            self.rival = None
        self.latest = max(header, self.latest, key=lambda seen: (seen.order, seen.updates))
        self._apply_waiting()
        return True

    def _take_change(self, header: Header, change: Change) -> bool:
        if header.sequence == 1:
            self._apply(Replica.empty(self._shape), header, change)
        elif self.replica and self._is_next(header):
            self._apply(self.replica, header, change)
        elif header.run == self.latest.run and header.sequence in self._waiting:
            return False
        elif sum(_size(*held) for held in self._waiting.values()) < _WAITING_BYTES:
            self._waiting[header.sequence] = header, change
        return True

    def _apply(self, replica: Replica, header: Header, change: Change) -> None:
        self.replica, self.applied = replica.after(change, header.provenance), header

    def _is_applied(self, header: Header) -> bool:
        return bool(self.applied and header.order <= self.applied.order)

    def _is_next(self, header: Header) -> bool:
        return bool(self.applied and self.applied.order == (header.run, header.sequence - 1))

    def _apply_waiting(self) -> None:
        for sequence in sorted(self._waiting):
            header, change = self._waiting.pop(sequence)
            if self.replica and self._is_next(header):
                try:
                    self._apply(self.replica, header, change)
                except InputError:
                    continue  # It stays a gap, which a snapshot repairs.
            elif header.run == self.latest.run and not self._is_applied(header):
                self._waiting[sequence] = header, change

    def report(self, drift: float | None = None) -> SketchState | None:
        """Return what the site has reported, with a ``drift`` or else its allowance as noise.

        It shares the replica's counters, so it must not be changed.
        """
        if not (self.replica and self.applied):
            return None
        state, applied = self.replica.state, self.applied
        mass = applied.mass * state.unit
        rounding = state.rounding + applied.rounding * state.unit
        if mass >= 2.0**53 or (state.provenance.released and not state.whole):
            rounding += 2.0**-52 * mass  # Version 1 did not declare the weights' own rounding.
        drift = (applied.allowance if drift is None else drift) * state.unit
        return dataclasses.replace(
            state,
            rounding=min(rounding, LARGEST_VALUE),
            noise=min(state.noise + drift, LARGEST_VALUE),
            mass=min(mass, LARGEST_VALUE),
            updates=applied.updates,
            names=self.replica.names,
        )

    def drift(self) -> float:
        """Bound how far any of the site's counters is from the replica's, rounding aside.

        Across a gap the bound comes from the site's absolute weight, since no counter can have
        moved by more than that has grown.
        """
        applied, latest = self.applied, self.latest
        if applied and not self.has_gap:
            return applied.allowance
        if applied and applied.run == latest.run and not self.rival:
            missed = applied.allowance + abs(latest.mass - applied.mass)
        else:
            held = self.replica and self.replica.state
            missed = latest.mass + (largest(held.counters) / held.unit if held else 0.0)
        if self.rival:
            missed += self.rival.mass + 2 * self.rival.budget
        # Since its latest message the site may have gone from one end of its budget to the other.
        return max(missed + 2 * latest.allowance + latest.rounding, math.ulp(1.0))


def _size(header: Header, change: Change) -> int:
    return change.nbytes + len(repr(header.provenance))
