"""The flags that ``site`` and ``watch`` share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsense.cli.flags.declare import option, under

if TYPE_CHECKING:
    from sparsense.live.mqtt.broker import Broker


@under("The broker")
def broker_flags(
    broker: Annotated[
        str,
        option(
            "ADDRESS",
            "HOST[:PORT], after mqtts:// for TLS. Default: localhost.",
            envvar="SPARSENSE_BROKER",
        ),
    ] = "localhost",
    topic: Annotated[
        str,
        option("PREFIX", "The topics' prefix, to keep groups of sites apart. Default: sparsense."),
    ] = "sparsense",
    username: Annotated[str | None, option("NAME", "Log in to the broker as this user.")] = None,
    password_file: Annotated[
        Path | None, option("FILE", "Read the password from this file. Or set SPARSENSE_PASSWORD.")
    ] = None,
    ca_file: Annotated[
        Path | None, option("PEM", "Trust only this certificate authority. Implies TLS.")
    ] = None,
    client_cert: Annotated[
        Path | None, option("PEM", "A certificate and its key to show the broker. Implies TLS.")
    ] = None,
    client_id: Annotated[
        str | None,
        option("ID", "The MQTT client ID, which no other client may have. Default: random."),
    ] = None,
) -> "Broker":
    """Where the broker is, and how to log in."""
    from sparsense.live.mqtt.broker import Broker

    password = None
    if password_file is not None:
        with password_file.open("rb") as file:
            password = file.readline(1 << 15).rstrip(b"\r\n")
    elif username is not None and "SPARSENSE_PASSWORD" in os.environ:
        password = os.fsencode(os.environ["SPARSENSE_PASSWORD"])
    return Broker.at(
        broker,
        prefix=topic,
        username=username,
        password=password,
        ca_file=ca_file,
        client_cert=client_cert,
        client_id=client_id,
    )


def seconds(text: str) -> Any:
    """Declare a flag that takes a number of seconds."""
    return option("SECONDS", text, callback=_check_seconds)


def _check_seconds(value: float) -> float:
    if not value >= 0.01:
        raise typer.BadParameter("it must be at least 0.01.")
    return value
