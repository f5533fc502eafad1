"""Following a file as it grows and is rotated, while running and across restarts."""

import gzip
import os
import shutil

import numpy as np
import pytest

from sparsense.errors import DamagedError, InputError
from sparsense.live.follow import _log_file
from sparsense.live.follow.base import FollowOptions
from sparsense.live.follow.opening import open_follower
from sparsense.tables.query.options import TableOptions
from tests.servers import wait_for


@pytest.mark.parametrize("style", ["rename", "copy", "compress", "delay compress", "copy compress"])
@pytest.mark.parametrize("seed", range(4))
def test_every_line_counts_once(scene, style, seed, monkeypatch):
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", [0, float("inf")][seed % 2])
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
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", 0)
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
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", 0)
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
    assert "skipped 1 row" in scene.follower.parser.take_warnings()[0]
    assert not scene.follower.parser.has_warnings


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
        (".", [], InputError),
        ("a.gz", None, InputError),
        ("absent", [{"inode": "x"}], DamagedError),
    ]:
        with pytest.raises(error):
            open_follower(str(tmp_path / name), reading, {"marks": marks})
