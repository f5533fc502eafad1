"""One of the places where updates arrive."""

import copy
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
from sparsense.distributed._drift import Backlog, cheapest_change, new_names, sendable
from sparsense.distributed._replica import Replica
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.message import LARGEST_VALUE, Header, Kind
from sparsense.errors import InputError, LimitError
from sparsense.sketches import Sketch, sketch_file
from sparsense.sketches.columns import key_column, weight_column
from sparsense.sketches.tally import CheckedUpdates, largest

# Messages restate drift, which can be a few times the weight that caused it.
_LARGEST_MASS = 1e250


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
        self._shape = _message.shape_of(sketch)
        self._budget = check_budget(budget)
        self._design = _message.fingerprint(self._shape)
        self._sketch = copy.copy(sketch)
        self._tally = tally = self._sketch._tally
        # Counters measured elsewhere come with no mass, and the coordinator takes it as a bound.
        tally.mass = max(tally.mass, largest(tally.counters))
        _check_mass(tally.mass + tally.noise + tally.rounding)
        self._lock = threading.Lock()
        self._backlog = Backlog(sketch.k)
        self._position: Any = None
        self._restarts = 0
        self._finished = False
        self._start_run(after=0)

    def _start_run(self, after: int) -> None:
        """Begin a history that outranks run ``after``, and whose first message stands alone."""
        now = time.time_ns()
        # Random, so that two starts from one checkpoint differ even if the clock went back.
        self._run = now if now > after else after + 1 + secrets.randbelow(1 << 30)
        self._run = min(self._run, _message.LAST_RUN)
        self._sequence = 0
        self._settled, self._declared = False, 0.0
        blank = self._tally.mass == self._tally.noise == 0
        self._sent = Replica.empty(self._shape) if blank else None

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
            return copy.copy(self._sketch)

    @property
    def position(self) -> Any:
        """The position in the checkpoint that this site was loaded from, or None."""
        return self._position

    def __repr__(self) -> str:
        return f"Site({self._name!r}, {self._sketch!r}, budget={self._budget:g})"

    def update(self, keys: Any, weights: Any = 1) -> bytes:
        """Add weights to keys, as `Sketch.update` does, and return the message that is due.

        It is empty while no counter has drifted past the budget. A site that began with contents,
        as after `load`, first sends a snapshot, since it cannot know what the coordinator holds.
        """
        shape = self._shape
        column = key_column(keys, shape.key_type, self._sketch.n)
        batch = CheckedUpdates.of(column, weight_column(weights, len(column)), shape.capacity)
        with self._lock:
            _check_mass(self._tally.mass + batch.mass)
            self._tally.add(shape.layout, batch, shape.capacity)
            self._backlog.add(batch.words, batch.weights)
            if self._sent is None:
                return self._snapshot(settled=False)
            allowance = 0.0 if self._settled else self._budget
            if self._error(self._sent) <= allowance + self._declared:
                return b""
            return self._change(self._sent, self._budget, settled=False)

    def flush(self, *, final: bool = False) -> bytes:
        """Return a message with all the drift.

        The site may drift again without a word, so the coordinator goes on counting its budget.
        ``final`` promises otherwise, which lets the coordinator's answer be ``exact``. Should more
        updates come all the same, the first sends a message that withdraws the promise.
        """
        with self._lock:
            if self._sent is None or self._rounding(self._sent):
                return self._snapshot(settled=final)  # Sums of fractions would not match exactly.
            return self._change(self._sent, 0.0, settled=final)

    def snapshot(self) -> bytes:
        """Return a message with the whole state. It repairs any gap, and is also a flush."""
        with self._lock:
            return self._snapshot(settled=self._settled or self._finished)

    def heartbeat(self) -> bytes:
        """Return a short message that changes nothing, and reveals any loss before it.

        Send one at the start, so that the coordinator counts this site's budget, and then now and
        again: nothing else shows that a quiet site's last message went missing.
        """
        with self._lock:
            return self._seal(Kind.HEARTBEAT, b"")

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
            state = self._name, self._budget, self._run, self._restarts
            data = Checkpoint(*state, position, self._sketch).encode()
        with atomic_write(path) as file:
            file.write(data)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Restart from a checkpoint. The first message replaces all that the site sent before."""
        return cls._resume(Checkpoint.read(Path(path)))

    @classmethod
    def _resume(cls, saved: Checkpoint) -> Self:
        site = cls(saved.name, saved.sketch, budget=saved.budget)
        site._position, site._restarts = saved.position, min(saved.restarts + 1, (1 << 32) - 1)
        site._start_run(after=saved.run)
        return site

    def _outrank(self, run: int) -> bool:
        """Start a new run if a coordinator knows a later one than this, and say whether it did."""
        with self._lock:
            if behind := run > self._run:
                self._start_run(after=run)
            return behind

    def _rounding(self, sent: Replica) -> float:
        return self._tally.rounding + sent.tally.rounding

    def _error(self, sent: Replica) -> float:
        """Bound the distance between the true sums and those that the messages give."""
        return largest(self._tally.counters - sent.tally.counters) + self._rounding(sent)

    def _change(self, sent: Replica, budget: float, *, settled: bool) -> bytes:
        # Drift that rounding alone can explain is declared rather than sent.
        limit = max(budget, 2 * self._rounding(sent))
        drift = self._tally.counters - sent.tally.counters
        change = cheapest_change(self._shape.layout, drift, self._backlog, limit)
        change = change._replace(names=new_names(self._tally.names, sent.names, budget))
        if len(change.positions) > _change.COUNTERS or not sent.has_room(change.names):
            return self._snapshot(settled=settled)
        sent, body = sent.after(change), change.encode()
        self._backlog.strike(change, budget)
        self._advance(sent, settled, max(self._rounding(sent), self._error(sent) - budget))
        return self._seal(Kind.CHANGE, body)

    def _snapshot(self, *, settled: bool) -> bytes:
        tally = dataclasses.replace(self._tally, names=sendable(self._tally.names))
        body = sketch_file.encode(self._shape, tally)
        self._backlog.clear()
        self._advance(Replica.of(self._shape, tally), settled, tally.rounding)
        return self._seal(Kind.SNAPSHOT, body)

    def _advance(self, sent: Replica, settled: bool, declared: float) -> None:
        # The number comes first, so that a message lost to Ctrl-C leaves a gap.
        self._sequence += 1
        self._sent, self._settled, self._declared = sent, settled, declared

    def _seal(self, kind: Kind, body: bytes) -> bytes:
        header = Header(
            kind,
            self._name,
            run=self._run,
            restarts=self._restarts,
            sequence=self._sequence,
            updates=min(self._tally.updates, (1 << 64) - 1),
            budget=self._budget,
            rounding=self._declared,
            mass=self._tally.mass,
            settled=self._settled,
            finished=self._finished,
        )
        return _message.seal(self._design, header, body)


def check_budget(budget: Any) -> float:
    """Check a site's budget."""
    if not (isinstance(budget, numbers.Real) and 0 <= budget <= LARGEST_VALUE):  # type: ignore[operator]
        raise InputError(f"the budget must be a finite number of at least 0, not {budget!r}")
    return float(budget)


def _check_mass(mass: float) -> None:
    if not mass <= _LARGEST_MASS:
        raise LimitError(f"a site's absolute weight would pass {_LARGEST_MASS:g}. Scale it down.")
