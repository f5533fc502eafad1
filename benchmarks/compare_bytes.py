"""The bytes that cross between two sites to compare two PostgreSQL tables, beside reladiff's.

Each tool runs at the first site, whose own table costs nothing. reladiff reaches the other table
through a relay that counts both directions; we send a fingerprint that was made over there.
It needs `pip install reladiff psycopg2-binary`, here or wherever RELADIFF names the program.
"""

import contextlib
import json
import os
import re
import shutil
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.harness import print_table, show_time
from tests.postgres import PROGRAMS, running_postgres

ROWS = 2_000_000
TABLE = """
CREATE TABLE here AS SELECT i AS id, 'user' || i % 99991 AS customer, md5(i::text) AS reference,
    (i % 100003 / 100.0)::numeric(9, 2) AS amount,
    timestamp '2024-01-01' + i * interval '7s' AS placed
FROM generate_series(1, {rows}) AS i;
CREATE TABLE there AS TABLE here;
ALTER TABLE here ADD PRIMARY KEY (id); ALTER TABLE there ADD PRIMARY KEY (id); ANALYZE
"""
# Small segments move the fewest bytes, at the cost of many more queries.
TUNED = ("--bisection-factor", "8", "--bisection-threshold", "64")


class Relay(socketserver.ThreadingTCPServer):
    """Passes connections on to a local port, and counts the bytes."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.counts = port, []

    def finish_request(self, near, _address):
        with socket.create_connection(("127.0.0.1", self.port)) as far:
            back = threading.Thread(target=self.pump, args=(far, near))
            back.start()
            self.pump(near, far)
            back.join()

    def pump(self, source, target):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                self.counts.append(len(data))
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)


def run(*command):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True
    ).stdout


def reladiff(program, server, edits, *flags):
    start = time.perf_counter()
    with Relay(server.port) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        far = server.url.replace(f":{server.port}/", f":{relay.server_address[1]}/")
        lines = run(program, server.url, "here", far, "there", "-c", "%", "--json", *flags)
        relay.shutdown()
    assert len(set(re.findall(r'\["[-+]",\s+\["?(\d+)', lines))) == edits  # It folds long lines.
    return f"{sum(relay.counts):,} in {show_time(time.perf_counter() - start)}"


def sparsense(server, edits, path):
    start, command = time.perf_counter(), (sys.executable, "-m", "sparsense")
    run(*command, "fingerprint", server.url, "--table", "there", "--key", "id", "-o", path)
    answer = run(*command, "compare", server.url, path, "--table", "here", "--format", "json")
    assert json.loads(answer)["changed"] == edits
    return f"{path.stat().st_size:,} in {show_time(time.perf_counter() - start)}"


def main(rows=ROWS):
    here = str(Path(sys.executable).parent)
    program = os.environ.get("RELADIFF") or shutil.which("reladiff", path=here)
    if not (program and PROGRAMS):
        print("\nSkipped the bytes between two sites, which need PostgreSQL's server and reladiff.")
        return
    cases = {
        "None": ("false", 0),
        "999 rows side by side": ("id BETWEEN 5001 AND 5999", 999),
        "999 scattered rows": (f"id % {rows // 1000} = 0 AND id < {rows}", 999),
    }

    def row(server, path, name, edited, edits):
        server.psql(f"UPDATE there SET amount = amount + 1 WHERE {edited}")
        theirs = [reladiff(program, server, edits, *flags) for flags in ((), TUNED)]
        ours = sparsense(server, edits, path)
        server.psql(f"UPDATE there SET amount = amount - 1 WHERE {edited}")
        return name, ours, *theirs

    with running_postgres() as server, tempfile.TemporaryDirectory() as folder:
        server.psql(TABLE.format(rows=rows))
        print_table(
            f"Bytes between two sites, for PostgreSQL tables of {rows:,} rows",
            ("Edits", "A fingerprint with k = 1,000", "reladiff", "reladiff, small segments"),
            (row(server, Path(folder, "there.spf"), name, *case) for name, case in cases.items()),
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
