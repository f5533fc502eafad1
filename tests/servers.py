"""Servers for tests and benchmarks. Each listens on 127.0.0.1 alone, on a port of its own."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import time

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


def wait_for(condition, seconds=180):
    """Return a condition's first true value. The deadline allows for compiling on a busy host."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


@contextlib.contextmanager
def reserved_port():
    """Hold a free port without listening, so that only a server we start can answer on it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Mosquitto:
    """A broker that forgets everything when it is killed."""

    def __init__(self, folder, port, settings="allow_anonymous true"):
        self.port, self.address = port, f"127.0.0.1:{port}"
        self.config, self.log = folder / f"mosquitto-{port}.conf", folder / f"mosquitto-{port}.log"
        self.config.write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{settings}\n")

    def start(self):
        with self.log.open("wb") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self.config], stderr=log)
        wait_for(lambda: " running" in self.log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()


def local_cluster(workers):
    """Return a Dask cluster of one-thread worker processes.

    Without a dashboard the scheduler still serves HTTP, by default on port 8787 of every interface.
    """
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
