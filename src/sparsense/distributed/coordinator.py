"""The coordinator: it keeps an account of each site's messages, and adds the accounts up."""

import dataclasses
import math
import threading
from collections.abc import Iterable

import numpy as np

from sparsense.distributed import message as _message
from sparsense.distributed._account import Account
from sparsense.distributed.message import Header, Kind, NewerVersionError
from sparsense.distributed.pieces import Assembler
from sparsense.errors import IncompatibleError, InputError, InputTypeError, LimitError
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.linear import sketch_over
from sparsense.sketches.names import NO_NAMES, NameQueue, Names
from sparsense.sketches.recovery import named_by
from sparsense.sketches.state import LARGEST_TOTAL, SketchState
from sparsense.values.provenance import Provenance

MOST_SITES = 100_000
_NAMES_LISTED = 3
# Why a message was dropped, by the error that it raised. Any other error means "damaged".
_DROP_REASONS: dict[type[InputError], str] = {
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
        self._shape = _message.checked_shape(sketch)
        self._design = _message.fingerprint(self._shape)
        self._template = sketch.empty_like()
        self._accounts: dict[str, Account] = {}
        self._dropped = dict.fromkeys(["damaged", *_DROP_REASONS.values(), "stale"], 0)
        self._pieces = Assembler()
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
            with self._lock:
                return bool(message) and self._take(bytes(message))[1]
        except InputError:
            return False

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
        total, names = (
            SketchState(np.zeros(self._shape.layout.size)),
            NameQueue(self._shape.capacity),
        )
        with self._lock:
            total.provenance = Provenance(doubts=self._doubts())
            for _, account in sorted(self._accounts.items()):
                if part := account.report(drift=0.0):
                    total.absorb(dataclasses.replace(part, names=NO_NAMES), 0)
                    names.add(part.names)
            total.noise = min(total.noise + self.bound * total.unit, LARGEST_TOTAL)
        total.names = names.empty_into(NO_NAMES)
        return sketch_over(self._template, total)

    def recover(self) -> Recovery:
        """Return the largest keys over all sites, with `bound` counted in their uncertainty.

        It is ``exact`` only if every site has made its final flush or has a budget of 0. Like all
        its claims, that is about the sites in `sites`, as of their last messages: it cannot
        allow for a message on its way, or for a site that has never spoken.
        """
        with self._lock:
            sketch, names, heard = self.sketch, self._name_tables(), bool(self._accounts)
        recovery = with_names(sketch.recover(), names)
        return recovery if heard else dataclasses.replace(recovery, exact=False, floor=math.inf)

    # The methods below expect the caller to hold the lock.

    def _take(
        self, message: bytes, sender: str | None = None, *, stored: bool = False
    ) -> tuple[Header | None, bool]:
        """Return a message's header and whether it was of use, or raise what is wrong with it.

        A piece has no header until it completes a message. ``sender`` is the site that the
        transport says it came from. ``stored`` says that it comes from a broker's or a
        checkpoint's storage, and not straight from the site.
        """
        try:
            if _message.kind_of(message) == Kind.PIECE:
                if (whole := self._pieces.add(message, sender)) is None:
                    return None, True
                message = whole
            header, body = _message.unseal(self._design, message)
            if sender not in (None, header.name):
                raise InputError(f"it claims to come from {header.name!r}")
            if header.name not in self._accounts and len(self._accounts) >= MOST_SITES:
                raise LimitError(f"a coordinator takes at most {MOST_SITES:,} sites")
            account = self._accounts.get(header.name) or Account(self._shape, header)
            used = header.kind == Kind.WILL or account.take(header, body, stored=stored)
        except InputError as error:
            self._dropped[_DROP_REASONS.get(type(error), "damaged")] += 1
            raise
        self._accounts[header.name] = account
        if not used:
            self._dropped["stale"] += 1
        return header, used

    def _doubts(self) -> tuple[str, ...]:
        """Name the sites that have said themselves that their counts are incomplete."""
        headers = [account.latest for _, account in sorted(self._accounts.items())]
        doubts = []
        if failed := [header.name for header in headers if header.failure]:
            doubts.append(f"{list_sites(failed)} failed")
        if names := [header.name for header in headers if header.logs.unreadable]:
            doubts.append(f"a log is unreadable at {list_sites(names)}")
        if names := [header.name for header in headers if header.logs.gone]:
            doubts.append(f"a log is gone at {list_sites(names)}")
        return tuple(doubts)

    def _name_tables(self) -> list[Names]:
        """Return the sites' tables of key names, which together hold more than one sketch can."""
        accounts = self._accounts.values()
        tables = [account.replica.names for account in accounts if account.replica]
        tables += [account.earlier_names for account in accounts]
        return [table for table in tables if table]


def with_names(recovery: Recovery, tables: Iterable[Names]) -> Recovery:
    """Name the hashed keys of an answer, from whichever table has them."""
    for table in tables:
        if recovery.named.all():
            break
        recovery = named_by(recovery, table)
    return recovery


def list_sites(names: list[str]) -> str:
    """Name a few sites, and count the rest: "a, b, c and 7 more"."""
    listed = ", ".join(names[:_NAMES_LISTED])
    if len(names) > _NAMES_LISTED:
        return f"{listed} and {len(names) - _NAMES_LISTED:,} more"
    return listed
