import subprocess
import sys

import pytest

from sparsense.live.follow import _log_file, _log_follower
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
    monkeypatch.setattr(_log_follower, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", float("inf"))
    scene = Scene(tmp_path)
    yield scene
    scene.stop()
