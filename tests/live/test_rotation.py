"""Neighbours' files, the names and packings of rotated files, and headers that rotation takes."""

import os
import shutil
import subprocess
import time

import pytest

from sparsense.errors import InputError
from sparsense.live.follow.opening import OlderCheckpoint
from sparsense.tables.query.options import TableOptions

BY_NAME = TableOptions(key=("user",), weight="bytes")


def pack(path, tool="gzip"):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    subprocess.run([tool, "-q", *["--rm"] * (tool == "zstd"), path], check=True)


def hand_inode_to(neighbour, path, content):
    """Do what a file system does when it reuses the inode of a deleted file."""
    path.rename(neighbour)
    neighbour.write_bytes(content)


@pytest.mark.parametrize("name", ["other.log", "app-2.log", "app.1.log", "app.log-2", "app.log.e"])
@pytest.mark.parametrize("alike", [False, True])
def test_a_neighbour_that_gets_the_inode_is_not_the_log(scene, name, alike):
    scene.write(900)
    scene.read()
    scene.stop()
    data = scene.path.read_bytes()
    shutil.copy(scene.path, scene.rotated(".1"))
    pack(scene.rotated(".1"))
    hand_inode_to(scene.path.with_name(name), scene.path, data * alike + b"theirs\n" * 9)
    scene.write(3)
    for _ in range(2):
        scene.read()
        scene.read()
        scene.stop()
    assert (scene.counted, scene.warnings) == (scene.written, [])


def test_a_header_in_common_does_not_make_a_neighbour_the_log(scene):
    scene.options = BY_NAME
    scene.append(b"user,bytes\n")
    scene.read()
    scene.stop()
    hand_inode_to(scene.path.with_name("other.log"), scene.path, b"user,bytes\ntheirs,1\n")
    scene.path.with_name("app.1.log").write_bytes(b"user,bytes\ntheirs,1\n")
    scene.append(b"user,bytes\nours,2\n")
    scene.read()
    assert scene.counted == {"ours": 2}


@pytest.mark.parametrize("neighbour", ["app-2.log", "app_2.log", "app.log-8080"])
@pytest.mark.parametrize("pattern", ["app.log.{}", "app.{}.log"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_numbered_neighbour_that_rotates_too(scene, neighbour, pattern, restarts):
    scene.options, theirs = BY_NAME, scene.path.with_name(neighbour)
    theirs.write_text("user,bytes\n")
    scene.append(b"user,bytes\nours,1\n")
    scene.read()
    for turn in range(3):
        if restarts:
            scene.stop()
        for number in (2 * turn, 2 * turn + 1):
            scene.path.rename(scene.path.with_name(pattern.format(number)))
            scene.append(f"user,bytes\nours,{number}\n".encode())
        shutil.copy(theirs, theirs.with_name(f"{neighbour}.{turn}"))
        theirs.write_text("user,bytes\n" * (turn != 1) + f"theirs,{turn + 1}\n")
        scene.read()
        scene.read()
    assert (scene.counted, scene.warnings) == ({"ours": 16}, [])


def test_the_file_being_read_may_take_any_name_while_the_site_is_down(scene):
    scene.write(5)
    scene.read()
    with scene.path.open("a") as old:
        scene.path.rename(scene.path.with_name("kept.old"))
        for _ in range(2):
            scene.stop()
            scene.write(2, old)
            scene.write(1)
            scene.read()
    assert scene.counted == scene.written


@pytest.mark.parametrize(
    ("pattern", "tool"),
    [
        ("app.log.{}", "zstd"),
        ("app.log-2025013{}", "xz"),
        ("app-2025012{}.log", None),
        ("app.2025-01-2{}.log", "bzip2"),
        ("app-2025-01-31T10-00-0{}.000.log", "gzip"),
        ("app.{}.log", "zstd"),
        ("app.log_{}", "gzip"),
    ],
)
def test_files_rotated_while_the_site_is_down(scene, pattern, tool):
    def rotate(number):
        scene.write(300)
        rotated = scene.path.rename(scene.path.with_name(pattern.format(number)))
        scene.write(4)
        if tool:
            pack(rotated, tool)

    rotate(0)
    history = scene.written.copy()
    scene.path.write_bytes(b"")
    scene.write(4)
    scene.read()
    scene.stop()
    for number in (1, 2, 3):
        rotate(number)
    scene.read()
    assert (scene.counted, scene.warnings) == (scene.written - history, [])


def test_history_that_a_version_1_checkpoint_did_not_know_stays_unread(scene):
    scene.write(5)
    scene.read()
    scene.stop()
    scene.path.with_name("app-20240101.log").write_bytes(b"history\n")
    scene.write(2)
    for day in (2, 3):
        rotated = scene.path.rename(scene.path.with_name(f"app-2024010{day}.log"))
        os.utime(rotated, (0, time.time() + 200))
        scene.write(2)
    scene.read(older=OlderCheckpoint(1, time.time() + 100))
    assert scene.counted == scene.written


@pytest.mark.parametrize(
    "options",
    [BY_NAME, TableOptions(key=("2",), weight="1"), TableOptions(("2",), "1", header=True)],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_header_lost_to_copytruncate_is_remembered(scene, options, encoding, restarts):
    scene.options = options
    scene.append("\ufeffbytes;user\n1,5;ann\n".encode(encoding))
    scene.read()
    for turn in range(4):
        if restarts:
            scene.stop()
        scene.rotate("copy compress")
        scene.append(f"2;user\n{turn},5;ann\n".encode(encoding))
        if turn != 1:
            scene.read()
    scene.stop()
    for rotated in scene.path.parent.glob("*.gz"):
        rotated.unlink()
    scene.append("1;bob\n".encode(encoding))
    scene.read()
    assert scene.counted == {"ann": 9.5, "user": 8, "bob": 1}


def test_a_header_lost_before_the_first_start_comes_from_a_rotated_file(scene):
    scene.options = BY_NAME
    for rows in (b"user,bytes\nann,1\n", b"ann,2\n"):
        scene.append(rows)
        scene.rotate("copy compress")
    scene.append(b"bob,3\n")
    scene.read()
    assert scene.counted == {"bob": 3}


def test_a_new_header_replaces_the_old_and_is_never_read_as_a_row(scene):
    scene.options = TableOptions(key=("user",))
    for rows in (b"user,bytes\nann,1\n", b"bytes,page,user\n1,/,bob\n", b"2,/,bob\n"):
        scene.append(rows)
        scene.read()
        scene.rotate("copy")
    assert scene.counted == {"ann": 1, "bob": 2}
    scene.append(b"bytes,page,client\n1,/,eve\n")
    with pytest.raises(InputError, match="user"):
        scene.read()


def test_a_writer_that_keeps_its_offset_through_copytruncate(scene):
    with scene.path.open("w") as writer:
        for _ in range(3):
            scene.write(700, writer)
            scene.read()
            scene.stop()
            scene.write(2, writer)
            scene.rotate("copy")
    scene.read()
    assert scene.counted == scene.written


def test_what_the_rows_taught_outlasts_a_restart_and_a_truncation(scene):
    scene.options = BY_NAME
    for turn, rows in enumerate(
        [b"user\tbytes\na\t1\n", b"a\t0,5\n", b"b\t1,250\n", b"c\t1,250\n"]
    ):
        if turn == 3:
            scene.rotate("copy")
        scene.append(rows)
        scene.read()
        scene.stop()
    assert scene.counted == {"a": 1.5, "b": 1.25, "c": 1.25}
