"""The CPU and memory of a site that follows 1,000 idle logs. It needs Linux and Mosquitto."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from sparsense.distributed import Site
from sparsense.sketches.linear import summary_of
from tests.live.node import Node
from tests.servers import Mosquitto, reserved_port, wait_for

LOGS, ROWS_EACH, SETTLE_SECONDS, IDLE_SECONDS = 1000, 100, 8, 60


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid):
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6
    )


def saved_rows(checkpoint):
    time.sleep(0.5)
    return checkpoint.exists() and summary_of(Site.load(checkpoint).sketch).rows


def row(label, source, rows, checkpoint, broker):
    command = [sys.executable, "-m", "sparsense", "site", checkpoint.stem, source, "--key", "user"]
    flags = ["--checkpoint", checkpoint, "--broker", broker.address]
    with subprocess.Popen([*command, *flags]) as site:
        try:
            wait_for(lambda: saved_rows(checkpoint) == rows, seconds=900)
            time.sleep(SETTLE_SECONDS)
            start_up, began = cpu_seconds(site.pid), time.monotonic()
            time.sleep(IDLE_SECONDS)
            share = (cpu_seconds(site.pid) - start_up) / (time.monotonic() - began)
            memory, size = peak_megabytes(site.pid), checkpoint.stat().st_size
            return (
                label,
                f"{share:.1%}",
                f"{memory:.0f} MB",
                f"{start_up:.1f} s",
                f"{size / 1e3:,.0f} kB",
            )
        finally:
            site.terminate()


def rows(folder, broker):
    node = Node(folder, np.random.default_rng(0))
    (folder / "flat").mkdir()
    for number in range(LOGS):
        node.write(pod := node.start(), ROWS_EACH)
        node.rotate(pod)
        node.write(pod, ROWS_EACH)
        lines = (f"customer-{number}-{row},{row}\n" for row in range(ROWS_EACH))
        (folder / "flat" / f"{number}.csv").write_text("user,bytes\n" + "".join(lines))
    cases = {
        "Kubelet's links, containers/*.log": (node.pattern, LOGS * ROWS_EACH),
        "Kubelet's folders, with rotated files": (node.pods, 2 * LOGS * ROWS_EACH),
        "One folder of CSV files": (folder / "flat", LOGS * ROWS_EACH),
    }
    for number, (label, (source, count)) in enumerate(cases.items()):
        yield row(label, source, count, folder / f"site-{number}.spc", broker)


def main():
    with tempfile.TemporaryDirectory() as folder, reserved_port() as port:
        broker = Mosquitto(Path(folder), port)
        broker.start()
        try:
            print_table(
                f"A site on {LOGS:,} idle logs for {IDLE_SECONDS} s. Target: 2% of a core, 200 MB",
                ("Logs", "CPU when idle", "Peak memory", "CPU to start", "Checkpoint"),
                rows(Path(folder), broker),
            )
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
