"""Buffers a site's single events, since adding one batch is far quicker than adding each alone."""

import sys
from typing import Any

import numpy as np

from sparsense._limits import KEY_BYTES
from sparsense.sketches import Sketch
from sparsense.sketches.ingest.columns import integer_range

# A larger buffer is a little quicker for each event, and takes more memory.
_MOST_EVENTS = 1 << 13
# Keys up to this length keep the buffer small, and fit however they encode.
_LONGEST_KEY = min(1024, KEY_BYTES // 4)
# Far below any limit on weights, so that adding the events later cannot fail.
_LARGEST_WEIGHT = 1e15
# What one event may add to a counter's rounding, relative to the largest counter.
_ROUNDING = 2.0**-48


class PendingEvents:
    """Holds events for as long as no message can be due.

    The *slack* is how far the counters may still drift. An event moves no counter by more than its
    weight, so subtracting each weight from the slack is safe without looking at any counter.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._takes_text = sketch.key_type == "text"
        self._range = range(0) if self._takes_text else integer_range(sketch.key_type, sketch.n)
        self._keys: list[Any] = []
        self._weights: list[Any] = []
        self._slack, self._rounding = -1.0, 0.0

    def allow(self, slack: float, peak: float) -> None:
        """Say how far any counter may yet move, and how large the largest is."""
        self._slack = min(slack, _LARGEST_WEIGHT)
        self._rounding = _ROUNDING * (peak + self._slack)

    def hold(self, key: Any, weight: Any, *, force: bool = False) -> bool:
        """Keep one plain, valid event if there is slack for it, or if ``force`` is set."""
        if type(key) is str:
            valid = (
                self._takes_text
                and len(key) <= _LONGEST_KEY
                and (key.isascii() or _is_valid_unicode(key))
            )
        elif type(key) is int:
            valid = key in self._range
        else:
            return isinstance(key, np.integer | np.str_) and self.hold(
                key.item(), weight, force=force
            )
        if type(weight) is int or type(weight) is float:
            size = abs(weight)
        elif type(weight) is getattr(sys.modules.get("decimal"), "Decimal", None):
            size = abs(float(weight)) if weight.is_finite() else np.inf
        else:
            number = isinstance(weight, np.integer | np.float64)
            return number and self.hold(key, weight.item(), force=force)
        if not (valid and size <= _LARGEST_WEIGHT):
            return False
        left = self._slack - size - self._rounding
        if not force and (left < 0 or len(self._keys) >= _MOST_EVENTS):
            return False
        self._slack = left
        self._keys.append(key)
        self._weights.append(weight)
        return True

    def take(self) -> tuple[list[Any], list[Any]] | None:
        """Hand over the keys and weights. No more wait until `allow` is called again."""
        self._slack = -1.0
        if not self._keys:
            return None
        events, self._keys, self._weights = (self._keys, self._weights), [], []
        return events


def _is_valid_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeError:
        return False
    return True
