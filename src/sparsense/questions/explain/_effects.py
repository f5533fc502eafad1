"""Works out each slice's numbers, from plain sums and with no model.

A slice's ``old`` and ``new`` are those of all its rows. For the effects, a row that is in several
slices counts for the first only, so that the effects and the rest's add up to the change.

A total's effect is ``new - growth * old``. A ratio's has two parts, as in Kitagawa (1955): the
change of the slice's own ratio, times its new share of the traffic; and the change of that share,
times how far its old ratio lay from that of the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsense._typing import Bools, Floats
from sparsense.questions.explain.changes import SliceChange
from sparsense.questions.explain.search.cells import Cells, members, outside
from sparsense.questions.explain.search.find import Findings


class _Sums(NamedTuple):
    """The old and new sums of some cells."""

    rows: Floats
    amount: Floats
    base: Floats

    def ratio(self, side: int) -> float | None:
        return float(self.amount[side] / self.base[side]) if self.base[side] else None


class Effects:
    """The numbers of one answer. ``places`` is the decimals of the amounts, if they are decimal."""

    def __init__(self, cells: Cells, findings: Findings, places: int | None) -> None:
        self._cells, self._findings, self._places = cells, findings, places
        self._whole = self._sums(np.ones(cells.rows.shape[1], bool))
        rest = outside(cells.codes, findings.slices)
        self._rest = self._sums(rest)
        old, new = self._levels(self._whole)
        assert old is not None
        assert new is not None
        self.old, self.new = old, new
        self.growth: float | None = None
        self._factor, self._difference = 1.0, 0.0
        old, new = self._levels(self._rest)
        if findings.has_trend and old is not None and new is not None:
            # A net amount near zero has no meaningful growth.
            gross = np.abs(cells.amount[:, rest]).sum(axis=1)
            if old and new / old >= 0 and (np.abs(self._rest.amount) >= gross / 2).all():
                self.growth = new / old - 1
            if findings.is_additive:
                self._difference = new - old
            elif self.growth is not None:
                self._factor = new / old

    def _sums(self, chosen: Bools) -> _Sums:
        cells = self._cells
        rows, amount, base = (
            one[:, chosen].sum(axis=1) for one in (cells.rows, cells.amount, cells.base)
        )
        if self._places is not None:
            amount, base = (
                np.array([round(x, self._places) for x in one.tolist()]) for one in (amount, base)
            )
        return _Sums(rows, amount, base)

    def _levels(self, sums: _Sums) -> tuple[float | None, float | None]:
        if self._cells.kind.is_ratio:
            return sums.ratio(0), sums.ratio(1)
        return _plain(sums.amount[0]), _plain(sums.amount[1])

    def _expected(self, old: float) -> float:
        """Return what an old value would have become, had it changed like the rest."""
        return old * self._factor + self._difference

    def slices(self, names: list[dict[str, str]]) -> tuple[list[SliceChange], bool]:
        """Return the slices' changes, given their names, and whether any two share rows."""
        changes, overlap = [], False
        free = np.ones(self._cells.rows.shape[1], bool)
        for name, where in zip(names, self._findings.slices, strict=True):
            held = members(self._cells.codes, where)
            changes.append(self._change(name, self._sums(held), self._sums(held & free)))
            overlap |= bool((held & ~free).any())
            free &= ~held
        return changes, overlap

    def rest(self, slices: list[SliceChange]) -> SliceChange:
        """Return the change of the rows in no slice, with what the slices leave as its effect."""
        left = math.fsum([self.new, -self.old, *(-one.effect for one in slices)])
        old, new = self._levels(self._rest)
        if self._cells.kind.is_ratio:
            return SliceChange({}, old, new, left, "rest", None, *self._shares(self._rest))
        return SliceChange({}, old, new, self._rounded(left), "rest")

    def _rounded(self, effect: float) -> float:
        is_decimal = self.growth is None and self._places is not None
        return _plain(round(effect, self._places) if is_decimal else effect)

    def _shares(self, sums: _Sums) -> tuple[float, float]:
        old, new = (sums.base / self._whole.base).tolist()
        return old, new

    def _change(self, name: dict[str, str], held: _Sums, own: _Sums) -> SliceChange:
        old, new = self._levels(held)
        kind = "changed"
        if not held.rows.all():
            kind = "vanished" if held.rows[0] else "appeared"
        if not self._cells.kind.is_ratio:
            effect = float(own.amount[1] - self._expected(own.amount[0]))
            return SliceChange(name, old, new, self._rounded(effect), kind)
        reference = self._rest.ratio(0)
        if reference is None:
            reference = self.old
        past = own.ratio(0)
        if past is None:
            past = reference
        old_share, new_share = self._shares(own)
        within = float(own.amount[1] / self._whole.base[1]) - new_share * self._expected(past)
        mix = (new_share - old_share) * (self._expected(past) - self._expected(reference))
        if kind == "changed" and abs(mix) > abs(within):
            kind = "mix"
        return SliceChange(name, old, new, within + mix, kind, mix + 0.0, *self._shares(held))


def _plain(number: float) -> float:
    """Return a whole number as an int, so that a count is written as one."""
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)
