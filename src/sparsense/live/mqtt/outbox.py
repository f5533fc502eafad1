"""The messages that wait for one connection, sent in order and no faster than the broker allows."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

# The most messages in flight. Paho reads one packet at a time, so more would gain nothing.
_WIDEST_WINDOW = 20
_FIRST_PAUSE_SECONDS, _LAST_PAUSE_SECONDS = 0.1, 10.0
# The most that a PUBLISH packet adds to its topic and payload: type, three lengths and a number.
FRAMING_BYTES = 10


@dataclass(eq=False)
class Publication:
    """A message on its way. ``taken`` says that the broker has it, and all that came before."""

    topic: str
    payload: bytes
    retain: bool
    taken: bool = False

    @property
    def size(self) -> int:
        """The bytes of its packet, at most."""
        return FRAMING_BYTES + len(self.topic.encode()) + len(self.payload)


class Outbox:
    """Any thread may append to ``waiting``; the rest is for the network's thread.

    ``window`` is the broker's Receive Maximum. A refused publication is sent again with all that
    followed it, so that the broker never retains an older message in place of a newer one.
    """

    def __init__(self, window: int = 1) -> None:
        self.waiting: deque[Publication] = deque()
        self._window = min(window, _WIDEST_WINDOW)
        self._in_flight: dict[int, Publication] = {}
        self._to_resend: list[Publication] = []
        self._pause, self._resume_at = _FIRST_PAUSE_SECONDS, 0.0
        self._largest_answered = 0

    def send(self, publish: Callable[[Publication], int]) -> None:
        """Send what may go now. ``publish`` returns the packet's identifier."""
        if self._to_resend:
            if self._in_flight or time.monotonic() < self._resume_at:
                return
            self.waiting.extendleft(reversed(self._to_resend))
            self._to_resend.clear()
        while self.waiting and len(self._in_flight) < self._window:
            publication = self.waiting.popleft()
            self._in_flight[publish(publication)] = publication

    def answer(self, number: int, *, accepted: bool) -> None:
        """Note the broker's answer to a publication."""
        if (publication := self._in_flight.pop(number, None)) is None:
            return
        self._largest_answered = max(self._largest_answered, publication.size)
        if self._to_resend:
            self._to_resend.append(publication)
        elif accepted:
            publication.taken, self._pause = True, _FIRST_PAUSE_SECONDS
        else:
            self._to_resend, self._resume_at = [publication], time.monotonic() + self._pause
            self._pause = min(2 * self._pause, _LAST_PAUSE_SECONDS)
            # A quota that admits one message at a time would otherwise be spent on repeats.
            self._window = 1

    @property
    def largest_unanswered(self) -> int:
        """The size of an unanswered packet that is larger than any answered one, or 0.

        If the connection has just ended, that packet may have passed a limit on size.
        """
        size = max((publication.size for publication in self._in_flight.values()), default=0)
        return size if size > self._largest_answered else 0
