"""A log that grows and is rotated, and its follower."""

import contextlib
import gzip
import json
import os
import shutil
from collections import Counter

from sparsense.live.follow.base import FollowOptions
from sparsense.live.follow.opening import open_follower
from sparsense.sketches.ingest.columns import weight_column
from sparsense.tables.query.options import TableOptions


class Scene:
    """A log, what was written to it, and what a follower has made of it."""

    def __init__(self, folder):
        self.path = folder / "app.log"
        self.written, self.counted, self.warnings = Counter(), Counter(), []
        self.options, self.marks, self.follower = TableOptions(), None, None
        self.source = self.path
        self.path.touch()

    def rotated(self, ending):
        return self.path.with_name(f"app.log{ending}")

    def write(self, count, file=None):
        keys = [f"line-{self.written.total() + number}" for number in range(count)]
        self.written.update(keys)
        with contextlib.nullcontext(file) if file else self.path.open("a") as target:
            target.write("".join(f"{key}\n" for key in keys))
            target.flush()
            # Time seems to pass, also for the tests that take every file for quiet.
            os.utime(target.fileno(), (0, self.written.total()))

    def append(self, data):
        with self.path.open("ab") as file:
            file.write(data)

    def read(self, most=None, **settings):
        reading = FollowOptions(self.options, "text", None, self.warnings.append)
        self.follower = self.follower or open_follower(
            str(self.source), reading, self.marks, **settings
        )
        for turn, batch in enumerate(iter(self.follower.read, None), 1):
            weights = weight_column(batch.weights, len(batch.keys)).floats()
            for key, weight in zip(batch.keys.to_list(), weights, strict=True):
                self.counted[key] += weight
            if turn == most:
                break

    def stop(self):
        if self.follower:
            self.marks = json.loads(json.dumps(self.follower.position()))
            self.follower.close()
        self.follower = None

    def rotate(self, style):
        """Do as logrotate does."""
        for number in range(30, 0, -1):
            for ending in ("", ".gz"):
                with contextlib.suppress(FileNotFoundError):
                    self.rotated(f".{number}{ending}").rename(
                        self.rotated(f".{number + 1}{ending}")
                    )
        if "copy" in style:
            shutil.copy(self.path, self.rotated(".1"))
            os.truncate(self.path, 0)
        else:
            self.path.rename(self.rotated(".1"))
            self.path.touch()
        number = 2 if "delay" in style else 1
        if "compress" in style and (plain := self.rotated(f".{number}")).exists():
            self.rotated(f".{number}.gz").write_bytes(gzip.compress(plain.read_bytes()))
            plain.unlink()
