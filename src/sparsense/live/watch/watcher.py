"""Runs a coordinator on a broker: takes the sites' messages, and asks for what is missing."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path

from sparsense._atomic import atomic_write
from sparsense._container import blaming
from sparsense.distributed.coordinator import with_names
from sparsense.distributed.managed import Archive
from sparsense.distributed.message import Header
from sparsense.errors import InputError
from sparsense.live.mqtt.broker import REQUEST, WANT_HEARTBEAT, WANT_SNAPSHOT, Broker
from sparsense.live.mqtt.connection import Connection
from sparsense.live.mqtt.outbox import Publication
from sparsense.live.watch.alerts import AlertEvent, Alerts
from sparsense.live.watch.checkpoint import WatchCheckpoint
from sparsense.live.watch.cuts import Cutter
from sparsense.live.watch.fleet import ENDED, Fleet, SiteView, doubts_about
from sparsense.live.watch.history import History
from sparsense.live.watch.sum_file import SumFile
from sparsense.live.watch.view import FleetView
from sparsense.live.watch.windows import Window, Windows
from sparsense.sketches import Sketch
from sparsense.sketches.linear import record
from sparsense.values.provenance import Provenance

CHECKPOINT_SECONDS = 5.0
_TICK_SECONDS = 0.05
_PARTING_SECONDS = 5.0
# A large checkpoint is written more rarely, so as to take a twentieth of the time at most.
_REST_FACTOR = 20
_LEAVES = ("snapshot", "snapshot/+", "change", "will")


@dataclasses.dataclass(frozen=True, kw_only=True)
class WatchOptions:
    """The flags of ``watch`` that do not concern the display. Times are in seconds."""

    silent_after: float = 90.0
    expected: int = 0
    output: Path | None = None
    checkpoint: Path | None = None
    window: float | None = None
    threshold: float | None = None
    history: Path | None = None
    history_limit: int = 1000


class Watcher:
    """Call `run`; or enter ``link`` to connect, and then call `tend` often."""

    def __init__(
        self, sketch: Sketch, broker: Broker, options: WatchOptions, warn: Callable[[str], None]
    ) -> None:
        topics = [broker.topic(None, leaf) for leaf in _LEAVES]
        self.link = Connection(broker, topics, self._on_message, warn)
        self._options, self._lock = options, threading.Lock()
        self._fleet = fleet = Fleet(sketch, options.silent_after, warn)
        self._output = SumFile(options.output, warn) if options.output else None
        self._history = options.history and History(options.history, options.history_limit)
        length = options.window or math.inf
        self._cutter = Cutter(fleet, length, time.time()) if options.window else None
        self._windows = Windows(fleet.coordinator, length)
        self._window: Window | None = None
        self._alerts = Alerts(math.inf if options.threshold is None else options.threshold)
        self._events: list[AlertEvent] = []
        self._sending: tuple[int, AlertEvent, Publication] | None = None
        self._archive, self._save_at = Archive(fleet.coordinator), -math.inf
        self._saved: tuple[object, object] = None, None

    def resume(self, saved: WatchCheckpoint) -> None:
        """Take up what an earlier watcher knew."""
        path, prefix = self._options.checkpoint, self.link.broker.prefix
        if saved.prefix != prefix:
            raise InputError(
                f"{path} was made with --topic {saved.prefix!r}, not {prefix!r}. "
                "Give the same again, or another --checkpoint."
            )
        with blaming(str(path)):
            for message in saved.messages:
                self._fleet.restore(message)
        if self._options.threshold is not None:
            self._alerts.standing = {alert.word: alert for alert in saved.standing}
            self._alerts.unsent.extend(saved.unsent)

    def run(
        self, stop: threading.Event, interval: float, displays: list[Callable[[FleetView], None]]
    ) -> None:
        """Show a view each ``interval``, until told to stop or the expected sites have ended."""
        with self.link:
            seen, view, shown_at, last = None, None, -math.inf, False
            while not last:
                time.sleep(_TICK_SECONDS)
                last, news = stop.is_set(), self.tend()
                if view is None or view.window is not self._window:
                    shown_at = -math.inf
                if last or time.monotonic() - shown_at >= interval:
                    if view is None or news != seen or last:
                        seen, view = news, self.view(last=last)
                    for show in displays:
                        show(view)
                    shown_at, last = time.monotonic(), last or self._all_ended(view.sites)
            deadline = time.monotonic() + _PARTING_SECONDS
            while self._alerts.unsent and self.link.connected and time.monotonic() < deadline:
                self._send_alerts()
                time.sleep(_TICK_SECONDS)
            self._save(None, None)

    def _all_ended(self, sites: list[SiteView]) -> bool:
        return 0 < self._options.expected <= len(sites) and all(s.state in ENDED for s in sites)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        sender, leaf = self.link.broker.parts(topic)
        with self._lock:
            now = self._look_at_clock()
            if payload:
                self._fleet.receive(sender, payload, now, kept=retained)
            elif leaf == "snapshot":
                self._fleet.forget(sender)

    def _look_at_clock(self) -> float:
        now = time.monotonic()
        if self._cutter:
            self._cutter.cut_if_due(time.time(), now, connected=self.link.connected)
        return now

    def tend(self) -> object:
        """Do whatever is due. Return a value that changes when the view does."""
        link, fleet, cutter = self.link, self._fleet, self._cutter
        link.check()
        with self._lock:
            now = self._look_at_clock()
            while cutter and cutter.unasked and link.ready:
                self._ask(cutter.unasked.popleft(), WANT_HEARTBEAT)
            for site in fleet.owing(now):
                if link.ready:
                    self._ask(site, WANT_SNAPSHOT)
                    fleet.asked(site.name, now)
            cut = cutter.settled(now) if cutter else None
            names = fleet.coordinator.name_tables() if cut else []
            states, received = [fleet.state(name, now) for name in fleet.contacts], fleet.bytes
        if cut and (window := self._windows.close(cut, names)):
            self._window = window
            self._events += self._alerts.judge(window)
            if self._history:
                self._history.keep(window)
        self._send_alerts()
        alerts = self._alerts.raised, len(self._alerts.standing), len(self._alerts.unsent)
        self._save(([state in ENDED for state in states], alerts), received)
        overdue = self._output and self._output.overdue
        return received, link.connected, states, self._window and self._window.end, overdue

    def _ask(self, site: Header, wanted: int) -> None:
        topic = self.link.broker.topic(site.name, "request")
        self.link.publish(topic, REQUEST.pack(wanted, site.run), retain=False)

    def _send_alerts(self) -> None:
        """Publish the events one by one, each until the broker has it."""
        link, unsent = self.link, self._alerts.unsent
        if self._sending:
            connection, event, publication = self._sending
            if publication.taken and unsent and unsent[0] is event:
                unsent.popleft()
            if publication.taken or connection != link.connections:
                self._sending = None
        if unsent and not self._sending and link.ready:
            topic, connection = f"{link.broker.prefix}/alerts", link.connections
            publication = link.publish(
                topic, unsent[0].payload(link.limits.room(topic)), retain=False
            )
            self._sending = connection, unsent[0], publication

    def _save(self, urgent: object, routine: object) -> None:
        """Write the checkpoint: at once if ``urgent`` has changed, and soon if ``routine`` has."""
        began, path = time.monotonic(), self._options.checkpoint
        due = urgent != self._saved[0] or (routine != self._saved[1] and began >= self._save_at)
        if path is None or not due:
            return
        with self._lock:
            self._archive.capture()
        alerts = [*self._alerts.standing.values()], [*self._alerts.unsent]
        prefix, template = self.link.broker.prefix, self._fleet.coordinator.template
        with atomic_write(path) as file:
            file.write(
                WatchCheckpoint(prefix, template, self._archive.messages(), *alerts).encode()
            )
        self._saved = urgent, routine
        self._save_at = began + max(CHECKPOINT_SECONDS, _REST_FACTOR * (time.monotonic() - began))

    def view(self, *, last: bool = False) -> FleetView:
        """Return the present state, and write the sum. It is exact only if no site is in doubt."""
        fleet, coordinator, options = self._fleet, self._fleet.coordinator, self._options
        with self._lock:
            sketch, names, sites = (
                coordinator.sketch,
                coordinator.name_tables(),
                fleet.sites(time.monotonic()),
            )
            headers = [account.latest for account in coordinator.accounts.values()]
            rest = coordinator.bound, self.link.connected, fleet.bytes, dict(coordinator.dropped)
        doubts = doubts_about(sites)
        if not self.link.connected and any(site.state == "live" for site in sites):
            doubts.append("the broker is away")
        if short := len(sites) < options.expected:
            doubts.append(f"only {len(sites):,} of {options.expected:,} sites have reported")
        record(sketch, Provenance(doubts=tuple(doubts)))
        last = last or self._all_ended(sites)
        if self._output and sites and (doubt := self._output.offer(sketch, headers, last=last)):
            record(sketch, Provenance(doubts=(doubt,)))
        recovery = with_names(sketch.recover(), names)
        if short or not sites:
            recovery = dataclasses.replace(recovery, exact=False, floor=math.inf)
        events, self._events = self._events, []
        return FleetView(
            *(sketch, recovery, *rest, sites),
            window=self._window,
            first_end=self._cutter.first_end if self._cutter else None,
            threshold=options.threshold,
            alerts=sorted(self._alerts.standing.values(), key=lambda alert: -abs(alert.change)),
            events=events,
            raised=self._alerts.raised,
        )
