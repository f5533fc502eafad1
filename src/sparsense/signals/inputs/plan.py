"""How a whole signal is measured: its channels and segments, and the operator on each.

Users put channels on the last axis. Inside, a signal is flat, one channel after another. Like the
samplings, this layout is part of the file format and may never change.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsense._limits import PIXELS
from sparsense._linear import Operator
from sparsense._typing import Array, Bools, Floats
from sparsense.errors import InputError, LimitError
from sparsense.operators.rows import ChosenRows
from sparsense.signals.inputs.samplings import SEEDED, CentredFourier, Sides, no_rows

MASKED = ("samples", "fourier", "coils", "clipped")
WITH_COILS = ("coils", "trajectory")
MOST_CHANNELS = 4096
# A longer series than the first figure is measured in segments, so that memory stays bounded.
_WHOLE_SERIES = 1 << 16
_SEGMENT = 1 << 14
# Rows: brightness, red against blue, green against both. Photos keep their detail in the first.
_OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def has_channels(shape: tuple[int, ...], channels: bool | None) -> bool:
    """Check a signal's shape, and say whether its last axis holds channels."""
    if channels is None:
        channels = len(shape) == 3 and shape[-1] <= 4
    sides, planes = (shape[:-1], math.prod(shape[-1:])) if channels else (shape, 1)
    if len(sides) not in (1, 2):
        raise InputError(
            f"a signal of shape {shape} is neither a series nor an image. Channels go on the last "
            "axis, and more than four must be declared as channels. Treat a volume slice by slice."
        )
    if min(shape) < 1:
        raise InputError(f"the signal is empty: its shape is {shape}")
    if math.prod(sides) > PIXELS or math.prod(shape) > 4 * PIXELS or planes > MOST_CHANNELS:
        raise LimitError(
            f"a signal of shape {shape} is past the limit of {PIXELS:,} pixels or samples, "
            f"{4 * PIXELS:,} values or {MOST_CHANNELS:,} channels. Split it into parts."
        )
    return bool(channels)


def check_coil_shape(coils: int, shape: tuple[int, ...]) -> None:
    """Check the number of coils, and the shape of their image or stack of slices."""
    if len(shape) not in (2, 3) or min(coils, *shape) < 1:
        raise InputError(f"k-space of {coils} coils and shape {shape} holds no image")
    if coils * math.prod(shape) > 4 * PIXELS or coils > MOST_CHANNELS:
        raise LimitError(
            f"k-space of {coils:,} coils and shape {shape} is past the limit of {4 * PIXELS:,} "
            f"values or {MOST_CHANNELS:,} coils. Take fewer slices at a time."
        )


class Stacked(Operator):
    """Operators with orthonormal rows, each acting on its own stretch of the signal."""

    _orthonormal_rows = True

    def __init__(self, parts: Sequence[Operator]) -> None:
        self._parts = parts
        self._rows, self._columns = np.cumsum([part.shape for part in parts], axis=0).T
        super().__init__((int(self._rows[-1]), int(self._columns[-1])), parts[0].dtype)

    def _forward(self, x: Array) -> Array:
        pairs = zip(self._parts, np.split(x, self._columns[:-1]), strict=True)
        return np.concatenate([part._forward(piece) for part, piece in pairs])

    def _backward(self, y: Array) -> Array:
        x = np.empty(self.shape[1], np.result_type(y, 1j) if self.dtype.kind == "c" else y.dtype)
        targets, pieces = np.split(x, self._columns[:-1]), np.split(y, self._rows[:-1])
        for part, target, piece in zip(self._parts, targets, pieces, strict=True):
            target[:] = part._backward(piece)
        return x


def stack(parts: Sequence[Operator]) -> Operator:
    """Return the block-diagonal operator."""
    return parts[0] if len(parts) == 1 else Stacked(parts)


