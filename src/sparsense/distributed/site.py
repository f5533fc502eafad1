"""A site: it counts a local stream, and decides which messages to send and when.

The method is the continuous tracking of Muthukrishnan (2006). The site keeps a replica of the
counters that its messages add up to. The *drift* is the difference between its true counters and
that replica, and a message is due only when some counter's drift passes the budget.
"""

import dataclasses
import numbers
import secrets
import threading
import time
from pathlib import Path
from typing import Any, Self

from sparsense._atomic import atomic_write
from sparsense._typing import PathLike
from sparsense.distributed import _change
from sparsense.distributed import message as _message
from sparsense.distributed._drift import Backlog, SiteNames, cheapest_change, sendable
from sparsense.distributed._events import PendingEvents
from sparsense.distributed._replica import Replica
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.message import LARGEST_VALUE, Header, Kind
from sparsense.errors import InputError, LimitError
from sparsense.sketches import Sketch, sketch_file
from sparsense.sketches.ingest.columns import key_column, weight_column
from sparsense.sketches.linear import sketch_over, state_of
from sparsense.sketches.names import NO_NAMES
from sparsense.sketches.state import CheckedUpdates, SketchState, largest
from sparsense.values.provenance import Provenance

# Well below what a message can hold, since drift can be a few times the weight that caused it.
_LARGEST_MASS = 1e250
# When single events use up the budget, the message brings the drift down to this share of it.
# A lower share makes that message larger, and lets more events pass before the next one.
_SHARE_AFTER_EVENTS = 0.5


