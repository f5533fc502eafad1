import contextlib
import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.mariadb import mariadb  # noqa: F401
from tests.postgres import postgres  # noqa: F401
from tests.s3 import bucket, confine_cloud_clients, proxy, store  # noqa: F401
from tests.servers import MOSQUITTO, Mosquitto, reserved_port

# Test workers run side by side, and BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
confine_cloud_clients()

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in a scratch folder; report as `subprocess.run` would."""
    from sparsense.cli import _app

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_app, "_leave", sys.exit)

    def command(*args):
        monkeypatch.setattr(sys, "argv", ["sparsense", *map(str, args)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            _app.main()
        return subprocess.CompletedProcess(args, stop.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture
def start_broker(tmp_path):
    if MOSQUITTO is None:
        pytest.skip("needs the Mosquitto broker: apt-get install mosquitto")
    with contextlib.ExitStack() as stack:

        def start(*settings):
            broker = Mosquitto(tmp_path, stack.enter_context(reserved_port()), *settings)
            stack.callback(broker.kill)
            broker.start()
            return broker

        yield start


@pytest.fixture
def broker(start_broker):
    return start_broker()
