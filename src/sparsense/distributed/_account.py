"""What a coordinator knows of one site, and how each message moves that on."""

import math

from sparsense.distributed._change import Change
from sparsense.distributed._replica import Replica
from sparsense.distributed.message import Header, Kind
from sparsense.errors import InputError
from sparsense.sketches import sketch_file
from sparsense.sketches.sketch_file import Shape
from sparsense.sketches.tally import largest

_WAITING_BYTES = 256 << 10


class Account:
    """A site's state as of the last message that could be applied, and the latest heard of.

    Changes apply only in order, so the replica is always a state that the site really reported.
    Those that come early wait, within a bound on memory.
    """

    def __init__(self, shape: Shape, first: Header) -> None:
        self.latest = first
        self.applied: Header | None = None
        self.replica: Replica | None = None
        self.rival: Header | None = None
        self._shape = shape
        self._waiting: dict[int, tuple[Header, Change]] = {}

    @property
    def has_gap(self) -> bool:
        """Whether something that the site sent is missing."""
        return not self.applied or self.applied.place < self.latest.place or bool(self.rival)

    def take(self, header: Header, body: bytes) -> bool:
        """Use a message, or return False if it is old news. An error changes nothing."""
        if header.run < self.latest.run:
            if header.kind == Kind.HEARTBEAT:
                # Perhaps no echo, but a live site whose clock went back or that shares the name.
                self.rival = header
            return False
        if header.kind != Kind.HEARTBEAT:
            if self.applied and header.place <= self.applied.place:
                return False
            if header.kind == Kind.SNAPSHOT:
                _, tally = sketch_file.decode(body, "its snapshot", self._shape)
                self.replica, self.applied = Replica.of(self._shape, tally), header
                self.rival = None
            elif not self._take_change(header, Change.decode(body, self._shape)):
                return False
        elif header.sequence == header.mass == 0 and not (
            self.applied and header.place <= self.applied.place
        ):  # A site that has taken nothing yet owes nothing.
            self.replica, self.applied = Replica.empty(self._shape), header
        if header.run > self.latest.run:
            self.rival = None
        self.latest = max(header, self.latest, key=lambda seen: (seen.place, seen.updates))
        self._catch_up()
        return True

    def _take_change(self, header: Header, change: Change) -> bool:
        if header.sequence == 1:
            self.replica, self.applied = Replica.empty(self._shape).after(change), header
        elif self.replica and self._is_next(header):
            self.replica, self.applied = self.replica.after(change), header
        elif header.run == self.latest.run and header.sequence in self._waiting:
            return False
        elif sum(held.nbytes for _, held in self._waiting.values()) < _WAITING_BYTES:
            self._waiting[header.sequence] = header, change
        return True

    def _is_next(self, header: Header) -> bool:
        return bool(self.applied and self.applied.place == (header.run, header.sequence - 1))

    def _catch_up(self) -> None:
        for sequence in sorted(self._waiting):
            header, change = self._waiting.pop(sequence)
            if self.replica and self._is_next(header):
                try:
                    self.replica, self.applied = self.replica.after(change), header
                except InputError:
                    continue  # It stays a gap, which a snapshot repairs.
            elif header.run == self.latest.run and (
                not self.applied or header.place > self.applied.place
            ):
                self._waiting[sequence] = header, change

    def drift(self) -> float:
        """Bound how far any of the site's counters is from the replica's, rounding aside.

        Across a gap the bound comes from the site's absolute weight, which no counter can outrun.
        """
        applied, latest = self.applied, self.latest
        if applied and not self.has_gap:
            return applied.allowance
        if applied and applied.run == latest.run and not self.rival:
            missed = applied.allowance + abs(latest.mass - applied.mass)
        else:
            missed = latest.mass + (largest(self.replica.tally.counters) if self.replica else 0.0)
        if self.rival:
            missed += self.rival.mass + 2 * self.rival.budget
        # Since its latest message the site may have gone from one end of its budget to the other.
        return max(missed + 2 * latest.allowance + latest.rounding, math.ulp(1.0))
