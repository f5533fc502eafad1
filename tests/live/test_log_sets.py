"""Following a folder or a pattern, while logs come, rotate, move and go."""

import gzip
import os
import shutil
import sys

import numpy as np
import pytest

from sparsense.errors import InputError
from sparsense.live.follow import _log_file, _set_follower
from sparsense.tables.query.options import TableOptions
from tests.live.node import Node, open_files

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def folder(scene):
    scene.source = scene.path.parent
    return scene.source


@pytest.fixture
def node(scene, tmp_path):
    scene.path.unlink()
    node = Node(tmp_path, np.random.default_rng(0))
    scene.source, scene.options = node.pattern, TableOptions(key=("user",))
    return node


def settle(scene, monkeypatch):
    """Read on as if every file had been quiet for long."""
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", 0)
    scene.stop()
    for _ in range(4):
        scene.read()


@pytest.mark.parametrize("pattern", ["", "*.log", "app.log*", "**/app*"])
@pytest.mark.parametrize("style", ["rename", "copy", "delay compress", "copy compress"])
def test_every_line_counts_once_whatever_the_pattern_matches(scene, pattern, style, monkeypatch):
    rng = np.random.default_rng([len(pattern), len(style)])
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", rng.choice([0, np.inf]))
    scene.source = scene.path.parent / pattern
    scene.read()
    for dice in rng.random(40):
        if dice < 0.35:
            scene.write(rng.choice([1, 5, 400]))
        elif dice < 0.55:
            scene.rotate(style)
        elif dice < 0.7:
            scene.stop()
        else:
            scene.read(most=rng.choice([1, 99]))
    scene.read()
    scene.read()
    assert (scene.counted, scene.warnings) == (scene.written, [])


@pytest.mark.parametrize("style", ["rename", "copy", "compress"])
@pytest.mark.parametrize("restarts", [False, True])
def test_numbered_rotations_that_the_pattern_matches(scene, folder, style, restarts):
    def rotate():
        for number in range(9, 0, -1):
            for old in folder.glob(f"app.{number}.log*"):
                old.rename(folder / old.name.replace(str(number), str(number + 1)))
        if style == "copy":
            shutil.copy(scene.path, folder / "app.1.log")
            if scene.follower:
                scene.read()
            os.truncate(scene.path, 0)
            return
        rotated = scene.path.rename(folder / "app.1.log")
        scene.path.touch()
        if style == "compress":
            (folder / "app.1.log.gz").write_bytes(gzip.compress(rotated.read_bytes()))
            rotated.unlink()

    for turn in range(6):
        scene.write(5)
        rotate()
        scene.write(2)
        if turn % 2:
            scene.read()
        if restarts:
            scene.stop()
    assert (scene.counted, scene.warnings) == (scene.written, [])


@pytest.mark.parametrize(("pattern", "rows"), [("*.log", 3), ("app.log*", 12)])
def test_old_rotations_are_read_only_if_the_pattern_matches_them(scene, folder, pattern, rows):
    for count in (4, 5):
        scene.write(count)
        scene.rotate("delay compress")
    scene.write(3)
    scene.source = folder / pattern
    scene.read()
    assert scene.counted.total() == rows


def test_logs_with_the_same_lines_are_separate_logs(scene, folder):
    names = ["app.log", "app-1.log", "app-2.log", "node.1", "node.2", "deep/er/app.log"]
    (folder / "deep" / "er").mkdir(parents=True)
    (folder / "deep" / "loop").symlink_to(folder)
    (folder / ".hidden").write_text("no log\n")
    for _ in range(2):
        for name in names:
            with (folder / name).open("a") as file:
                file.write("same\n" * 3)
        scene.read()
        scene.stop()
    assert scene.counted == {"same": 6 * len(names)}


@pytest.mark.parametrize("make_link", [os.symlink, os.link])
@pytest.mark.parametrize("rows_first", [0, 3])
def test_two_links_to_one_file(scene, folder, make_link, rows_first):
    (folder / "other").mkdir()
    scene.write(rows_first)
    make_link(scene.path, folder / "early.log")
    scene.read()
    for name in ("late.log", "other/later.log"):
        scene.write(3)
        make_link(scene.path, folder / name)
        scene.read()
        scene.stop()
    scene.path.unlink() if make_link is os.link else (folder / "early.log").unlink()
    with (folder / "late.log").open("a") as file:
        scene.write(3, file)
    scene.read()
    assert (scene.counted, scene.warnings) == (scene.written, [])


