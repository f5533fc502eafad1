"""`Site` and `Coordinator` with the further operations that ``site`` and ``watch`` need.

They are subclasses so that these operations stay out of the public interface.
"""

import dataclasses
from typing import Any, Self

from sparsense.distributed import message as _message
from sparsense.distributed._account import Account
from sparsense.distributed._drift import sendable
from sparsense.distributed._replica import Replica
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.coordinator import Coordinator
from sparsense.distributed.message import NO_LOG_PROBLEMS, Header, Kind
from sparsense.distributed.site import Site
from sparsense.sketches import Sketch, sketch_file
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.values.provenance import MOST_GUESSES, NO_PROVENANCE, Provenance

_LOSS = "lines may have been lost from"


class ManagedSite(Site):
    """A site that also reports how its rows were read, and the state of its process.

    The caller sets ``finished``, ``failure``, ``behind``, ``answers`` and ``logs``, which go into
    the `Header` of each message. ``resumed_run`` is the run of the checkpoint that it started from.
    ``losses`` counts the calls of `add_loss`, and is read back from the checkpoint's position.
    """

    finished = behind = answers = False
    failure = ""
    logs = NO_LOG_PROBLEMS
    resumed_run = losses = 0

    @classmethod
    def resume(cls, saved: Checkpoint) -> Self:
        """Continue from a checkpoint."""
        site = cls._from_checkpoint(saved)
        site.resumed_run = saved.run
        if type(saved.position) is dict and type(losses := saved.position.get("losses")) is int:
            site.losses = losses
        return site

    @property
    def template(self) -> Sketch:
        """An empty sketch of the site's design."""
        return self._template

    def add_rows(self, keys: Any, weights: Any, provenance: Provenance) -> bytes:
        """Add a batch and the record of how it was read. Return the message that is due."""
        with self._lock:
            self._add_events()
            self._add(keys, weights)
            self._state.provenance = self._state.provenance.join(provenance)
            return self._message_due(self._budget)

    def add_provenance(self, provenance: Provenance) -> bytes:
        """Record what the reading left out or guessed. Return the message that is due."""
        if provenance == NO_PROVENANCE:
            return b""
        with self._lock:
            self._add_events()
            self._state.provenance = self._state.provenance.join(provenance)
            return self._message_due(self._budget)

    def add_loss(self, log: str) -> bytes:
        """Record that a log lost rows, and return the message that is due.

        One doubt stands for all losses. Its text changes with each, so that `watch` can tell in
        which window a loss happened.
        """
        self.losses += 1
        doubt = f"{_LOSS} {log}"
        if self.losses > 1:
            doubt += f" (the last of {self.losses:,} such losses)"
        with self._lock:
            provenance = self._state.provenance
            others = [other for other in provenance.doubts if not other.startswith(_LOSS)]
            self._state.provenance = provenance._replace(doubts=(doubt, *others)[:MOST_GUESSES])
            return self._message_due(self._budget)

    def report_provenance(self) -> bytes:
        """Return a message if more rows have been left out since the last one."""
        with self._lock:
            if self._sent is None or self._sent.state.provenance == self._state.provenance:
                return b""
            return self._change(self._budget, settled=False)

    def supersede(self, run: int) -> bool:
        """Start a new run if ``run`` is later than this site's own, and say whether it did."""
        with self._lock:
            if run <= self._run:
                return False
            self._start_run(after=run)
            return True

    def snapshot(self) -> bytes:
        """Return a message with the whole state. A finished site promises to drift no more."""
        with self._lock:
            return self._snapshot(settled=self._settled or self.finished)

    def will(self) -> bytes:
        """Return the MQTT Last Will, which the broker publishes if this site vanishes."""
        with self._lock:
            header = self._header(Kind.WILL)._replace(
                finished=False, failure="", logs=NO_LOG_PROBLEMS
            )
            return _message.seal(self._design, header)

    def checkpoint(self, position: Any) -> bytes:
        """Return the content of a checkpoint file."""
        with self._lock:
            return self._checkpoint(position)._replace(version=3).encode()

    def _header(self, kind: Kind) -> Header:
        header = super()._header(kind)
        return header._replace(
            finished=self.finished,
            behind=self.behind,
            answers=self.answers,
            failure=self.failure,
            logs=self.logs,
        )


class ManagedCoordinator(Coordinator):
    """A coordinator that shows each site's account. The caller keeps other threads out."""

    def __init__(self, sketch: Sketch) -> None:
        super().__init__(sketch)
        self.template, self.shape, self.design = self._template, self._shape, self._design
        self.accounts: dict[str, Account] = self._accounts

    def take(self, message: bytes, sender: str | None, *, stored: bool) -> Header | None:
        """Do as `receive` does, but return the header, and raise what is wrong with the message."""
        return self._take(message, sender, stored=stored)[0]

    def name_tables(self) -> list[Names]:
        """Return the sites' tables of key names."""
        return self._name_tables()


class Archive:
    """Turns a coordinator's accounts back into messages, from which another can be rebuilt."""

    def __init__(self, coordinator: ManagedCoordinator) -> None:
        self._coordinator = coordinator
        self._captured: list[tuple[Header, Header | None, Replica | None]] = []
        # A site that has sent nothing new need not be encoded again.
        self._snapshots: dict[Header, bytes] = {}

    def capture(self) -> None:
        """Note the present state. Only this quick step must not overlap with a new message."""
        accounts = self._coordinator.accounts.values()
        self._captured = [(one.latest, one.applied, one.replica) for one in accounts]

    def messages(self) -> list[bytes]:
        """Return a snapshot and a heartbeat for each site, as of `capture`."""
        earlier, self._snapshots, messages = self._snapshots, {}, []
        for latest, applied, replica in self._captured:
            if applied and replica:
                self._snapshots[applied] = earlier.get(applied) or self._snapshot(applied, replica)
                messages.append(self._snapshots[applied])
            messages.append(self._seal(latest._replace(kind=Kind.HEARTBEAT)))
        return messages

    def _snapshot(self, applied: Header, replica: Replica) -> bytes:
        if not applied.sequence:  # The site has counted nothing, and its heartbeat says so.
            return self._seal(applied)
        shape, state = self._coordinator.shape, replica.state
        names = sendable(NO_NAMES.merge(replica.names, shape.capacity))
        rounding = applied.rounding + state.rounding / state.unit
        body = sketch_file.encode(shape, dataclasses.replace(state, names=names))
        return self._seal(applied._replace(kind=Kind.SNAPSHOT, rounding=rounding), body)

    def _seal(self, header: Header, body: bytes = b"") -> bytes:
        return _message.seal(self._coordinator.design, header._replace(provenance=None), body)
