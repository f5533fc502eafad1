"""A site's main loop: reads rows, publishes what is due, answers requests and saves checkpoints."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from pathlib import PurePath

from sparsense.distributed.managed import ManagedSite
from sparsense.distributed.message import FAILURE_CHARACTERS, LAST_RUN, unseal
from sparsense.errors import InputError, SparsenseError
from sparsense.live.follow.base import Follower
from sparsense.live.follow.opening import describe
from sparsense.live.mqtt.broker import REQUEST, WANT_HEARTBEAT, WANT_SNAPSHOT, Broker
from sparsense.live.mqtt.connection import BrokerConnection
from sparsense.live.site._publisher import Publisher

# The pause when there is nothing to read. Less finds new rows sooner, and costs CPU when idle.
POLL_SECONDS = 0.1
# After a kill, the rows of up to this long are read again.
CHECKPOINT_SECONDS = 5.0
# The pause after a checkpoint is at least this many times what it took to write, so that a large
# one does not take all the time. The second is for one that the follower has asked for.
_ROUTINE_PAUSE_FACTOR, _URGENT_PAUSE_FACTOR = 20, 3
WARNING_SECONDS = 60.0
# However many coordinators ask, snapshots are at least this far apart.
SNAPSHOT_SECONDS = 1.0
# How long a site that was told to stop waits for the broker.
LAST_REPORT_SECONDS = 10.0
# A site is behind when rows may have waited this long to be read.
BEHIND_SECONDS = 2.0


class _Timer:
    """`due` is true the first time, and then at most once a period."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, -math.inf

    def due(self) -> bool:
        now = time.monotonic()
        if now - self._last < self._seconds:
            return False
        self._last = now
        return True


