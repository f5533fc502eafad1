"""Raises an alert when a key has surely changed by more than a threshold, and clears it."""

import json
from collections import deque
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from sparsense.live.watch.windows import Window
from sparsense.sketches.recovery import words_in

VERSION = 1
# A change is sure if it passes the threshold by this many standard errors, with all the drift
# against it. Fewer would catch smaller surges, and raise more false alerts.
_SIGMAS = 4
_MOST_UNSENT = 10_000


class Alert(NamedTuple):
    """A key whose ``change``, give or take ``margin``, passed ``threshold`` at ``since``.

    ``word`` is the key as the sketch holds it. ``named`` is false if ``key`` is only a hash.
    """

    word: int
    key: str | int
    named: bool
    change: float
    margin: float
    threshold: float
    since: float

    def to_json(self) -> dict[str, Any]:
        """Return the fields that users see."""
        fields = self._asdict() | {"since": timestamp(self.since)}
        del fields["word"]
        return fields


class AlertEvent(NamedTuple):
    """An alert that was ``raised`` or ``cleared`` by the window that ended at ``time``."""

    state: str
    time: float
    alert: Alert

    def to_json(self) -> dict[str, Any]:
        """Return the event as JSON takes it. docs/site-protocol.md has the fields."""
        start = {"version": VERSION, "state": self.state, "time": timestamp(self.time)}
        return start | self.alert.to_json()

    def payload(self, room: int) -> bytes:
        """Return the event for MQTT. A key that would not fit loses its end."""
        fields = self.to_json()
        while len(text := json.dumps(fields)) > room and len(key := str(fields["key"])) > 20:
            fields |= {"key": key[: len(key) // 2], "named": False}
        return text.encode()


class Alerts:
    """The alerts that are active (``standing``), and the events that the broker has yet to take."""

    def __init__(self, threshold: float) -> None:
        self.threshold, self.raised = threshold, 0
        self.standing: dict[int, Alert] = {}
        self.unsent: deque[AlertEvent] = deque(maxlen=_MOST_UNSENT)

    def judge(self, window: Window) -> list[AlertEvent]:
        """Return what a window raises and clears.

        An alert stands while the estimate is past the threshold, so that it does not flap.
        """
        if window.change is None:
            return []
        found, events = window.change.recovery, []
        # The standard error includes half the bound on drift, so four of them hold that bound
        # twice. Once is enough.
        margins = np.nan_to_num(_SIGMAS * found.stderr - window.change.bound, nan=found.floor)
        sizes, words = np.abs(found.values), words_in(found)
        for word in sorted(self.standing.keys() - set(words[sizes > self.threshold].tolist())):
            events.append(AlertEvent("cleared", window.end, self.standing.pop(word)))
        for row in np.flatnonzero(sizes - margins > self.threshold):
            if (word := int(words[row])) not in self.standing:
                key, named = found.keys[row : row + 1].tolist()[0], bool(found.named[row])
                numbers = float(found.values[row]), max(float(margins[row]), 0.0), self.threshold
                self.standing[word] = Alert(word, key, named, *numbers, window.end)
                events.append(AlertEvent("raised", window.end, self.standing[word]))
                self.raised += 1
        self.unsent.extend(events)
        return events


def timestamp(seconds: float) -> str:
    """Write a time in ISO 8601, in UTC."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
