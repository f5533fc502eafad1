"""Takes stock of the sites at the end of each window, and decides which were on time."""

import math
from collections import deque
from typing import NamedTuple

from sparsense.distributed.message import Header
from sparsense.live.watch.fleet import Fleet
from sparsense.sketches.state import SketchState

# How long sites have to answer, and how late a cut may be made: in seconds, and in windows.
_GRACE_SECONDS, _GRACE_SHARE = 5.0, 0.8
_LATE_SECONDS, _LATE_SHARE = 2.0, 0.5


class Standing(NamedTuple):
    """A site at a cut: what it had reported, and why that may not be all, if there is a reason."""

    report: SketchState | None
    run: int
    trouble: str


class Cut(NamedTuple):
    """The sites at ``time``. ``follows`` says that the cut before was one window earlier."""

    time: float
    follows: bool
    standings: dict[str, Standing]


class _Pending(NamedTuple):
    cut: Cut
    made_at: float
    awaited: set[str]


class Cutter:
    """Cuts at the multiples of ``length`` on the wall clock.

    A site that has hung, or lost its network, looks live for a while, and its silence would pass
    for a fall in its traffic. So each site that can answer must do so just after the cut.
    """

    def __init__(self, fleet: Fleet, length: float, wall: float) -> None:
        self._fleet, self._length = fleet, length
        self._grace = min(_GRACE_SECONDS, _GRACE_SHARE * length)
        self._tolerance = min(_LATE_SECONDS, _LATE_SHARE * length)
        self.due = (wall // length + 1) * length
        self.first_end = self.due + length
        self._made_at = -math.inf
        self._pending: deque[_Pending] = deque()
        self.unasked: deque[Header] = deque()

    def cut_if_due(self, wall: float, now: float, *, connected: bool) -> None:
        """Call this before each message is taken, so that a busy watcher still cuts on time."""
        length, fleet = self._length, self._fleet
        due, self.due = self.due, (wall // length + 1) * length
        if wall < due:
            return
        attentive = connected and wall - due <= self._tolerance
        follows = abs(now - self._made_at - length) <= self._tolerance
        standings, awaited = {}, set()
        self.unasked.clear()
        for name, account in fleet.coordinator.accounts.items():
            if (trouble := fleet.state(name, now)) == "live":
                trouble = "catching up" if account.latest.behind else "" if attentive else "unheard"
            standings[name] = Standing(account.report(), account.latest.run, trouble)
            if not trouble and account.latest.answers:
                awaited.add(name)
                self.unasked.append(account.latest)
        self._pending.append(_Pending(Cut(self.due - length, follows, standings), now, awaited))
        self._made_at = now

    def settled(self, now: float) -> Cut | None:
        """Return the oldest cut, once its sites have answered or have had their time."""
        if not self._pending:
            return None
        cut, made_at, awaited = self._pending[0]
        contacts = {name: self._fleet.contacts[name] for name in awaited & {*self._fleet.contacts}}
        unheard = {name for name, contact in contacts.items() if contact.heard_at < made_at}
        if unheard and now - made_at < self._grace:
            return None
        for name, contact in contacts.items():
            if name in unheard or contact.behind_at >= made_at:
                trouble = "unheard" if name in unheard else "catching up"
                cut.standings[name] = cut.standings[name]._replace(trouble=trouble)
        self._pending.popleft()
        return cut
