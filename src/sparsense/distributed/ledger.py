"""The work of a coordinator: an account for each site, and their sum. It has no lock."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from sparsense.distributed import message as _message
from sparsense.distributed._account import Account
from sparsense.distributed._drift import sendable
from sparsense.distributed._replica import Replica
from sparsense.distributed.message import Header, Kind, NewerVersionError
from sparsense.distributed.pieces import Assembler
from sparsense.errors import IncompatibleError, InputError, LimitError
from sparsense.sketches import Recovery, Sketch, sketch_file
from sparsense.sketches.linear import sketch_over
from sparsense.sketches.names import NO_NAMES, NameQueue, Names
from sparsense.sketches.recovery import named_by
from sparsense.sketches.state import LARGEST_TOTAL, SketchState
from sparsense.values.provenance import Provenance

SITES = 100_000
_NAMES_LISTED = 3
_FAULTS: dict[type[InputError], str] = {
    LimitError: "oversized",
    IncompatibleError: "wrong_design",
    NewerVersionError: "newer_version",
}


class Ledger:
    """What stands behind `Coordinator`, and behind ``sparsense watch``."""

    def __init__(self, sketch: Sketch) -> None:
        self.shape = _message.checked_shape(sketch)
        self.design = _message.fingerprint(self.shape)
        self.template = sketch.empty_like()
        self.accounts: dict[str, Account] = {}
        self.dropped = dict.fromkeys(["damaged", *_FAULTS.values(), "stale"], 0)
        self._pieces = Assembler()

    def take(
        self, message: bytes, sender: str | None = None, *, kept: bool = False
    ) -> tuple[Header | None, bool]:
        """Return a message's header, and whether it was of use; raise what is wrong with it.

        A piece has no header until it completes a message. ``kept`` says that the message comes
        from storage, and not straight from the site.
        """
        try:
            if _message.kind_of(message) == Kind.PIECE:
                if (whole := self._pieces.add(message, sender)) is None:
                    return None, True
                message = whole
            header, body = _message.unseal(self.design, message)
            if sender not in (None, header.name):
                raise InputError(f"it claims to come from {header.name!r}")
            if header.name not in self.accounts and len(self.accounts) >= SITES:
                raise LimitError(f"a coordinator takes at most {SITES:,} sites")
            account = self.accounts.get(header.name) or Account(self.shape, header)
            used = header.kind == Kind.WILL or account.take(header, body, kept=kept)
        except InputError as error:
            self.dropped[_FAULTS.get(type(error), "damaged")] += 1
            raise
        self.accounts[header.name] = account
        self.dropped["stale"] += not used
        return header, used

    @property
    def bound(self) -> float:
        """How far a counter may be from the truth, rounding aside."""
        return math.fsum(account.drift() for account in self.accounts.values())

    def sketch(self) -> Sketch:
        """Return the sum, with `bound` as its counters' declared error."""
        total, names = SketchState(np.zeros(self.shape.layout.size)), NameQueue(self.shape.capacity)
        failed = [name for name, account in self.accounts.items() if account.latest.failure]
        if failed:
            total.provenance = Provenance(doubts=(f"{listed(sorted(failed))} failed",))
        for _, account in sorted(self.accounts.items()):
            if part := account.report(0.0):
                total.absorb(dataclasses.replace(part, names=NO_NAMES), 0)
                names.add(part.names)
        total.noise = min(total.noise + self.bound * total.unit, LARGEST_TOTAL)
        total.names = names.empty_into(NO_NAMES)
        return sketch_over(self.template, total)

    def names(self) -> list[Names]:
        """Return the sites' tables, which together know more names than one sketch can hold."""
        accounts = self.accounts.values()
        tables = [account.replica.names for account in accounts if account.replica]
        return [table for table in (*tables, *(one.earlier_names for one in accounts)) if table]


def named(recovery: Recovery, tables: Iterable[Names]) -> Recovery:
    """Give an answer the names that any of the tables has."""
    for table in tables:
        if recovery.named.all():
            break
        recovery = named_by(recovery, table)
    return recovery


def listed(names: list[str]) -> str:
    """Name a few sites, and count the rest."""
    more = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + f" and {more:,} more" * (more > 0)


class Archive:
    """Restates a ledger as messages from which another can be rebuilt."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._stock: list[tuple[Header, Header | None, Replica | None]] = []
        self._snapshots: dict[Header, bytes] = {}

    def take_stock(self) -> None:
        """Note the present state. Only this quick step needs the ledger's lock."""
        accounts = self._ledger.accounts.values()
        self._stock = [(account.latest, account.applied, account.replica) for account in accounts]

    def messages(self) -> list[bytes]:
        """Return a snapshot and a heartbeat for each site."""
        earlier, self._snapshots, messages = self._snapshots, {}, []
        for latest, applied, replica in self._stock:
            if applied and replica:
                self._snapshots[applied] = earlier.get(applied) or self._snapshot(applied, replica)
                messages.append(self._snapshots[applied])
            messages.append(self._seal(latest._replace(kind=Kind.HEARTBEAT)))
        return messages

    def _snapshot(self, applied: Header, replica: Replica) -> bytes:
        if not applied.sequence:
            return self._seal(applied)
        shape, state = self._ledger.shape, replica.state
        names = sendable(NO_NAMES.merge(replica.names, shape.capacity))
        rounding = applied.rounding + state.rounding / state.unit
        body = sketch_file.encode(shape, dataclasses.replace(state, names=names))
        return self._seal(applied._replace(kind=Kind.SNAPSHOT, rounding=rounding), body)

    def _seal(self, header: Header, body: bytes = b"") -> bytes:
        return _message.seal(self._ledger.design, header._replace(provenance=None), body)
