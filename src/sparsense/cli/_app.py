"""Joins the command groups, and turns errors into messages and exit statuses."""

import atexit
import errno
import gc
import os
import sys
import warnings
from typing import Annotated, NoReturn

import typer

import sparsense
from sparsense.cli import _live, _planning, _quantiles, _signals, _sketching, _solving
from sparsense.cli._terminal import BAD_INPUT, say, warn
from sparsense.errors import SparsenseError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _group in (_sketching, _planning, _quantiles, _live, _solving, _signals):
    app.add_typer(_group.app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sparsense {sparsense.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the largest and most-changed keys from small sketches; recover undersampled signals."""


def main() -> None:
    """Run the command line. Bad input ends with one message and status 2, never a traceback."""
    # The collector would walk Numba's many objects during import and again at exit, for 0.4 s.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.showwarning = lambda message, *_args, **_kwargs: warn(str(message))
    try:
        try:
            app(prog_name="sparsense")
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
    say(f"error: {message}")
    _leave(BAD_INPUT)


def _leave(status: int) -> NoReturn:
    """Exit without Python's last attempt to flush an output that may be closed or full."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)
