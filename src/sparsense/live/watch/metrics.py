"""Serves a watcher's latest view to Prometheus."""

import contextlib
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sparsense._extras import require_extra
from sparsense.errors import InputError
from sparsense.live.watch.fleet import STATES
from sparsense.live.watch.view import FleetView

# Prometheus keeps a time series for every key that it has ever seen, so few are exported.
MOST_KEYS = 20
_LABEL_CHARACTERS = 200
_Samples = Iterable[tuple[dict[str, str], float]]


def metrics_address(text: str) -> tuple[str, int]:
    """Read ``[HOST:]PORT``."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 1 << 16):
        raise InputError(f"--metrics takes PORT or HOST:PORT, such as 9877, not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


@contextlib.contextmanager
def serving(host: str, port: int, limit: int) -> Iterator[Callable[[FleetView], None]]:
    """Yield a function that sets the view to serve, with at most ``limit`` keys a list."""
    prometheus = require_extra("prometheus_client", "mqtt")
    collector = _Collector(min(limit or MOST_KEYS, MOST_KEYS))
    registry = prometheus.CollectorRegistry()
    registry.register(collector)
    try:
        server, _ = prometheus.start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot serve metrics on {host}:{port}: {cause}. Give another --metrics."
        ) from None
    try:
        yield collector.show
    finally:
        server.shutdown()
        server.server_close()


class _Collector:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._view: FleetView | None = None

    def show(self, view: FleetView) -> None:
        self._view = view

    def collect(self) -> Iterator[Any]:
        core = require_extra("prometheus_client.core", "mqtt")
        for name, text, samples in self._metrics(self._view) if self._view else ():
            kind = "counter" if name.endswith("_total") else "gauge"
            metric = core.Metric(f"sparsense_{name.removesuffix('_total')}", text, kind)
            for labels, value in samples:
                metric.add_sample(f"sparsense_{name}", labels, float(value))
            yield metric

    def _metrics(self, view: FleetView) -> Iterator[tuple[str, str, _Samples]]:
        sites, states = view.sites, Counter(site.state for site in view.sites)
        yield "broker_connected", "Whether the broker is connected.", [({}, view.connected)]
        yield "sites", "Sites in each state.", [({"state": s}, states[s]) for s in STATES]
        each = [({"site": site.name, "state": site.state}, 1) for site in sites]
        yield "site_state", "1 for the state that a site is in.", each
        yield "site_rows", "Rows reported.", [({"site": s.name}, s.updates) for s in sites]
        heard = [({"site": s.name}, s.last_contact) for s in sites if s.last_contact is not None]
        yield "site_last_contact_seconds", "When a site was last heard, in Unix time.", heard
        gone = [({"site": site.name}, site.logs_gone) for site in sites]
        yield "site_logs_gone", "Logs that a site cannot find.", gone
        unreadable = [({"site": site.name}, site.logs_unreadable) for site in sites]
        yield "site_logs_unreadable", "Logs that a site cannot read.", unreadable
        yield "received_bytes_total", "Bytes of messages received.", [({}, view.bytes)]
        dropped = [({"reason": reason}, count) for reason, count in view.dropped.items()]
        yield "dropped_messages_total", "Messages that could not be used.", dropped
        yield from self._answers(view)
        if window := view.window:
            yield "window_end_seconds", "When the last window ended.", [({}, window.end)]
            yield (
                "window_marked_sites",
                "Sites that were late or away in it.",
                [({}, len(window.marked))],
            )
        if view.threshold is not None:
            yield "alerts", "Active alerts.", [({}, len(view.alerts))]
            yield "alerts_raised_total", "Alerts raised.", [({}, view.raised)]
            largest = view.alerts[: self._limit]
            changes = [({"key": _label(alert.key)}, alert.change) for alert in largest]
            yield "alert_change", "The change that raised an alert.", changes

    def _answers(self, view: FleetView) -> Iterator[tuple[str, str, _Samples]]:
        """Yield the metrics of each span: all time, the last window, and its change."""
        spans = [({"span": "total"}, view.recovery, view.bound)]
        if window := view.window:
            sums = {"window": window.totals, "change": window.change}
            spans += [({"span": span}, s.recovery, s.bound) for span, s in sums.items() if s]
        yield "exact", "Whether the answer is exact.", [(at, r.exact) for at, r, _ in spans]
        yield "bound", "The largest error of a counter.", [(at, bound) for at, _, bound in spans]
        tops = [(span, recovery.top(self._limit)) for span, recovery, _ in spans]
        yield "floor", "No key left out is larger.", [(span, top.floor) for span, top in tops]
        values = [
            (span | {"key": _label(key)}, value)
            for span, top in tops
            for key, value in top.to_dict().items()
        ]
        yield "key_value", "The largest keys.", values


def _label(key: object) -> str:
    """Shorten a long key, but keep it distinct: a repeated series spoils a whole scrape."""
    if len(text := str(key)) <= _LABEL_CHARACTERS:
        return text
    return f"{text[:_LABEL_CHARACTERS]}…{hashlib.sha256(text.encode()).hexdigest()[:12]}"
