"""A connection to an MQTT broker that reconnects by itself, and keeps to the broker's limits."""

import secrets
import selectors
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

from sparsense._extras import require_extra
from sparsense.errors import InputError
from sparsense.live.mqtt._limits import BrokerLimits
from sparsense.live.mqtt.broker import Broker
from sparsense.live.mqtt.outbox import Outbox, Publication

_CONNECT_SECONDS = 20
_KEEPALIVE_SECONDS = 60
# The longest that a queued message waits for the network thread. Less costs CPU when idle.
_POLL_SECONDS = 0.05
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.5, 8.0
# With this many messages queued, a site stops adding changes and sends one snapshot later.
_QUEUED_MESSAGES = 200
_UNACKNOWLEDGED_MESSAGES = 65_535
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
# Refusals that a later try may overcome.
_TEMPORARY_REFUSALS = ("Quota exceeded", "Server busy", "Connection rate exceeded")
_LOGIN = "Check --username and the password"
# Refusals that no retry will overcome, and what the user can do.
_REMEDIES = {
    "Not authorized": f"{_LOGIN}, --client-id, and its access rules",
    "Banned": "Ask whoever runs it",
    "Bad user name or password": _LOGIN,
    "Client identifier not valid": "Give a --client-id that it allows",
    "Unsupported protocol version": "It must speak MQTT 5",
    "Topic name invalid": "Give another --topic",
}


