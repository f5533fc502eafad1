"""What a broker allows: what it announces on connecting, and what it shows by hanging up."""

from collections.abc import Callable
from typing import Any

from sparsense.errors import InputError
from sparsense.live.mqtt.broker import Broker
from sparsense.live.mqtt.outbox import FRAMING_BYTES

_LARGEST_PACKET = 1 << 28
# No limit is guessed below this. It leaves room for a topic and a useful piece of a message.
_SMALLEST_GUESS = 512
_SMALLEST_PAYLOAD = 64
# After this many disconnections in a row over a small packet, size cannot be the cause.
_MOST_HANG_UPS = 5
# A probe is a message that the client sends to itself, to see which sizes the broker passes on.
_PROBE_BYTES = [_SMALLEST_GUESS << step for step in range(8)]


class BrokerLimits:
    """The limits learnt so far. They only ever tighten."""

    def __init__(self, broker: Broker, warn: Callable[[str], None]) -> None:
        self.qos, self.retains, self.packet_bytes = 1, True, _LARGEST_PACKET
        self._broker, self._warn = broker, warn
        self._hang_ups, self._probed = 0, False
        # The largest probe that has come back, while probes are out.
        self.echoed: int | None = None

    def room(self, topic: str) -> int:
        """Return the largest payload that a topic can carry."""
        room = self.packet_bytes - FRAMING_BYTES - len(topic.encode())
        if room < _SMALLEST_PAYLOAD:
            raise InputError(
                f"the broker at {self._broker} allows packets of only {self.packet_bytes} bytes. "
                "Raise its limit, or shorten --topic and the site's name."
            )
        return room

    def accept(self, connack: Any) -> None:
        """Take the limits in the properties of a CONNACK packet."""
        self.qos = min(self.qos, getattr(connack, "MaximumQoS", 1))
        announced = getattr(connack, "MaximumPacketSize", _LARGEST_PACKET)
        self.packet_bytes = min(self.packet_bytes, announced)
        if not getattr(connack, "RetainAvailable", 1):
            self.adapt_to("Retain not supported")

    def adapt_to(self, reason: str) -> bool:
        """Give up what a refusal names, and say whether that makes another try worthwhile."""
        if reason == "QoS not supported" and self.qos:
            self.qos = 0
        elif reason == "Retain not supported" and self.retains:
            self.retains = False
            self._warn(
                f"the broker at {self._broker} retains no messages, so watch knows only the sites "
                "that report while it runs. Start it first, and give it a --checkpoint."
            )
        else:
            return False
        return True

    def probes(self, topic: str) -> list[bytes]:
        """Return payloads to send to oneself, once: at QoS 0, what is too large just vanishes."""
        if self.qos or self._probed:
            return []
        probes = [bytes(size) for size in _PROBE_BYTES if size <= self.room(topic)]
        self._probed, self.echoed = True, 0 if probes else None
        return probes

    def end_probes(self) -> None:
        """Keep to the largest size that came back."""
        if self.echoed:
            self.packet_bytes = min(self.packet_bytes, max(self.echoed, _SMALLEST_GUESS))
        elif self.echoed == 0:
            self._warn(
                f"the broker at {self._broker} allows only QoS 0 and returned no test message, so "
                "it may drop reports silently. Check its access rules and size limits."
            )
        self.echoed = None

    def hung_up(self, suspect: int, reason: str) -> None:
        """Learn from a connection that ended over an unanswered packet of ``suspect`` bytes, or 0.

        Mosquitto does not announce its ``message_size_limit``, and hangs up without a reason. Once
        may be chance, so it takes twice in a row to halve the size.
        """
        self._hang_ups = self._hang_ups + 1 if suspect else 0
        if suspect > _SMALLEST_GUESS and (self._hang_ups > 1 or reason == "Packet too large"):
            self.packet_bytes, self._hang_ups = max(suspect // 2, _SMALLEST_GUESS), 0
            self._warn(
                f"the broker at {self._broker} hangs up on a message of {suspect:,} bytes, so it "
                f"may have a size limit. Trying pieces of {self.packet_bytes:,}."
            )
        elif self._hang_ups >= _MOST_HANG_UPS:
            why = f": {reason}" if reason else ""
            raise InputError(
                f"the broker at {self._broker} hangs up on a message of only {suspect} bytes"
                f"{why}. Check its access rules and size limits."
            )
