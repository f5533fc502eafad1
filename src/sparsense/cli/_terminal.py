"""Messages and progress on standard error, with users' text kept as text."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from sparsense._escape import printable

BAD_INPUT = 2
STOPPED_SHORT = 3


def say(message: str) -> None:
    """Print a message to standard error, with control characters other than newline escaped."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    say(f"warning: {message}")


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal only, and yield a function that sets how much is done."""
    if not sys.stderr.isatty():
        yield lambda _done: None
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
    ) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done: bar.update(task, completed=done)
