"""``--tolerance``: how far two numbers or times may be apart and still count as equal."""

import datetime
import re
from decimal import Decimal
from typing import Any, NamedTuple

from sparsense.errors import InputError

_FORM = r"\s*((?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*(%|[a-zµ]*)\s*"
_SECONDS = {
    "ns": "1e-9",
    "us": "1e-6",
    "µs": "1e-6",
    "ms": "1e-3",
    "s": "1",
    "m": "60",
    "min": "60",
    "h": "3600",
    "d": "86400",
}


class Tolerance(NamedTuple):
    """An ``amount``, a ``share`` of the larger of two numbers, or a ``duration`` in seconds."""

    size: Decimal
    kind: str
    text: str

    @classmethod
    def parse(cls, given: Any, column: str) -> "Tolerance":
        """Read ``0.005``, ``0.01%`` or ``1s``, or take a number or a `datetime.timedelta`."""
        text = str(given)
        if isinstance(given, datetime.timedelta):
            text = f"{given // datetime.timedelta(microseconds=1)}us"
        parts = re.fullmatch(_FORM, text, re.ASCII)
        if not parts or parts[2] not in ("", "%", *_SECONDS):
            raise InputError(
                f"the tolerance of {column!r} cannot be {text!r}. Give an amount such as 0.005, a "
                "share such as 0.01%, or a duration such as 1s, in ns, us, ms, s, m, h or d."
            )
        size, unit, text = Decimal(parts[1]), parts[2], text.strip()
        if unit == "%":
            return cls(size / 100, "share", text)
        if unit:
            return cls(size * Decimal(_SECONDS[unit]), "duration", text)
        return cls(size, "amount", text)
