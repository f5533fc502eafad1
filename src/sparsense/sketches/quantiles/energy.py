"""Quantiles of a signal's energy, from linear measurements (Muthukrishnan, 2006, Theorem 4)."""

from typing import Any, cast

import numpy as np

from sparsense._hashing import check_seed
from sparsense.errors import InputError
from sparsense.schemes.sizing import fraction
from sparsense.sketches.ingest.columns import key_count
from sparsense.sketches.linear import LinearSketch, locked_state
from sparsense.sketches.quantiles.energy_layout import EnergyLayout
from sparsense.sketches.quantiles.ordered import (
    as_keys,
    checked_shares,
    integer_shape,
    is_signed,
    pick,
)


class EnergySketch(LinearSketch):
    """A linear summary that says where, along the keys, the squared totals lie.

    Weights may have either sign, so the difference of two sketches shows where a change lies.

    Parameters
    ----------
    n
        Keys lie in ``range(n)``. None allows any int64, and doubles the size or more.
    eps
        A quantile's share of the energy is within ``eps / 2`` of the one asked for, with high
        probability. The size grows as ``1 / eps³``.
    seed
        Chooses the hashes. The data must be chosen without knowledge of it.

    Notes
    -----
    This is Theorem 4 of Muthukrishnan (2006): measure every level of a binary tree over the keys,
    and walk down it. The paper puts both bounds on the sum through the key, which no key meets when
    one dominates, so here the upper bound is on the sum before it.

    The square of an interval's sum is not its energy, since signs cancel. So each key gets a random
    sign and column, and each interval a row. A row's sum of squares, less the median row's,
    estimates the interval's energy, and the median of five tables is used. The constants, at least
    log₂ n / (3 eps) rows and 4 / eps² columns, follow measurement.

    Examples
    --------
    >>> sketch = EnergySketch(1000)
    >>> sketch.update([10, 500, 900], [1, -5, 2])
    >>> sketch.quantile(0.5)
    500
    """

    _class_name = "EnergySketch"

    def __init__(self, n: int | None, eps: float = 0.25, seed: int = 0) -> None:
        layout = EnergyLayout.sized(key_count(n), fraction("eps", eps), check_seed(seed))
        self._start(integer_shape(layout, n))

    @property
    def _layout(self) -> EnergyLayout:
        return cast("EnergyLayout", self._shape.layout)

    @property
    def eps(self) -> float:
        """Twice the error allowed in a quantile's share of the energy."""
        return self._layout.eps

    def __repr__(self) -> str:
        return f"EnergySketch(n={self.n}, eps={self.eps:g}, seed={self.seed})"

    def quantile(self, q: Any = 0.5) -> Any:
        """Return the key at which the running sum of squared totals passes the share q.

        The keys before it hold at most ``q + eps / 2`` of the energy, and with it they hold at
        least ``q - eps / 2``. A list of shares gives an array of keys.

        Raises
        ------
        InputError
            If q is not from 0 to 1, or every total is zero.
        """
        layout, share, signed = self._layout, checked_shares(q), is_signed(self._shape)
        with locked_state(self, names=False) as state:
            precision = state.precision
            rows = layout.row_energies(state.counters, precision.peak or 1.0)
        top = layout.energies(rows, 0, np.arange(1 << layout.row_bits, dtype=np.uint64))
        if precision.peak <= precision.tolerance or not top.any():
            raise InputError("every key's total is zero, so the energy has no quantiles")
        # From here on, `share` is how far into its node's energy each quantile lies.
        nodes, before = pick(top, share * top.sum(), signed=signed)
        share = np.clip((share * top.sum() - before) / top[nodes], 0, 1)
        for level in range(1, layout.levels):
            nodes *= np.uint64(2)
            left, right = (layout.energies(rows, level, nodes + np.uint64(side)) for side in (0, 1))
            # Only the children's ratio is used, so a level's error does not carry to the next.
            target = share * (left + right)
            go_right = (right > 0) & ((target > left) | (left == 0))
            part = np.where(go_right, right, left)
            np.divide(np.where(go_right, target - left, target), part, out=share, where=part > 0)
            share, nodes = np.clip(share, 0, 1), nodes + go_right
        return as_keys(nodes, self._shape, q)


EnergySketch.__module__ = "sparsense"  # Pickles name the public path, which never moves.
