"""The command ``watch``. Start at `watcher`, the main loop, which produces a `view` to display.

| Module | Job |
|---|---|
| `fleet` | Each site's state: live, silent, lost and so on |
| `cuts` | Records every site's totals at the end of a window |
| `windows` | Subtracts one cut from the next, and one window from the next |
| `_window_keeper` | Runs those two, and resumes them from `_stored_windows` after a restart |
| `alerts` | Raises and clears alerts from those changes |
| `checkpoint`, `history`, `sum_file` | The files of ``--checkpoint``, ``--history`` and ``-o`` |
| `metrics` | Serves the view to Prometheus |
"""
