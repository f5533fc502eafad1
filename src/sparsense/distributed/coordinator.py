"""The place where the sites' messages meet."""

import dataclasses
import math
import threading

from sparsense.distributed.ledger import Ledger, named
from sparsense.errors import InputError, InputTypeError
from sparsense.sketches import Recovery, Sketch


class Coordinator:
    """Adds up what the sites report. Safe to share between threads.

    Once the sites' messages have arrived, every counter is within `bound` of the counter of one
    sketch of all their updates. The coordinator keeps one set of counters for each site and stores
    nothing: after a restart, the sites' snapshots rebuild it.

    Parameters
    ----------
    sketch
        The design that the sites use. Its contents are ignored.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._ledger, self._lock = Ledger(sketch), threading.RLock()

    def __repr__(self) -> str:
        return f"Coordinator({self._ledger.template!r})"

    def receive(self, message: bytes) -> bool:
        """Take a site's message, and return whether it was of use.

        A message that cannot be used changes no counter and is counted in `dropped`. An empty one,
        which `Site.update` returns when it has nothing to say, is ignored.
        """
        if not isinstance(message, bytes | bytearray | memoryview):
            raise InputTypeError(f"receive takes bytes, not {type(message).__name__}")
        try:
            with self._lock:
                return bool(message) and self._ledger.take(bytes(message))[1]
        except InputError:
            return False

    @property
    def sites(self) -> list[str]:
        """The names of the sites that have been heard from, sorted."""
        with self._lock:
            return sorted(self._ledger.accounts)

    @property
    def gaps(self) -> list[str]:
        """The sites with a message missing, sorted. Each owes a `Site.snapshot`."""
        with self._lock:
            return [name for name in self.sites if self._ledger.accounts[name].has_gap]

    @property
    def dropped(self) -> dict[str, int]:
        """How many messages were dropped, by reason.

        The reasons are ``damaged``, ``oversized``, ``wrong_design``, ``newer_version`` and
        ``stale`` (a duplicate, or one that a snapshot has overtaken).
        """
        with self._lock:
            return dict(self._ledger.dropped)

    @property
    def bound(self) -> float:
        """How far a counter may be from the truth, rounding aside.

        Each site adds its budget; nothing, after its final flush; or, while it has a gap, all the
        weight that may be missing.
        """
        with self._lock:
            return self._ledger.bound

    @property
    def sketch(self) -> Sketch:
        """The sum of what the sites have reported, with `bound` as its counters' declared error."""
        with self._lock:
            return self._ledger.sketch()

    def recover(self) -> Recovery:
        """Return the largest keys over all sites, with `bound` counted in their uncertainty.

        It is ``exact`` only if every site has made its final flush or has a budget of 0. Like all
        its claims, that is about the sites in `sites`, as of their last messages: it cannot
        allow for a message on its way, or for a site that has never spoken.
        """
        with self._lock:
            sketch, names, heard = self.sketch, self._ledger.names(), bool(self._ledger.accounts)
        recovery = named(sketch.recover(), names)
        return recovery if heard else dataclasses.replace(recovery, exact=False, floor=math.inf)
