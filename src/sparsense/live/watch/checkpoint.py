"""A watcher's checkpoint. docs/site-protocol.md is its specification."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

from sparsense._container import Container, blaming
from sparsense.errors import InputError
from sparsense.live.watch.alerts import Alert, AlertEvent
from sparsense.schemes.design import require
from sparsense.sketches import Sketch

_FILE = Container(
    b"\x89SPW\r\n\x1a\n",
    1,
    "checkpoint of watch",
    "Restore it, or remove it to start from what the broker has.",
    1 << 35,
)
# The container's header must hold them, with keys of any length.
_MOST_ALERTS, _KEY_CHARACTERS = 1000, 120
_LAST_TIME = 2e11


class WatchCheckpoint(NamedTuple):
    """The sites' messages as a broker would retain them, and the alerts."""

    prefix: str
    template: Sketch
    messages: list[bytes]
    standing: list[Alert]
    unsent: list[AlertEvent]

    def encode(self) -> bytes:
        """Return the content of the file."""
        parts = [self.template.to_bytes(), *self.messages]
        header = {
            "prefix": self.prefix,
            "sizes": [*map(len, parts)],
            "standing": [_shortened(alert) for alert in self.standing[:_MOST_ALERTS]],
            "unsent": [
                [event.state, event.time, _shortened(event.alert)]
                for event in self.unsent[-_MOST_ALERTS:]
            ],
        }
        return _FILE.seal(header, parts)

    @classmethod
    def read(cls, path: Path) -> "WatchCheckpoint":
        """Read the file."""
        return cls.decode(_FILE.read(path), str(path))

    @classmethod
    def decode(cls, data: bytes, source: str) -> "WatchCheckpoint":
        """Read the content of the file. ``source`` is what errors call it."""
        _, header, body = _FILE.unseal(data, source)
        with blaming(source):
            prefix, sizes = header.get("prefix"), header.get("sizes")
            require(type(prefix) is str, "its prefix is not text")
            assert isinstance(prefix, str)
            if not (type(sizes) is list and {*map(type, sizes)} == {int} and min(sizes) > 0):
                raise InputError("its sizes are impossible")
            require(sum(sizes) == len(body.rest), "its sizes do not add up")
            ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
            template, *messages = (bytes(body.rest[start:end]) for start, end in ends)
            try:
                standing = [_alert(fields) for fields in header["standing"]]
                unsent = [_event(*fields) for fields in header["unsent"]]
            except (KeyError, TypeError, ValueError, OverflowError):
                raise InputError("an alert in it is impossible") from None
            return cls(prefix, Sketch.from_bytes(template), messages, standing, unsent)


def _shortened(alert: Alert) -> Alert:
    if isinstance(alert.key, str) and len(alert.key) > _KEY_CHARACTERS:
        return alert._replace(key=alert.key[:_KEY_CHARACTERS], named=False)
    return alert


def _alert(fields: Any) -> Alert:
    word, key, named, *numbers = fields
    alert = Alert(word, key, named, *map(float, numbers))
    require(type(word) is int and type(key) in (int, str) and type(named) is bool, "")
    require(all(abs(number) < 1e300 for number in alert[3:6]) and 0 <= alert.since < _LAST_TIME, "")
    return alert


def _event(state: Any, time: Any, fields: Any) -> AlertEvent:
    require(state in ("raised", "cleared") and 0 <= time < _LAST_TIME, "")
    return AlertEvent(state, float(time), _alert(fields))
