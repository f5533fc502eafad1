"""Following a file as it grows and is rotated, while running and across restarts."""

import contextlib
import gzip
import json
import os
import shutil
from collections import Counter

import numpy as np
import pytest

from sparsense.errors import DamagedError, InputError
from sparsense.live import _file_follower, _log
from sparsense.live.follow import follow
from sparsense.live.follower import FollowOptions
from sparsense.tables.options import TableOptions
from tests.servers import wait_for


class Scene:
    """A log, what was written to it, and what a follower has made of it."""

    def __init__(self, folder):
        self.path = folder / "app.log"
        self.written, self.counted, self.warnings = Counter(), Counter(), []
        self.options, self.marks, self.follower = TableOptions(), None, None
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
        self.follower = self.follower or follow(str(self.path), reading, self.marks, **settings)
        for turn, batch in enumerate(iter(self.follower.read, None), 1):
            for key, weight in zip(batch.keys.to_pylist(), batch.weights, strict=True):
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


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.setattr(_file_follower, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(_log, "QUIET_SECONDS", float("inf"))
    scene = Scene(tmp_path)
    yield scene
    scene.stop()


@pytest.mark.parametrize("style", ["rename", "copy", "compress", "delay compress", "copy compress"])
@pytest.mark.parametrize("seed", range(4))
def test_every_line_counts_once(scene, style, seed, monkeypatch):
    monkeypatch.setattr(_log, "QUIET_SECONDS", [0, float("inf")][seed % 2])
    rng = np.random.default_rng(seed)
    scene.read()
    for dice in rng.random(50):
        if dice < 0.35:
            scene.write(rng.choice([1, 5, 700]))
        elif dice < 0.55:
            scene.rotate(style)
        elif dice < 0.7:
            scene.stop()
        else:
            scene.read(most=rng.choice([1, 99]))
    scene.read()
    scene.read()
    assert scene.counted == scene.written
    assert not scene.warnings


def test_files_rotated_before_the_first_start_are_not_read(scene):
    for count in (900, 2, 900):
        scene.write(count)
        scene.rotate("delay compress")
    history = scene.written.copy()
    scene.write(3)
    for _ in range(2):
        scene.read()
        scene.stop()
        scene.rotate("delay compress")
    assert scene.counted == scene.written - history


@pytest.mark.parametrize("fate", ["app.log.1", "elsewhere.old", None])
def test_a_writer_may_go_on_with_the_old_file(scene, fate):
    with scene.path.open("a") as old:
        scene.write(5, old)
        scene.read()
        scene.path.rename(scene.path.with_name(fate)) if fate else scene.path.unlink()
        scene.read()
        scene.write(5)
        scene.read()
        scene.write(5, old)
    scene.read()
    assert scene.counted == scene.written


def test_copies_in_progress_are_not_counted(scene):
    scene.write(900)
    scene.read()
    data = scene.path.read_bytes()
    for part in (data[:100], data):
        scene.rotated(".1").write_bytes(part)
        scene.write(3)
        scene.read()
    os.truncate(scene.path, 0)  # The copy lacks the last six lines, which were read in time.
    scene.write(4)
    packed = gzip.compress(data)
    for part in (b"", packed[:50], packed):
        scene.read()
        scene.rotated(".1.gz").write_bytes(part)
    scene.read()
    scene.rotated(".1").unlink()
    scene.read()
    assert scene.counted == scene.written
    assert not scene.warnings


def test_a_new_file_with_the_same_lines_is_new(scene):
    for _ in range(3):
        scene.append(b"same\n" * 2000)
        scene.read()
        scene.stop()
        scene.rotate("rename")
    assert scene.counted == {"same": 6000}


def test_a_longer_replacement_is_the_same_file(scene):
    scene.write(5)
    scene.read()
    scene.stop()
    shutil.copy(scene.path, scene.rotated(".tmp"))
    scene.rotated(".tmp").replace(scene.path)
    scene.write(5)
    scene.read()
    assert scene.counted == scene.written


def test_a_loss_is_reported(scene, monkeypatch):
    monkeypatch.setattr(_log, "QUIET_SECONDS", 0)
    scene.write(5)
    scene.read()
    os.truncate(scene.path, 0)
    scene.write(9)
    scene.rotated(".1.gz").write_bytes(b"not gzip")
    scene.read()
    scene.read()
    assert scene.counted == scene.written
    damaged, lost = scene.warnings
    assert "app.log.1.gz does not decompress" in damaged
    assert "app.log was truncated or replaced" in lost


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_table_may_arrive_a_byte_at_a_time_with_restarts(scene, encoding):
    scene.options = TableOptions(key=("User",), weight="bytes")
    text = 'user;bytes\r\nzoë;1,5\r\n"two\nlines";2\r\nzoë;3\r\n'
    for _ in range(2):
        for at, byte in enumerate(text.encode(encoding)):
            scene.append(bytes([byte]))
            scene.read()
            if at % 5 == 0:
                scene.stop()
        scene.rotate("rename")
    assert scene.counted == {"zoë": 9, "two\nlines": 4}


def test_a_last_line_counts_once_it_cannot_grow(scene, monkeypatch):
    scene.append(b"whole\nhalf")
    scene.read(once=True, resumable=True)
    assert scene.follower.ended
    assert "waits for its line end" in scene.warnings[0]
    scene.stop()
    scene.rotate("rename")
    scene.read()
    assert scene.counted == {"whole": 1}
    monkeypatch.setattr(_log, "QUIET_SECONDS", 0)
    scene.read()
    scene.stop()
    scene.append(b"end")
    scene.read(once=True)
    assert scene.counted == {"whole": 1, "half": 1, "end": 1}


def test_a_bad_row_is_named_by_its_line_and_can_be_skipped_later(scene):
    scene.options = TableOptions(key=("k",), weight="w")
    scene.append(b"k,w\na,1\n")
    scene.read()
    scene.stop()
    scene.append(b"a,2\nb,many\n")
    with pytest.raises(InputError, match=r"app\.log, line 4.*many"):
        scene.read()
    scene.stop()
    scene.options = TableOptions(key=("k",), weight="w", skip_bad_rows=True)
    scene.read()
    assert scene.counted == {"a": 3}
    assert "skipped 1 row" in scene.follower.warnings()[0]
    assert not scene.follower.has_warnings


def test_a_named_pipe_gives_rows_before_it_ends(scene):
    scene.path.unlink()
    os.mkfifo(scene.path)
    scene.read()
    with scene.path.open("a") as pipe:
        scene.write(3, pipe)
        wait_for(lambda: scene.read() or scene.counted == scene.written)
        pipe.write("last")
    wait_for(lambda: scene.read() or scene.follower.ended)
    assert scene.counted - scene.written == {"last": 1}


def test_refusals(tmp_path):
    reading = FollowOptions(TableOptions(), "text", None, print)
    (tmp_path / "a.gz").touch()
    for name, marks, error in [
        ("absent", None, FileNotFoundError),
        (".", None, InputError),
        ("a.gz", None, InputError),
        ("absent", [{"inode": "x"}], DamagedError),
    ]:
        with pytest.raises(error):
            follow(str(tmp_path / name), reading, {"marks": marks})
