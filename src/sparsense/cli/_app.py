"""Finds the command that was asked for, and turns errors into messages and exit statuses."""

import atexit
import errno
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Annotated, NoReturn

import typer

import sparsense
from sparsense.cli._help import GroupedHelp
from sparsense.cli._passwords import DiscreetGroup, without_passwords
from sparsense.cli._terminal import BAD_INPUT, say, warn
from sparsense.cli._termination import cleaning_up_on_signals
from sparsense.cli.flags.declare import join_pairs
from sparsense.errors import SparsenseError

# The command NAME is the function NAME in cli/commands/NAME.py.
_SKETCHING = (
    "top",
    "diff",
    "explain",
    "sketch",
    "merge",
    "info",
    "compare",
    "fingerprint",
    "quantile",
)
COMMANDS = (
    *_SKETCHING,
    "plan",
    "site",
    "watch",
    "fill",
    "reconstruct",
    "measure",
    "solve",
    "phase",
)


def make_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """Return the command line with these commands."""
    app = typer.Typer(
        cls=DiscreetGroup,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in names:
        module = importlib.import_module(f"sparsense.cli.commands.{name}")
        app.command(cls=GroupedHelp)(getattr(module, name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sparsense {sparsense.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the largest and most-changed keys from small sketches; recover undersampled signals."""


def main() -> None:
    """Run the command line. Bad input ends with one message and status 2, never a traceback."""
    # The collector would walk every imported object several times, and again at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.argv[1:2] and sys.argv[1] in _SKETCHING and "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin on our cores.
    warnings.showwarning = lambda message, *_args, **_kwargs: warn(str(message))
    try:
        try:
            # Declaring a command's flags takes milliseconds, so only the one that runs does it.
            app = make_app(set(sys.argv[1:2]) & set(COMMANDS) or COMMANDS)
            with cleaning_up_on_signals():
                app(list(join_pairs(sys.argv[1:])), prog_name="sparsense")
        finally:
            sys.stdout.flush()
    except SystemExit as stop:
        # Typer turns a closed pipe into status 1.
        if getattr(stop.__context__, "errno", None) != errno.EPIPE:
            raise
        _leave(0)
    except BrokenPipeError:
        _leave(0)
    except KeyboardInterrupt:
        _leave(130)
    except SparsenseError as error:
        _fail(str(error))
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(f"{error.filename}: {cause}" if error.filename else cause)
    except MemoryError:
        _fail("out of memory. Use a smaller input or sketch, or a machine with more memory.")


def _fail(message: str) -> NoReturn:
    say(f"error: {without_passwords(message)}")
    _leave(BAD_INPUT)


def _leave(status: int) -> NoReturn:
    """Exit without Python's last attempt to flush an output that may be closed or full."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)