class BrokerConnection:
    """Subscribes to ``topics`` and hands ``receive`` each (topic, payload, retained).

    The first connection must succeed, so that a wrong address or password is an error. Later ones
    are retried for ever, and counted in ``connections``. What was not sent on one connection is
    dropped with it: the sequence numbers in the messages reveal any loss.

    ``peek`` is a topic whose retained message is wanted once. ``will`` returns the topic and the
    payload that the broker is to publish if the connection breaks. A connection with a will is
    a site's, and may send test messages to the first of its ``topics``.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Sequence[str],
        receive: Callable[[str, bytes, bool], None],
        warn: Callable[[str], None],
        *,
        peek: str | None = None,
        will: Callable[[], tuple[str, bytes]] | None = None,
    ) -> None:
        self._mqtt = require_extra("paho.mqtt.client", "mqtt")
        self.broker, self.limits = broker, BrokerLimits(broker, warn)
        self.connections, self.connected = 0, False
        self._topics, self._peek, self._will = topics, peek, will
        self._receive, self._warn = receive, warn
        # One identity throughout makes the broker end a half-dead connection before the next.
        self._identity = broker.client_id or f"sparsense{secrets.token_hex(7)}"
        self._tls = _tls_context(broker) if broker.tls else None
        self._outbox, self._ready_marker = Outbox(), 0
        self._reason, self._last_warning = "", ""
        self._retry_at_once = self._clean_exit = self._throttled = False
        self._failure: Exception | None = None
        self._answered, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        if not broker.tls and broker.password is not None and broker.host not in _LOCAL_HOSTS:
            warn(f"the password goes to {broker} unencrypted. Begin --broker with mqtts://.")

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            if not self._answered.wait(_CONNECT_SECONDS):
                refusal = self._reason and f"refused the connection: {self._reason}. Try later"
                self._fail(refusal or "did not answer. Check the port")
            self.check()
        except BaseException:
            self._closing.set()
            raise
        return self

    def __exit__(self, error: object = None, *_: object) -> None:
        self._clean_exit = error is None
        self._closing.set()
        self._thread.join(_CONNECT_SECONDS)

    def check(self) -> None:
        """Raise whatever has gone wrong for good on the network's thread."""
        if self._failure:
            raise self._failure

    @property
    def ready(self) -> bool:
        """Whether the broker is there, and not too far behind."""
        return self.connected and len(self._outbox.waiting) < _QUEUED_MESSAGES

    def publish(self, topic: str, payload: bytes, *, retain: bool) -> Publication:
        """Queue a message on the present connection. Ask `ready` first."""
        publication = Publication(topic, payload, retain)
        if self.connected:
            self._outbox.waiting.append(publication)
        return publication

    def _fail(self, complaint: str) -> None:
        self._failure = self._failure or InputError(f"the broker at {self.broker} {complaint}.")

    def _run(self) -> None:
        delay = _FIRST_RETRY_SECONDS
        try:
            while not (self._closing.is_set() or self._failure):
                began, self._retry_at_once = time.monotonic(), False
                self._connect_and_serve()
                if time.monotonic() - began > _LAST_RETRY_SECONDS:
                    delay = _FIRST_RETRY_SECONDS
                if not (self._retry_at_once or self._failure):
                    self._closing.wait(delay)
                    delay = min(2 * delay, _LAST_RETRY_SECONDS)
        except Exception as error:  # It would end the network's thread unseen.
            self._failure = error
        self.connected = False
        self._answered.set()

    def _connect_and_serve(self) -> None:
        """Make one connection, and serve it until it ends."""
        self._outbox, self._reason = Outbox(), ""
        if (client := self._connect()) is None:
            self.limits.hung_up(0, "")
            return
        while not (self._closing.is_set() or self._failure):
            self._outbox.send(lambda publication: self._send(client, publication))
            if not _exchange_packets(client):
                break
        self.connected, client.on_disconnect = False, None
        reason = "Normal disconnection" if self._clean_exit else "Disconnect with will message"
        client.disconnect(self._mqtt.ReasonCode(self._mqtt.PacketTypes.DISCONNECT, reason))
        if not (self._closing.is_set() or self._failure):
            self._handle_disconnect()

    def _connect(self) -> Any:
        mqtt, broker = self._mqtt, self.broker
        # Version 5, because earlier ones do not say when a broker refuses a message.
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, self._identity, protocol=mqtt.MQTTv5)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_unsubscribe = self._on_subscribe, self._on_unsubscribe
        client.on_publish, client.on_message = self._on_publish, self._on_message
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(*self._will(), self.limits.qos, self.limits.retains)
        # Unless told this, Mosquitto drops all but a thousand of the messages that it has retained.
        properties = mqtt.Properties(mqtt.PacketTypes.CONNECT)
        properties.ReceiveMaximum = _UNACKNOWLEDGED_MESSAGES
        try:
            client.connect(broker.host, broker.port, _KEEPALIVE_SECONDS, properties=properties)
        except ssl.SSLCertVerificationError as error:
            complaint = (
                f"the broker at {broker} is not trusted: {error.verify_message.rstrip('.')}. "
                "Give its authority as --ca-file, and the name in its certificate as --broker."
            )
        except OSError as error:
            complaint = (
                f"cannot reach an MQTT broker at {broker}: {error.strerror or error}. "
                "Start one, or give its address as --broker."
            )
        else:
            return client
        if not self.connections:
            raise InputError(complaint)
        self._warn_once(f"{complaint.partition('. ')[0]}; trying again")
        return None

    def _handle_disconnect(self) -> None:
        """Decide what the end of a connection means."""
        reason, suspect = self._reason, self._outbox.largest_unanswered
        if self.limits.adapt_to(reason) or self.limits.echoed is not None:
            self.limits.end_probes()
            self._retry_at_once = True
        elif reason in _REMEDIES:
            self._fail(f"refused the connection: {reason}. {_REMEDIES[reason]}")
        elif self.connections:
            if reason in (*_TEMPORARY_REFUSALS, "Session taken over", "Server shutting down"):
                suspect = 0  # The size of the last message was not the cause.
            self.limits.hung_up(suspect, reason)
            self._retry_at_once = bool(suspect)
            why = f" ({reason})" if reason else ""
            hint = ". No other client may have this --client-id." if self.broker.client_id else ""
            if not suspect:
                self._warn_once(f"lost the broker at {self.broker}{why}; trying again{hint}")
        elif not reason:
            self._fail("closed the connection. Check whether it needs mqtts:// or --client-cert")
        elif reason not in _TEMPORARY_REFUSALS:
            remedy = "Raise its size limit" if "large" in reason else _REMEDIES["Not authorized"]
            self._fail(f"refused the connection: {reason}. {remedy}")

    def _warn_once(self, message: str) -> None:
        if message != self._last_warning:
            self._warn(message)
        self._last_warning = message

    def _send(self, client: Any, publication: Publication) -> int:
        qos, retain = self.limits.qos, publication.retain and self.limits.retains
        number: int = client.publish(publication.topic, publication.payload, qos, retain).mid
        return number if qos else self._round_trip(client)

    def _round_trip(self, client: Any) -> int:
        """Send a harmless request. Brokers work in order, so its answer confirms all before it."""
        return client.unsubscribe(self._peek or f"{self.broker.prefix}/nothing")[1] or 0

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, connack: Any) -> None:
        if reason.is_failure:
            self._reason = str(reason)
            return
        self.limits.accept(connack)
        self._outbox = Outbox(getattr(connack, "ReceiveMaximum", _UNACKNOWLEDGED_MESSAGES))
        peek = [self._peek] if self._peek and not self.connections else []
        client.subscribe([(topic, self.limits.qos) for topic in (*self._topics, *peek)])

    def _on_subscribe(self, client: Any, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        if refusals := [reason for reason in reasons[: len(self._topics)] if reason.is_failure]:
            self._fail(f"refused the subscription: {refusals[0]}. Check its access rules")
            return
        for probe in self.limits.probes(self._topics[0]) if self._will else ():
            client.publish(self._topics[0], probe)
        # The retained messages come first, so that nobody acts on half of them.
        self._ready_marker = self._round_trip(client)

    def _on_unsubscribe(self, _client: Any, _data: Any, number: int, *_: Any) -> None:
        if self.connected:
            self._outbox.answer(number, accepted=True)
        elif number == self._ready_marker:
            self.limits.end_probes()
            if self._last_warning:
                self._warn(f"the broker at {self.broker} is back")
            self.connections += 1
            self.connected, self._last_warning = True, ""
            self._answered.set()

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _more: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._reason = str(reason)

    def _on_publish(self, _client: Any, _data: Any, number: int, reason: Any, _more: Any) -> None:
        if reason.is_failure and str(reason) not in _TEMPORARY_REFUSALS:
            self._fail(f"refused a message: {reason}. Check its access rules and size limits")
            return
        if reason.is_failure and not self._throttled:
            self._throttled = True
            self._warn(f"the broker at {self.broker} says: {reason}. Sending again, more slowly.")
        self._outbox.answer(number, accepted=not reason.is_failure)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if self.limits.echoed is not None and message.topic == self._topics[0]:
            self.limits.echoed = max(self.limits.echoed, len(message.payload))
        try:
            self._receive(message.topic, message.payload, bool(message.retain))
        except Exception as error:
            self._failure = error


def _exchange_packets(client: Any) -> bool:
    """Wait briefly, then read and write. Return whether the connection is still up.

    Paho's own loop uses ``select``, which fails once a process has 1,024 files open.
    """
    if (socket := client.socket()) is None:
        return False
    # TLS may hold decrypted bytes that the operating system no longer knows of.
    buffered = isinstance(socket, ssl.SSLSocket) and socket.pending()
    wanted = selectors.EVENT_READ | (selectors.EVENT_WRITE if client.want_write() else 0)
    try:
        with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
            selector.register(socket, wanted)
            ready = sum(events for _, events in selector.select(0 if buffered else _POLL_SECONDS))
        if (buffered or ready & selectors.EVENT_READ) and client.loop_read():
            return False
        if ready & selectors.EVENT_WRITE and client.loop_write():
            return False
    except (KeyError, ValueError):  # Paho cannot parse an answer outside the standard.
        return False
    return not client.loop_misc()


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
