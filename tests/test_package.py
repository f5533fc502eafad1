"""Imports, compilation and the command's outermost behaviour, each in a process of its own."""

import os
import subprocess
import sys

import pytest
import typer

import sparsense
from sparsense.cli._app import make_app

HEAVY = "{'numba', 'scipy', 'pyarrow', 'matplotlib'}"
FIRST_KERNEL = (
    "import numpy as np; from sparsense.sketches.tally import Tally;"
    "print(Tally.over(np.ones(2)).whole)"
)


def python(code, **variables):
    environment = {**os.environ, **variables}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_import_and_help_load_nothing_heavy():
    done = python(
        "import atexit, sys, sparsense.cli;"
        f"atexit.register(lambda: print({HEAVY} & set(sys.modules), file=sys.stderr));"
        "sys.argv = ['sparsense', '--help']; sparsense.cli.main()"
    )
    assert "diff" in done.stdout
    assert done.stderr == "set()\n"


def test_every_public_name_loads():
    assert all(getattr(sparsense, name) for name in dir(sparsense))
    assert not hasattr(sparsense, "Sketches")


@pytest.mark.parametrize("command", typer.main.get_command(make_app()).commands)
def test_help_shows_an_example(run, command):
    text = run(command, "--help").stdout
    assert f"sparsense {command} " in text.split("\n", 1)[1]


def test_the_first_run_says_that_it_compiles_and_the_second_does_not(tmp_path):
    first, second = (python(FIRST_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "compiling" in first.stderr
    assert (second.stdout, second.stderr) == ("True\n", "")


def test_kernels_run_where_no_cache_can_be_written():
    # Root may write anywhere, so the refusal comes from the call that Numba probes folders with.
    read_only = (
        "import tempfile\n"
        "def refuse(*args, **kwargs): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
    )
    done = python(read_only + FIRST_KERNEL)
    assert done.stdout == "True\n"
    assert "compiling" in done.stderr
