"""What ``watch`` shows."""

import contextlib
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sparsense._escape import printable
from sparsense._limits import show_bytes
from sparsense._paths import check_output
from sparsense.cli._stopping import stop_signal
from sparsense.live.watcher import SiteView, View, Watcher
from sparsense.report.results import as_json, as_table, show_number
from sparsense.report.verdict import summary
from sparsense.sketches import Recovery

_TICK_SECONDS = 0.05
# The sites that need attention come first.
_STYLES = {"gap": "red", "silent": "yellow", "live": "green", "stopped": "dim"}
_FRAME_LINES = 9


def show(watcher: Watcher, limit: int, interval: float, expected: int, output: Path | None) -> None:
    """Refresh until told to stop, or until the ``expected`` sites, if any, have stopped."""
    if output is not None:
        check_output(output)
    with stop_signal() as stop, watcher.link, _display(limit) as draw:
        seen, view, shown_at = None, None, -math.inf
        while True:
            last, news = stop.is_set(), watcher.tend()
            if last or time.monotonic() - shown_at >= interval:
                if view is None or news != seen:
                    seen, view = news, watcher.view(expected)
                    if output is not None and view.sites:
                        view.sketch.save(output)
                draw(view)
                shown_at = time.monotonic()
                states = {site.state for site in view.sites}
                if last or (0 < expected <= len(view.sites) and states == {"stopped"}):
                    return
            time.sleep(_TICK_SECONDS)


@contextlib.contextmanager
def _display(limit: int) -> Iterator[Callable[[View], None]]:
    """Yield a function that redraws the terminal, or prints a line for each new view."""
    if sys.stdout.isatty():
        console = Console()
        with Live(console=console, auto_refresh=False) as live:
            yield lambda view: live.update(as_screen(view, limit, console.height), refresh=True)
        return
    printed = None

    def print_line(view: View) -> None:
        nonlocal printed
        if view is not printed:
            printed = view
            print(as_line(view, limit), flush=True)

    yield print_line


def _top(view: View, limit: int) -> Recovery:
    return view.recovery.top(limit) if limit else view.recovery


def as_line(view: View, limit: int) -> str:
    """Return a view as one line of JSON."""
    return as_json(
        _top(view, limit),
        time=_timestamp(time.time()),
        connected=view.connected,
        bound=view.bound,
        bytes=view.bytes,
        dropped=view.dropped,
        sites=[
            site._asdict() | {"last_contact": site.last_contact and _timestamp(site.last_contact)}
            for site in view.sites
        ],
    )


def _timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def as_screen(view: View, limit: int, height: int) -> Group:
    """Lay out a view so that keys, sites and totals all fit a terminal."""
    if not view.sites:
        return Group(Text("Waiting for sites."), Text(_totals(view)))
    room = max(height - _FRAME_LINES, 2)
    keys = _top(view, limit)
    keys = keys.top(max(room - len(view.sites), (2 * room) // 3))
    sites = sorted(view.sites, key=lambda site: list(_STYLES).index(site.state))
    lines = [as_table(keys)] if len(keys) else []
    return Group(
        *lines,
        Text(_verdict(view.recovery, keys)),
        Text(),
        _site_table(sites[: room - len(keys)]),
        Text(_totals(view)),
    )


def _verdict(found: Recovery, shown: Recovery) -> str:
    if not math.isfinite(shown.floor):
        return "Estimates. The keys left out may be of any size."
    if found.exact and len(shown) < len(found):
        return f"Exact values: the largest {len(shown):,} of {len(found):,} keys."
    return summary(found, shown, is_diff=False, recounted=False)


def _site_table(sites: list[SiteView]) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("site", no_wrap=True, max_width=30)
    table.add_column("state")
    for name in ("last contact", "rows", "budget", "received"):
        table.add_column(name, justify="right")
    for site in sites:
        table.add_row(
            Text(printable(site.name)),
            Text(site.state, _STYLES[site.state]),
            "earlier" if site.last_contact is None else _age(time.time() - site.last_contact),
            f"{site.updates:,}",
            show_number(site.budget),
            show_bytes(site.bytes),
        )
    return table


def _age(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"


def _totals(view: View) -> str:
    states = Counter(site.state for site in view.sites)
    parts = [", ".join(f"{states[state]:,} {state}" for state in _STYLES if states[state])]
    parts.append(f"{show_bytes(view.bytes)} received")
    if view.bound:
        parts.append(f"counters within ±{show_number(view.bound)}")
    # Duplicates are routine, so only faults are worth the space.
    faults = {reason: count for reason, count in view.dropped.items() if reason != "stale"}
    parts += [f"{n:,} dropped ({why.replace('_', ' ')})" for why, n in faults.items() if n]
    if not view.connected:
        parts.append("NO BROKER")
    return " · ".join(filter(None, parts))
