"""Finding the units in which a matrix has rows and columns of even size.

Sizes are measured by products with random vectors, so matrices and operators are treated alike.
Each entry of such a product has the size of its own row, however small the row is.
"""

from collections.abc import Callable

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._scaled import ScaledMap
from sparsense.solvers._vectors import EPSILON, probe

_PROBES = 16  # They measure a size to about 20%.
_ENTRIES_AT_ONCE = 1 << 20  # Of probes in memory. Larger batches multiply faster.
_ROUNDS = 6  # Of evening out rows and columns in turn.
_CANCELLED = 1e3  # A row with this many times its share of rounding was computed by cancellation.
_ISOLATED = 3e12  # A gap in the sizes of rows, below which they may be nothing but rounding.
# Rescaling costs products and can spoil an operator's structure, so it is only done where the
# sizes span this ratio, or the standard deviation of their logarithms exceeds the limit below.
_UNEVEN_SPREAD = 100
_COLUMN_SCATTER, _ROW_SCATTER = 0.45, 1.0


def row_sizes(apply: Callable[[Array], Array], typical: Array, probes: int = _PROBES) -> Array:
    """Return about the norm of each row of ``A·diag(typical)``.

    An FFT gives a small row by cancellation, with the rounding of the large ones. Scaling such a
    row up would only scale up that rounding, so it is reported as large.
    """
    is_complex, batch = (
        np.iscomplexobj(typical),
        min(max(_ENTRIES_AT_ONCE // typical.size, 1), probes),
    )
    sizes = inputs = outputs = np.zeros(())
    for start in range(0, probes, batch):
        vectors = probe(batch * typical.size, is_complex, 10 + start).reshape(batch, -1)
        vectors *= np.abs(typical)
        images, mix = apply(vectors), np.sin(start + 1 + np.arange(batch))
        sizes = sizes + np.abs(images).sum(axis=0)
        inputs, outputs = inputs + mix @ vectors, outputs + mix @ images
    # The map is linear, so a mix of the probes gives that mix of their images, but for rounding.
    rounding, largest = np.abs(apply(inputs) - outputs), sizes.max()
    precision = max(rounding.max() / (largest or 1.0), EPSILON)
    is_cancelled = rounding > _CANCELLED * precision * sizes
    floor = min(rounding.max(where=is_cancelled, initial=0.0) / precision, largest)
    return np.asarray(np.maximum(sizes, floor) * (4 / (start + batch)))


def spread(sizes: Array | None) -> float:
    """Return the ratio of the largest size to the smallest that is not zero."""
    if sizes is None or not sizes.any():
        return 1.0
    return float(sizes.max() / sizes.min(where=sizes > 0, initial=np.inf))


def _scatter(sizes: Array) -> float:
    return float(np.log(sizes).std())


def _as_units(sizes: Array) -> Array:
    """Return positive units around 1. A row of zeros gets the smallest."""
    if not sizes.any():
        return np.ones(sizes.size)
    sizes = np.maximum(sizes, max(sizes.min(where=sizes > 0, initial=np.inf), 1e-290))
    return np.asarray(sizes / np.exp(np.log(sizes).mean()))


def _if_uneven(units: Array, scatter: float) -> Array | None:
    return units if spread(units) > _UNEVEN_SPREAD or _scatter(units) > scatter else None


def _column_sizes(A: ScaledMap, rows: Array | None) -> Array:
    typical = np.ones(A.shape[0], A.out_type)
    return _as_units(row_sizes(A.backward, typical if rows is None else typical / rows))


def _row_sizes_given(A: ScaledMap, columns: Array | None) -> Array:
    typical = np.ones(A.shape[1], A.in_type)
    return _as_units(row_sizes(A.forward, typical if columns is None else typical / columns))


def looks_even(A: ScaledMap) -> bool:
    """Tell, at no cost in products, whether the rows and the columns seem even already."""
    return all(map(_looks_normal, A.probes[1::2])) or A.orthonormal_rows


def _looks_normal(product: Array) -> bool:
    """Tell whether the entries could be normal with one variance, by their tails at both ends."""
    squares = np.square(np.abs(product))
    count, mean = squares.size, float(squares.mean())
    if squares.min() <= mean * (1e-2 / count) ** 2:
        return False
    return bool(squares @ squares / count <= (3.5 + 10 / count**0.5) * mean**2)


def column_units(A: ScaledMap, weights: Array | None = None) -> Array | None:
    """Return the norms of the columns, or None if they are even.

    Weights that follow the norms are taken for them, since then both become even at once.
    """
    units = _column_sizes(A, None)
    if weights is not None and weights.all():
        left = units / weights
        if _scatter(left) < min(_scatter(units), 0.3) and spread(left) < _UNEVEN_SPREAD:
            return _as_units(weights)
    return _if_uneven(units, _COLUMN_SCATTER)


def row_units(A: ScaledMap, columns: Array | None) -> Array | None:
    """Return the norms of the rows once the columns are in these units, or None if even."""
    return _if_uneven(_row_sizes_given(A, columns), _ROW_SCATTER)


def both_units(A: ScaledMap, columns: Array | None) -> tuple[Array | None, Array | None]:
    """Return units for rows and columns, given what `column_units` found.

    It evens out each in turn (Sinkhorn and Knopp, 1967), unless the columns alone were enough.
    """
    if row_units(A, columns) is None:
        return None, columns
    rows = _row_sizes_given(A, None)
    for _ in range(_ROUNDS):
        found = _column_sizes(A, rows)
        rows, previous = _row_sizes_given(A, found), rows
        if spread(rows / previous) < 4:
            break
    return rows, _if_uneven(found, _COLUMN_SCATTER)


def without_blank_rows(rows: Array, measures_zero: Array) -> Array:
    """Leave unscaled the rows that stand for 0 = 0, as sin(πt) does in a table of sinusoids.

    They measure exactly zero, and lie more than twelve decades below all the others.
    """
    ordered = np.sort(rows)
    below_a_gap = ordered[:-1][ordered[1:] > _ISOLATED * ordered[:-1]]
    if not below_a_gap.size:
        return rows
    is_tiny = rows <= below_a_gap[-1]
    return _as_units(np.where(is_tiny, ordered[-1], rows)) if measures_zero[is_tiny].all() else rows
