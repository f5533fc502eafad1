"""The generated reference holds every public name and command, and nothing private."""

import re

import sparsense
from sparsense.cli._app import COMMANDS
from tools import reference

MODULES = ["diagnostics", "distributed", "errors", "operators", "schemes", "transforms"]


def entries():
    _, *pieces = re.split(r"^#+ `\S+` \{ #(\S+) \}$", reference.api(), flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def test_every_public_name_is_described():
    found = entries()
    paths = [f"sparsense.{name}" for name in sparsense.__all__]
    paths += [f"sparsense.{m}.{name}" for m in MODULES for name in getattr(sparsense, m).__all__]
    paths += [f"sparsense.Sketch.{name}" for name in dir(sparsense.Sketch) if name[0] != "_"]
    assert set(paths) - set(found) == set()
    assert [path for path in found if "._" in path] == []
    del found["sparsense"]
    prose = {path: re.sub(r"(?s)```.*?```", "", text) for path, text in found.items()}
    assert [path for path, text in prose.items() if not text.strip()] == []


def test_a_compiled_method_has_its_signature_and_parameters():
    text = entries()["sparsense.Sketch.update"]
    assert "update(keys, weights=1, *, threads=None)" in text
    assert "``threads``\n:   How many" in text
    assert "(#sparsense.errors.InputError)\n:" in text


def test_every_command_shows_its_help():
    text = reference.commands()
    for name in COMMANDS:
        assert f"## `{name}`\n\n```text\nUsage: sparsense {name} " in text