class _Checkpoints:
    """Decides when to call ``save``. Set ``unsaved`` whenever there is something new to save."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self.unsaved = save, True
        self._saved_at, self._cost = -math.inf, 0.0

    def save(self) -> None:
        began = time.thread_time()
        self._save()
        self._saved_at, self._cost = time.monotonic(), time.thread_time() - began
        self.unsaved = False

    def save_if_due(self, *, urgent: bool) -> bool:
        if urgent:
            pause = _URGENT_PAUSE_FACTOR * self._cost
        else:
            pause = max(CHECKPOINT_SECONDS, _ROUTINE_PAUSE_FACTOR * self._cost)
        due = (urgent or self.unsaved) and time.monotonic() - self._saved_at >= pause
        if due:
            self.save()
        return due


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
        self._site, self._follower, self._warn = site, follower, warn
        self._change_topic = broker.topic(site.name, "change")
        self._connection = BrokerConnection(
            broker,
            [broker.topic(site.name, "request")],
            self._on_message,
            warn,
            peek=self._change_topic,
            will=lambda: (broker.topic(site.name, "will"), site.will()),
        )
        self._publisher, self._checkpoints = Publisher(site, self._connection), _Checkpoints(save)
        self._heartbeats, self._snapshots = _Timer(heartbeat), _Timer(SNAPSHOT_SECONDS)
        self._warnings = _Timer(WARNING_SECONDS)
        self._snapshot_wanted, self._heartbeat_wanted = threading.Event(), threading.Event()
        self._latest_known_run = self._connections_seen = 0
        # All rows written before ``_caught_up_to`` have been read.
        self._caught_up_to = self._round_began = -math.inf
        site.answers = site.behind = True

    def run(self, stop: threading.Event) -> None:
        """Work until the input ends or ``stop`` is set, and then report in full."""
        with self._connection:
            try:
                self._work(stop)
            except (SparsenseError, OSError) as error:
                stop.set()
                self._site.failure = describe(error)[:FAILURE_CHARACTERS]
                with contextlib.suppress(SparsenseError, OSError):
                    self._send_last_report(stop)  # The batches before a bad one still count.
                raise
            self._send_last_report(stop)

    def _work(self, stop: threading.Event) -> None:
        follower = self._follower
        self._checkpoints.save()
        self._round_began = time.monotonic()
        while not (stop.is_set() or follower.ended):
            self._answer_requests()
            if not (self._read() or follower.ended):
                self._heartbeat_wanted.wait(POLL_SECONDS)
        if not follower.ended:
            follower.stop()
        while not follower.ended:
            self._read()
        self._checkpoints.save()

    def _read(self) -> bool:
        """Count the next batch, and publish what is due. Return whether there was a batch."""
        site, follower = self._site, self._follower
        try:
            batch = follower.read()
        except (InputError, OSError):
            site.add_provenance(follower.parser.take_provenance())
            self._record_losses()
            self._checkpoints.save()
            raise
        self._report_status()
        messages, provenance = self._record_losses(), follower.parser.take_provenance()
        if batch is None:
            self._caught_up_to, self._round_began = self._round_began, time.monotonic()
            messages.append(site.add_provenance(provenance))
        else:
            messages.append(site.add_rows(batch.keys, batch.weights, provenance))
            self._checkpoints.unsaved = True
        # Saving comes first: rows of a new file that no checkpoint knows could be lost unnoticed.
        if self._checkpoints.save_if_due(urgent=follower.needs_checkpoint):
            follower.needs_checkpoint = False
        for message in messages:
            self._publish(message)
        if follower.parser.has_warnings and self._warnings.due():
            self._show_warnings()
        return batch is not None

    def _record_losses(self) -> list[bytes]:
        """Tell the site of rows that were lost, and return its messages."""
        losses = self._follower.parser.take_losses()
        if losses:
            self._follower.needs_checkpoint = True
        return [self._site.add_loss(PurePath(log).name) for log in losses]

    def _report_status(self) -> None:
        """Send a heartbeat at once on falling behind or catching up, or if a log has a problem.

        Otherwise ``watch`` would take late rows for a surge, or an incomplete sum for exact.
        """
        site = self._site
        behind = time.monotonic() - self._caught_up_to > BEHIND_SECONDS
        if (behind, self._follower.problems) != (site.behind, site.logs):
            site.behind, site.logs = behind, self._follower.problems
            self._publish(site.heartbeat())

    def _show_warnings(self) -> None:
        for message in self._follower.parser.take_warnings():
            self._warn(message)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take a request, on the network's thread."""
        if topic == self._change_topic:
            if retained:
                self._check_predecessor(payload)
        elif not retained and len(payload) == REQUEST.size:
            wanted, run = REQUEST.unpack(payload)
            if wanted in (WANT_SNAPSHOT, WANT_HEARTBEAT) and run < LAST_RUN:
                self._latest_known_run = max(self._latest_known_run, run)
                (self._snapshot_wanted if wanted == WANT_SNAPSHOT else self._heartbeat_wanted).set()

    def _check_predecessor(self, message: bytes) -> None:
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

    def _answer_requests(self) -> None:
        """Send a snapshot or a heartbeat, if one was asked for or is due."""
        connection, site = self._connection, self._site
        connection.check()
        if site.supersede(self._latest_known_run):
            self._snapshot_wanted.set()
            self._warn(
                f"a coordinator knew a later site named {site.name!r}, which this one now "
                "replaces. Unless this machine's clock went back, give each site its own name."
            )
        if self._connections_seen != connection.connections:
            # The broker may have lost everything, and the rows since then come late.
            self._connections_seen = connection.connections
            self._caught_up_to, site.behind = -math.inf, True
            self._snapshots = _Timer(SNAPSHOT_SECONDS)
            self._snapshot_wanted.set()
        if self._snapshot_wanted.is_set() and connection.ready and self._snapshots.due():
            self._snapshot_wanted.clear()
            self._publisher.publish_whole_state()
        elif self._heartbeat_wanted.is_set() or self._heartbeats.due():
            self._heartbeat_wanted.clear()
            self._report_status()
            self._publish(site.report_provenance() or site.heartbeat())

    def _publish(self, message: bytes) -> None:
        """Send a message, or else plan a snapshot in its place."""
        if not message:
            return
        if self._connection.ready and self._connections_seen == self._connection.connections:
            self._publisher.publish(message)
        else:
            self._snapshot_wanted.set()

    def _send_last_report(self, stop: threading.Event) -> None:
        """Publish the final state, on each new connection until the broker has it."""
        connection, deadline = self._connection, math.inf
        self._show_warnings()
        for message in self._follower.parser.unused_flags():
            self._warn(message)
        self._site.finished, self._site.behind = True, False
        sent_on, sent = 0, None
        while not (sent and sent.taken and sent_on == connection.connections):
            connection.check()
            if sent_on != connection.connections and connection.ready:
                sent_on, sent = connection.connections, self._publisher.publish_whole_state()
            if stop.is_set():
                deadline = min(deadline, time.monotonic() + LAST_REPORT_SECONDS)
            if time.monotonic() > deadline:
                raise InputError(
                    f"the broker at {connection.broker} did not take the last report. A site with "
                    "a --checkpoint sends it when it next starts."
                )
            time.sleep(POLL_SECONDS / 5)
