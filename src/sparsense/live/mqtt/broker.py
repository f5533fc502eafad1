"""Where the MQTT broker is, how to log in, and the topics. docs/site-protocol.md lists them."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from sparsense.errors import InputError

# A request to a site: what is wanted, and the latest run that the coordinator knows.
REQUEST = struct.Struct("<BQ")
WANT_SNAPSHOT, WANT_HEARTBEAT = 1, 2
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, kw_only=True)
class Broker:
    """Everything needed to connect. Make one with `at`."""

    host: str
    port: int
    tls: bool
    prefix: str
    username: str | None
    password: bytes | None = field(repr=False)
    ca_file: Path | None
    client_cert: Path | None
    client_id: str | None

    @classmethod
    def at(
        cls,
        address: str,
        *,
        prefix: str,
        username: str | None = None,
        password: bytes | None = None,
        ca_file: Path | None = None,
        client_cert: Path | None = None,
        client_id: str | None = None,
    ) -> "Broker":
        """Check the settings. ``address`` is HOST[:PORT], after ``mqtts://`` for TLS."""
        if "@" in address:
            raise InputError(
                "the broker's address may not hold a user or password, which others could see. "
                "Give --username, and --password-file or SPARSENSE_PASSWORD."
            )
        has_certificates = bool(ca_file or client_cert)
        default_scheme = "mqtts" if has_certificates else "mqtt"
        try:
            url = urlsplit(address if "://" in address else f"{default_scheme}://{address}")
            host, port = url.hostname, _PORTS[url.scheme] if url.port is None else url.port
            if not (host and port and url.scheme in _PORTS) or url.path.strip("/") or url.query:
                raise ValueError
            host.encode("idna")
        except (KeyError, ValueError):
            raise InputError(
                f"--broker takes HOST, HOST:PORT or mqtts://HOST:PORT, not {address!r}"
            ) from None
        if has_certificates and url.scheme == "mqtt":
            raise InputError("certificates need TLS. Begin --broker with mqtts://, not mqtt://.")
        if password is not None and username is None:
            raise InputError("a password needs --username")
        plain = prefix.isprintable() and not set(prefix) & {"+", "#"}
        if not (plain and 0 < len(prefix) <= 255) or prefix[0] == "$" or prefix[-1] == "/":
            raise InputError(
                f"--topic must be a topic such as plant/traffic, without + # or $, not {prefix!r}"
            )
        if client_id is not None and not (client_id.isprintable() and 0 < len(client_id) <= 255):
            raise InputError(f"--client-id takes 1 to 255 printable characters, not {client_id!r}")
        return cls(
            host=host,
            port=port,
            tls=url.scheme == "mqtts",
            prefix=prefix,
            username=username,
            password=password,
            ca_file=ca_file,
            client_cert=client_cert,
            client_id=client_id,
        )

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def topic(self, site: str | None, leaf: str) -> str:
        """Return a site's topic, or with None the pattern for all. A name is always one level."""
        return f"{self.prefix}/{'+' if site is None else quote(site, safe='')}/{leaf}"

    def parts(self, topic: str) -> tuple[str, str]:
        """Return the site and the leaf that `topic` was given."""
        site, _, leaf = topic[len(self.prefix) + 1 :].partition("/")
        return unquote(site), leaf
