"""Imports, names and the command's outermost behaviour, each in a process of its own."""

import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import sparsense
from sparsense._threads import thread_count
from sparsense.cli._app import COMMANDS
from tests.pages import ROOT

HEAVY = {"scipy", "pyarrow", "matplotlib", "pandas", "rich", "pydantic", "PIL"}


def python(code, **variables):
    environment = {**os.environ, **variables}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.parametrize(
    "command",
    [
        "--help",
        "top t.csv --key k --weight v",
        "diff t.csv t.sps --where v>0",
        "sketch t.csv --key k -o out.sps",
        "merge t.sps t.sps -o out.sps",
        "info t.sps",
        "info t.csv",
    ],
)
def test_small_commands_load_nothing_heavy(run, command):
    Path("t.csv").write_text("k,v\na rather long key,1.5\nb,2\n")
    run("sketch", "t.csv", "--key", "k", "--weight", "v", "-o", "t.sps")
    done = python(
        "import atexit, sys, sparsense.cli;"
        f"atexit.register(lambda: print({HEAVY} & set(sys.modules)));"
        f"sys.argv = ['sparsense', *{command.split()}]; sparsense.cli.main()"
    )
    assert done.stdout.endswith("set()\n")


def test_no_two_classes_share_a_name():
    sources = [path for path in (ROOT / "src").rglob("*.py*") if path.suffix in (".py", ".pyx")]
    text = "\n".join(path.read_text("utf-8") for path in sources)
    names = Counter(re.findall(r"^(?:cdef )?class ([A-Z]\w*)", text, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(("ours", "released", "count"), [("3", "5", 3), ("", "5", 5)])
def test_threads_come_from_the_environment(monkeypatch, ours, released, count):
    monkeypatch.setenv("SPARSENSE_NUM_THREADS", ours)
    monkeypatch.setenv("NUMBA_NUM_THREADS", released)
    assert thread_count() == count


def test_every_public_name_loads():
    assert all(getattr(sparsense, name) for name in dir(sparsense))
    assert not hasattr(sparsense, "Sketches")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_plain_and_shows_an_example(run, command):
    text = run(command, "--help").stdout
    assert f"sparsense {command} " in text.split("\n", 1)[1]
    assert not re.search(r"[{<](list|str|int|[A-Z]+\b)|\.\.\.\.", text)


def test_help_puts_the_everyday_flags_first(run):
    text = run("top", "--help").stdout
    places = [text.index(word) for word in ("--where '", "--limit N", "How the file", "--encoding")]
    assert places == sorted(places)


def test_no_summary_is_cut_short(run):
    assert "..." not in run("--help").stdout.partition("Commands:")[2]
