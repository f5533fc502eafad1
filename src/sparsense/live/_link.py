"""A connection to an MQTT broker that mends itself."""

import ssl
import threading
from collections.abc import Callable
from typing import Any, Self, TypeAlias

from sparsense._extras import require_extra
from sparsense.errors import InputError
from sparsense.live.broker import Broker

# Says whether the broker has acknowledged a message.
Receipt: TypeAlias = Callable[[], bool]

_CONNECT_SECONDS = 20
_KEEPALIVE_SECONDS = 60
_QUEUED_MESSAGES = 200
_UNACKNOWLEDGED_MESSAGES = 65_535
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")


class Link:
    """Subscribes to ``topics`` and hands ``receive`` each (topic, payload, retained).

    The first connection must succeed, so that a wrong address or password is an error. Later ones
    are retried for ever, and counted in ``connections``. Nothing here promises delivery: the
    messages' own numbers do that.
    """

    def __init__(
        self,
        broker: Broker,
        topics: list[str],
        receive: Callable[[str, bytes, bool], None],
        warn: Callable[[str], None],
    ) -> None:
        mqtt = require_extra("paho.mqtt.client", "mqtt")
        self.broker, self.connections, self.connected = broker, 0, False
        self._topics, self._receive, self._warn = topics, receive, warn
        self._failure: Exception | None = None
        self._answered = threading.Event()
        # Version 5, because earlier ones do not say when a broker refuses a message.
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_publish = self._on_subscribe, self._on_publish
        client.on_message = self._on_message
        client.reconnect_delay_set(1, 8)
        client.max_queued_messages_set(_QUEUED_MESSAGES)
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(_tls_context(broker))
        elif broker.password is not None and broker.host not in _LOCAL_HOSTS:
            warn(f"the password goes to {broker} unencrypted. Begin --broker with mqtts://.")

    def __enter__(self) -> Self:
        broker = self.broker
        mqtt = require_extra("paho.mqtt.client", "mqtt")
        # Unless told this, Mosquitto drops all but a thousand of the messages that it has retained.
        wishes = mqtt.Properties(mqtt.PacketTypes.CONNECT)
        wishes.ReceiveMaximum = _UNACKNOWLEDGED_MESSAGES
        try:
            self._client.connect(broker.host, broker.port, _KEEPALIVE_SECONDS, properties=wishes)
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the broker at {broker} is not trusted: {error.verify_message.rstrip('.')}. "
                "Give its authority as --ca-file, and the name in its certificate as --broker."
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot reach an MQTT broker at {broker}: {error.strerror or error}. "
                "Start one, or give its address as --broker."
            ) from None
        self._client.loop_start()
        try:
            if not self._answered.wait(_CONNECT_SECONDS):
                self._fail("did not answer. Check the port")
            self.check()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.connected = False
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def check(self) -> None:
        """Raise whatever has gone wrong for good on the network's thread."""
        if self._failure:
            raise self._failure

    def publish(self, topic: str, payload: bytes, *, retain: bool) -> Receipt | None:
        """Send a message, or return None if the broker is away or too far behind."""
        if not self.connected:
            return None
        sending = self._client.publish(topic, payload, qos=1, retain=retain)
        return None if sending.rc else lambda: not sending.rc and bool(sending.is_published())

    def _fail(self, complaint: str) -> None:
        self._failure = self._failure or InputError(f"the broker at {self.broker} {complaint}.")
        self._answered.set()

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if not reason.is_failure:
            client.subscribe([(topic, 1) for topic in self._topics])
        elif not self.connections or reason in ("Not authorized", "Bad user name or password"):
            self._fail(f"refused the connection: {reason}. Check --username and the password")

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        if refusals := [reason for reason in reasons if reason.is_failure]:
            self._fail(f"refused the subscription: {refusals[0]}. Check its access rules")
            return
        if self.connections:
            self._warn(f"the broker at {self.broker} is back")
        self.connected = True
        self.connections += 1
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if not self.connections:
            self._fail("closed the connection. Check whether it needs mqtts:// or --client-cert")
        elif self.connected:
            self._warn(f"lost the broker at {self.broker}; trying again")
        self.connected = False

    def _on_publish(self, _client: Any, _data: Any, _id: int, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._fail(f"refused a message: {reason}. Check its access rules and size limits")

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        try:
            self._receive(message.topic, message.payload, bool(message.retain))
        except Exception as error:  # It would end the network's thread unseen.
            self._failure = error


def _tls_context(broker: Broker) -> ssl.SSLContext:
    file = broker.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := broker.client_cert:
            context.load_cert_chain(file)
    except ssl.SSLError:
        wanted = "a certificate and its key" if file is broker.client_cert else "a certificate"
        raise InputError(f"{file} does not hold {wanted} in PEM format") from None
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file)) from None
    return context
