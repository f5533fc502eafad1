"""The command that shows the sum of the sites, live."""

import contextlib
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sparsense.cli.flags.broker import broker_flags, seconds
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.design import DesignFlags, design_flags
from sparsense.errors import InputError

if TYPE_CHECKING:
    from sparsense.live.mqtt.broker import Broker

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LONGEST_WINDOW = 366 * 86400


@flags(design=design_flags, mqtt=broker_flags)
def watch(
    *,
    limit: Annotated[
        int | None, option("N", "How many keys to show; 0 for all. Default: k.", min=0)
    ] = None,
    window: Annotated[
        str | None,
        option("TIME", "Show the last window of this length, such as 5m, and how it changed."),
    ] = None,
    alert_above: Annotated[
        float | None,
        option("X", "Alert when a key surely rose or fell by more than X between windows."),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        option("FILE", "Save the sites' reports, windows and alerts here, and resume from it."),
    ] = None,
    output: Annotated[
        Path | None, option("OUT.sps", "Keep the sum of the sites in this file.", "-o", "--output")
    ] = None,
    history: Annotated[
        Path | None, option("FOLDER", "Keep each window here as a sketch file.")
    ] = None,
    history_limit: Annotated[
        int, option("N", "How many windows to keep. Default: 1000.", min=1)
    ] = 1000,
    metrics: Annotated[
        str | None, option("[HOST:]PORT", "Serve Prometheus metrics. HOST's default: 127.0.0.1.")
    ] = None,
    until_stopped: Annotated[
        int | None, option("N", "End once there are N sites and all have stopped or failed.", min=1)
    ] = None,
    interval: Annotated[float, seconds("The least time between refreshes. Default: 1.")] = 1,
    silent_after: Annotated[
        float, seconds("Call a site silent after this long. Default: 90.")
    ] = 90,
    mqtt: "Broker",
    design: DesignFlags,
) -> None:
    """Show the largest and most changed keys over all sites, live.

    Give it the same -k, --scheme, --seed, --key-type and --n as the sites. When piped, it prints a
    line of JSON whenever something has changed.

    \b
    Example:
      sparsense watch --broker hub --window 5m --alert-above 10000 --checkpoint watch.spw
    """  # noqa: D301
    from sparsense._paths import check_output
    from sparsense.cli._stopping import stop_signal
    from sparsense.cli._terminal import warn
    from sparsense.live.watch.checkpoint import WatchCheckpoint
    from sparsense.live.watch.metrics import metrics_address, serving
    from sparsense.live.watch.watcher import Watcher, WatchOptions
    from sparsense.report.fleet import showing

    if window is None and (history is not None or alert_above is not None):
        raise InputError("--history and --alert-above need windows. Add one, such as --window 5m.")
    if alert_above is not None and not 0 <= alert_above < 1e290:
        raise InputError(f"--alert-above takes a number of at least 0, not {alert_above}")
    address = None if metrics is None else metrics_address(metrics)
    if output is not None:
        check_output(output, str(checkpoint or ""))
    if checkpoint is not None:
        check_output(checkpoint)
    saved = WatchCheckpoint.read(checkpoint) if checkpoint and checkpoint.exists() else None
    if saved:
        design.check(saved.template, str(checkpoint))
    sketch = saved.template if saved else design.build()
    options = WatchOptions(
        silent_after=silent_after,
        expected=until_stopped or 0,
        output=output,
        checkpoint=checkpoint,
        window=None if window is None else _window_seconds(window),
        threshold=alert_above,
        history=history,
        history_limit=history_limit,
    )
    watcher = Watcher(sketch, mqtt, options, warn, saved)
    limit = sketch.k if limit is None else limit
    with contextlib.ExitStack() as stack:
        displays = [stack.enter_context(serving(*address, limit))] if address else []
        displays.append(stack.enter_context(showing(limit)))
        watcher.run(stack.enter_context(stop_signal()), interval, displays)


def _window_seconds(text: str) -> int:
    parts = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d|)", text.strip().lower(), re.ASCII)
    if not parts:
        raise InputError(f"--window takes a time such as 30s, 5m, 1h or 1d, not {text!r}")
    length = float(parts[1]) * _UNIT_SECONDS[parts[2]]
    if length > _LONGEST_WINDOW:
        raise InputError(f"--window {text} is too long. The longest window is 366d.")
    if length < 1:
        raise InputError(f"--window {text} is too short. The shortest window is 1s.")
    if not math.isclose(length, round(length)):
        raise InputError(f"--window {text} is not a whole number of seconds. Try {round(length)}s.")
    return round(length)
