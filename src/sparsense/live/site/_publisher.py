"""Puts a site's messages on their topics, in pieces where the broker limits their size."""

import functools

from sparsense.distributed import pieces
from sparsense.distributed.managed import ManagedSite
from sparsense.distributed.message import Kind, kind_of
from sparsense.live.mqtt.connection import BrokerConnection
from sparsense.live.mqtt.outbox import Publication


class Publisher:
    """The broker retains the last message of each topic, and gives those to a ``watch`` that joins.

    They are either the site's whole state, or show that messages are missing. ``watch`` then asks
    for a snapshot.
    """

    def __init__(self, site: ManagedSite, connection: BrokerConnection) -> None:
        self._site, self._connection = site, connection
        self._topic = functools.partial(connection.broker.topic, site.name)
        self._retained_pieces = 0

    def publish(self, message: bytes) -> None:
        """Queue a message of any kind."""
        if kind_of(message) == Kind.SNAPSHOT:
            self._publish_snapshot(message)
            return
        topic = self._topic("change")
        parts = pieces.cut(message, self._connection.limits.room(topic))
        for part in parts:
            self._connection.publish(topic, part, retain=len(parts) == 1)
        if len(parts) > 1 and kind_of(message) == Kind.CHANGE:
            # Pieces are not retained, so a heartbeat is left there to show that a change was sent.
            self.publish(self._site.heartbeat())

    def publish_whole_state(self) -> Publication:
        """Replace all that the broker retains. Return the last publication, to wait for."""
        self.publish(self._site.snapshot())
        self.publish(self._site.heartbeat())
        return self._connection.publish(self._topic("will"), b"", retain=True)

    def _publish_snapshot(self, message: bytes) -> None:
        longest_topic = self._topic("snapshot/9999999")
        parts = pieces.cut(message, self._connection.limits.room(longest_topic))
        # An empty message clears a piece that is left from a longer snapshot.
        for index in range(max(len(parts), self._retained_pieces)):
            topic = self._topic(f"snapshot/{index}" if index else "snapshot")
            part = parts[index] if index < len(parts) else b""
            self._connection.publish(topic, part, retain=True)
        self._retained_pieces = len(parts)
