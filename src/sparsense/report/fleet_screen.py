"""Lays out a watcher's view so that alerts, keys, sites and totals all fit a terminal."""

import itertools
import textwrap
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.console import Group
from rich.text import Text

from sparsense._escape import printable
from sparsense._figures import show_number
from sparsense._limits import show_bytes
from sparsense.live.watch.fleet import STATES, SiteView
from sparsense.live.watch.view import FleetView
from sparsense.report.fleet_words import advice, top, verdict
from sparsense.report.printing import aligned
from sparsense.report.results import as_cells, show_key
from sparsense.sketches import Recovery

_STYLES = dict.fromkeys(STATES, "red") | {"silent": "yellow", "live": "", "stopped": "dim"}
_MOST_ALERTS = 3
_LONGEST_NAME = 20


class _Panel(NamedTuple):
    title: str
    found: Recovery | None
    is_change: bool = False


def as_screen(view: FleetView, limit: int, width: int, height: int) -> Group:
    """Return fewer lines than ``height``, none wider than ``width``."""
    alerts, bottom = _alerts(view, width), _wrapped(_totals(view), width, 2)
    if not view.sites:
        return Group(*alerts, Text("Waiting for sites."), *bottom)
    hint = _wrapped(advice(view, limit) or "", width, 2, "yellow")
    sites = _sites(view, width)
    room = height - 2 - len(alerts) - len(hint) - len(bottom)
    # The keys get the lines that the sites do not need, and at least three quarters of them.
    keys = _keys(_panels(view), limit, width, room - min(len(sites), max(room // 4, 2)))
    lines = [*alerts, *keys, *hint, Text(), *sites[: max(room - len(keys), 0)], *bottom]
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return Group(*lines[: max(height - 1, 1)])


def _panels(view: FleetView) -> list[_Panel]:
    if not (window := view.window):
        waiting = f"All time. The first window ends at {_clock(view.first_end or 0)} UTC."
        return [_Panel(waiting if view.first_end else "", view.recovery)]
    start = _clock(window.start, dated=window.end - window.start >= 86400)
    title = f"Largest, {start} to {_clock(window.end, dated=' ' in start)} UTC"
    change = window.change.recovery if window.change else None
    heading = "Most changed from the window before"
    if change and (abs(change.values) <= 2 * change.stderr).all():
        heading = "Most changed (none beyond its error)"
    return [_Panel(title, window.totals.recovery), _Panel(heading, change, is_change=True)]


def _keys(panels: list[_Panel], limit: int, width: int, height: int) -> list[Text]:
    """Set two panels side by side if their keys fit, and otherwise one above the other."""
    if len(panels) == 1:
        return _panel(panels[0], limit, width, height)
    half = (width - 3) // 2
    heads = [
        top(panel.found, limit).top(max(height, 1)) for panel in panels if panel.found is not None
    ]
    if max(_width(as_cells(head, signed=True)) for head in heads) > half:
        lower = _panel(panels[1], limit, width, height // 2)
        return _panel(panels[0], limit, width, height - len(lower)) + lower
    left, right = (_panel(panel, limit, half, height) for panel in panels)
    return [
        Text.assemble(one, " " * (half + 3 - one.cell_len), other)
        for one, other in itertools.zip_longest(left, right, fillvalue=Text())
    ]


def _panel(panel: _Panel, limit: int, width: int, height: int) -> list[Text]:
    title = [Text(panel.title, "bold")] if panel.title else []
    if panel.found is None:
        return title + _wrapped("No site has been on time for two windows in a row.", width, 2)
    shown = top(panel.found, limit)
    while True:  # Fewer keys can make for a longer verdict.
        said = verdict(panel.found, shown, is_change=panel.is_change)
        below = _wrapped(said, width, max(height // 3, 2))
        if len(shown) <= (rows := max(height - len(title) - 1 - len(below), 1)):
            break
        shown = shown.top(rows)
    cells = as_cells(shown, signed=panel.is_change) if len(shown) else []
    return title + _table(cells, "><>>", 1, width) + below


def _alerts(view: FleetView, width: int) -> list[Text]:
    lines = []
    for alert in view.alerts[:_MOST_ALERTS]:
        change = show_number(alert.change, alert.margin, signed=True)
        margin = f" ±{show_number(alert.margin, alert.margin)}" if alert.margin else ""
        rest = f" {change}{margin} at {_clock(alert.since)}"
        key = _shorten(show_key(alert.key), width - len(rest) - len("ALERT "))
        lines.append(Text(f"ALERT {key}{rest}", "bold red"))
    if len(view.alerts) > _MOST_ALERTS:
        lines[-1] = Text(f"ALERT and {len(view.alerts) - _MOST_ALERTS + 1:,} more", "bold red")
    return lines


def _sites(view: FleetView, width: int) -> list[Text]:
    marks = {site.name: site.why for site in view.window.marked} if view.window else {}
    order = sorted(view.sites, key=lambda site: (STATES.index(site.state), site.name not in marks))
    header = "site", "state", "last contact", "rows", "budget", "received"
    rows = [header, *(_site_cells(site, marks.get(site.name)) for site in order)]
    head, *lines = _table(rows, "<<>>>>", 0, width)
    table = [head]
    for site, line in zip(order, lines, strict=True):
        line.stylize(_STYLES[site.state])
        reason = site.failure or site.log_problem or ""
        table += [line, *(Text("  ") + part for part in _wrapped(reason, width - 2, 2))]
    return table


def _site_cells(site: SiteView, mark: str | None) -> tuple[str, ...]:
    mark = "catching up" if site.behind else mark
    return (
        _shorten(printable(site.name), _LONGEST_NAME),
        f"{site.state}, {mark}" if mark and site.state == "live" else site.state.replace("_", " "),
        "earlier" if site.last_contact is None else _age(time.time() - site.last_contact),
        f"{site.updates:,}",
        show_number(site.budget),
        show_bytes(site.bytes),
    )


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def _width(rows: Sequence[Sequence[str]]) -> int:
    return sum(width + 2 for width in _widths(rows)) - 2


def _table(rows: Sequence[Sequence[str]], sides: str, elastic: int, width: int) -> list[Text]:
    """Align a table, and shorten the column ``elastic`` if it is too wide."""
    if not rows:
        return []
    room = max(_widths(rows)[elastic] + width - _width(rows), 8)
    cells = [(*row[:elastic], _shorten(row[elastic], room), *row[elastic + 1 :]) for row in rows]
    lines = [*map(Text, aligned(cells, sides).split("\n"))]
    lines[0].stylize("dim")
    return lines


def _shorten(text: str, width: int) -> str:
    """Cut the middle out of a text that is too wide."""
    if cell_len(text) <= width:
        return text
    half = max(width - 1, 2) // 2
    return f"{set_cell_size(text, half)}…{set_cell_size(text[::-1], half)[::-1]}"


def _wrapped(text: str, width: int, most: int, style: str = "") -> list[Text]:
    lines = textwrap.wrap(printable(text), max(width, 10), max_lines=most, placeholder=" …")
    return [Text(line, style) for line in lines]


def _clock(seconds: float, *, dated: bool = False) -> str:
    return time.strftime("%m-%d %H:%M" if dated else "%H:%M:%S", time.gmtime(seconds))


def _age(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"


def _totals(view: FleetView) -> str:
    states = Counter(site.state for site in view.sites)
    counts = [f"{states[state]:,} {state.replace('_', ' ')}" for state in STATES if states[state]]
    parts = [", ".join(counts)]
    parts.append(f"{show_bytes(view.bytes)} received")
    if view.bound and not view.window:
        parts.append(f"counters within ±{show_number(view.bound)}")
    if view.threshold is not None and not view.alerts:
        parts.append("no alerts")
    # Duplicates are routine, so only faults are worth the space.
    faults = {reason: count for reason, count in view.dropped.items() if reason != "stale"}
    parts += [f"{n:,} dropped ({why.replace('_', ' ')})" for why, n in faults.items() if n]
    if not view.connected:
        parts.append("NO BROKER")
    return " · ".join(filter(None, parts))
