"""The main loop of ``watch``: takes the sites' messages, and asks for those that are missing."""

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
from sparsense.live.mqtt.connection import BrokerConnection
from sparsense.live.mqtt.outbox import Publication
from sparsense.live.watch._window_keeper import WindowKeeper
from sparsense.live.watch.alerts import AlertEvent, Alerts
from sparsense.live.watch.checkpoint import WatchCheckpoint
from sparsense.live.watch.fleet import ENDED, Fleet, SiteView, doubts_about
from sparsense.live.watch.history import History
from sparsense.live.watch.sum_file import SumFile
from sparsense.live.watch.view import FleetView
from sparsense.sketches import Sketch
from sparsense.sketches.linear import record
from sparsense.values.provenance import Provenance

CHECKPOINT_SECONDS = 5.0
# A large checkpoint is written more rarely: the pause is this many times what it took to write.
_CHECKPOINT_PAUSE_FACTOR = 20
_TICK_SECONDS = 0.05
# How long a watcher that was told to stop waits for the broker to take its last alerts.
_LAST_ALERTS_SECONDS = 5.0
_SITE_TOPICS = ("snapshot", "snapshot/+", "change", "will")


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
    """Call `run`; or enter ``connection`` to connect, and then call `tick` often.

    ``saved`` is the checkpoint of an earlier watcher. Messages arrive on the network's thread, so
    a lock guards the fleet and the cutter.
    """

    def __init__(
        self,
        sketch: Sketch,
        broker: Broker,
        options: WatchOptions,
        warn: Callable[[str], None],
        saved: WatchCheckpoint | None = None,
    ) -> None:
        topics = [broker.topic(None, leaf) for leaf in _SITE_TOPICS]
        self.connection = BrokerConnection(broker, topics, self._on_message, warn)
        self._options, self._lock = options, threading.Lock()
        self._fleet = Fleet(sketch, options.silent_after, warn)
        self._output = SumFile(options.output, warn) if options.output else None
        self._alerts = Alerts(math.inf if options.threshold is None else options.threshold)
        self._events: list[AlertEvent] = []
        # The alert on its way to the broker, and the number of the connection that it went on.
        self._sending: tuple[int, AlertEvent, Publication] | None = None
        self._archive, self._next_save = Archive(self._fleet.coordinator), -math.inf
        self._saved_urgent: object = None
        self._saved_bytes = 0
        # Without --window, the windows of an earlier watcher are passed on as they are.
        self._stored_windows = saved.windows if saved else None
        self._windows: WindowKeeper | None = None
        if saved:
            self._resume(saved)
        if options.window:
            history = History(options.history, options.history_limit) if options.history else None
            with blaming(str(options.checkpoint)):
                self._windows = WindowKeeper(
                    self._fleet, options.window, self._stored_windows, history, warn
                )
            self._stored_windows = None

    def _resume(self, saved: WatchCheckpoint) -> None:
        path, prefix = self._options.checkpoint, self.connection.broker.prefix
        if saved.prefix != prefix:
            raise InputError(
                f"{path} was made with --topic {saved.prefix!r}, not {prefix!r}. "
                "Give the same again, or another --checkpoint."
            )
        with blaming(str(path)):
            self._fleet.restore(saved.messages, saved.contacts)
        if self._options.threshold is not None:
            self._alerts.standing = {alert.word: alert for alert in saved.standing}
            self._alerts.unsent.extend(saved.unsent)

    def run(
        self, stop: threading.Event, interval: float, displays: list[Callable[[FleetView], None]]
    ) -> None:
        """Show a view each ``interval``, until told to stop or the expected sites have ended."""
        with self.connection:
            view: FleetView | None = None
            view_state, shown_at, last = None, -math.inf, False
            while not last:
                time.sleep(_TICK_SECONDS)
                stopping, state = stop.is_set(), self.tick()
                # A window that has just ended is closed first, which takes a moment.
                may_end = not (self._windows and self._windows.cutter.is_waiting)
                last = stopping and may_end
                has_new_window = view and self._windows and view.window is not self._windows.latest
                if last or has_new_window or time.monotonic() - shown_at >= interval:
                    if view is None or state != view_state or last:
                        view_state, view = state, self.view(last=last)
                    for show in displays:
                        show(view)
                    shown_at = time.monotonic()
                    last = last or (may_end and self._all_ended(view.sites))
            self._send_last_alerts()
            self._save()

    def _all_ended(self, sites: list[SiteView]) -> bool:
        return 0 < self._options.expected <= len(sites) and all(s.state in ENDED for s in sites)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        sender, leaf = self.connection.broker.parts(topic)
        with self._lock:
            now = self._cut_if_due()
            if payload:
                self._fleet.receive(sender, payload, now, retained=retained)
            elif leaf == "snapshot":
                self._fleet.forget(sender)

    def _cut_if_due(self) -> float:
        """End the window if its time has come. Return the monotonic time."""
        now = time.monotonic()
        if self._windows:
            self._windows.cutter.cut_if_due(time.time(), now, connected=self.connection.connected)
        return now

    def tick(self) -> object:
        """Do whatever is due. Return a value that changes when the view does."""
        fleet, windows = self._fleet, self._windows
        self.connection.check()
        with self._lock:
            now = self._cut_if_due()
            self._send_requests(now)
            cut = windows.cutter.settled(now) if windows else None
            names = fleet.coordinator.name_tables() if cut else []
            states, received = [fleet.state(name, now) for name in fleet.contacts], fleet.bytes
        if windows and cut and (window := windows.close(cut, names)):
            self._events += self._alerts.judge(window)
        open_since, alerts = windows.open_since if windows else None, self._alerts
        # An alert is saved before it is announced, so that a restart cannot raise it again.
        ended = [state in ENDED for state in states]
        self._save_if_due((ended, open_since, len(alerts.unsent)), received)
        self._send_alerts()
        overdue = self._output and self._output.overdue
        shown_end = windows and windows.latest and windows.latest.end
        return received, self.connection.connected, states, shown_end, overdue

    def _send_requests(self, now: float) -> None:
        while self._windows and self._windows.cutter.to_ask and self.connection.ready:
            self._ask(self._windows.cutter.to_ask.popleft(), WANT_HEARTBEAT)
        for site in self._fleet.needing_snapshot(now):
            if self.connection.ready:
                self._ask(site, WANT_SNAPSHOT)
                self._fleet.asked(site.name, now)

    def _ask(self, site: Header, wanted: int) -> None:
        topic = self.connection.broker.topic(site.name, "request")
        self.connection.publish(topic, REQUEST.pack(wanted, site.run), retain=False)

    def _send_alerts(self) -> None:
        """Publish the events one by one, each until the broker has it."""
        connection, unsent = self.connection, self._alerts.unsent
        if self._sending:
            sent_on, event, publication = self._sending
            if publication.taken and unsent and unsent[0] is event:
                unsent.popleft()
            if publication.taken or sent_on != connection.connections:
                self._sending = None
        if unsent and not self._sending and connection.ready:
            topic, sent_on = f"{connection.broker.prefix}/alerts", connection.connections
            payload = unsent[0].payload(connection.limits.room(topic))
            self._sending = sent_on, unsent[0], connection.publish(topic, payload, retain=False)

    def _send_last_alerts(self) -> None:
        deadline = time.monotonic() + _LAST_ALERTS_SECONDS
        while self._alerts.unsent and self.connection.connected and time.monotonic() < deadline:
            self._send_alerts()
            time.sleep(_TICK_SECONDS)

    def _save_if_due(self, urgent: object, received: int) -> None:
        """Save at once if ``urgent`` has changed, and before long if more bytes have come."""
        began = time.monotonic()
        has_news = received != self._saved_bytes
        if urgent != self._saved_urgent or (has_news and began >= self._next_save):
            self._save()
            pause = max(CHECKPOINT_SECONDS, _CHECKPOINT_PAUSE_FACTOR * (time.monotonic() - began))
            self._saved_urgent, self._saved_bytes, self._next_save = urgent, received, began + pause

    def _save(self) -> None:
        if self._options.checkpoint is None:
            return
        with self._lock:
            self._archive.capture()
            contacts = self._fleet.last_contacts()
        checkpoint = WatchCheckpoint(
            prefix=self.connection.broker.prefix,
            template=self._fleet.coordinator.template,
            messages=self._archive.messages(),
            standing=[*self._alerts.standing.values()],
            unsent=[*self._alerts.unsent],
            contacts=contacts,
            windows=self._windows.stored() if self._windows else self._stored_windows,
        )
        with atomic_write(self._options.checkpoint) as file:
            file.write(checkpoint.encode())

    def view(self, *, last: bool = False) -> FleetView:
        """Return the present state, and write the sum. It is exact only if no site is in doubt."""
        fleet, coordinator, options = self._fleet, self._fleet.coordinator, self._options
        with self._lock:
            sketch, names = coordinator.sketch, coordinator.name_tables()
            sites = fleet.sites(time.monotonic())
            headers = [account.latest for account in coordinator.accounts.values()]
            bound, received, dropped = coordinator.bound, fleet.bytes, coordinator.dropped
            connected = self.connection.connected
        doubts = doubts_about(sites)
        if not connected and any(site.state == "live" for site in sites):
            doubts.append("the broker is not connected")
        if too_few := len(sites) < options.expected:
            doubts.append(f"only {len(sites):,} of {options.expected:,} sites have reported")
        record(sketch, Provenance(doubts=tuple(doubts)))
        last = last or self._all_ended(sites)
        if self._output and sites and (doubt := self._output.offer(sketch, headers, last=last)):
            record(sketch, Provenance(doubts=(doubt,)))
        recovery = with_names(sketch.recover(), names)
        if too_few or not sites:
            recovery = dataclasses.replace(recovery, exact=False, floor=math.inf)
        events, self._events = self._events, []
        return FleetView(
            sketch=sketch,
            recovery=recovery,
            bound=bound,
            connected=connected,
            bytes=received,
            dropped=dropped,
            sites=sites,
            window=self._windows.latest if self._windows else None,
            first_end=self._windows.next_end if self._windows else None,
            threshold=options.threshold,
            alerts=sorted(self._alerts.standing.values(), key=lambda alert: -abs(alert.change)),
            events=events,
            raised=self._alerts.raised,
        )
