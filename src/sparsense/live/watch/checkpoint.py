"""The checkpoint file of ``watch``. docs/site-protocol.md is its specification."""

import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

from sparsense._container import Container, blaming
from sparsense.errors import InputError
from sparsense.live.watch._stored_windows import LAST_TIME, StoredWindows
from sparsense.live.watch.alerts import Alert, AlertEvent
from sparsense.schemes.design import require
from sparsense.sketches import Sketch

_FILE = Container(
    b"\x89SPW\r\n\x1a\n",
    2,
    "checkpoint of watch",
    "Restore it, or remove it to start from what the broker has.",
    1 << 35,
)
# The alerts go in the container's header, whose size is limited, and keys can be very long.
_MOST_ALERTS, _KEY_CHARACTERS = 1000, 120


class WatchCheckpoint(NamedTuple):
    """The sites' messages as a broker would retain them, the alerts, and the windows.

    ``contacts`` says when each site was last heard. Version 1 has no contacts or windows.
    """

    prefix: str
    template: Sketch
    messages: list[bytes]
    standing: list[Alert]
    unsent: list[AlertEvent]
    contacts: dict[str, float]
    windows: StoredWindows | None

    def encode(self) -> bytes:
        """Return the content of the file."""
        fields, files = self.windows or (None, [])
        index = json.dumps({"contacts": self.contacts, "windows": fields}).encode()
        parts = [self.template.to_bytes(), *self.messages, *files, index]
        header = {
            "prefix": self.prefix,
            "sizes": [*map(len, parts)],
            "messages": len(self.messages),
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
        version, header, body = _FILE.unseal(data, source)
        with blaming(source):
            if type(prefix := header.get("prefix")) is not str:
                raise InputError("its prefix is not text")
            template, *messages = _split(body.rest, header.get("sizes"))
            try:
                standing = [_read_alert(fields) for fields in header["standing"]]
                unsent = [_read_event(*fields) for fields in header["unsent"]]
            except (KeyError, TypeError, ValueError, OverflowError):
                raise InputError("an alert in it is impossible") from None
            contacts: dict[str, float] = {}
            windows = None
            if version > 1:
                count = header.get("messages")
                if type(count) is not int or not 0 <= count < len(messages):
                    raise InputError("its count of messages is impossible")
                contacts, windows = _read_index(messages[-1], messages[count:-1])
                messages = messages[:count]
            design = Sketch.from_bytes(template)
            return cls(prefix, design, messages, standing, unsent, contacts, windows)


def _split(body: memoryview, sizes: Any) -> list[bytes]:
    if not (type(sizes) is list and {*map(type, sizes)} == {int} and min(sizes) > 0):
        raise InputError("its sizes are impossible")
    require(sum(sizes) == len(body), "its sizes do not add up")
    ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
    return [bytes(body[start:end]) for start, end in ends]


def _read_index(text: bytes, files: list[bytes]) -> tuple[dict[str, float], StoredWindows | None]:
    try:
        index = json.loads(text)
        contacts = {name: float(time) for name, time in index["contacts"].items()}
        require(all(0 <= time < LAST_TIME for time in contacts.values()), "")
        return contacts, None if index["windows"] is None else StoredWindows(
            index["windows"], files
        )
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError("its index is impossible") from None


def _shortened(alert: Alert) -> Alert:
    if isinstance(alert.key, str) and len(alert.key) > _KEY_CHARACTERS:
        return alert._replace(key=alert.key[:_KEY_CHARACTERS], named=False)
    return alert


def _read_alert(fields: Any) -> Alert:
    word, key, named, *numbers = fields
    alert = Alert(word, key, named, *map(float, numbers))
    require(type(word) is int and type(key) in (int, str) and type(named) is bool, "")
    require(all(abs(n) < 1e300 for n in (alert.change, alert.margin, alert.threshold)), "")
    require(0 <= alert.since < LAST_TIME, "")
    return alert


def _read_event(state: Any, time: Any, fields: Any) -> AlertEvent:
    require(state in ("raised", "cleared") and 0 <= time < LAST_TIME, "")
    return AlertEvent(state, float(time), _read_alert(fields))
