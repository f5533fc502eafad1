"""The command that follows a log and reports it over MQTT."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsense.cli.flags.broker import broker_flags, seconds
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.design import DesignFlags, design_flags
from sparsense.cli.flags.table import table_flags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.live.mqtt.broker import Broker


@flags(table=table_flags, design=design_flags, mqtt=broker_flags)
def site(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="This site's name, which no other may have.")
    ],
    file: Annotated[
        str,
        typer.Argument(
            metavar="[FILE]",
            help="A log, a folder of logs, or a pattern in quotes. Default: standard input.",
        ),
    ] = "-",
    # More files are accepted only to explain the mistake. A blank keeps them out of the usage line.
    surplus: Annotated[list[str] | None, typer.Argument(metavar=" ", hidden=True)] = None,
    *,
    table: TableOptions,
    budget: Annotated[
        float | None,
        option("WEIGHT", "Report only when a counter has changed by more than this. Default: 0."),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        option("FILE", "Save the counts and the reading position here, and resume from it."),
    ] = None,
    once: Annotated[
        bool, option("", "Stop at the end of the logs, instead of waiting for more rows.", "--once")
    ] = False,
    heartbeat: Annotated[float, seconds("The time between heartbeats to watch. Default: 30.")] = 30,
    mqtt: "Broker",
    design: DesignFlags,
) -> None:
    """Follow logs and report their keys over MQTT.

    It follows links and rotations, and picks up new files in a folder or a pattern. On Ctrl-C, on
    SIGTERM and at the end of standard input, it sends its complete totals and stops.

    \b
    Examples:
      sparsense site paris access.log --key 1 --budget 100 --checkpoint paris.spc --broker hub
      sparsense site node1 '/var/log/containers/*.log' --key path --checkpoint node1.spc
    """  # noqa: D301
    from sparsense.cli._stopping import stop_signal
    from sparsense.cli._terminal import warn
    from sparsense.live.site.job import SiteJob

    if surplus:
        raise InputError(
            f"a site takes one file, folder or pattern, not {len(surplus) + 1}. Put a pattern in "
            "quotes, as in 'logs/*.log', so that the shell passes it on and new files are found."
        )
    job = SiteJob(name, file, table, checkpoint, warn)
    if job.saved:
        design.check(job.saved.sketch, str(checkpoint))
    local_site = job.resume(budget) or job.start(design.build(), budget)
    with stop_signal() as stop:
        job.run(local_site, mqtt, stop, once=once, heartbeat=heartbeat)
