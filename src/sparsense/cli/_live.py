"""The commands that watch many sites live, over MQTT."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsense.cli._design_flags import DesignFlags, design_flags
from sparsense.cli._flags import flags, option
from sparsense.cli._table_flags import table_flags
from sparsense.tables.options import TableOptions

if TYPE_CHECKING:
    from sparsense.live.broker import Broker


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
        str, option("PREFIX", "Keeps groups of sites apart on one broker. Default: sparsense.")
    ] = "sparsense",
    username: Annotated[str | None, option("NAME", "Log in to the broker.")] = None,
    password_file: Annotated[
        Path | None, option("FILE", "Holds the password. Or set SPARSENSE_PASSWORD.")
    ] = None,
    ca_file: Annotated[
        Path | None, option("PEM", "Trust this authority, not the system's. Implies TLS.")
    ] = None,
    client_cert: Annotated[
        Path | None, option("PEM", "A certificate and its key to show the broker. Implies TLS.")
    ] = None,
) -> "Broker":
    """Where the broker is, and how to log in."""
    from sparsense.live.broker import Broker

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
    )


def _seconds(text: str) -> Any:
    return option("SECONDS", text, callback=_check_seconds)


def _check_seconds(seconds: float) -> float:
    if not seconds >= 0.01:
        raise typer.BadParameter("it must be at least 0.01.")
    return seconds


@flags(table=table_flags, design=design_flags, mqtt=broker_flags)
def site(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Unique among the sites.")],
    file: Annotated[
        str, typer.Argument(metavar="[FILE]", help="A growing file. Default: standard input.")
    ] = "-",
    *,
    budget: Annotated[
        float | None,
        option("WEIGHT", "How far a counter may drift unreported. Default: 0, report all."),
    ] = None,
    checkpoint: Annotated[
        Path | None, option("FILE", "Keep the counts and the position here, and resume from it.")
    ] = None,
    once: Annotated[
        bool, option("", "Stop at the end of the file, instead of waiting for more.", "--once")
    ] = False,
    heartbeat: Annotated[float, _seconds("Time between signs of life. Default: 30.")] = 30,
    table: TableOptions,
    design: DesignFlags,
    mqtt: "Broker",
) -> None:
    """Follow a log and report its keys over MQTT.

    It reports in full and stops on Ctrl-C, on SIGTERM and at the end of standard input.

    \b
    Example:
      sparsense site paris access.log --key 1 --budget 100 --checkpoint paris.spc --broker hub
    """  # noqa: D301
    from sparsense.cli._live_site import open_site, report

    opened = open_site(name, file, table, design, budget, checkpoint)
    report(opened, file, table, mqtt, checkpoint, once=once, heartbeat=heartbeat)


@flags(design=design_flags, mqtt=broker_flags)
def watch(
    *,
    limit: Annotated[
        int | None, option("N", "How many keys to show; 0 for all. Default: k.", min=0)
    ] = None,
    interval: Annotated[float, _seconds("The least time between refreshes. Default: 1.")] = 1,
    silent_after: Annotated[
        float, _seconds("Call a site silent after this long. Default: 90.")
    ] = 90,
    until_stopped: Annotated[
        int | None, option("N", "End once there are N sites and all have stopped.", min=1)
    ] = None,
    output: Annotated[
        Path | None, option("OUT.sps", "Keep the sum of the sites in this file.", "-o", "--output")
    ] = None,
    design: DesignFlags,
    mqtt: "Broker",
) -> None:
    """Show the largest keys over all sites, live.

    Give it the same -k, --scheme, --seed, --key-type and --n as the sites.

    \b
    Example:
      sparsense watch --broker hub --limit 10
    """  # noqa: D301
    from sparsense.cli._live_watch import show
    from sparsense.cli._terminal import warn
    from sparsense.live.watcher import Watcher

    sketch = design.build()
    watcher = Watcher(sketch, mqtt, silent_after=silent_after, warn=warn)
    show(watcher, sketch.k if limit is None else limit, interval, until_stopped or 0, output)