@dataclass(frozen=True, eq=False)
class SamplingPlan:
    """All that defines the operator. A masked sampling has a mask of the signal's shape.

    Under ``"operator"`` there are no parts: the user's operator takes the signal in their layout.
    Under ``"coils"`` the shape may be that of a stack of slices, and the parts take coil images.
    Under ``"trajectory"`` there are no parts, but ``points`` of k-space, in the shape (2, m).
    """

    sampling: str
    shape: tuple[int, ...]
    channels: bool
    count: int
    seed: int = 0
    mask: Bools | None = None
    operator: Operator | None = None
    coils: int = 1
    points: Floats | None = None

    def __post_init__(self) -> None:
        if self.sampling == "cartoon" and len(self.sides) == 1:
            raise InputError("the cartoon sampling is for images. For a series, use spectrum.")

    @property
    def sides(self) -> Sides:
        """The shape of one channel."""
        return self.shape[:-1] if self.channels else self.shape

    @property
    def planes(self) -> int:
        """How many channels there are."""
        return self.shape[-1] if self.channels else 1

    @property
    def _in_opponents(self) -> bool:
        return self.sampling == "folded" and len(self.sides) == 2 and self.planes in (3, 4)

    def flatten(self, signal: Array) -> Array:
        """Return a signal in the inner layout."""
        planes = signal.reshape(-1, self.planes).T
        if self._in_opponents:
            planes = np.concatenate([_OPPONENTS @ planes[:3], planes[3:]])
        return planes.reshape(-1)

    def unflatten(self, flat: Array) -> Array:
        """Undo ``flatten``."""
        signal = flat.reshape(self.planes, -1).T.copy()
        if self._in_opponents:
            signal[:, :3] = signal[:, :3] @ _OPPONENTS
        return signal.reshape(self.shape if self.coils == 1 else (self.coils, *self.shape))

    @functools.cached_property
    def parts(self) -> list[list[Operator]]:
        """For each channel, the operator on each segment. Only long series have several."""
        n = math.prod(self.sides)
        if self.sampling == "fourier":
            assert self.mask is not None
            return [[CentredFourier(self.mask)]]
        if self.sampling == "coils":
            assert self.mask is not None
            masks = self.mask.reshape(-1, *self.shape[-2:])
            return [[CentredFourier(mask) for mask in masks]] * self.coils
        is_long = len(self.sides) == 1 and n > _WHOLE_SERIES
        cuts = range(_SEGMENT, n - _SEGMENT + 1, _SEGMENT) if is_long else ()
        if self.mask is not None:
            return [
                [ChosenRows(np.flatnonzero(piece), piece.size) for piece in np.split(plane, cuts)]
                for plane in self.flatten(self.mask).reshape(self.planes, n)
            ]

        @functools.cache
        def build(length: int, count: int) -> Operator:
            sides = (length,) if is_long else self.sides
            return SEEDED[self.sampling](sides, count, self.seed) if count else no_rows(length)

        return [
            [
                build(stop - start, budget * stop // n - budget * start // n)
                for start, stop in itertools.pairwise([0, *cuts, n])
            ]
            for budget in self._budgets()
        ]

    def _budgets(self) -> list[int]:
        """Share the measurements evenly, but give brightness three parts to each colour's one."""
        each, spare = divmod(self.count, self.planes)
        budgets = [each + (plane < spare) for plane in range(self.planes)]
        if self._in_opponents:
            total = sum(budgets[:3])
            bright = min(total - total * 2 // 5, math.prod(self.sides))
            budgets[:3] = bright, (total - bright + 1) // 2, (total - bright) // 2
        return budgets


class Whole(Operator):
    """A design as one operator on the signal in the user's layout."""

    _orthonormal_rows = True

    def __init__(self, design: SamplingPlan) -> None:
        self._design = design
        self._inner = stack([*itertools.chain(*design.parts)])
        super().__init__(self._inner.shape, self._inner.dtype)

    def _forward(self, x: Array) -> Array:
        return self._inner._forward(self._design.flatten(x))

    def _backward(self, y: Array) -> Array:
        return self._design.unflatten(self._inner._backward(y)).reshape(-1)
