"""The work of a site: counting, and deciding what to say and when."""

import dataclasses
import numbers
import secrets
import threading
import time
from typing import Any, Self

from sparsense.distributed import _change
from sparsense.distributed import message as _message
from sparsense.distributed._drift import Backlog, NameBook, cheapest_change, sendable
from sparsense.distributed._events import Events
from sparsense.distributed._replica import Replica
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.message import LARGEST_VALUE, Header, Kind
from sparsense.errors import InputError, LimitError
from sparsense.sketches import Sketch, sketch_file
from sparsense.sketches.ingest.columns import key_column, weight_column
from sparsense.sketches.linear import sketch_over, state_of
from sparsense.sketches.names import NO_NAMES
from sparsense.sketches.state import CheckedUpdates, SketchState, largest
from sparsense.values.provenance import NO_PROVENANCE, Provenance

# Messages restate drift, which can be a few times the weight that caused it.
_LARGEST_MASS = 1e250


class Speaker:
    """What stands behind `Site`, whose methods have the docstrings, and behind ``sparsense site``.

    Whoever runs it may set ``finished``, ``failure``, ``behind`` and ``answers``, which go into the
    header of each message. The budget is in the weights' units, and all else in the counters'.
    """

    def __init__(self, name: str, sketch: Sketch, budget: float) -> None:
        self.name = _message.check_name(name)
        self._shape = _message.checked_shape(sketch)
        self.budget = check_budget(budget)
        self.template = sketch.empty_like()
        self.position: Any = None
        self.resumed_run = 0
        self.finished, self.failure, self.behind, self.answers = False, "", False, False
        self._design = _message.fingerprint(self._shape)
        self._state = state = state_of(sketch)
        # Counters measured elsewhere come with no mass, and the coordinator takes it as a bound.
        state.mass = max(state.mass, largest(state.counters))
        _check_mass(state.mass + state.noise + state.rounding)
        self._lock = threading.Lock()
        self._backlog, self._names = Backlog(sketch.k), NameBook(self._shape.capacity)
        self._events = Events(sketch)
        self._restarts = 0
        self._start_run(after=0)

    @classmethod
    def resume(cls, saved: Checkpoint) -> Self:
        """Carry on from a checkpoint."""
        site = cls(saved.name, saved.sketch, saved.budget)
        site.position, site._restarts = saved.position, min(saved.restarts + 1, (1 << 32) - 1)
        site.resumed_run = saved.run
        site._start_run(after=saved.run)
        return site

    def _start_run(self, after: int) -> None:
        """Begin a history that outranks run ``after``, and whose first message stands alone."""
        now = time.time_ns()
        # Random, so that two starts from one checkpoint differ even if the clock went back.
        self._run = now if now > after else after + 1 + secrets.randbelow(1 << 30)
        self._run = min(self._run, _message.LAST_RUN)
        self._sequence = 0
        self._settled, self._declared = False, 0.0
        self._add_events()
        blank = self._state.mass == self._state.noise == 0
        self._sent = Replica.empty(self._shape) if blank else None

    def outrank(self, run: int) -> bool:
        """Start a new run if a later one than this is known, and say whether it did."""
        with self._lock:
            if behind := run > self._run:
                self._start_run(after=run)
            return behind

    def update(self, keys: Any, weights: Any, provenance: Provenance = NO_PROVENANCE) -> bytes:
        """Add updates, with how they were read, and return the message that is due."""
        with self._lock:
            if provenance is NO_PROVENANCE and self._events.hold(keys, weights):
                return b""
            # Events wait only while the drift is far from the budget, so make room for them.
            share = 0.5 if self._events.hold(keys, weights, last=True) else 1.0
            self._add_events()
            if share == 1:
                self._add(keys, weights)
            return self._due(provenance, share)

    def note(self, provenance: Provenance) -> bytes:
        """Add what a reading has left out, and return the message that is due."""
        with self._lock:
            if provenance == NO_PROVENANCE:
                return b""
            self._add_events()
            return self._due(provenance, 1.0)

    def restate(self) -> bytes:
        """Return a message if the counts of rows left out have grown since the last one."""
        with self._lock:
            if self._sent is None or self._sent.state.provenance == self._state.provenance:
                return b""
            return self._change(self.budget, settled=False)

    def flush(self, *, final: bool) -> bytes:
        """Return a message with all the drift."""
        with self._lock:
            self._add_events()
            if self._sent is None or self._state.rounding or self._sent.state.rounding:
                return self._snapshot(settled=final)  # Sums of fractions would not match exactly.
            return self._change(0.0, settled=final)

    def snapshot(self) -> bytes:
        """Return a message with the whole state."""
        with self._lock:
            return self._snapshot(settled=self._settled or self.finished)

    def heartbeat(self) -> bytes:
        """Return a message that changes nothing."""
        with self._lock:
            self._add_events()
            return self._seal(self._header(Kind.HEARTBEAT))

    def will(self) -> bytes:
        """Return the message that says that this site has vanished."""
        with self._lock:
            return self._seal(self._header(Kind.WILL)._replace(finished=False, failure=""))

    def sketch(self) -> Sketch:
        """Return a copy of the sketch of all the updates."""
        with self._lock:
            return sketch_over(self.template, self._whole_state().copy())

    def checkpoint(self, position: Any) -> bytes:
        """Return the content of a checkpoint file."""
        with self._lock:
            sketch = sketch_over(self.template, self._whole_state())
            facts = self.name, self.budget, self._run, self._restarts
            return Checkpoint(*facts, position, sketch).encode()

    def _add(self, keys: Any, weights: Any) -> None:
        shape, state = self._shape, self._state
        column = key_column(keys, shape.key_type, self.template.n)
        batch = CheckedUpdates.of(column, weight_column(weights, len(column)), shape.capacity)
        _check_mass((state.mass + batch.mass) * 10.0 ** abs(batch.places - state.places))
        places = state.places
        state.add(shape.layout, batch._replace(names=NO_NAMES), shape.capacity)
        self._names.add(batch.names)
        if state.places != places:
            self._backlog.clear()
        self._backlog.add(batch.words, batch.at_places(state.places).weights)

    def _add_events(self) -> None:
        if events := self._events.take():
            self._add(*events)

    def _whole_state(self) -> SketchState:
        self._add_events()
        self._state.names = self._names.merged_into(self._state.names)
        return self._state

    def _due(self, provenance: Provenance, share: float) -> bytes:
        state, sent = self._state, self._sent
        state.provenance = state.provenance.join(provenance)
        if sent is None or not _same_units(state, sent.state):
            return self._snapshot(settled=False)
        allowance = 0.0 if self._settled else self.budget * state.unit
        slack = allowance + self._declared - self._error(sent)
        mine, told = state.provenance, sent.state.provenance
        # Under a budget, more rows left out for a known reason can wait for the next message.
        if slack < 0 or (mine != told and (not allowance or _kinds(mine) != _kinds(told))):
            return self._change(share * self.budget, settled=False)
        if allowance:
            self._events.allow(slack / state.unit, state.peak / state.unit)
        return b""

    def _error(self, sent: Replica) -> float:
        """Bound the distance between the true sums and those that the messages give."""
        rounding = self._state.rounding + sent.state.rounding
        return largest(self._state.counters - sent.state.counters) + rounding

    def _change(self, limit: float, *, settled: bool) -> bytes:
        """Bring the drift within ``limit``, which is in the weights' units."""
        state, before = self._whole_state(), self._sent
        if before is None or not _same_units(state, before.state):
            return self._snapshot(settled=settled)
        # Drift that rounding alone can explain is declared rather than sent.
        units = max(limit * state.unit, 2 * (state.rounding + before.state.rounding))
        drift = state.counters - before.state.counters
        change = cheapest_change(self._shape.layout, drift, self._backlog, units)
        change = change._replace(names=self._names.unsent(state.names, before.names, limit))
        if len(change.positions) > _change.COUNTERS or not before.has_room(change.names):
            return self._snapshot(settled=settled)
        news = None if state.provenance == before.state.provenance else state.provenance
        sent, body = before.after(change, news), change.encode()
        if state.grain < sent.state.grain:
            return self._snapshot(settled=settled)
        self._backlog.strike(change, limit * state.unit)
        beyond = self._error(sent) - limit * state.unit
        self._advance(sent, settled, max(state.rounding + sent.state.rounding, beyond))
        return self._seal(self._header(Kind.CHANGE)._replace(provenance=news), body)

    def _snapshot(self, *, settled: bool) -> bytes:
        state = self._whole_state()
        state = dataclasses.replace(state, names=sendable(state.names))
        body = sketch_file.encode(self._shape, state)
        self._backlog.clear()
        self._advance(Replica.of(self._shape, state), settled, state.rounding)
        return self._seal(self._header(Kind.SNAPSHOT), body)

    def _advance(self, sent: Replica, settled: bool, declared: float) -> None:
        # The number comes first, so that a message lost to Ctrl-C leaves a gap.
        self._sequence += 1
        self._sent, self._settled, self._declared = sent, settled, declared

    def _header(self, kind: Kind) -> Header:
        state = self._state
        return Header(
            kind,
            self.name,
            run=self._run,
            restarts=self._restarts,
            sequence=self._sequence,
            updates=min(state.updates, (1 << 64) - 1),
            budget=self.budget,
            rounding=self._declared / (self._sent.state if self._sent else state).unit,
            mass=state.mass / state.unit,
            settled=self._settled,
            finished=self.finished,
            behind=self.behind,
            answers=self.answers,
            failure=self.failure,
        )

    def _seal(self, header: Header, body: bytes = b"") -> bytes:
        return _message.seal(self._design, header, body)


def check_budget(budget: Any) -> float:
    """Check a site's budget."""
    if not (isinstance(budget, numbers.Real) and 0 <= budget <= LARGEST_VALUE):  # type: ignore[operator]
        raise InputError(f"the budget must be a finite number of at least 0, not {budget!r}")
    return float(budget)


def _check_mass(mass: float) -> None:
    if not mass <= _LARGEST_MASS:
        raise LimitError(f"a site's absolute weight would pass {_LARGEST_MASS:g}. Scale it down.")


def _same_units(state: SketchState, sent: SketchState) -> bool:
    """Only a snapshot can move the decimal point, or say that a weight was rounded."""
    return state.places == sent.places and bool(state.grain) == bool(sent.grain)


def _kinds(provenance: Provenance) -> list[Any]:
    return [bool(field) if isinstance(field, int) else field for field in provenance]
