"""Servers for tests and benchmarks. Each listens on 127.0.0.1 alone, on a port of its own."""

import contextlib
import getpass
import os
import select
import shutil
import socket
import subprocess
import threading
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


class Throttle:
    """A relay to a broker that stands for a hosted one with a quota, and counts what is in flight.

    It answers every `period`-th QoS 1 message itself, with "quota exceeded".
    """

    def __init__(self, broker, period):
        self._broker, self._period = broker, period
        self.seen = self.refused = self.most_in_flight = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._thread.join(10)
        self._listener.close()

    def _serve(self):
        """Serve one client. Answers wait until it pauses, and keep the order of its messages."""
        with (
            contextlib.suppress(OSError, IndexError),
            self._listener.accept()[0] as client,
            socket.create_connection(("127.0.0.1", self._broker.port)) as broker,
        ):
            answers = []
            while True:
                ready = select.select([client, broker], [], [], 0.02)[0]
                if not ready:
                    client.sendall(b"".join(answers))
                    answers.clear()
                elif broker in ready:
                    client.sendall(b"".join(_packet(broker)))
                elif answer := self._pass_on(*_packet(client), broker):
                    answers.append(answer)
                    self.most_in_flight = max(self.most_in_flight, len(answers))

    def _pass_on(self, start, body, broker):
        if start[0] & 0xF6 != 0x32:
            return broker.sendall(start + body)
        self.seen += 1
        if self.seen % self._period:
            broker.sendall(start + body)
            return b"".join(_packet(broker))
        self.refused += 1
        number = body[2 + int.from_bytes(body[:2]) :][:2]
        return b"\x40\x03" + number + b"\x97"


def _packet(connection):
    """Read an MQTT packet's fixed header, and the rest."""
    start = connection.recv(2, socket.MSG_WAITALL)
    while start[-1] & 0x80 and (more := connection.recv(1)):
        start += more
    size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(start[1:]))
    return start, connection.recv(size, socket.MSG_WAITALL) if size else b""
