"""Runs the windows of one watcher: closes them, writes their history, and resumes them."""

import time
from collections.abc import Callable

from sparsense.live.watch._stored_windows import StoredWindows
from sparsense.live.watch.alerts import timestamp
from sparsense.live.watch.cuts import Cut, Cutter
from sparsense.live.watch.fleet import Fleet
from sparsense.live.watch.history import History
from sparsense.live.watch.windows import Window, Windows, WindowState
from sparsense.sketches.names import Names


class WindowKeeper:
    """Closes a window at each cut, and writes it to the history.

    A cut holds every site's totals at a window's end. Rows are *late* if it is unknown which window
    they belong to. ``saved`` comes from the checkpoint, whose messages ``fleet`` must have taken
    already.
    """

    def __init__(
        self,
        fleet: Fleet,
        length: float,
        saved: StoredWindows | None,
        history: History | None,
        warn: Callable[[str], None],
    ) -> None:
        self._coordinator, self._history, self._warn = fleet.coordinator, history, warn
        wall, names = time.time(), fleet.coordinator.name_tables()
        self.cutter = Cutter(fleet, length, wall)
        state = WindowState.first(length, wall)
        if saved:
            earlier = saved.restore(self._coordinator.template, names)
            if earlier.length == length:
                state = earlier
                self.cutter.resume(state.cut, wall)
            else:  # With another --window, the rows since the last cut go to the history as late.
                state = state._replace(cut=earlier.cut)
        self._windows = Windows(self._coordinator, state)
        self._stored: StoredWindows | None = None
        # Without a saved cut, the first window's late rows are all that the sites have ever read.
        # If the history holds some of those already, writing them would count them twice.
        self._history_has_earlier_rows = bool(history and not saved and not history.is_empty)
        if history and self._history_has_earlier_rows:
            warn(
                f"{history.folder} will lack the rows between its last window and the next, since "
                "no checkpoint records where that window ended. With --checkpoint, later restarts "
                "leave no such gap."
            )
        elif history and history.is_empty and state.cut.sites:  # --history has just been added.
            rows = self._windows.rows_before_open_window()
            history.keep_late(state.cut.time - length, rows, names)

    @property
    def latest(self) -> Window | None:
        """The last whole window."""
        return self._windows.state.shown

    @property
    def open_since(self) -> float:
        """When the open window began."""
        return self._windows.state.cut.time

    @property
    def next_end(self) -> float:
        """When the next whole window will end."""
        state = self._windows.state
        return self.cutter.due if state.whole else self.cutter.due + state.length

    def close(self, cut: Cut, names: list[Names]) -> Window | None:
        """End the open window. Return it, unless ``watch`` began in the middle of it."""
        whole = self._windows.state.whole
        window, self._stored = self._windows.close(cut, names), None
        if whole and cut.lengths > 1:
            self._warn(
                f"watch was down when a window should have ended, so one window covers "
                f"{timestamp(window.start)} to {timestamp(window.end)}"
            )
        if self._history and whole:
            self._history.keep(window)
        elif self._history and not self._history_has_earlier_rows:
            self._history.keep_late(window.start, window.late, window.names)
        return window if whole else None

    def stored(self) -> StoredWindows | None:
        """Return what a checkpoint should keep. It is encoded once for each window."""
        state = self._windows.state
        if self._history_has_earlier_rows and not state.whole:
            return None  # The next watcher must not write those rows either.
        self._stored = self._stored or StoredWindows.of(state, self._coordinator.template)
        return self._stored
