"""Messages and progress on standard error, with users' text kept as text."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from sparsense._escape import printable

BAD_INPUT = 2
STOPPED_SHORT = 3
QUIET_SECONDS = 0.7


def say(message: str) -> None:
    """Print a message to standard error, with control characters other than newline escaped."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    say(f"warning: {message}")


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal only, and yield a function that sets how much is done.

    Rich takes as long to load as a small file does to answer, so quick work gets no bar.
    """
    if not sys.stderr.isatty():
        yield lambda _done: None
        return
    done, ended = [0.0], threading.Event()
    painter = threading.Thread(target=_paint, args=(label, total, done, ended), daemon=True)
    painter.start()
    try:
        yield lambda amount: done.__setitem__(0, amount)
    finally:
        ended.set()
        painter.join()


def _paint(label: str, total: float | None, done: list[float], ended: threading.Event) -> None:
    if ended.wait(QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        auto_refresh=False,
    ) as bar:
        task = bar.add_task(printable(label), total=total)
        while not ended.wait(0.1):
            bar.update(task, completed=done[0], refresh=True)
