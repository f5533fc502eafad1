"""Finds the slices behind the change of a total or of a ratio.

A total needs one pursuit. A ratio needs two, since it changes when its cells do, and also when
traffic moves between cells that always differed.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array, Bools, Floats
from sparsense.questions.explain.search import _evidence
from sparsense.questions.explain.search._additive import better_account
from sparsense.questions.explain.search._caveats import possible_bursts, search_caveats
from sparsense.questions.explain.search._lattice import Lattice
from sparsense.questions.explain.search._pursuit import pursue
from sparsense.questions.explain.search.cells import Cells, Slice, first_holder, members, outside

# A slice whose share of the traffic grew by this factor has too little past to be judged by.
_NEWCOMER_GROWTH = 10
# A value is new if the old side lacks it, though its share would give so many rows there.
_NEWCOMER_ROWS = 15
# Traffic moves all the time. A shift is listed only if it makes up a share of all that moved the
# ratio: the smaller share if its odds changed by a marked factor, and else the larger.
_MARKED_SHIFT = 1.4
_LEAST_SHARE_IF_MARKED, _LEAST_SHARE = 0.1, 0.6
# Its slice's level must also lie this many standard deviations from that of the rest.
_LEAST_MIX_SIGMAS = 4.0


@dataclass(frozen=True)
class Findings:
    """What the search found.

    Attributes
    ----------
    slices
        Those that stand out. A cell in several belongs to the first.
    has_trend
        Whether the cells outside them changed by more than noise.
    is_additive
        Whether that trend is a common difference, and not a common factor.
    caveats
        What limited the search.
    possible_bursts
        The slices whose change lies in a single cell, as that of a chance burst would.
    """

    slices: list[Slice]
    has_trend: bool
    is_additive: bool
    caveats: list[str]
    possible_bursts: list[Slice]


def find_slices(cells: Cells, depth: int) -> Findings:
    """Return the fewest slices of up to ``depth`` columns that account for the change."""
    lattice = Lattice(cells.codes, depth)
    if cells.kind.is_ratio:
        traffic = pursue(lattice, _evidence.of_traffic(cells))
        shifted = traffic.slices
        factors = list(cells.codes)
        if shifted:
            factors.append(first_holder(cells.codes, shifted))
        found = pursue(lattice, _evidence.of_ratio(cells, factors, _newcomers(cells, shifted)))
        variances = found.fit.variances()
        found, is_additive = better_account(lattice, found)
        shifts = _shifts_that_matter(cells, shifted, found.slices, variances)
        slices = found.slices + shifts
        bursts = [where for where in possible_bursts(cells.codes, traffic) if where in shifts]
    else:
        found = pursue(lattice, _evidence.of_total(cells))
        slices, is_additive, bursts = found.slices, False, []
    bursts = possible_bursts(cells.codes, found) + bursts
    caveats = search_caveats(found, has_slices=bool(slices))
    return Findings(slices, found.has_trend, is_additive, caveats, bursts)


def _newcomers(cells: Cells, shifted: list[Slice]) -> Bools:
    """Return the cells of slices that had next to no traffic before."""
    shares = cells.base / cells.base.sum(axis=1, keepdims=True)
    newcomers = np.zeros(shares.shape[1], bool)
    for where in shifted:
        held = members(cells.codes, where)
        old, new = shares[:, held].sum(axis=1)
        if new * (1 - old) >= _NEWCOMER_GROWTH * old * (1 - new):
            newcomers |= held & (shares[1] > _NEWCOMER_GROWTH / 2 * shares[0])
    # A value with no past at all may be no shift that stands out, if there are many like it.
    least_share = _NEWCOMER_ROWS / cells.rows[0].sum()
    for column in cells.codes:
        old, new = (np.bincount(column, side) for side in cells.rows)
        newcomers |= ((old == 0) & (new > least_share * new.sum()))[column]
    return newcomers


def _shifts_that_matter(
    cells: Cells, shifted: list[Slice], changed: list[Slice], variances: Floats
) -> list[Slice]:
    """Return the shifts of traffic that moved the ratio, beyond what the changed slices did."""
    shifted = [where for where in shifted if where not in changed]
    slices = changed + shifted
    holder = first_holder(cells.codes, slices)
    amount, base = (_by_holder(sums, holder, len(slices)) for sums in (cells.amount, cells.base))
    if not shifted or not base[:, -1].all():
        return []
    # For each slice, the part of the ratio that is due to its differing from the rest.
    parts = (amount - base * amount[:, -1:] / base[:, -1:]) / base.sum(axis=1, keepdims=True)
    effects = np.abs(parts[1] - parts[0])
    moved = effects.sum() + abs(amount[1, -1] / base[1, -1] - amount[0, -1] / base[0, -1])
    rest = outside(cells.codes, slices)
    kept = []
    for position, where in enumerate(shifted, len(changed)):
        old, new = base[:, position] / base[:, -1]
        is_marked = max(old, new) > _MARKED_SHIFT * min(old, new)
        is_large = (
            effects[position] >= (_LEAST_SHARE_IF_MARKED if is_marked else _LEAST_SHARE) * moved > 0
        )
        if (
            is_large
            and _level_sigmas(cells, variances, holder == position, rest) > _LEAST_MIX_SIGMAS
        ):
            kept.append(where)
    return kept


def _by_holder(sums: Floats, holder: Array, count: int) -> Floats:
    return np.stack([np.bincount(holder, side, count + 1) for side in sums])


def _level_sigmas(cells: Cells, variances: Floats, inside: Bools, rest: Bools) -> float:
    """Return by how many standard deviations the ratios of two sets of cells differ."""
    levels, variance = [], 0.0
    for chosen in (inside, rest):
        base = cells.base[:, chosen].sum()
        levels.append(cells.amount[:, chosen].sum() / base)
        variance += variances[chosen].sum() / base**2
    return float(abs(levels[0] - levels[1]) / math.sqrt(variance)) if variance else math.inf
