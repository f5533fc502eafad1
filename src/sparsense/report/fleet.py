"""Shows a watcher's views: on a terminal as a screen, and otherwise as lines of JSON."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from sparsense.live.watch.alerts import timestamp
from sparsense.live.watch.view import FleetView
from sparsense.live.watch.windows import Sum
from sparsense.report.fleet_words import advice, top
from sparsense.report.results import as_json


@contextlib.contextmanager
def showing(limit: int) -> Iterator[Callable[[FleetView], None]]:
    """Yield a function that redraws the terminal, or prints a line for each new view."""
    if sys.stdout.isatty():
        from rich.console import Console
        from rich.live import Live

        from sparsense.report.fleet_screen import as_screen

        console = Console()
        with Live(console=console, auto_refresh=False) as live:
            yield lambda view: live.update(as_screen(view, limit, *console.size), refresh=True)
        return
    printed = None

    def print_line(view: FleetView) -> None:
        nonlocal printed
        if view is not printed:
            printed = view
            print(as_line(view, limit), flush=True)

    yield print_line


def as_line(view: FleetView, limit: int) -> str:
    """Return a view as one line of JSON."""
    fields: dict[str, Any] = {
        "time": timestamp(time.time()),
        "connected": view.connected,
        "bound": view.bound,
        "bytes": view.bytes,
        "dropped": view.dropped,
        "sites": [
            site._asdict() | {"last_contact": site.last_contact and timestamp(site.last_contact)}
            for site in view.sites
        ],
        "advice": advice(view, limit),
    }
    if view.threshold is not None:
        fields["alerts"] = [alert.to_json() for alert in view.alerts]
        fields["alert_events"] = [event.to_json() for event in view.events]
    line = as_json(top(view.recovery, limit), **fields)
    if not (window := view.window):
        return line if view.first_end is None else _with(line, window="null", change="null")
    times = {"start": timestamp(window.start), "end": timestamp(window.end)}
    marked = [site._asdict() for site in window.marked]
    totals = _sum_json(window.totals, limit, **times, marked=marked)
    change = _sum_json(window.change, limit) if window.change else "null"
    return _with(line, window=totals, change=change)


def _sum_json(part: Sum, limit: int, **fields: Any) -> str:
    return as_json(top(part.recovery, limit), **fields, sites=part.sites, bound=part.bound)


def _with(text: str, **members: str) -> str:
    """Add JSON to a JSON object as text, since parsing it again would round its decimals."""
    return text[:-1] + "".join(f", {json.dumps(name)}: {v}" for name, v in members.items()) + "}"
