"""Fits a sketch into a file of a given size, by rounding its counters no more than is needed.

`_rounded_counters` has the method. This module chooses the names that stay, and searches for the
smallest step whose file fits.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sparsense._typing import Floats, Words
from sparsense.errors import LimitError
from sparsense.schemes.peeling.scheme import PeelingDesign
from sparsense.sketches import sketch_file
from sparsense.sketches._rounded_counters import (
    COUNTER_BITS,
    LARGEST_STEP,
    CodedNames,
    Grid,
    dither_fractions,
    pack,
)
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.sketch_file import Shape
from sparsense.sketches.state import SketchState, most_candidates

ROUNDED_AGAIN = (
    "this sketch holds counters that were already rounded to fit a size, and is now rounded again. "
    "The errors add up with each rounding: keep a running total lossless, or sum all the parts "
    "first and round once."
)
# The coarsest file that is still written shows a change as large as the tenth largest key, or else
# one that the small keys' own noise hardly hides. It names those ten keys.
_ESSENTIAL_KEYS = 10
_COARSEST_SIGMAS = 4
# The shares of the room beyond that coarsest file that names may take, at the cost of a larger
# step: the names of the k largest keys, and all names together.
_LISTED_NAMES_SHARE = 0.75
_ALL_NAMES_SHARE = 0.2
# A key below this share of the step costs more bits stored by itself than left in the counters.
_LEAST_STORED_VALUE = 0.2
# The search ends when the file has this share of the size, or after so many trials.
_FULL_ENOUGH = 0.99
_MOST_TRIALS = 12


class Stored(NamedTuple):
    """A sketch file's content, and what fitting it into a size cost.

    ``smallest_change`` is the least that a key must change by to show between two such files, if
    the data's own noise allows. It is 0 unless the counters were rounded for this file.
    """

    data: bytes
    smallest_change: float = 0.0
    names_dropped: int = 0
    rounded_again: bool = False


def fit_into(shape: Shape, state: SketchState, max_bytes: int) -> Stored:
    """Return the lossless file if it fits, or else the most precise compact file that does."""
    lossless = sketch_file.encode(shape, state)
    if len(lossless) <= max_bytes:
        return Stored(lossless)
    if not isinstance(shape.layout, PeelingDesign):
        raise LimitError(
            f"this sketch does not fit in {max_bytes} bytes, and only the default scheme can be "
            f"rounded to a size. Allow at least {len(lossless)} bytes."
        )
    # The file's checksum seeds the dither, so that other data gets other rounding errors.
    writer = _Writer(shape, shape.layout, state, int.from_bytes(lossless[-8:], "little"))
    names = writer.essential_names()
    step, data = writer.coarsest_step, writer.write(writer.coarsest_step, names)
    if len(data) > max_bytes:
        enough = min(-(-len(data) // 256) * 256, len(lossless))
        raise LimitError(
            "that size would leave nothing useful of this sketch. "
            f"Allow at least {enough} bytes, or sketch the data with a smaller k."
        )
    more_names = writer.names_within(max_bytes - len(data), names)
    if more_names is not names and len(fuller := writer.write(step, more_names)) <= max_bytes:
        names, data = more_names, fuller
    step, data = _finest_fit(writer, names, max_bytes, step, data)
    # A key is found from about twice the noise in its buckets, which two files both add to.
    smallest_change = 2 * math.sqrt(2) * writer.noise_at(step) / state.unit
    dropped = len(state.names) - len(names.words)
    return Stored(data, smallest_change, dropped, rounded_again=state.quantization > 0)


class _Writer:
    """Writes one sketch at any step. Its numbers are in units of ``2**exponent``."""

    def __init__(self, shape: Shape, design: PeelingDesign, state: SketchState, seed: int) -> None:
        self._shape, self._design, self._seed = shape, design, seed
        precision = state.precision
        self._exponent = max(math.frexp(precision.peak)[1] - COUNTER_BITS, -1074)
        if precision.whole:
            self._exponent = max(self._exponent, 0)
        if self._exponent or not precision.whole:
            lost = math.ldexp(0.5, self._exponent)
            state = dataclasses.replace(state, rounding=state.rounding + lost)
        self._state = state
        self._counters = np.rint(np.ldexp(state.counters, -self._exponent))
        self._fractions = dither_fractions(seed, design.size)

        words, values, tail_noise = design.large_keys(state.counters, precision)
        largest_first = np.argsort(-np.abs(values), kind="stable")[: most_candidates(design.size)]
        self._words = words[largest_first]
        self._values = np.ldexp(values[largest_first], -self._exponent)
        self._tail_noise = math.ldexp(tail_noise, -self._exponent)
        self._names, self._name_ranks = _ranked_names(state.names, self._words)

    @property
    def coarsest_step(self) -> int:
        """The largest step that leaves something useful."""
        sizes = np.abs(self._values[:_ESSENTIAL_KEYS])
        step = max(sizes[-1] if len(sizes) else 0, _COARSEST_SIGMAS * self._tail_noise)
        return min(max(int(step), 1), LARGEST_STEP)

    def noise_at(self, step: int) -> float:
        """Return the rounding noise in a file of this step, with that of earlier roundings."""
        return math.hypot(self._state.quantization, self._grid(step).noise)

    def write(self, step: int, names: CodedNames) -> bytes:
        """Return a whole file."""
        grid, keys = self._grid(step), self._keys_worth_storing(step)
        fields, body = pack(self._design, self._counters, grid, self._fractions, keys, names)
        state = dataclasses.replace(self._state, quantization=self.noise_at(step))
        return sketch_file.seal_compact(self._shape, state, len(names.words), fields, body)

    def essential_names(self) -> CodedNames:
        """Return the names that every file keeps."""
        return self._first_names(self._named_among(_ESSENTIAL_KEYS))

    def names_within(self, room: int, essential: CodedNames) -> CodedNames:
        """Return the most important names that fit their share of so many more bytes."""
        paid = _size_of(essential)
        for count, share in (
            (len(self._names), _ALL_NAMES_SHARE),
            (self._named_among(self._design.k), _LISTED_NAMES_SHARE),
        ):
            names = self._most_names(count, paid + share * room)
            if len(names.words) >= self._named_among(self._design.k):
                break
        return names if len(names.words) > len(essential.words) else essential

    def _grid(self, step: int) -> Grid:
        # What a value loses stays in the counters, so it must be small beside their noise or step.
        value_step = max(1, step // 128, int(self._tail_noise / 4))
        return Grid(self._exponent, step, value_step, self._seed)

    def _keys_worth_storing(self, step: int) -> tuple[Words, Floats]:
        kept = np.flatnonzero(np.abs(self._values) >= _LEAST_STORED_VALUE * step)
        kept = kept[np.argsort(self._words[kept])]
        return self._words[kept], self._values[kept]

    def _named_among(self, count: int) -> int:
        """Return how many of the ``count`` largest keys have a name."""
        return int(np.searchsorted(self._name_ranks, count))

    def _first_names(self, count: int) -> CodedNames:
        return CodedNames.of(self._names.take(np.arange(count)) if count else NO_NAMES)

    def _most_names(self, count: int, size: float) -> CodedNames:
        """Return up to ``count`` of the first names, cut until they take at most ``size`` bytes."""
        names = self._first_names(count)
        while _size_of(names) > size:
            count = min(count - 1, int(count * size / _size_of(names)))
            names = self._first_names(count)
        return names


def _ranked_names(names: Names, largest_first: Words) -> tuple[Names, Floats]:
    """Sort names by their key's rank among the decoded keys, and the others by weight.

    Return them with those ranks, which are infinite for the others.
    """
    ranks = np.full(len(names), np.inf)
    _, named, rank = np.intersect1d(names.words, largest_first, True, return_indices=True)
    ranks[named] = rank
    order = np.lexsort((-names.weights, ranks))
    return names.take(order), ranks[order]


def _size_of(names: CodedNames) -> int:
    """Estimate the names' bytes in a file. A length and a weight take about one between them."""
    return len(names.compressed) + len(names.words)


