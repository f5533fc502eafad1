"""All that a watcher has to show at one moment."""

from collections.abc import Sequence
from typing import NamedTuple

from sparsense.live.watch.alerts import Alert, AlertEvent
from sparsense.live.watch.fleet import SiteView
from sparsense.live.watch.windows import Window
from sparsense.sketches import Recovery, Sketch


class FleetView(NamedTuple):
    """The totals for all time and the sites; with windows, also the last one and the alerts.

    ``events`` are those since the view before. ``first_end`` is when the next window will end,
    which is shown while there is none yet. ``raised`` counts the alerts since ``watch`` began.
    """

    sketch: Sketch
    recovery: Recovery
    bound: float
    connected: bool
    bytes: int
    dropped: dict[str, int]
    sites: list[SiteView]
    window: Window | None = None
    first_end: float | None = None
    threshold: float | None = None
    alerts: Sequence[Alert] = ()
    events: Sequence[AlertEvent] = ()
    raised: int = 0
