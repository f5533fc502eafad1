"""Makes a *cut* at the end of each window: every site's totals, and whether it was on time."""

import math
from collections import deque
from typing import NamedTuple

from sparsense.distributed.message import Header
from sparsense.live.watch.fleet import Fleet
from sparsense.sketches.state import SketchState

# How long sites have to answer after a cut: in seconds, and as a share of a short window. Longer
# waits mark fewer sites as late, and delay the window's alerts when a site is down.
_ANSWER_SECONDS, _ANSWER_SHARE = 5.0, 0.8
# How late a busy watcher may make a cut, likewise. A later cut would distort both windows.
_LATE_SECONDS, _LATE_SHARE = 2.0, 0.5
# A cut that fell due during a restart is made up for if it is no later than this share of a window.
_RESTART_LATE_SHARE = 0.02


class SiteAtCut(NamedTuple):
    """What a site had reported at a cut. ``why_late`` is "" if that is surely all it had read."""

    report: SketchState | None
    run: int
    why_late: str
    has_log_problem: bool = False


class Cut(NamedTuple):
    """The sites at ``time``.

    ``lengths`` is how many window lengths have passed since the cut before: 1, or more if a restart
    of ``watch`` made it miss a cut. It is 0 if that is unknown, as after the machine has slept.
    """

    time: float
    lengths: int
    sites: dict[str, SiteAtCut]


class _PendingCut(NamedTuple):
    cut: Cut
    made_at: float
    awaited: set[str]


class Cutter:
    """Cuts at the multiples of ``length`` on the wall clock.

    A site that has hung, or lost its network, looks live for a while, and its silence would pass
    for a fall in its traffic. So each site that can answer must do so just after the cut: the
    caller sends a request to those in ``to_ask``. ``wall`` is a date, and ``now`` is monotonic.
    """

    def __init__(self, fleet: Fleet, length: float, wall: float) -> None:
        self._fleet, self._length = fleet, length
        self._answer_seconds = min(_ANSWER_SECONDS, _ANSWER_SHARE * length)
        self._late_seconds = min(_LATE_SECONDS, _LATE_SHARE * length)
        self.due = self._boundary_before(wall) + length  # When the next cut is to be made.
        self.to_ask: deque[Header] = deque()
        self._last_made_at = -math.inf
        self._pending: deque[_PendingCut] = deque()
        # After a restart: the last cut before it, until the next cut is made.
        self._resumed_from: Cut | None = None
        # Also after a restart: no cut is made until the sites have been heard again, or this time.
        self._is_rejoining, self._rejoin_deadline = False, math.inf

    @property
    def is_waiting(self) -> bool:
        """Whether a cut has been made that `settled` has not returned yet."""
        return bool(self._pending)

    def resume(self, last: Cut, wall: float) -> None:
        """Continue the window that an earlier watcher began with the cut ``last``."""
        self._resumed_from, self._is_rejoining = last, True
        if self._boundary_before(wall) > last.time:
            self.due = self._boundary_before(wall)

    def cut_if_due(self, wall: float, now: float, *, connected: bool) -> None:
        """Call this before each message is taken, so that a busy watcher still cuts on time."""
        boundary, allowed = self._boundary_before(wall), self._late_seconds
        if self._is_rejoining:
            if not self._sites_have_rejoined(now, connected=connected):
                return
            self._is_rejoining, allowed = False, _RESTART_LATE_SHARE * self._length
            # If it is too late for this cut, the window runs on to the next boundary.
            if wall >= self.due:
                self.due = boundary if wall - boundary <= allowed else boundary + self._length
        due, self.due = self.due, boundary + self._length
        if wall >= due:
            self._cut(boundary, now, wall - boundary, punctual=connected and wall - due <= allowed)

    def settled(self, now: float) -> Cut | None:
        """Return the oldest cut, once its sites have answered or have had their time."""
        if not self._pending:
            return None
        cut, made_at, awaited = self._pending[0]
        contacts = {name: self._fleet.contacts[name] for name in awaited & {*self._fleet.contacts}}
        unheard = {name for name, contact in contacts.items() if contact.heard_at < made_at}
        if unheard and now - made_at < self._answer_seconds:
            return None
        for name, contact in contacts.items():
            if name in unheard:
                cut.sites[name] = cut.sites[name]._replace(why_late="unheard")
            elif contact.behind_at >= made_at:
                cut.sites[name] = cut.sites[name]._replace(why_late="catching up")
        self._pending.popleft()
        return cut

    def _boundary_before(self, wall: float) -> float:
        return wall // self._length * self._length

    def _sites_have_rejoined(self, now: float, *, connected: bool) -> bool:
        """Say whether the sites have sent what they read while this watcher was down."""
        assert self._resumed_from is not None
        if not connected:
            return False
        self._rejoin_deadline = min(self._rejoin_deadline, now + _ANSWER_SECONDS)
        on_time = (name for name, site in self._resumed_from.sites.items() if not site.why_late)
        states = (self._fleet.state(name, now) for name in on_time if name in self._fleet.contacts)
        return now >= self._rejoin_deadline or not any(s in ("silent", "gap") for s in states)

    def _cut(self, time: float, now: float, lateness: float, *, punctual: bool) -> None:
        sites, awaited = {}, set()
        self.to_ask.clear()
        for name, account in self._fleet.coordinator.accounts.items():
            latest, why_late = account.latest, self._why_late(name, now, punctual=punctual)
            has_problem = bool(latest.logs.gone or latest.logs.unreadable)
            sites[name] = SiteAtCut(account.report(), latest.run, why_late, has_problem)
            if not why_late and latest.answers:
                awaited.add(name)
                self.to_ask.append(latest)
        if self._resumed_from:
            lengths = max(round((time - self._resumed_from.time) / self._length), 0)
            self._resumed_from, self._last_made_at = None, now - lateness
        else:  # The monotonic clock shows whether the wall clock has jumped.
            lengths = int(abs(now - self._last_made_at - self._length) <= self._late_seconds)
            self._last_made_at = now
        self._pending.append(_PendingCut(Cut(time, lengths, sites), now, awaited))

    def _why_late(self, name: str, now: float, *, punctual: bool) -> str:
        if (state := self._fleet.state(name, now)) != "live":
            return state
        if self._fleet.coordinator.accounts[name].latest.behind:
            return "catching up"
        return "" if punctual else "unheard"
