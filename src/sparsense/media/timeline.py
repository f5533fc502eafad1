"""Puts the rows of a table on an even grid of times, with gaps for those that are absent."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sparsense._limits import PIXELS
from sparsense._typing import Array, Floats, Ints
from sparsense.errors import InputError, LimitError
from sparsense.media._dates import date_columns
from sparsense.media.signals import Signal

_JITTER = 0.25  # Of a step.

# Times as distances from the first, and the function that writes such times as the file does.
_Reading = tuple[Floats, Callable[[Floats], list[str]]]


def on_timeline(signal: Signal, column: str, path: str) -> Signal:
    """Return the table with a row for every step of a column of times, which becomes text."""
    data, labels = signal.data.reshape(len(signal.data), -1), dict(signal.labels)
    place = _place(column, signal.form.header, data.shape[1] + len(labels), path)
    readings: list[_Reading] = []
    if place not in labels:
        index = place - sum(other < place for other in labels)
        numbers, data = data[:, index], np.delete(data, index, axis=1)
        labels[place] = _spell_numbers(numbers, signal.form.decimal)
        if np.isfinite(numbers).all():
            readings.append(_as_numbers(numbers, signal.form.decimal))
    if not data.size or len(data) < 2:
        raise InputError(f"{path} needs two rows, and a column of numbers beside {column}")
    readings[:0] = _as_dates(labels[place])
    if not readings:
        raise InputError(
            f"{path}: column {column} does not hold a time in every row. It takes numbers, or "
            "dates and times such as 2024-01-31, 2024-01-31T12:00, 31.01.2024 and 01/31/2024."
        )
    tries = [(*_steps(times), times, spell) for times, spell in readings]
    rows, wrong, times, spell = min(tries, key=lambda each: (each[1].size, each[0][-1]))
    if wrong.size:
        before, after = labels[place][wrong[0] : wrong[0] + 2]
        raise InputError(
            f"{path}: from {before} to {after} in column {column} is no whole number of the usual "
            "steps. Sort the rows, drop repeated times, and round uneven ones."
        )
    size = int(rows[-1]) + 1
    if size * data.shape[1] > PIXELS or size > 1000 * len(rows):
        raise LimitError(f"{path} would grow to {size:,} rows. Check the times in column {column}.")
    grid, absent = np.full((size, data.shape[1]), np.nan), np.setdiff1d(np.arange(size), rows)
    grid[rows] = data
    for key, texts in labels.items():
        cells = np.full(size, "", object)
        cells[rows] = texts
        if key == place and absent.size:
            cells[absent] = spell(np.interp(absent, rows, times))
        labels[key] = cells.tolist()
    several = grid.shape[1] > 1
    return replace(signal, data=grid if several else grid[:, 0], channels=several, labels=labels)


def _place(column: str, header: tuple[str, ...], width: int, path: str) -> int:
    if column in header:
        return header.index(column)
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    known = ", ".join(header[:20]) if header else f"1 to {width}"
    raise InputError(f"{path} has no column {column}. It has: {known}.")


def _steps(times: Floats) -> tuple[Ints, Ints]:
    """Return each time's place on the grid, and the rows after which the step does not fit."""
    gaps = np.diff(times) * (-1 if np.median(np.diff(times)) < 0 else 1)
    ahead = gaps[gaps > 0] if (gaps > 0).any() else np.ones(1)
    step = ahead[ahead < 1.5 * np.quantile(ahead, 0.05, method="lower")].mean()
    counts = np.rint(gaps / step).clip(0, PIXELS)
    wrong = (counts < 1) | (np.abs(gaps / step - counts) > _JITTER + 0.01 * counts)
    return np.cumsum([0, *counts], dtype=np.int64), np.flatnonzero(wrong & (counts < PIXELS))


def _as_numbers(numbers: Floats, mark: str) -> _Reading:
    exact = (places for places in range(15) if np.array_equal(numbers.round(places), numbers))
    places = next(exact, 15)
    return numbers - numbers[0], lambda new: _spell_numbers((new + numbers[0]).round(places), mark)


def _spell_numbers(numbers: Floats, mark: str) -> list[str]:
    is_whole = np.all((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**63))
    texts = (numbers.astype(np.int64) if is_whole else numbers).astype(str)
    return list(np.strings.replace(texts, ".", mark).tolist())


def _as_dates(texts: list[str]) -> Iterator[_Reading]:
    """Yield each way to read the texts as dates. Only an even grid tells 01/02 from 02/01."""
    for times, spell in ((column.times, column.spelled) for column in date_columns(texts)):
        # Months differ in length, so times at one distance from a month's start or end count those.
        for ahead in 0, 1:
            months = times.astype("datetime64[M]") + ahead
            if np.ptp(times - months) == np.timedelta64(0):
                rest = times[0] - months[0]
                yield _counted(months, lambda new, rest=rest, spell=spell: spell(new + rest))
        yield _counted(times, spell)


def _counted(times: Array, spell: Callable[..., list[str]]) -> _Reading:
    steps = (times - times[0]).astype(np.float64)
    return steps, lambda new: spell(times[0] + np.rint(new).astype(np.int64))
