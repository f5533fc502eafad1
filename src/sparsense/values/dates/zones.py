"""Converts whole columns of times between UTC and a time zone's clock.

`zoneinfo` answers for one time a call and does not list a zone's changes. So the changes are found
once for each year in use, by asking about every day, and columns are then looked up in that table.
"""

import functools
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.errors import InputError

_DAY = 86_400
# Changes are found for so many days at a time.
_CHUNK = 366 * _DAY
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Python's dates run from the year 1 to 9999. Times outside take the nearest offset.
_EARLIEST, _LATEST = -62_135_596_800 + 2 * _DAY, 253_402_300_800 - 2 * _DAY


class _Period(NamedTuple):
    """From the instant ``start`` on, clocks are ``offset`` seconds ahead of UTC."""

    start: int
    offset: int
    abbreviation: str


class Zone:
    """A time zone, such as ``Europe/Berlin`` or ``+05:30``. All times are seconds since 1970."""

    def __init__(self, name: str) -> None:
        self._rules = _rules_of(name)
        self._chunks: dict[int, list[_Period]] = {}

    def to_clock(self, instants: Ints) -> Ints:
        """Return what the zone's clocks showed at some instants."""
        starts, offsets = self._table(instants)
        return instants + offsets[np.searchsorted(starts[1:], instants, "right")]

    def from_clock(self, clock: Ints) -> tuple[Ints, Bools]:
        """Return the instants of some clock times, and which of them the clocks showed twice.

        A time in the hour that is repeated, or in the one that is skipped, gets the earlier offset.
        """
        starts, offsets = self._table(clock)
        # On the clock, a period lasts until both its own offset and the next one have passed.
        ends = starts[1:] + np.maximum(offsets[:-1], offsets[1:])
        periods = np.searchsorted(ends, clock, "right")
        repeated_from = np.append(starts[1:] + offsets[1:], np.iinfo(np.int64).max)
        return clock - offsets[periods], clock >= repeated_from[periods]

    def from_abbreviation(self, clock: Ints, abbreviation: str) -> Ints | None:
        """Return the instants of times marked ``CEST`` or the like. None: it is not this zone's."""
        periods = self._periods(clock)
        offsets = {period.offset for period in periods if period.abbreviation == abbreviation}
        if not offsets:
            return None
        # Some zones have changed what an abbreviation means. Then the date settles it.
        return clock - offsets.pop() if len(offsets) == 1 else self.from_clock(clock)[0]

    def _table(self, times: Ints) -> tuple[Ints, Ints]:
        periods = self._periods(times)
        return np.array([one.start for one in periods]), np.array([one.offset for one in periods])

    def _periods(self, times: Ints) -> list[_Period]:
        """Return the periods from a year before these times to a year after, in order."""
        first, last = (times.min(), times.max()) if len(times) else (0, 0)
        near = {int(first // _CHUNK), int(last // _CHUNK)}
        if last - first > _CHUNK:
            near = set(np.unique(times // _CHUNK).tolist())
        chunks = sorted({chunk + step for chunk in near for step in (-1, 0, 1)})
        return [period for chunk in chunks for period in self._periods_in(chunk)]

    def _periods_in(self, chunk: int) -> list[_Period]:
        if chunk not in self._chunks:
            periods = [self._period_at(chunk * _CHUNK)]
            for day in range(chunk * _CHUNK + _DAY, (chunk + 1) * _CHUNK + 1, _DAY):
                if self._period_at(day)[1:] != periods[-1][1:]:
                    periods.append(self._change_between(day - _DAY, day))
            self._chunks[chunk] = periods
        return self._chunks[chunk]

    def _change_between(self, before: int, after: int) -> _Period:
        """Find the second of a change by bisection."""
        old = self._period_at(before)[1:]
        while after - before > 1:
            middle = (before + after) // 2
            if self._period_at(middle)[1:] == old:
                before = middle
            else:
                after = middle
        return self._period_at(after)

    def _period_at(self, instant: int) -> _Period:
        seconds = min(max(instant, _EARLIEST), _LATEST)
        time = (_EPOCH + timedelta(seconds=seconds)).astimezone(self._rules)
        offset = time.utcoffset() or timedelta()
        return _Period(instant, int(offset.total_seconds()), time.tzname() or "")


@functools.cache
def zone_named(name: str) -> Zone:
    """Return a zone, whose table of changes all callers share."""
    return Zone(name)


def _rules_of(name: str) -> tzinfo:
    if name.upper() in ("UTC", "Z"):
        return UTC
    if fixed := re.fullmatch(r"([-+])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    city = name.rpartition("/")[2].lower().replace(" ", "_")
    near = [zone for zone in known if zone.rpartition("/")[2].lower() == city]
    hint = f" Did you mean {near[0]}?" if near else ""
    raise InputError(
        f"--zone takes a name such as Europe/Berlin, UTC, or an offset such as +05:30, "
        f"not {name!r}.{hint}"
    )
