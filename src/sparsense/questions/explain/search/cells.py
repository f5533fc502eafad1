"""What the search takes: each cell's values, and its sums on both sides."""

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

import numpy as np

from sparsense._typing import Array, Bools, Floats

Slice: TypeAlias = tuple[tuple[int, int], ...]
"""Pairs of a column's position and a value's code, in the order of the columns."""


class MeasureKind(Enum):
    """The kinds of measure. The last three are ratios."""

    ROWS = "rows"
    SUM = "sum"
    MEAN = "mean"
    RATE = "rate"
    RATIO = "ratio"

    @property
    def is_ratio(self) -> bool:
        """Whether the measure has a denominator."""
        return self not in (MeasureKind.ROWS, MeasureKind.SUM)


@dataclass(frozen=True)
class Cells:
    """Sums by cell, that is, by combination of the columns' values.

    Each sum has the shape (2, cells): the old side, then the new.

    Attributes
    ----------
    codes
        The shape is (columns, cells). Each column's values are numbered from 0.
    rows
        The number of rows.
    amount
        The measure, or its numerator.
    base
        The denominator of a ratio. Other measures repeat ``rows`` here.
    squares
        The sum of the rows' squared amounts. Only a sum and a mean use it.
    """

    kind: MeasureKind
    codes: Array
    rows: Floats
    amount: Floats
    base: Floats
    squares: Floats


def members(codes: Array, where: Slice) -> Bools:
    """Return which cells a slice holds."""
    held = np.ones(codes.shape[1], bool)
    for column, value in where:
        held &= codes[column] == value
    return held


def outside(codes: Array, slices: list[Slice]) -> Bools:
    """Return which cells none of the slices holds."""
    free = np.ones(codes.shape[1], bool)
    for where in slices:
        free &= ~members(codes, where)
    return free


def first_holder(codes: Array, slices: list[Slice]) -> Array:
    """Return for each cell the position of the first slice that holds it, or one past the last."""
    holder = np.full(codes.shape[1], len(slices))
    for position in reversed(range(len(slices))):
        holder[members(codes, slices[position])] = position
    return holder
