"""A PostgreSQL server for tests and benchmarks, on 127.0.0.1 alone and on a port of its own."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.servers import reserved_port, wait_for

PASSWORD = "open-sesame"


def _programs():
    """Return the folder of the server's programs, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    return found and Path(found).resolve().parent


PROGRAMS = _programs()


class Postgres:
    """A running server. ``url`` holds the password, and ``address`` is the same without."""

    def __init__(self, port):
        self.port = port
        self.url = f"postgresql://tester:{PASSWORD}@127.0.0.1:{port}/postgres"
        self.address = self.url.replace(f":{PASSWORD}", "")

    def psql(self, sql, data="", check=True):
        """Run SQL, with ``data`` for a COPY FROM STDIN, and return what it prints."""
        command = [PROGRAMS / "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", self.url, "-c", sql]
        done = subprocess.run(
            command,
            input=data.encode(),
            capture_output=True,
            env=os.environ | {"PGCLIENTENCODING": "UTF8", "PGCONNECT_TIMEOUT": "2"},
        )
        assert not (check and done.returncode), done.stderr.decode()
        return done.stdout.decode()


@contextlib.contextmanager
def running_postgres():
    """Start a server with no data, and remove all of it afterwards."""
    # It refuses to run as root, and another user cannot enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, reserved_port() as port:
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)
        how = {"user": user, "cwd": folder, "env": {"LC_ALL": "C"}}
        create = "-D data -U tester -A scram-sha-256 --pwfile password -E UTF8 --no-sync"
        subprocess.run(
            [PROGRAMS / "initdb", *create.split()], check=True, capture_output=True, **how
        )
        start = ["-D", "data", "-F", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        with Path(folder, "log").open("wb") as log:
            process = subprocess.Popen([PROGRAMS / "postgres", *start], stderr=log, **how)
        try:
            server = Postgres(port)
            wait_for(lambda: process.poll() is not None or server.psql("SELECT 1", check=False))
            assert process.poll() is None, Path(folder, "log").read_text()
            yield server
        finally:
            process.send_signal(signal.SIGQUIT)
            process.wait()


@pytest.fixture(scope="session")
def postgres():
    """One server for the whole run, so give each table a name of its own."""
    if PROGRAMS is None:
        pytest.skip("needs the PostgreSQL server: apt-get install postgresql")
    with running_postgres() as server:
        yield server
