"""Runs a site: reads rows, publishes what is due, answers requests and keeps a checkpoint."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable

from sparsense.distributed import pieces
from sparsense.distributed.managed import ManagedSite
from sparsense.distributed.message import FAILURE_CHARACTERS, LAST_RUN, Kind, kind_of, unseal
from sparsense.errors import InputError, SparsenseError
from sparsense.live.follow.base import Follower
from sparsense.live.mqtt.broker import REQUEST, WANT_HEARTBEAT, WANT_SNAPSHOT, Broker
from sparsense.live.mqtt.connection import Connection
from sparsense.live.mqtt.outbox import Publication

POLL_SECONDS = 0.1
CHECKPOINT_SECONDS = 5.0
WARNING_SECONDS = 60.0
# However many coordinators ask, snapshots are at least this far apart.
SNAPSHOT_SECONDS = 1.0
# How long a site that was told to stop waits for the broker.
PARTING_SECONDS = 10.0
# A site is behind when rows may have waited this long to be read.
BEHIND_SECONDS = 2.0


class _Timer:
    """Says yes the first time, and then at most once a period."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, -math.inf

    def due(self) -> bool:
        now = time.monotonic()
        if now - self._last < self._seconds:
            return False
        self._last = now
        return True


class Reporter:
    """Connects a site to its input and a broker.

    ``save`` writes a checkpoint. It is called only between batches, when the site and the follower
    agree on what has been read. The checkpoint may lag behind what was published, since a restarted
    site begins with a snapshot that replaces all it sent before.
    """

    def __init__(
        self,
        site: ManagedSite,
        follower: Follower,
        broker: Broker,
        *,
        heartbeat: float,
        save: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self._site, self._follower, self._save, self._warn = site, follower, save, warn
        self._topic = functools.partial(broker.topic, site.name)
        self._link = Connection(
            *(broker, [self._topic("request")], self._on_message, warn),
            peek=self._topic("change"),
            will=lambda: (self._topic("will"), site.will()),
        )
        self._heartbeats, self._snapshots = _Timer(heartbeat), _Timer(SNAPSHOT_SECONDS)
        self._checkpoints, self._warnings = _Timer(CHECKPOINT_SECONDS), _Timer(WARNING_SECONDS)
        self._owed, self._pinged = threading.Event(), threading.Event()
        self._known_run = self._greeted = self._retained_pieces = 0
        # When the last round of reading that reached the end began, and when the present one did.
        self._current_at = self._round_at = -math.inf
        site.answers = site.behind = True

    def run(self, stop: threading.Event) -> None:
        """Work until the input ends or ``stop`` is set, then flush."""
        with self._link:
            try:
                self._work(stop)
            except (SparsenseError, OSError) as error:
                stop.set()
                self._site.failure = _reason(error)
                with contextlib.suppress(SparsenseError, OSError):
                    self._part(stop)  # The batches before a bad one still count.
                raise
            self._part(stop)

    def _work(self, stop: threading.Event) -> None:
        unsaved, self._round_at = True, time.monotonic()
        while not (stop.is_set() or self._follower.ended):
            if unsaved and self._checkpoints.due():
                self._save()
                unsaved = False
            self._keep_in_touch()
            if self._read():
                unsaved = True
            elif not self._follower.ended:
                self._pinged.wait(POLL_SECONDS)
        self._follower.wind_up()
        while not self._follower.ended:
            self._read()
        self._save()

    def _read(self) -> bool:
        try:
            batch = self._follower.read()
        except (InputError, OSError):
            self._site.add_provenance(self._follower.noted())
            self._save()
            raise
        self._mind_the_time()
        noted = self._follower.noted()
        if batch is None:
            self._current_at, self._round_at = self._round_at, time.monotonic()
            self._publish(self._site.add_provenance(noted))
        else:
            self._publish(self._site.add_rows(batch.keys, batch.weights, noted))
        if self._follower.has_warnings and self._warnings.due():
            self._pass_on_warnings()
        return batch is not None

    def _mind_the_time(self) -> None:
        """Say so on falling behind or catching up, so that late rows are not taken for a surge."""
        behind = time.monotonic() - self._current_at > BEHIND_SECONDS
        if behind != self._site.behind:
            self._site.behind = behind
            self._publish(self._site.heartbeat())

    def _pass_on_warnings(self) -> None:
        for message in self._follower.warnings():
            self._warn(message)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topic("change"):
            if retained:
                self._mind_the_past(payload)
        elif not retained and len(payload) == REQUEST.size:
            wanted, run = REQUEST.unpack(payload)
            if wanted in (WANT_SNAPSHOT, WANT_HEARTBEAT) and run < LAST_RUN:
                self._known_run = max(self._known_run, run)
                (self._owed if wanted == WANT_SNAPSHOT else self._pinged).set()

    def _mind_the_past(self, message: bytes) -> None:
        """Look at the last message of this name, before this site's first one replaces it."""
        with contextlib.suppress(InputError):
            last, _ = unseal(None, message)
            if last.run < LAST_RUN:
                self._site.supersede(last.run)
            if last.updates and last.run > self._site.resumed_run:
                self._warn(
                    f"this site replaces the {last.updates:,} rows of an earlier one named "
                    f"{last.name!r}. Give each site its own name, and a --checkpoint."
                )

    def _keep_in_touch(self) -> None:
        link, site = self._link, self._site
        link.check()
        if site.supersede(self._known_run):
            self._owed.set()
            self._warn(
                f"a coordinator knew a later site named {site.name!r}, which this one now "
                "replaces. Unless this machine's clock went back, give each site its own name."
            )
        if self._greeted != link.connections:
            self._greeted, self._current_at, site.behind = link.connections, -math.inf, True
            self._snapshots = _Timer(SNAPSHOT_SECONDS)
            self._owed.set()
        if self._owed.is_set() and link.ready and self._snapshots.due():
            self._publish_all()
        elif self._pinged.is_set() or self._heartbeats.due():
            self._pinged.clear()
            self._mind_the_time()
            self._publish(site.report_provenance() or site.heartbeat())

    def _publish(self, message: bytes) -> None:
        if message and self._link.ready and self._greeted == self._link.connections:
            self._send(message)
        elif message:
            self._owed.set()

    def _send(self, message: bytes) -> Publication:
        """Queue a message, in pieces if need be, and return the last publication."""
        link = self._link
        if kind_of(message) == Kind.SNAPSHOT:
            parts = pieces.cut(message, link.limits.room(self._topic("snapshot/9999999")))
            stale, self._retained_pieces = self._retained_pieces - len(parts), len(parts)
            for index, part in enumerate(parts + [b""] * stale):
                leaf = f"snapshot/{index}" if index else "snapshot"
                publication = link.publish(self._topic(leaf), part, retain=True)
            return publication
        topic = self._topic("change")
        parts = pieces.cut(message, link.limits.room(topic))
        for part in parts:
            publication = link.publish(topic, part, retain=len(parts) == 1)
        if len(parts) > 1 and kind_of(message) == Kind.CHANGE:
            return self._send(self._site.heartbeat())  # What is retained must be whole.
        return publication

    def _publish_all(self) -> Publication:
        """Replace all that the broker retains, so that a new coordinator needs nothing else."""
        self._owed.clear()
        self._send(self._site.snapshot())
        self._send(self._site.heartbeat())
        return self._link.publish(self._topic("will"), b"", retain=True)

    def _part(self, stop: threading.Event) -> None:
        """Publish the last state until the broker has it."""
        link, deadline = self._link, math.inf
        self._pass_on_warnings()
        self._site.finished, self._site.behind = True, False
        connection, publication = 0, None
        while not (publication and publication.taken and connection == link.connections):
            link.check()
            if connection != link.connections and link.ready:
                connection, publication = link.connections, self._publish_all()
            if stop.is_set():
                deadline = min(deadline, time.monotonic() + PARTING_SECONDS)
            if time.monotonic() > deadline:
                raise InputError(
                    f"the broker at {link.broker} did not take the last report. A site with "
                    "a --checkpoint sends it when it next starts."
                )
            time.sleep(POLL_SECONDS / 5)


def _reason(error: Exception) -> str:
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return text[:FAILURE_CHARACTERS] or type(error).__name__
