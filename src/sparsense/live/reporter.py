"""Runs a site: reads rows, publishes what is due, answers requests and keeps a checkpoint."""

import math
import threading
import time
from collections.abc import Callable

from sparsense.distributed.message import LAST_RUN, Kind, kind_of
from sparsense.distributed.site import Site
from sparsense.errors import InputError
from sparsense.live._link import Link, Receipt
from sparsense.live.broker import REQUEST, REQUEST_VERSION, Broker
from sparsense.live.follow import Follower

POLL_SECONDS = 0.1
CHECKPOINT_SECONDS = 5.0
WARNING_SECONDS = 60.0
# However many coordinators ask, snapshots are at least this far apart.
SNAPSHOT_SECONDS = 1.0
# How long a site that was told to stop waits for the broker.
PARTING_SECONDS = 10.0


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
        site: Site,
        follower: Follower,
        broker: Broker,
        *,
        heartbeat: float,
        save: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self._site, self._follower, self._save, self._warn = site, follower, save, warn
        self._link = Link(broker, [broker.topic(site.name, "request")], self._on_request, warn)
        self._heartbeats, self._snapshots = _Timer(heartbeat), _Timer(SNAPSHOT_SECONDS)
        self._checkpoints, self._warnings = _Timer(CHECKPOINT_SECONDS), _Timer(WARNING_SECONDS)
        self._asked = threading.Event()
        self._known_run = 0
        self._greeted = 0

    def run(self, stop: threading.Event) -> None:
        """Work until the input ends or ``stop`` is set, then flush."""
        with self._link:
            unsaved = True
            while not (stop.is_set() or self._follower.ended):
                if unsaved and self._checkpoints.due():
                    self._save()
                    unsaved = False
                self._keep_in_touch()
                if self._read(stop):
                    unsaved = True
                elif not self._follower.ended:
                    time.sleep(POLL_SECONDS)
            self._follower.wind_up()
            while not self._follower.ended:
                self._read(stop)
            self._part(stop)

    def _read(self, stop: threading.Event) -> bool:
        try:
            batch = self._follower.read()
        except (InputError, OSError):
            stop.set()
            self._part(stop)  # The batches before the bad one still count.
            raise
        if batch is None:
            return False
        if message := self._site.update(*batch):
            self._publish(message)
        if self._follower.has_warnings and self._warnings.due():
            self._pass_on_warnings()
        return True

    def _pass_on_warnings(self) -> None:
        for message in self._follower.warnings():
            self._warn(message)

    def _on_request(self, _topic: str, payload: bytes, retained: bool) -> None:
        if not retained and len(payload) == REQUEST.size:
            version, run = REQUEST.unpack(payload)
            if version == REQUEST_VERSION and run < LAST_RUN:
                self._known_run = max(self._known_run, run)
                self._asked.set()

    def _keep_in_touch(self) -> None:
        self._link.check()
        if self._site._outrank(self._known_run):
            self._warn(
                f"a coordinator knew a later site named {self._site.name!r}, which this one now "
                "replaces. Unless this machine's clock went back, give each site its own name."
            )
        connections = self._link.connections
        if (self._asked.is_set() or self._greeted != connections) and self._snapshots.due():
            self._asked.clear()
            self._greeted = connections
            self._publish_all()
        elif self._heartbeats.due():
            self._publish(self._site.heartbeat())

    def _publish(self, message: bytes) -> Receipt | None:
        leaf = "snapshot" if kind_of(message) == Kind.SNAPSHOT else "change"
        topic = self._link.broker.topic(self._site.name, leaf)
        return self._link.publish(topic, message, retain=True)

    def _publish_all(self) -> Receipt | None:
        """Replace both retained messages, so that a new coordinator needs nothing else."""
        if not self._link.connected:
            return None
        first, second = self._publish(self._site.snapshot()), self._publish(self._site.heartbeat())
        return (lambda: first() and second()) if first and second else None

    def _part(self, stop: threading.Event) -> None:
        """Save, and publish the last state until the broker has it."""
        self._pass_on_warnings()
        self._save()
        self._site._finished = True
        deadline, connections = math.inf, self._link.connections
        receipt = self._publish_all()
        while not (receipt and receipt()):
            if stop.is_set():
                deadline = min(deadline, time.monotonic() + PARTING_SECONDS)
            if time.monotonic() > deadline:
                raise InputError(
                    f"the broker at {self._link.broker} did not take the last report. A site with "
                    "a --checkpoint sends it when it next starts."
                )
            time.sleep(POLL_SECONDS if receipt else SNAPSHOT_SECONDS)
            self._link.check()
            if not receipt or connections != self._link.connections:
                connections, receipt = self._link.connections, self._publish_all()
        self._link.check()
