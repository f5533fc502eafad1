"""The command that follows a log and reports it over MQTT."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsense.cli.flags.broker import broker_flags, seconds
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.design import DesignFlags, design_flags
from sparsense.cli.flags.table import table_flags
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.live.mqtt.broker import Broker


@flags(table=table_flags, design=design_flags, mqtt=broker_flags)
def site(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Unique among the sites.")],
    file: Annotated[
        str, typer.Argument(metavar="[FILE]", help="A growing file. Default: standard input.")
    ] = "-",
    *,
    table: TableOptions,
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
    heartbeat: Annotated[float, seconds("Time between signs of life. Default: 30.")] = 30,
    mqtt: "Broker",
    design: DesignFlags,
) -> None:
    """Follow a log and report its keys over MQTT.

    It reports in full and stops on Ctrl-C, on SIGTERM and at the end of standard input.

    \b
    Example:
      sparsense site paris access.log --key 1 --budget 100 --checkpoint paris.spc --broker hub
    """  # noqa: D301
    from sparsense.cli._terminal import warn
    from sparsense.cli.commands._stopping import stop_signal
    from sparsense.live.site.job import SiteJob

    job = SiteJob(name, file, table, checkpoint, warn)
    if job.saved:
        design.check(job.saved.sketch, str(checkpoint))
    local_site = job.resume(budget) or job.start(design.build(), budget)
    with stop_signal() as stop:
        job.run(local_site, mqtt, stop, once=once, heartbeat=heartbeat)
