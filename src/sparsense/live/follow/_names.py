"""The names that rotation gives to a log's files, as in logrotate, kubelet, Docker and Log4j."""

import enum
import functools
import re
from pathlib import PurePath

from sparsense.tables.sources.packing import COMPRESSED_SUFFIXES

_DATE = r"(?:19|20)\d\d[._-]?[01]\d[._-]?[0-3]\d[\d._T-]*"
_TIMESTAMP = r"(?:\d{6}|(?:19|20)\d\d[._-]\d|\d\d[._-]\d\d[._-]\d\d)[\d._T-]*"
# A number with this many digits is a date, which grows with time. A shorter one counts backwards.
_DATE_DIGITS = 6


class NameKind(enum.IntEnum):
    """How a file's name relates to the log ``app.log``, from the surest to the least sure."""

    OWN = 0  # app.log
    COMPRESSED = 1  # app.log.gz
    SUFFIXED = 2  # app.log.1, app.log-20250131.gz, app.log.20250131-100500
    DATED = 3  # app-20250131.log, app.2025-01-31.log.zst
    NUMBERED = 4  # app.1.log or app.log-2, which could also be the log of another process
    UNRELATED = 5

    @property
    def is_certain(self) -> bool:
        """Whether the name alone proves that the file is part of the log."""
        return self <= NameKind.DATED


# What rotation adds after the whole name, and what it inserts before the extension.
_APPENDED = {
    NameKind.SUFFIXED: re.compile(rf"\.\d[\d._T-]*|[_-]{_TIMESTAMP}"),
    NameKind.NUMBERED: re.compile(r"[_-]\d+"),
}
_INSERTED = {
    NameKind.DATED: re.compile(rf"[._-]{_DATE}"),
    NameKind.NUMBERED: re.compile(r"[._-]\d+"),
}


def without_compression(name: str) -> str:
    """Return ``app.log.1`` for ``app.log.1.gz``."""
    return name.rpartition(".")[0] if name.endswith(COMPRESSED_SUFFIXES) else name


@functools.lru_cache(maxsize=1 << 14)
def possible_logs(name: str) -> dict[str, NameKind]:
    """Return the names of all the logs that a file could be part of. Do not change the result."""
    plain = without_compression(name)
    stem, extension = PurePath(plain).stem, PurePath(plain).suffix
    found = {plain: NameKind.OWN if plain == name else NameKind.COMPRESSED}
    for separator in re.finditer(r"(?<=.)[._-]\d", plain):
        at = separator.start()
        for kind, pattern in _APPENDED.items():
            if pattern.fullmatch(plain[at:]):
                found.setdefault(plain[:at], kind)
        for kind, pattern in _INSERTED.items():
            if pattern.fullmatch(stem[at:]):
                found.setdefault(stem[:at] + extension, kind)
            if extension[1:].isdigit() and pattern.fullmatch(plain[at:]):
                found.setdefault(plain[:at], kind)  # The log's own name has no extension.
    return found


def default_log(name: str) -> str:
    """Return the log that a file is part of, if none of its `possible_logs` is known to exist.

    ``app.log.1`` surely comes from ``app.log``, whereas ``node.1`` or ``10.0.0.1`` may be a log.
    """
    for log, kind in possible_logs(name).items():
        if kind is NameKind.SUFFIXED and PurePath(log).suffix[1:].isalpha():
            return log
    return without_compression(name)


def series_of(name: str) -> str:
    """Return what the names in one numbered series share: ``app.#.log`` for ``app.2.log.gz``."""
    return re.sub(r"\d+", "#", without_compression(name))


def numbers_in(name: str) -> list[int]:
    """Return the numbers in a name, which order the names of one series."""
    return [int(digits) for digits in re.findall(r"\d+", without_compression(name))]


def age_order(name: str, log: str) -> int:
    """Return a number that is smaller for an older rotated file of ``log``, within one series."""
    added = without_compression(name).removeprefix(PurePath(log).stem)
    digits = "".join(re.findall(r"\d", added)) or "0"
    return int(digits) if len(digits) >= _DATE_DIGITS else -int(digits)


def is_dot_numbered(name: str) -> bool:
    """Recognise ``app.1.log``, the form that logrotate makes when told to keep the extension."""
    return bool(re.search(r"\.\d+\.\w+$", without_compression(name)))
