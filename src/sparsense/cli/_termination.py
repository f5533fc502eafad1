"""Lets any command remove its temporary files when SIGTERM or SIGHUP ends it."""

import atexit
import contextlib
import gc
import os
import signal
import threading
from collections.abc import Iterator

# If cleaning up takes longer than this, the process ends without it.
_CLEANUP_SECONDS = 10.0


def termination_signals() -> list[int]:
    """Return SIGTERM and SIGHUP, unless the system lacks one or it is ignored, as under nohup."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]


@contextlib.contextmanager
def cleaning_up_on_signals() -> Iterator[None]:
    """Treat those signals like Ctrl-C, so that every ``with`` block ends properly.

    At exit the signal is raised again, so the shell or service manager still sees it as the cause.
    """
    received: list[int] = []

    def interrupt(number: int, _frame: object) -> None:
        if received:  # A terminal and `timeout` both send their signal twice.
            return
        received.append(number)
        deadline = threading.Timer(_CLEANUP_SECONDS, os._exit, [128 + number])
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    def raise_again() -> None:
        gc.collect()  # A generator that was left half way cleans up only when it is collected.
        signal.signal(received[0], signal.SIG_DFL)
        signal.raise_signal(received[0])

    if threading.current_thread() is not threading.main_thread():  # Only that one gets signals.
        yield
        return
    atexit.register(raise_again)  # The first to be registered runs last, after tempfile's own.
    earlier = {number: signal.signal(number, interrupt) for number in termination_signals()}
    try:
        yield
    finally:
        if not received:
            atexit.unregister(raise_again)
            for number, handler in earlier.items():
                signal.signal(number, handler)
