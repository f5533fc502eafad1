"""Container logs laid out and rotated as kubelet does, with the true count of each user."""

import gzip
import json
import os
import shutil
import time
from collections import Counter


class Node:
    """``pattern`` matches the links, which point at ``pods/NAMESPACE_POD_UID/CONTAINER/0.log``."""

    def __init__(self, folder, rng, users=150):
        self.links, self.pods = folder / "containers", folder / "pods"
        self.links.mkdir()
        self.pods.mkdir()
        self.pattern, self.running, self.truth = str(self.links / "*.log"), [], Counter()
        self._rng, self._users, self._started, self._clock = rng, users, 0, 1_748_858_700

    def log(self, pod):
        return self.pods / f"shop_{pod}_0f3c" / "app" / "0.log"

    def link(self, pod):
        return self.links / f"{pod}_shop_app-{'9e' * 32}.log"

    def start(self):
        pod, self._started = f"web-{self._started}", self._started + 1
        self.log(pod).parent.mkdir(parents=True)
        self.log(pod).touch()
        self.link(pod).symlink_to(self.log(pod))
        self.running.append(pod)
        return pod

    def write(self, pod, rows, *, rotate_within_a_line=False):
        """Write JSON records in the CRI format. The runtime splits about one in ten."""
        lines = []
        for number in self._rng.integers(0, self._users, rows):
            self.truth[user := f"customer-{number}"] += 1
            record = json.dumps({"user": user, "request": self.truth.total()})
            if self._rng.random() < 0.1:
                lines += [self._line("P", record[:14]), self._line("F", record[14:])]
            else:
                lines.append(self._line("F", record))
        if rotate_within_a_line:
            self.truth["split by rotation"] += 1
            self._append(pod, [*lines, self._line("P", '{"user": "split by')])
            self.rotate(pod)
            lines = [self._line("F", ' rotation"}')]
        self._append(pod, lines)

    def rotate(self, pod):
        """Compress the earlier rotated file, by way of a .tmp file, and rename the live one."""
        log, self._clock = self.log(pod), self._clock + 10
        for plain in log.parent.glob("0.log.*[0-9]"):
            draft = plain.with_name(f"{plain.name}.tmp")
            draft.write_bytes(gzip.compress(plain.read_bytes()))
            draft.rename(f"{plain}.gz")
            plain.unlink()
        log.rename(f"{log}.{time.strftime('%Y%m%d-%H%M%S', time.gmtime(self._clock))}")
        log.touch()

    def delete(self, pod):
        shutil.rmtree(self.log(pod).parent.parent)
        self.link(pod).unlink()
        self.running.remove(pod)

    def _line(self, tag, text):
        return f"2025-06-02T10:05:00.{self.truth.total():09}Z stdout {tag} {text}\n"

    def _append(self, pod, lines):
        with self.log(pod).open("a") as file:
            file.write("".join(lines))


def open_files(folder, pid="self"):
    """Return the files under a folder that a process holds open, on Linux."""
    paths = (os.path.realpath(entry) for entry in os.scandir(f"/proc/{pid}/fd"))
    return [path for path in paths if path.startswith(f"{folder}/")]
