"""The sites as a watcher knows them: their messages, and how each stands at a given time."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sparsense.distributed.coordinator import list_sites
from sparsense.distributed.managed import ManagedCoordinator
from sparsense.distributed.message import Header, Kind
from sparsense.errors import IncompatibleError, InputError
from sparsense.sketches import Sketch

# The sites that need attention come first.
STATES = ("failed", "lost", "gap", "silent", "live", "stopped")
ENDED = ("failed", "stopped")
# An unanswered request is repeated after this long, and then ever more rarely.
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 2.0, 60.0
_MOST_WARNINGS = 100


class SiteView(NamedTuple):
    """One site. ``last_contact`` is None while only messages that were kept have come."""

    name: str
    state: str
    last_contact: float | None
    bytes: int
    updates: int
    budget: float
    restarts: int
    behind: bool = False
    failure: str | None = None


@dataclass
class Contact:
    """When a site was heard and asked, on the monotonic clock; only ``clock`` is a date."""

    bytes: int = 0
    heard_at: float = -math.inf
    behind_at: float = -math.inf
    clock: float | None = None
    lost_run: int | None = None
    ask_at: float = -math.inf
    patience: float = _FIRST_RETRY_SECONDS


class Fleet:
    """A coordinator, and when each site was last heard. The caller holds the lock."""

    def __init__(self, sketch: Sketch, silent_after: float, warn: Callable[[str], None]) -> None:
        self.coordinator = ManagedCoordinator(sketch)
        self.contacts: dict[str, Contact] = {}
        self.bytes = 0
        self._silent_after, self._warn = silent_after, warn
        self._warned: set[str] = set()

    def restore(self, message: bytes) -> None:
        """Take a message from a checkpoint."""
        if header := self.coordinator.take(message, None, stored=True):
            self.contacts.setdefault(header.name, Contact())

    def receive(self, sender: str, message: bytes, now: float, *, kept: bool = False) -> None:
        """Take a message. One that the broker ``kept`` is no sign of life."""
        self.bytes += len(message)
        account = self.coordinator.accounts.get(sender)
        before = account.latest if account else None
        try:
            header = self.coordinator.take(message, sender, stored=kept)
        except InputError as error:
            self._complain(sender, error)
            return
        if sender not in self.coordinator.accounts:  # A piece of its first message.
            return
        contact = self.contacts.setdefault(sender, Contact())
        contact.bytes += len(message)
        latest = self.coordinator.accounts[sender].latest
        if header and header.kind == Kind.WILL:
            contact.lost_run = header.run
        elif header and not kept:
            contact.heard_at, contact.clock, contact.lost_run = now, time.time(), None
            contact.behind_at = now if header.behind else contact.behind_at
        if before and _replaces(latest, before):
            self._warn(
                f"a new site named {sender!r} replaces the {before.updates:,} rows of an earlier "
                "one. Give each site its own name, and a --checkpoint."
            )

    def forget(self, name: str) -> None:
        """Take a site out of the sum."""
        if self.contacts.pop(name, None):
            del self.coordinator.accounts[name]
            self._warn(f"the site {name!r} is retired, since its snapshot was cleared")

    def _complain(self, sender: str, error: InputError) -> None:
        message = f"dropped a message from {sender!r:.300}: {error}"
        if isinstance(error, IncompatibleError):
            message += f". Start it with the flags that give {self.coordinator.template!r}."
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            self._warn(message)

    def state(self, name: str, now: float) -> str:
        """Return one of `STATES`."""
        account, contact = self.coordinator.accounts[name], self.contacts[name]
        will, latest = contact.lost_run, account.latest
        if will is not None and (will > latest.run or not latest.finished):
            return "lost"
        if account.has_gap:
            return "gap"
        if latest.finished:
            return "failed" if latest.failure else "stopped"
        return "live" if now - contact.heard_at <= self._silent_after else "silent"

    def owing(self, now: float) -> list[Header]:
        """Return the latest header of each site that is now to be asked for a snapshot."""
        due = []
        for name, contact in self.contacts.items():
            if self.state(name, now) in ("live", *ENDED):
                contact.ask_at, contact.patience = -math.inf, _FIRST_RETRY_SECONDS
            elif now >= contact.ask_at:
                due.append(self.coordinator.accounts[name].latest)
        return due

    def asked(self, name: str, now: float) -> None:
        """Note that a request has gone out."""
        contact = self.contacts[name]
        contact.ask_at = now + contact.patience
        contact.patience = min(2 * contact.patience, _LAST_RETRY_SECONDS)

    def sites(self, now: float) -> list[SiteView]:
        """Describe the sites, by name."""
        views = []
        for name, contact in sorted(self.contacts.items()):
            latest, state = self.coordinator.accounts[name].latest, self.state(name, now)
            counts = contact.bytes, latest.updates, latest.budget, latest.restarts
            behind = latest.behind and state == "live"
            views.append(
                SiteView(name, state, contact.clock, *counts, behind, latest.failure or None)
            )
        return views


def _replaces(latest: Header, before: Header) -> bool:
    """Say whether a new run began, other than from the last one's checkpoint."""
    return latest.run > before.run and latest.restarts <= before.restarts and before.updates > 0


def doubts_about(sites: list[SiteView]) -> list[str]:
    """Say which sites may have read more than they have reported."""
    kinds = {state: [site.name for site in sites if site.state == state] for state in STATES[1:4]}
    kinds["catching up"] = [site.name for site in sites if site.behind]
    verbs = {"gap": "missing a message"}
    return [
        f"{list_sites(names)} {'are' if len(names) > 1 else 'is'} {verbs.get(kind, kind)}"
        for kind, names in kinds.items()
        if names
    ]
