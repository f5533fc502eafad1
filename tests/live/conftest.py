import errno
import subprocess
import sys
from pathlib import Path

import pytest

from sparsense.live.follow import _file_reader, _log_file, _log_reader, _set_follower
from tests.live.processes import kill
from tests.live.scene import Scene


@pytest.fixture
def start(tmp_path):
    """Start a command, with its streams in the files that `output` and `errors` name."""
    processes = []

    def start_command(broker, *arguments, python=sys.executable):
        output, errors = (tmp_path / f"{kind}-{len(processes)}" for kind in ("output", "errors"))
        command = [python, "-m", "sparsense", *map(str, arguments), "--broker", broker.address]
        with output.open("wb") as out, errors.open("wb") as err:
            process = subprocess.Popen(
                command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=out, stderr=err
            )
        process.output, process.errors = output, errors
        processes.append(process)
        return process

    yield start_command
    for process in processes:
        kill(process)
        print(process.args[3:5], process.errors.read_text(), file=sys.stderr)


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.setattr(_file_reader, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", float("inf"))
    monkeypatch.setattr(_log_reader, "FIRST_RETRY_SECONDS", 0)
    monkeypatch.setattr(_set_follower, "_NEGLIGIBLE_SECONDS", float("inf"))
    scene = Scene(tmp_path)
    yield scene
    scene.stop()


@pytest.fixture
def forbid(monkeypatch):
    """Make just these files unreadable, as chmod would for anyone but root."""
    inodes, open_path = set(), Path.open

    def guarded(path, mode="r", *arguments, **keywords):
        if mode == "rb" and path.exists() and path.stat().st_ino in inodes:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return open_path(path, mode, *arguments, **keywords)

    def only(*paths):
        inodes.clear()
        inodes.update(path.stat().st_ino for path in paths)

    monkeypatch.setattr(Path, "open", guarded)
    return only
