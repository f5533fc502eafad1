"""moto's S3 server for tests and benchmarks, and a proxy that delays or spoils its replies.

Both listen on 127.0.0.1 alone.
"""

import contextlib
import http.client
import http.server
import itertools
import logging
import os
import threading
import time
from pathlib import Path

import pytest

BUCKETS = (f"bucket-{number}" for number in itertools.count())
SECRET_KEY = "dummy-secret-key"


def confine_cloud_clients():
    """Keep every client from the user's account, and from looking for one on the network."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower() in ("http_proxy", "https_proxy", "all_proxy"):
            del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID="dummy-key-id",
        AWS_SECRET_ACCESS_KEY=SECRET_KEY,
        AWS_REGION="us-east-1",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_ENDPOINT_URL="http://127.0.0.1:0",  # Nothing can listen there.
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    )


class Store:
    """A running server. Objects are put and got straight through its backend."""

    def __init__(self, port):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        self.port, self.endpoint = port, f"http://127.0.0.1:{port}"
        self._backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

    def new_bucket(self):
        self._backend.create_bucket(name := next(BUCKETS), "us-east-1")
        return f"s3://{name}"

    def put(self, url, content):
        content = content.encode() if isinstance(content, str) else content
        self._backend.put_object(*url[5:].split("/", 1), content)
        return url

    def put_folder(self, url, folder):
        for file in Path(folder).rglob("*"):
            if file.is_file():
                self.put(f"{url}/{file.relative_to(folder)}", file.read_bytes())
        return url

    def get(self, url):
        found = self._backend.get_object(*url[5:].split("/", 1))
        return found and found.value


@contextlib.contextmanager
def _serving(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server.server_address[1]
    finally:
        server.shutdown()
        server.server_close()


@contextlib.contextmanager
def running_store():
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with _serving(make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)) as port:
        yield Store(port)


class Proxy(http.server.ThreadingHTTPServer):
    """Passes requests on to a store, and counts them and the bytes of their replies.

    ``fault(method, path)`` may return "cut", or a status and headers to answer with instead.
    """

    request_queue_size = 256

    def __init__(self, store_port):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.store_port, self.endpoint = store_port, f"http://127.0.0.1:{self.server_address[1]}"
        self.delay, self.fault = 0.0, lambda method, path: None
        self.requests, self.reply_sizes, self.in_flight, self.most_in_flight = [], [], set(), 0

    def handle_error(self, request, client_address):
        """A client may hang up at any time."""


class _Relay(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def _relay(self):
        proxy, body = self.server, self._body()
        proxy.requests.append((self.command, self.path, self.headers))
        proxy.in_flight.add(self)
        proxy.most_in_flight = max(proxy.most_in_flight, len(proxy.in_flight))
        time.sleep(proxy.delay)
        fault = proxy.fault(self.command, self.path)
        if isinstance(fault, tuple):
            status, headers, content = fault[0], {**fault[1], "Content-Length": "0"}, b""
        else:
            status, headers, content = self._ask_store(body)
        proxy.in_flight.discard(self)
        proxy.reply_sizes.append(len(content))
        self.send_response_only(status)
        for name, value in headers.items():
            if name.lower() != "connection":
                self.send_header(name, value)
        self.end_headers()
        self.close_connection = fault == "cut"
        self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    def _body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def _ask_store(self, body):
        dropped = ("expect", "transfer-encoding")
        headers = {key: value for key, value in self.headers.items() if key.lower() not in dropped}
        store = http.client.HTTPConnection("127.0.0.1", self.server.store_port)
        with contextlib.closing(store):
            store.request(self.command, self.path, body, headers)
            reply = store.getresponse()
            return reply.status, dict(reply.getheaders()), reply.read()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _relay


@contextlib.contextmanager
def running_proxy(store_port):
    with _serving(proxy := Proxy(store_port)):
        yield proxy


@pytest.fixture(scope="session")
def store():
    with running_store() as server:
        yield server


@pytest.fixture
def bucket(store, monkeypatch):
    """The URL of an empty bucket, with the environment pointing at its store."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", store.endpoint)
    return store.new_bucket()


@pytest.fixture
def proxy(store, bucket, monkeypatch):
    """A proxy, through which the environment now reaches the store."""
    with running_proxy(store.port) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        yield server
