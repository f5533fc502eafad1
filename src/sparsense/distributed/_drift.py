"""Choosing the cheapest change that brings a site's drift back within its budget.

Muthukrishnan (2006) sends each counter that drifted. But one key moves many counters, so it is far
cheaper to send the keys that caused the drift, and only the counters that are still out after that.
The site remembers those keys as they pass. Decoding them from the drift would also work, but takes
longer, and a decoder's rare false key would reach the coordinator as a real one.
"""

import math

import numpy as np

from sparsense._typing import Floats, Ints, Words
from sparsense.distributed._change import MOST_KEYS, NAME_BYTES, NO_CHANGE, Change
from sparsense.schemes.design import Layout
from sparsense.sketches.names import NO_NAMES, NameQueue, Names

# A key takes about as many bytes in a message as this many counters.
_KEY_COST = 3
# The keys above each of these shares of the budget are tried as the ones to send. A further share
# could find a smaller message, and costs another pass over the counters.
_SHARES = (1 / 4, 1 / 8, 1 / 16)


class Backlog:
    """The largest totals, by key, of the weight that has not been sent as keys.

    It only makes messages smaller: whatever it forgets is still in the counters.
    """

    def __init__(self, k: int) -> None:
        # Remembering more keys makes messages smaller, and each sort slower.
        self._capacity = min(MOST_KEYS, max(4096, 16 * k))
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._keep(NO_CHANGE.words, NO_CHANGE.weights)

    def add(self, words: Words, weights: Floats) -> None:
        """Note a batch. Small batches wait, so that sorting costs little for each."""
        self._parts.append((words.copy(), weights.copy()))
        self._rows += len(words) + 16  # A batch has a fixed cost too, of about 16 rows.
        if self._rows > 4 * self._capacity:
            self.entries()

    def entries(self) -> tuple[Words, Floats]:
        """Return the words in ascending order, and their totals."""
        if len(self._parts) > 1:
            words, weights = map(np.concatenate, zip(*self._parts, strict=True))
            words, groups = np.unique(words, return_inverse=True)
            totals = np.bincount(groups, weights, len(words)).astype(np.float64, copy=False)
            kept = np.flatnonzero(totals)
            if len(kept) > self._capacity:
                kept = np.sort(np.argpartition(-np.abs(totals), self._capacity)[: self._capacity])
            self._keep(words[kept], totals[kept])
        return self._parts[0]

    def remove_sent(self, change: Change, budget: float) -> None:
        """Forget the keys that a change holds, and those so large that its counters hold them."""
        words, weights = self.entries()
        kept = (np.abs(weights) <= budget) & ~np.isin(words, change.words, assume_unique=True)
        self._keep(words[kept], weights[kept])

    def _keep(self, words: Words, weights: Floats) -> None:
        self._parts, self._rows = [(words, weights)], len(words)


def cheapest_change(layout: Layout, drift: Floats, backlog: Backlog, limit: float) -> Change:
    """Return a change after which no counter's drift is past ``limit``."""
    words, weights = backlog.entries()
    sizes = np.abs(weights)
    chosen, left = np.zeros(len(words), np.bool_), drift.copy()
    best_cost, best_keys, best_left = np.count_nonzero(np.abs(drift) > limit), chosen, drift
    for share in _SHARES:
        more = (sizes > share * limit) & ~chosen
        chosen = chosen | more
        cost = _KEY_COST * np.count_nonzero(chosen)
        if cost >= best_cost:
            break
        if more.any():
            layout.add(left, words[more], -weights[more])
            cost += np.count_nonzero(np.abs(left) > limit)
            if cost < best_cost:
                best_cost, best_keys, best_left = cost, chosen, left.copy()
    chosen, left = best_keys, best_left
    positions = np.flatnonzero(np.abs(left) > limit)
    amounts = _coarse(left[positions], limit)
    return Change(words[chosen], weights[chosen], positions, amounts, NO_NAMES)


def _coarse(amounts: Floats, limit: float) -> Floats:
    """Round to a power of two below a quarter of the limit, which leaves few bits to send."""
    if not len(amounts) or np.abs(amounts).max() * 2.0**-52 >= limit:
        return amounts
    step = math.ldexp(1, max(math.frexp(limit)[1] - 3, -1074))
    return np.rint(amounts / step) * step


def sendable(names: Names) -> Names:
    """Return the heaviest names that fit in one message."""
    if len(names.texts.data) <= NAME_BYTES:
        return names
    order = np.argsort(-names.weights)
    return _take(names, np.sort(order[np.cumsum(names.texts.lengths[order]) <= NAME_BYTES]))


class SiteNames:
    """The names of a site's latest keys.

    On a site that has run for long, a key that surges is still light over all time, and the
    sketch's own table may have no room for it. So the recent heavy keys have a table too.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._queue, self._recent = NameQueue(capacity), NO_NAMES

    def add(self, names: Names) -> None:
        """Note a batch's names."""
        self._queue.add(names)

    def merged_into(self, names: Names) -> Names:
        """Return the sketch's table with all that has come since the last call."""
        if fresh := self._queue.empty_into(NO_NAMES):
            self._recent = self._recent.merge(fresh, 2 * self._capacity)
        return names.merge(fresh, self._capacity)

    def unsent(self, names: Names, sent: Names, budget: float) -> Names:
        """Return the names not yet sent whose keys are heavy enough to be sent soon."""
        if not (names or self._recent):
            return NO_NAMES
        recent = _heaviest(_not_in(self._recent, sent, 0), self._capacity // 4)
        self._recent = recent.scale(0.5)  # Halved with each message, so that older keys fade.
        recent = _not_in(recent, sent, budget)
        old = _not_in(names, sent, budget)
        both = old.merge(_not_in(recent, old, 0), 2 * self._capacity)
        return sendable(_heaviest(both, self._capacity))


def _heaviest(names: Names, count: int) -> Names:
    if len(names) <= count:
        return names
    return _take(names, np.sort(np.argpartition(-names.weights, count)[:count]))


def _not_in(names: Names, sent: Names, budget: float) -> Names:
    """Return the names that ``sent`` lacks, except those that are light beside the budget."""
    wanted = (names.weights >= _SHARES[-1] * budget) & ~np.isin(names.words, sent.words, True)
    return _take(names, np.flatnonzero(wanted)) if wanted.any() else NO_NAMES


def _take(names: Names, rows: Ints) -> Names:
    return Names(names.words[rows], names.weights[rows], names.texts.take(rows))
