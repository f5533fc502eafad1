"""Runs a coordinator: takes the sites' messages from a broker, and asks for what is missing."""

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sparsense.distributed.coordinator import Coordinator
from sparsense.errors import IncompatibleError, InputError
from sparsense.live._link import Link
from sparsense.live.broker import REQUEST, REQUEST_VERSION, Broker
from sparsense.sketches import Recovery, Sketch

# An unanswered request is repeated after this long, and then ever more rarely.
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 2.0, 60.0
_MOST_WARNINGS = 100


class SiteView(NamedTuple):
    """One site. ``last_contact`` is None while only messages that the broker kept have come."""

    name: str
    state: str
    last_contact: float | None
    bytes: int
    updates: int
    budget: float
    restarts: int


class View(NamedTuple):
    """All that there is to show at one moment."""

    sketch: Sketch
    recovery: Recovery
    bound: float
    connected: bool
    bytes: int
    dropped: dict[str, int]
    sites: list[SiteView]


@dataclass
class _Contact:
    bytes: int = 0
    heard_at: float = -math.inf
    clock: float | None = None
    ask_at: float = -math.inf
    patience: float = _FIRST_RETRY_SECONDS


class Watcher:
    """Feeds a coordinator. Enter ``link`` to connect, then call `tend` often."""

    def __init__(
        self, sketch: Sketch, broker: Broker, *, silent_after: float, warn: Callable[[str], None]
    ) -> None:
        topics = [broker.topic(None, leaf) for leaf in ("snapshot", "change")]
        self.link = Link(broker, topics, self._on_message, warn)
        self._hub = Coordinator(sketch)
        self._silent_after, self._warn = silent_after, warn
        self._contacts: dict[str, _Contact] = {}
        self._warned: set[str] = set()
        self._bytes = 0

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:  # Someone cleared a retained message.
            return
        sender = self.link.broker.sender(topic)
        with self._hub._lock:
            self._bytes += len(payload)
            try:
                self._hub._take(payload, sender)
            except InputError as error:
                self._complain(sender, error)
                return
            contact = self._contacts.setdefault(sender, _Contact())
            contact.bytes += len(payload)
            if not retained:
                contact.heard_at, contact.clock = time.monotonic(), time.time()

    def _complain(self, sender: str, error: InputError) -> None:
        message = f"dropped a message from {sender!r:.300}: {error}"
        if isinstance(error, IncompatibleError):
            message += f". Start it with the flags that give {self._hub._template!r}."
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            self._warn(message)

    def _state(self, name: str) -> str:
        account = self._hub._accounts[name]
        if account.has_gap:
            return "gap"
        if account.latest.finished:
            return "stopped"
        recent = time.monotonic() - self._contacts[name].heard_at <= self._silent_after
        return "live" if recent else "silent"

    def tend(self) -> tuple[int, bool, list[str]]:
        """Ask for the snapshots that are due. Return a value that changes when the view does."""
        self.link.check()
        now, requests = time.monotonic(), []
        with self._hub._lock:
            states = {name: self._state(name) for name in self._contacts}
            for name, contact in self._contacts.items():
                if states[name] in ("live", "stopped"):
                    contact.ask_at, contact.patience = -math.inf, _FIRST_RETRY_SECONDS
                elif now >= contact.ask_at:
                    requests.append((name, contact, self._hub._accounts[name].latest.run))
            received = self._bytes
        for name, contact, run in requests:
            topic = self.link.broker.topic(name, "request")
            if self.link.publish(topic, REQUEST.pack(REQUEST_VERSION, run), retain=False):
                contact.ask_at = now + contact.patience
                contact.patience = min(2 * contact.patience, _LAST_RETRY_SECONDS)
        return received, self.link.connected, list(states.values())

    def view(self, expected: int = 0) -> View:
        """Return the present state. It is exact only if every expected site is accounted for."""
        hub = self._hub
        with hub._lock:
            sketch = hub.sketch
            recovery = hub._recover(sketch)
            sites = [self._site_view(name) for name in hub.sites]
            rest = hub.bound, self.link.connected, self._bytes, hub.dropped
        heard = {"stopped", "live"} if self.link.connected else {"stopped"}
        if len(sites) < expected:
            recovery = dataclasses.replace(recovery, exact=False, floor=math.inf)
        elif not {site.state for site in sites} <= heard:
            recovery = dataclasses.replace(recovery, exact=False)
        return View(sketch, recovery, *rest, sites)

    def _site_view(self, name: str) -> SiteView:
        latest, contact = self._hub._accounts[name].latest, self._contacts[name]
        counts = contact.bytes, latest.updates, latest.budget, latest.restarts
        return SiteView(name, self._state(name), contact.clock, *counts)
