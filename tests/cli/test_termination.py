"""SIGTERM and SIGHUP leave no temporary files, and still show as the cause of the exit."""

import gzip
import os
import signal
import subprocess
import sys

import pytest

from tests.servers import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_an_unpacked_database_is_removed(tmp_path, name):
    command = [sys.executable, "-m", "sparsense", "top", "-", "--table", "t", "--key", "k"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    streams = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **streams) as process:
        # The end never comes, so the command is still unpacking when the signal arrives.
        process.stdin.write(gzip.compress(b"SQLite format 3\0" + os.urandom(1 << 20), 1)[:-99])
        process.stdin.flush()
        wait_for(lambda: any(tmp_path.glob("*/*")))
        process.send_signal(getattr(signal, name))
        assert process.wait(180) == -getattr(signal, name)
        assert b"Traceback" not in process.stderr.read()
    assert not any(tmp_path.iterdir())
