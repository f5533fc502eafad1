"""The sites as a watcher knows them: their messages, and the state that each is in."""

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

# The sites that need attention come first. docs/guides/watch-a-fleet.md explains each state.
STATES = ("failed", "lost", "gap", "log_unreadable", "log_gone", "silent", "live", "stopped")
ENDED = ("failed", "stopped")
# An unanswered request is repeated after a pause, which doubles each time.
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 2.0, 60.0
_MOST_WARNINGS = 100


class SiteView(NamedTuple):
    """One site, as it is displayed. ``last_contact`` is None if it was never heard directly."""

    name: str
    state: str
    last_contact: float | None
    bytes: int
    updates: int
    budget: float
    restarts: int
    behind: bool = False
    failure: str | None = None
    logs_gone: int = 0
    logs_unreadable: int = 0
    log_problem: str | None = None


@dataclass
class Contact:
    """When a site was heard and asked. Times are monotonic, except the date ``last_contact``."""

    bytes: int = 0
    heard_at: float = -math.inf
    behind_at: float = -math.inf  # When it last said that it was behind.
    last_contact: float | None = None
    lost_run: int | None = None  # The run whose Last Will the broker has published.
    ask_at: float = -math.inf
    retry_pause: float = _FIRST_RETRY_SECONDS


class Fleet:
    """A coordinator, and when each site was last heard. The caller holds the lock."""

    def __init__(self, sketch: Sketch, silent_after: float, warn: Callable[[str], None]) -> None:
        self.coordinator = ManagedCoordinator(sketch)
        self.contacts: dict[str, Contact] = {}
        self.bytes = 0
        self._silent_after, self._warn = silent_after, warn
        self._warned: set[str] = set()

    def restore(self, messages: list[bytes], last_contacts: dict[str, float]) -> None:
        """Take the messages of a checkpoint, and its `last_contacts`."""
        for message in messages:
            if header := self.coordinator.take(message, None, stored=True):
                self.contacts[header.name] = Contact(last_contact=last_contacts.get(header.name))

    def last_contacts(self) -> dict[str, float]:
        """Return the date at which each site was last heard directly."""
        return {name: one.last_contact for name, one in self.contacts.items() if one.last_contact}

    def receive(self, sender: str, message: bytes, now: float, *, retained: bool = False) -> None:
        """Take a message. One that the broker had ``retained`` is no sign that the site is live."""
        self.bytes += len(message)
        account = self.coordinator.accounts.get(sender)
        before = account.latest if account else None
        try:
            header = self.coordinator.take(message, sender, stored=retained)
        except InputError as error:
            self._warn_of_dropped(sender, error)
            return
        if sender not in self.coordinator.accounts:  # A piece of its first message.
            return
        contact = self.contacts.setdefault(sender, Contact())
        contact.bytes += len(message)
        if header and header.kind == Kind.WILL:
            contact.lost_run = header.run
        elif header and not retained:
            contact.heard_at, contact.last_contact, contact.lost_run = now, time.time(), None
            if header.behind:
                contact.behind_at = now
        if before and _replaces(self.coordinator.accounts[sender].latest, before):
            self._warn(
                f"a new site named {sender!r} replaces the {before.updates:,} rows of an earlier "
                "one. Give each site its own name, and a --checkpoint."
            )

    def forget(self, name: str) -> None:
        """Take a site out of the sum."""
        if self.contacts.pop(name, None):
            del self.coordinator.accounts[name]
            self._warn(f"the site {name!r} is retired, since its snapshot was cleared")

    def _warn_of_dropped(self, sender: str, error: InputError) -> None:
        message = f"dropped a message from {sender!r:.300}: {error}"
        if isinstance(error, IncompatibleError):
            message += f". Start it with the flags that give {self.coordinator.template!r}."
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            self._warn(message)

    def state(self, name: str, now: float) -> str:
        """Return one of `STATES`. A site with a problem in a log still reports, so it is live."""
        account, contact = self.coordinator.accounts[name], self.contacts[name]
        lost_run, latest = contact.lost_run, account.latest
        if lost_run is not None and (lost_run > latest.run or not latest.finished):
            return "lost"
        if account.has_gap:
            return "gap"
        if latest.finished:
            return "failed" if latest.failure else "stopped"
        return "live" if now - contact.heard_at <= self._silent_after else "silent"

    def needing_snapshot(self, now: float) -> list[Header]:
        """Return the latest header of each site that is now to be asked for a snapshot."""
        due = []
        for name, contact in self.contacts.items():
            if self.state(name, now) in ("live", *ENDED):
                contact.ask_at, contact.retry_pause = -math.inf, _FIRST_RETRY_SECONDS
            elif now >= contact.ask_at:
                due.append(self.coordinator.accounts[name].latest)
        return due

    def asked(self, name: str, now: float) -> None:
        """Note that a request has gone out."""
        contact = self.contacts[name]
        contact.ask_at = now + contact.retry_pause
        contact.retry_pause = min(2 * contact.retry_pause, _LAST_RETRY_SECONDS)

    def sites(self, now: float) -> list[SiteView]:
        """Describe the sites, by name."""
        return [self._view_of(name, now) for name in sorted(self.contacts)]

    def _view_of(self, name: str, now: float) -> SiteView:
        latest, contact = self.coordinator.accounts[name].latest, self.contacts[name]
        state = self.state(name, now)
        is_live = state == "live"
        if is_live and latest.logs.unreadable:
            state = "log_unreadable"
        elif is_live and latest.logs.gone:
            state = "log_gone"
        return SiteView(
            name=name,
            state=state,
            last_contact=contact.last_contact,
            bytes=contact.bytes,
            updates=latest.updates,
            budget=latest.budget,
            restarts=latest.restarts,
            behind=latest.behind and is_live,
            failure=latest.failure or None,
            logs_gone=latest.logs.gone,
            logs_unreadable=latest.logs.unreadable,
            log_problem=latest.logs.reason or None,
        )


def _replaces(latest: Header, before: Header) -> bool:
    """Say whether a new run began, other than from the last one's checkpoint."""
    return latest.run > before.run and latest.restarts <= before.restarts and before.updates > 0


def doubts_about(sites: list[SiteView]) -> list[str]:
    """Say which sites may have read more than they have reported.

    Failures and problems with logs are doubts too, but the coordinator records those itself.
    """
    groups = {
        "lost": [site.name for site in sites if site.state == "lost"],
        "missing a message": [site.name for site in sites if site.state == "gap"],
        "silent": [site.name for site in sites if site.state == "silent"],
        "catching up": [site.name for site in sites if site.behind],
    }
    return [
        f"{list_sites(names)} {'are' if len(names) > 1 else 'is'} {what}"
        for what, names in groups.items()
        if names
    ]
