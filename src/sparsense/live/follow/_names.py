"""What a file's name says about whether it is a rotated part of a log."""

import enum
import re
from pathlib import Path

from sparsense.tables.sources.packing import COMPRESSED_SUFFIXES

_DATE = r"(?:19|20)\d\d[._-]?[01]\d[._-]?[0-3]\d[\d._T-]*"
_STAMP = r"(?:\d{6}|(?:19|20)\d\d[._-]\d|\d\d[._-]\d\d[._-]\d\d)[\d._T-]*"
_PACKED = f"(?:{'|'.join(map(re.escape, COMPRESSED_SUFFIXES))})?"


class Kin(enum.IntEnum):
    """How closely a name ties a file to ``app.log``, from the surest down."""

    # app.log.1, app.log-20250131.gz
    SUFFIXED = 0
    # app-20250131.log, app.2025-01-31.log.zst
    DATED = 1
    # app.1.log or app.log-2, which may as well be the log of another process
    NUMBERED = 2
    FOREIGN = 3


class Family:
    """The names that rotation may give to one log."""

    def __init__(self, path: Path) -> None:
        stem, suffix = re.escape(path.stem), re.escape(path.suffix)
        self._patterns = {
            Kin.SUFFIXED: re.compile(rf"{stem}{suffix}(?:\.\d[\d._T-]*|[_-]{_STAMP}){_PACKED}"),
            Kin.DATED: re.compile(rf"{stem}[._-]{_DATE}{suffix}{_PACKED}"),
            Kin.NUMBERED: re.compile(rf"{stem}(?:[._-]\d+{suffix}|{suffix}[_-]\d+){_PACKED}"),
        }

    def kin(self, name: str) -> Kin:
        """Judge a file's name."""
        found = (kin for kin, pattern in self._patterns.items() if pattern.fullmatch(name))
        return next(found, Kin.FOREIGN)


def style_of(name: str) -> str:
    """Return what the names in one numbered series share."""
    return re.sub(r"\d+", "#", re.sub(f"{_PACKED}$", "", name))