def _finest_fit(
    writer: _Writer, names: CodedNames, max_bytes: int, step: int, data: bytes
) -> tuple[int, bytes]:
    """Return the smallest step whose file fits and that file, given a step that fits and its file.

    The size falls about linearly in the step's logarithm, so each trial interpolates between the
    last step that fitted and the last that did not. This is the Illinois form of regula falsi.
    """
    finest = writer.write(1, names)
    if len(finest) <= max_bytes:
        return 1, finest
    aim = max_bytes * (1 + _FULL_ENOUGH) / 2
    too_fine, excess, room = 1, math.log(len(finest) / aim), math.log(aim / len(data))
    last_fitted = None
    for _ in range(_MOST_TRIALS):
        if step - too_fine < 2 or len(data) >= _FULL_ENOUGH * max_bytes:
            break
        guess = too_fine * (step / too_fine) ** (excess / (excess + room))
        trial_step = min(max(round(guess), too_fine + 1), step - 1)
        trial = writer.write(trial_step, names)
        fitted = len(trial) <= max_bytes
        # An end that stays put twice counts half, or the search would creep up from one side.
        weight = 0.5 if fitted == last_fitted else 1.0
        if fitted:
            step, data = trial_step, trial
            excess, room = excess * weight, math.log(aim / len(trial))
        else:
            too_fine = trial_step
            excess, room = math.log(len(trial) / aim), room * weight
        last_fitted = fitted
    return step, data