@pytest.mark.parametrize("new_name", ["renamed.log", "old.log", "moved/app.log"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_file_that_moves_to_another_matching_name(scene, folder, new_name, restarts):
    (folder / "moved").mkdir()
    (folder / "old.log").touch()
    scene.write(1)
    scene.read()
    for _ in range(2):
        if restarts:
            scene.stop()
        scene.write(2)
        scene.path.rename(folder / new_name)
        scene.write(2)
        scene.read()
    assert scene.counted == scene.written
    assert not scene.warnings or (new_name, restarts) == ("old.log", True)  # It was overwritten.


def test_a_link_that_goes_and_comes_back_is_not_read_again(scene, node, monkeypatch):
    node.write(pod := node.start(), 5)
    scene.read()
    node.link(pod).unlink()
    settle(scene, monkeypatch)
    scene.stop()
    node.link(pod).symlink_to(node.log(pod))
    node.write(pod, 5)
    scene.read()
    assert scene.counted == node.truth


@pytest.mark.parametrize("pattern", ["containers/*.log", "pods/*/*/*.log", "pods", "."])
def test_pods_that_start_rotate_and_are_deleted(scene, node, pattern, tmp_path, monkeypatch):
    rng, scene.source = np.random.default_rng(len(pattern)), tmp_path / pattern
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", rng.choice([0, np.inf]))
    node.start()
    scene.read()
    for dice in rng.random(80):
        pod = rng.choice(node.running)
        if dice < 0.1:
            node.write(node.start(), 2)
        elif dice < 0.6:
            node.write(pod, rng.choice([1, 60]), rotate_within_a_line=dice < 0.2)
        elif dice < 0.7:
            node.rotate(pod)
        elif dice < 0.8:
            scene.stop()
        elif dice < 0.93:
            scene.read(most=rng.choice([1, 99]))
        elif len(node.running) > 1:
            scene.read()
            scene.read()
            node.write(pod, 3)  # These are read after the deletion.
            node.delete(pod)
            scene.read()
    scene.read()
    scene.read()
    assert (scene.counted, scene.warnings) == (node.truth, [])
    assert not scene.follower.parser.take_provenance().spoils_exact


@needs_proc
def test_deleted_logs_are_closed_and_forgotten(scene, node, monkeypatch):
    monkeypatch.setattr(_log_file, "QUIET_SECONDS", 0)
    for _ in range(5):
        node.write(node.start(), 2)
    scene.read()
    assert len(open_files(node.pods)) == 5
    for pod in node.running[1:]:
        node.write(pod, 2)
        node.delete(pod)
    for _ in range(3):
        scene.read()
    assert (scene.counted, scene.warnings) == (node.truth, [])
    assert [*scene.follower.position()["logs"]] == open_files(node.pods) == [str(node.log("web-0"))]


@pytest.mark.parametrize("last_rows", [0, 2])
def test_an_idle_log_is_held_open_again_after_a_restart(scene, node, monkeypatch, last_rows):
    node.start()
    node.write(pod := node.start(), 5)
    settle(scene, monkeypatch)
    scene.stop()
    scene.read()
    node.write(pod, last_rows)
    node.delete(pod)
    scene.read()
    assert (scene.counted, scene.warnings) == (node.truth, [])


@pytest.mark.parametrize("good_rows", [0, 1000])
def test_a_deleted_log_with_a_bad_row_is_one_loss_and_is_forgotten(scene, folder, good_rows):
    scene.options = TableOptions(key=("user",), weight="bytes")
    for rows in (b"user,bytes\n" + b"ann,1\n" * good_rows, b"bob,many\n"):
        scene.append(rows)
        scene.read()
    scene.path.unlink()
    for _ in range(4):
        scene.read()
    assert scene.counted.total() == good_rows
    assert scene.follower.parser.take_losses() == [str(scene.path)]
    assert not scene.follower.position()["logs"]


def test_reading_once_fails_only_if_no_log_can_be_read(scene, folder):
    scene.options = TableOptions(key=("usr",))
    scene.append(b"user,bytes\nann,1\n")
    with pytest.raises(InputError, match="no column 'usr'"):
        scene.read(once=True)
    scene.stop()
    (folder / "other.log").write_text("usr,bytes\nbob,1\n")
    scene.read(once=True)
    assert (scene.counted, scene.follower.ended) == ({"bob": 1}, True)
    assert "Did you mean 'user'? That file is not counted" in scene.warnings[-1]


@needs_proc
def test_more_logs_than_files_may_be_open(scene, node, monkeypatch):
    monkeypatch.setattr(_set_follower, "_raise_open_file_limit", lambda: 103)
    pods = [node.start() for _ in range(6)]
    for _ in range(2):
        for pod in pods:
            node.write(pod, 2)
        scene.read()
        assert len(open_files(node.pods)) == 3
    assert scene.counted == node.truth


@pytest.mark.parametrize("rows_read", [0, 3])
def test_a_log_deleted_while_the_site_is_down_is_a_loss(scene, node, rows_read):
    node.start()
    node.write(pod := node.start(), rows_read)
    scene.read()
    scene.stop()
    node.write(pod, 2)
    node.delete(pod)
    scene.read()
    assert scene.follower.parser.take_losses() == [str(node.log(pod))]
    assert len(scene.follower.position()["logs"]) == 1


@needs_proc
def test_a_log_rotated_and_deleted_between_two_looks_is_a_loss(scene, node):
    node.write(pod := node.start(), 2)
    scene.read()
    node.rotate(pod)
    node.write(pod, 2)
    node.delete(pod)
    scene.read()
    assert scene.follower.parser.take_losses() == [str(node.log(pod))]


def test_a_link_to_nothing_is_a_problem_and_then_a_loss(scene, node):
    node.start()
    scene.read()
    node.log(pod := node.start()).unlink()
    scene.read()
    assert scene.follower.problems.gone == 1
    node.delete(pod)
    scene.read()
    assert (scene.follower.problems.gone, len(scene.follower.parser.take_losses())) == (0, 1)


def test_files_in_other_formats_are_reported_and_the_rest_go_on(scene, folder, forbid):
    scene.options = TableOptions(key=("user",), weight="bytes")
    (folder / "notes.txt").write_text("Remember to buy milk.\n")
    (folder / "archive.log").write_bytes(b"PK\3\4" + bytes(99))
    (folder / "secret.log").write_text("user,bytes\nbob,5\n")
    forbid(folder / "secret.log")
    for rows in (b"user,bytes\nann,1\n", b"ann,2\n"):
        scene.append(rows)
        scene.read()
    assert (scene.counted, scene.follower.problems.unreadable) == ({"ann": 3}, 3)
    assert len(scene.warnings) == 3
    for name in ("archive.log", "notes.txt", "secret.log"):
        assert any(name in warning for warning in scene.warnings)
    forbid()
    (folder / "notes.txt").unlink()
    scene.read()
    assert (scene.counted, scene.follower.problems.unreadable) == ({"ann": 3, "bob": 5}, 1)
    assert scene.follower.parser.take_losses() == [str(folder / "notes.txt")]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_banner_does_not_decide_the_format_of_what_follows(scene, folder, restarts):
    scene.options = TableOptions(key=("path",), skip_bad_rows=True)
    for lines in (b"Starting the server\n", b'{"path": "/a"}\n', b'{"path": "/a"}\n'):
        scene.append(lines)
        scene.read()
        if restarts:
            scene.stop()
    assert scene.counted == {"/a": 2}


def test_a_folder_that_is_away_at_a_restart_is_not_forgotten(scene, folder):
    scene.write(3)
    scene.read()
    scene.stop()
    away = folder.rename(folder.with_name(f"{folder.name}-away"))
    scene.read()
    assert scene.follower.problems.gone == 1
    away.rename(folder)
    scene.write(3)
    scene.read()
    assert (scene.counted, scene.follower.problems) == (scene.written, (0, 0, ""))
