"""Deterministic quantiles of non-negative weights (Muthukrishnan, 2006, Theorem 5)."""

from typing import Any, cast

import numpy as np

from sparsense.errors import InputError
from sparsense.schemes.sizing import fraction
from sparsense.sketches.ingest.columns import key_count
from sparsense.sketches.linear import LinearSketch, locked_state
from sparsense.sketches.quantiles.ordered import (
    as_keys,
    checked_shares,
    integer_shape,
    is_signed,
    pick,
)
from sparsense.sketches.quantiles.quantile_layout import QuantileLayout


class QuantileSketch(LinearSketch):
    """A linear summary that gives weighted quantiles of the keys, with deletions and no seed.

    Updates may be negative, but no key's total may be when `quantile` is called.

    Parameters
    ----------
    n
        Keys lie in ``range(n)``. The size grows quickly with it: None, for any int64, needs
        hundreds of megabytes.
    eps
        A quantile's share of the weight is within ``eps / 2`` of the one asked for, for all data.
        It is usually far closer.

    Notes
    -----
    This is Theorem 5 of Muthukrishnan (2006), over the same tree as `EnergySketch`. The paper
    measures the squared signal, which cannot take additive updates, so this sketch ranks
    non-negative weights; give it squares to get the paper's result.

    Each of the H lowest levels is a prime grouping, in which two intervals share at most eps / H of
    the groups. An interval's least group is therefore too large by at most eps / H of the whole.
    The walk bounds a rank from above by the intervals on its left and from below by those on its
    right, and the midpoint is within eps / 2.

    Examples
    --------
    >>> sketch = QuantileSketch(1000)
    >>> sketch.update([10, 500, 900], [1, 5, 2])
    >>> sketch.quantile([0.1, 0.5, 0.9]).tolist()
    [10, 500, 900]
    """

    _class_name = "QuantileSketch"

    def __init__(self, n: int | None, eps: float = 0.25) -> None:
        self._start(integer_shape(QuantileLayout.sized(key_count(n), fraction("eps", eps)), n))

    @property
    def _layout(self) -> QuantileLayout:
        return cast("QuantileLayout", self._shape.layout)

    @property
    def eps(self) -> float:
        """Twice the error allowed in a quantile's share of the weight."""
        return self._layout.eps

    def __repr__(self) -> str:
        return f"QuantileSketch(n={self.n}, eps={self.eps:g})"

    def quantile(self, q: Any = 0.5) -> Any:
        """Return the key at which the running sum of the totals passes the share q.

        The keys before it hold at most ``q + eps / 2`` of the weight, and with it they hold at
        least ``q - eps / 2``. A list of shares gives an array of keys.

        Raises
        ------
        InputError
            If q is not from 0 to 1, every total is zero, or the counters show a negative total.
            A negative total can also hide among larger ones, and then the guarantee is void.
        """
        layout, asked, signed = self._layout, checked_shares(q), is_signed(self._shape)
        with locked_state(self, names=False) as state:
            counters, tolerance = state.counters, state.precision.tolerance
            if counters.min() < -tolerance:
                raise InputError(
                    "a key's total is negative, so the weights have no quantiles. "
                    "An EnergySketch (--energy) takes totals of either sign."
                )
            parts = layout.split(counters)
            top = np.where(parts[0] > tolerance, parts[0], 0.0)
            top[((layout.n - 1) >> len(layout.groupings)) + 1 :] = 0
            if not top.any():
                raise InputError("every key's total is zero, so the weights have no quantiles")
            targets = asked * top.sum()
            nodes, before = pick(top, targets, signed=signed)
            # The weight before a node is at most ``before``, and through it at least ``through``.
            through = before + top[nodes]
            for level in range(1, len(parts)):
                nodes *= np.uint64(2)
                left, right = (layout.at_most(parts, level, nodes + np.uint64(i)) for i in (0, 1))
                middle = ((before + left) + (through - right)) / 2
                go_right = (right > tolerance) & ((middle < targets) | (left <= tolerance))
                before = np.where(go_right, before + left, before)
                through = np.where(go_right, through, through - right)
                nodes += go_right
        return as_keys(nodes, self._shape, q)


QuantileSketch.__module__ = "sparsense"  # Pickles name the public path, which never moves.
