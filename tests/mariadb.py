"""A MariaDB server for tests and benchmarks, on 127.0.0.1 alone and on a port of its own."""

import atexit
import contextlib
import functools
import getpass
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.postgres import PASSWORD
from tests.servers import reserved_port, wait_for

SERVER = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
# The feedback plugin would report to MariaDB's makers.
_SETTINGS = ["--skip-name-resolve", "--loose-feedback=OFF", "--innodb-log-file-size=16M"]
_SETTINGS += ["--innodb-flush-log-at-trx-commit=0", "--innodb-flush-method=nosync"]
# A zone other than UTC, a padding mode and a row limit, none of which may show in an answer.
_TRAPS = ["--default-time-zone=+09:00", "--sql-mode=PAD_CHAR_TO_FULL_LENGTH,ALLOW_INVALID_DATES"]
_FIRST_STATEMENTS = f"""
CREATE DATABASE shop CHARACTER SET utf8mb4;
CREATE USER tester@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';
GRANT ALL ON *.* TO tester@'127.0.0.1' WITH GRANT OPTION;
SET GLOBAL sql_select_limit = 1000;
"""


class Mariadb:
    """A database on a running server. ``url`` holds the password."""

    def __init__(self, port, database="shop"):
        self.port, self.database = port, database
        self.url = f"mysql://tester:{PASSWORD}@127.0.0.1:{port}/{database}"

    def sql(self, statements):
        """Run SQL, and return the rows of its first statement."""
        import pymysql

        login = {"user": "tester", "password": PASSWORD, "database": self.database}
        several = pymysql.constants.CLIENT.MULTI_STATEMENTS
        how = {"autocommit": True, "client_flag": several, "ssl_disabled": True}
        with (
            pymysql.connect(host="127.0.0.1", port=self.port, **login, **how) as connection,
            connection.cursor() as cursor,
        ):
            cursor.execute("SET sql_select_limit = 18446744073709551615")
            cursor.execute(statements)
            return cursor.fetchall()


@functools.cache
def _empty_data():
    """Return a temporary folder with the system tables, which take longer to make than to copy."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    create = ["mariadb-install-db", "--no-defaults", f"--datadir={folder.name}", *_SETTINGS]
    subprocess.run([*create, "--skip-test-db", "--force"], check=True, capture_output=True)
    return folder.name


@contextlib.contextmanager
def running_mariadb(*settings):
    """Start a server with no data, and remove all of it afterwards."""
    with tempfile.TemporaryDirectory() as folder, reserved_port() as port:
        common = ["--no-defaults", f"--datadir={folder}/data", *_SETTINGS]
        shutil.copytree(_empty_data(), f"{folder}/data")
        first, log = Path(folder, "first.sql"), Path(folder, "log")
        first.write_text(_FIRST_STATEMENTS)
        listen = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        start = [*listen, f"--init-file={first}", f"--user={getpass.getuser()}", *_TRAPS, *settings]
        with log.open("wb") as output:
            process = subprocess.Popen([SERVER, *common, *start], stderr=output)
        try:
            wait_for(lambda: process.poll() is not None or "ready for conn" in log.read_text())
            assert process.poll() is None, log.read_text()
            yield Mariadb(port)
        finally:
            process.kill()
            process.wait()


@pytest.fixture(scope="session")
def mariadb():
    """One server for the whole run, so give each table a name of its own."""
    if SERVER is None:
        pytest.skip("needs MariaDB: apt-get install mariadb-server-core mariadb-client-core")
    with running_mariadb("--max-allowed-packet=64M") as server:
        yield server
