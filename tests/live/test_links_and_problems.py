"""One log behind a link, its first rotation, and logs that are gone or unreadable."""

import gzip
import os
import shutil
import time
from pathlib import Path

import pytest

from sparsense.live.follow import _log_follower
from sparsense.live.follow.opening import OlderCheckpoint
from sparsense.tables.query.options import TableOptions


def compress(path, *, keep_time=False):
    packed = Path(f"{path}.gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    if keep_time:
        shutil.copystat(path, packed)
    path.unlink()
    return packed


def link_to(scene, name, hops=1):
    """Move the log to another folder, and follow it through links."""
    scene.path.unlink()
    scene.path = scene.path.parent / "pods" / name
    scene.path.parent.mkdir()
    scene.path.touch()
    target = scene.path
    if hops == 2:
        target = scene.source.with_name("between")
        target.symlink_to(scene.path)
    scene.source.symlink_to(os.path.relpath(target, scene.source.parent))


def rotate_as_kubelet(scene, turn):
    for plain in scene.path.parent.glob("*[0-9]"):
        compress(plain)
    scene.path.rename(f"{scene.path}.20250602-10050{turn}")
    scene.path.touch()


def rotate_as_docker(scene, turn):
    for number in range(turn, 0, -1):
        Path(f"{scene.path}.{number}.gz").rename(f"{scene.path}.{number + 1}.gz")
    compress(scene.path.rename(f"{scene.path}.1"))
    scene.path.touch()


@pytest.mark.parametrize(
    ("name", "hops", "rotate"),
    [("0.log", 1, rotate_as_kubelet), ("4f2a-json.log", 2, rotate_as_docker)],
)
@pytest.mark.parametrize("restarts", [False, True])
def test_rotated_files_are_found_beside_the_target(scene, name, hops, rotate, restarts):
    link_to(scene, name, hops)
    scene.write(7)
    rotate(scene, 0)
    history = scene.written.copy()
    scene.write(5)
    scene.read()
    if restarts:
        scene.stop()
    for turn in (1, 2, 3):
        scene.write(10)
        rotate(scene, turn)
    scene.write(2)
    scene.read()
    assert (scene.counted, scene.warnings) == (scene.written - history, [])


def test_history_that_a_released_site_never_saw_beside_the_target_stays_unread(scene):
    link_to(scene, "0.log")
    scene.write(5)
    scene.read()
    scene.stop()
    del scene.marks["names"]
    Path(f"{scene.path}.20250602-090000").write_text("counted long ago\n")
    for turn in (1, 2):  # The first compresses the old file, which gives it a new time.
        scene.write(3)
        rotate_as_kubelet(scene, turn)
    scene.read(older=OlderCheckpoint(2, time.time() - 100))
    assert (scene.counted, scene.warnings) == (scene.written, [])


def test_a_link_that_is_pointed_at_one_file_after_another(scene):
    link_to(scene, "8.log")
    scene.path.with_name("7.log").write_text("history\n")
    scene.read()
    scene.stop()
    for number in (9, 10, 11):
        scene.write(3)
        scene.path = scene.path.with_name(f"{number}.log")
        scene.path.touch()
        scene.source.unlink()
        scene.source.symlink_to(scene.path)
    compress(scene.path.with_name("8.log"))
    scene.write(3)
    scene.read()
    assert (scene.counted, scene.warnings) == (scene.written, [])


@pytest.mark.parametrize("before", [b"", b"user,bytes\n", b"user,bytes\nann,1\n"])
@pytest.mark.parametrize("compressed", [False, True])
def test_a_log_that_first_rotates_to_a_numbered_name(scene, before, compressed):
    scene.options = TableOptions(key=("user",))
    scene.append(before)
    scene.read()
    scene.stop()
    scene.append(b"user,bytes\nann,1\nbob,2\n"[len(before) :])
    for name, rows in (("app.2.log", b"user,bytes\ncy,3\n"), ("app.1.log", b"user,bytes\ndi,4\n")):
        rotated = scene.path.rename(scene.path.with_name(name))
        scene.append(rows)
        if compressed:
            compress(rotated)
    scene.read()
    assert (scene.counted, scene.warnings) == ({"ann": 1, "bob": 1, "cy": 1, "di": 1}, [])


def test_a_first_copy_that_cannot_be_told_from_another_log_is_a_doubt(scene):
    scene.read()
    scene.stop()
    scene.path.with_name("app.1.log").write_text("whose?\n")
    scene.read()
    assert "app.1.log is either a rotated copy" in scene.warnings[0]
    assert scene.follower.parser.take_losses()


def test_a_rotated_file_that_is_deleted_before_it_was_read_is_a_loss(scene):
    scene.read()
    scene.write(900)
    scene.rotate("rename")
    scene.read(most=1)
    scene.stop()
    scene.rotated(".1").unlink()
    scene.read()
    assert "removed before it could be read" in scene.warnings[0]


def test_a_log_that_is_gone_is_a_problem_until_it_is_back(scene, monkeypatch):
    monkeypatch.setattr(_log_follower, "GONE_SECONDS", 0)
    scene.write(3)
    scene.read()
    scene.path.unlink()
    scene.read()
    assert scene.follower.problems == (1, 0, f"{scene.path} does not exist")
    scene.write(3)
    scene.read()
    assert (scene.counted, scene.follower.problems) == (scene.written, (0, 0, ""))


def test_an_unreadable_old_rotation_does_not_stop_a_first_start(scene, forbid):
    scene.write(900)
    scene.rotate("rename")
    history = scene.written.copy()
    forbid(scene.rotated(".1"))
    scene.write(3)
    scene.read()
    scene.stop()
    forbid()
    compress(scene.rotated(".1"), keep_time=True)
    scene.read()
    assert (scene.counted, scene.warnings) == (scene.written - history, [])


@pytest.mark.parametrize("ending", ["", ".1"])
def test_an_unreadable_file_is_a_problem_and_is_read_once_it_can_be(scene, forbid, ending):
    scene.write(3)
    scene.read()
    scene.stop()
    scene.write(3)
    if ending:
        scene.rotate("rename")
    forbid(scene.rotated(ending))
    for _ in range(2):
        scene.read()
        assert scene.follower.problems == (0, 1, f"{scene.rotated(ending)}: Permission denied")
        scene.stop()
    forbid()
    scene.read()
    assert (scene.counted, scene.follower.problems) == (scene.written, (0, 0, ""))
    assert not scene.follower.parser.take_losses()


def test_an_unreadable_log_is_an_error_at_the_first_start(scene, forbid):
    forbid(scene.path)
    with pytest.raises(PermissionError):
        scene.read()