class Site:
    """Sketches a local stream, and speaks only when its counters have drifted past a budget.

    Every method that returns bytes returns a message for `Coordinator.receive`. Carry it there any
    way you like: duplicates and reordering do no harm, and a loss shows in `Coordinator.gaps`.
    Safe to share between threads.

    Parameters
    ----------
    name
        Unique among the sites. A new site replaces an earlier one of the same name.
    sketch
        The design, which the coordinator must share. The site starts from a copy of its contents.
    budget
        How far any counter may drift unreported, in units of weight. With 0, every change is sent.

    Notes
    -----
    A transport has three duties: carry each message that is not empty, send a `heartbeat` at the
    start and then now and again, and get a `snapshot` from each site in `Coordinator.gaps`.

    Examples
    --------
    >>> from sparsense.distributed import Coordinator
    >>> site, hub = Site("paris", Sketch(20), budget=100), Coordinator(Sketch(20))
    >>> hub.receive(site.update([7, 8], [500, 20]))
    True
    >>> site.update(8, 20)
    b''
    >>> hub.receive(site.flush())
    True
    >>> hub.recover().to_dict()
    {7: 500.0, 8: 40.0}
    """

    def __init__(self, name: str, sketch: Sketch, budget: float) -> None:
        self._name = _message.check_name(name)
        self._shape = _message.checked_shape(sketch)
        # The budget is in the weights' units. Everything else is in the counters' units.
        self._budget = _check_budget(budget)
        self._template = sketch.empty_like()
        self._design = _message.fingerprint(self._shape)
        self._state = state = state_of(sketch)
        # Counters measured elsewhere come with no mass, but the coordinator uses it as a bound.
        state.mass = max(state.mass, largest(state.counters))
        _check_mass(state.mass + state.noise + state.rounding)
        self._lock = threading.Lock()
        self._backlog, self._names = Backlog(sketch.k), SiteNames(self._shape.capacity)
        self._events = PendingEvents(sketch)
        self._position: Any = None
        self._restarts = 0
        self._start_run(after=0)

    @property
    def name(self) -> str:
        """The site's name."""
        return self._name

    @property
    def budget(self) -> float:
        """How far any counter may drift unreported."""
        return self._budget

    @property
    def sketch(self) -> Sketch:
        """A copy of the sketch of all this site's updates, reported or not."""
        with self._lock:
            return sketch_over(self._template, self._complete_state().copy())

    @property
    def position(self) -> Any:
        """The position in the checkpoint that this site was loaded from, or None."""
        return self._position

    def __repr__(self) -> str:
        return f"Site({self.name!r}, {self._template!r}, budget={self.budget:g})"

    def update(self, keys: Any, weights: Any = 1) -> bytes:
        """Add weights to keys, as `Sketch.update` does, and return the message that is due.

        It is empty while no counter has drifted past the budget. A site that began with contents,
        as after `load`, first sends a snapshot, since it cannot know what the coordinator holds.
        One event a call is quick while the weights are small beside the budget.
        """
        with self._lock:
            if self._events.hold(keys, weights):
                return b""
            is_single_event = self._events.hold(keys, weights, force=True)
            self._add_events()
            if is_single_event:
                return self._message_due(_SHARE_AFTER_EVENTS * self._budget)
            self._add(keys, weights)
            return self._message_due(self._budget)

    def flush(self, *, final: bool = False) -> bytes:
        """Return a message with all the drift.

        The site may drift again without a message, so the coordinator goes on counting its budget.
        ``final`` promises otherwise, which lets the coordinator's answer be ``exact``. Should more
        updates come all the same, the first sends a message that withdraws the promise.
        """
        with self._lock:
            self._add_events()
            if self._sent is None or self._state.rounding or self._sent.state.rounding:
                return self._snapshot(settled=final)  # Sums of fractions would not match exactly.
            return self._change(0.0, settled=final)

    def snapshot(self) -> bytes:
        """Return a message with the whole state. It repairs any gap, and is also a flush."""
        with self._lock:
            return self._snapshot(settled=self._settled)

    def heartbeat(self) -> bytes:
        """Return a short message that changes nothing, and reveals any loss before it.

        Send one at the start, so that the coordinator counts this site's budget, and then now and
        again: nothing else shows that a quiet site's last message went missing.
        """
        with self._lock:
            self._add_events()
            return _message.seal(self._design, self._header(Kind.HEARTBEAT))

    def save(self, path: PathLike, *, position: Any = None) -> None:
        """Write a checkpoint. If writing fails, an earlier file at ``path`` stays as it was.

        Parameters
        ----------
        path
            The file to write.
        position
            Any JSON value that says how far the input has been read, such as an offset. Resume
            from `position` after `load`, and every update counts exactly once.
        """
        with self._lock:
            data = self._checkpoint(position).encode()
        with atomic_write(path) as file:
            file.write(data)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Restart from a checkpoint. The first message replaces all that the site sent before."""
        return cls._from_checkpoint(Checkpoint.read(Path(path)))

    @classmethod
    def _from_checkpoint(cls, saved: Checkpoint) -> Self:
        site = cls.__new__(cls)  # A user's subclass may take other arguments.
        Site.__init__(site, saved.name, saved.sketch, saved.budget)
        site._position = saved.position
        site._restarts = min(saved.restarts + 1, _message.MOST_RESTARTS)
        site._start_run(after=saved.run)
        return site

    # The methods below expect the caller to hold the lock.

    def _checkpoint(self, position: Any) -> Checkpoint:
        """Return a checkpoint that shares the counters, so encode it before the next update."""
        sketch = sketch_over(self._template, self._complete_state())
        return Checkpoint(self._name, self._budget, self._run, self._restarts, position, sketch)

    def _start_run(self, after: int) -> None:
        """Begin a run with a higher number than ``after``. Its first message needs no other."""
        now = time.time_ns()
        # Random, so that two starts from one checkpoint differ even if the clock went back.
        self._run = now if now > after else after + 1 + secrets.randbelow(1 << 30)
        self._run = min(self._run, _message.LAST_RUN)
        self._sequence = 0
        self._settled, self._declared_rounding = False, 0.0
        self._add_events()
        is_empty = self._state.mass == self._state.noise == 0
        # What the coordinator holds. None: that is unknown, so the next message is a snapshot.
        self._sent = Replica.empty(self._shape) if is_empty else None

    def _add(self, keys: Any, weights: Any) -> None:
        shape, state = self._shape, self._state
        column = key_column(keys, shape.key_type, self._template.n)
        batch = CheckedUpdates.of(column, weight_column(weights, len(column)), shape.capacity)
        _check_mass((state.mass + batch.mass) * 10.0 ** abs(batch.places - state.places))
        places_before = state.places
        state.add(shape.layout, batch._replace(names=NO_NAMES), shape.capacity)
        self._names.add(batch.names)
        if state.places != places_before:
            self._backlog.clear()
        self._backlog.add(batch.words, batch.at_places(state.places).weights)

    def _add_events(self) -> None:
        if events := self._events.take():
            self._add(*events)

    def _complete_state(self) -> SketchState:
        """Return the state, after adding the buffered events and names to it."""
        self._add_events()
        self._state.names = self._names.merged_into(self._state.names)
        return self._state

    def _message_due(self, target: float) -> bytes:
        """Return a message that brings the drift down to ``target``, if one is due."""
        state, sent = self._state, self._sent
        if sent is None or not _same_units(state, sent.state):
            return self._snapshot(settled=False)
        allowance = 0.0 if self._settled else self._budget * state.unit
        slack = allowance + self._declared_rounding - self._error(sent)
        if slack < 0 or _must_report(state.provenance, sent.state.provenance, allowance):
            return self._change(target, settled=False)
        if allowance:
            self._events.allow(slack / state.unit, state.peak / state.unit)
        return b""

    def _error(self, sent: Replica) -> float:
        """Bound the distance between the true sums and those that the messages give."""
        rounding = self._state.rounding + sent.state.rounding
        return largest(self._state.counters - sent.state.counters) + rounding

    def _change(self, limit: float, *, settled: bool) -> bytes:
        """Return a change that brings the drift within ``limit``, in the weights' units.

        It returns a snapshot instead whenever a change cannot express what happened.
        """
        state, before = self._complete_state(), self._sent
        if before is None or not _same_units(state, before.state):
            return self._snapshot(settled=settled)
        # Drift that rounding alone can explain is declared rather than sent.
        units = max(limit * state.unit, 2 * (state.rounding + before.state.rounding))
        drift = state.counters - before.state.counters
        change = cheapest_change(self._shape.layout, drift, self._backlog, units)
        change = change._replace(names=self._names.unsent(state.names, before.names, limit))
        if len(change.positions) > _change.MOST_COUNTERS or not before.has_room(change.names):
            return self._snapshot(settled=settled)
        provenance = None if state.provenance == before.state.provenance else state.provenance
        sent, body = before.after(change, provenance), change.encode()
        if state.grain < sent.state.grain:
            return self._snapshot(settled=settled)
        self._backlog.remove_sent(change, limit * state.unit)
        beyond_limit = self._error(sent) - limit * state.unit
        self._record_sent(sent, settled, max(state.rounding + sent.state.rounding, beyond_limit))
        header = self._header(Kind.CHANGE)._replace(provenance=provenance)
        return _message.seal(self._design, header, body)

    def _snapshot(self, *, settled: bool) -> bytes:
        state = self._complete_state()
        state = dataclasses.replace(state, names=sendable(state.names))
        body = sketch_file.encode(self._shape, state)
        self._backlog.clear()
        self._record_sent(Replica.of(self._shape, state), settled, state.rounding)
        return _message.seal(self._design, self._header(Kind.SNAPSHOT), body)

    def _record_sent(self, sent: Replica, settled: bool, rounding: float) -> None:
        # The number comes first, so that a message lost to Ctrl-C leaves a gap.
        self._sequence += 1
        self._sent, self._settled, self._declared_rounding = sent, settled, rounding

    def _header(self, kind: Kind) -> Header:
        state = self._state
        return Header(
            kind,
            self._name,
            run=self._run,
            restarts=self._restarts,
            sequence=self._sequence,
            updates=min(state.updates, (1 << 64) - 1),
            budget=self._budget,
            rounding=self._declared_rounding / (self._sent.state if self._sent else state).unit,
            mass=state.mass / state.unit,
            settled=self._settled,
        )


def _check_budget(budget: Any) -> float:
    if not (isinstance(budget, numbers.Real) and 0 <= budget <= LARGEST_VALUE):  # type: ignore[operator]
        raise InputError(f"the budget must be a finite number of at least 0, not {budget!r}")
    return float(budget)


def _check_mass(mass: float) -> None:
    if not mass <= _LARGEST_MASS:
        raise LimitError(f"a site's absolute weight would pass {_LARGEST_MASS:g}. Scale it down.")


def _same_units(state: SketchState, sent: SketchState) -> bool:
    """Only a snapshot can move the decimal point, or say that a weight was rounded."""
    return state.places == sent.places and bool(state.grain) == bool(sent.grain)


def _must_report(provenance: Provenance, reported: Provenance, allowance: float) -> bool:
    """Say whether a change in what the reading left out needs a message of its own.

    Under a budget, more rows left out for a reason that was already reported can wait.
    """
    if provenance == reported:
        return False
    return not allowance or _without_counts(provenance) != _without_counts(reported)


def _without_counts(provenance: Provenance) -> list[Any]:
    return [bool(field) if isinstance(field, int) else field for field in provenance]
