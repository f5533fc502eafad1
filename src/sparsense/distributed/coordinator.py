"""The place where the sites' messages meet."""

import dataclasses
import math
import threading

import numpy as np

from sparsense.distributed import message as _message
from sparsense.distributed._account import Account
from sparsense.distributed.message import Header, NewerVersionError
from sparsense.errors import IncompatibleError, InputError, InputTypeError, LimitError
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.tally import SketchState

SITES = 100_000
_FAULTS: dict[type[InputError], str] = {
    LimitError: "oversized",
    IncompatibleError: "wrong_design",
    NewerVersionError: "newer_version",
}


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
        self._shape = _message.shape_of(sketch)
        self._design = _message.fingerprint(self._shape)
        self._template = sketch.empty_like()
        self._accounts: dict[str, Account] = {}
        self._dropped = dict.fromkeys(["damaged", *_FAULTS.values(), "stale"], 0)
        self._lock = threading.RLock()

    def __repr__(self) -> str:
        return f"Coordinator({self._template!r})"

    def receive(self, message: bytes) -> bool:
        """Take a site's message, and return whether it was of use.

        A message that cannot be used changes no counter and is counted in `dropped`. An empty one,
        which `Site.update` returns when it has nothing to say, is ignored.
        """
        if not isinstance(message, bytes | bytearray | memoryview):
            raise InputTypeError(f"receive takes bytes, not {type(message).__name__}")
        try:
            return bool(message) and self._take(bytes(message))[1]
        except InputError:
            return False

    def _take(self, message: bytes, sender: str | None = None) -> tuple[Header, bool]:
        """Do the work of `receive`, but say what is wrong with a message by raising it."""
        with self._lock:
            try:
                header, body = _message.unseal(self._design, message)
                if sender not in (None, header.name):
                    raise InputError(f"it claims to come from {header.name!r}")
                if header.name not in self._accounts and len(self._accounts) >= SITES:
                    raise LimitError(f"a coordinator takes at most {SITES:,} sites")
                account = self._accounts.get(header.name) or Account(self._shape, header)
                used = account.take(header, body)
            except InputError as error:
                self._dropped[_FAULTS.get(type(error), "damaged")] += 1
                raise
            self._accounts[header.name] = account
            self._dropped["stale"] += not used
            return header, used

    @property
    def sites(self) -> list[str]:
        """The names of the sites that have been heard from, sorted."""
        with self._lock:
            return sorted(self._accounts)

    @property
    def gaps(self) -> list[str]:
        """The sites with a message missing, sorted. Each owes a `Site.snapshot`."""
        with self._lock:
            return [name for name in self.sites if self._accounts[name].has_gap]

    @property
    def dropped(self) -> dict[str, int]:
        """How many messages were dropped, by reason.

        The reasons are ``damaged``, ``oversized``, ``wrong_design``, ``newer_version`` and
        ``stale`` (a duplicate, or one that a snapshot has overtaken).
        """
        with self._lock:
            return dict(self._dropped)

    @property
    def bound(self) -> float:
        """How far a counter may be from the truth, rounding aside.

        Each site adds its budget; nothing, after its final flush; or, while it has a gap, all the
        weight that may be missing.
        """
        with self._lock:
            return math.fsum(account.drift() for account in self._accounts.values())

    @property
    def sketch(self) -> Sketch:
        """The sum of what the sites have reported, with `bound` as its counters' declared error."""
        with self._lock:
            total = SketchState(np.zeros(self._shape.layout.size), noise=self.bound)
            names, capacity = NO_NAMES, self._shape.capacity
            for _, account in sorted(self._accounts.items()):
                if account.replica and account.applied:
                    part = dataclasses.replace(
                        account.replica.tally,
                        rounding=account.replica.tally.rounding + account.applied.rounding,
                        mass=account.applied.mass,
                        updates=account.applied.updates,
                    )
                    total.absorb(part, capacity)
                    names = names.merge(account.replica.names, capacity)
        if len(names) > capacity:
            names = Names.of(names.words, names.weights, names.texts, capacity)
        total.names = names
        return self._template._like(total)

    def recover(self) -> Recovery:
        """Return the largest keys over all sites, with `bound` counted in their uncertainty.

        It is ``exact`` only if every site has made its final flush or has a budget of 0. Like all
        its claims, that is about the sites in `sites`, as of their last messages.
        """
        with self._lock:
            return self._recover(self.sketch)

    def _recover(self, sketch: Sketch) -> Recovery:
        replicas = [account.replica for account in self._accounts.values()]
        recovery = sketch.recover()
        if not replicas:
            return dataclasses.replace(recovery, exact=False, floor=math.inf)
        for replica in replicas:  # Together the sites know more names than one sketch can hold.
            if replica and not recovery.named.all():
                recovery = recovery._named_by(replica.names)
        return recovery
