"""The default number of threads, and work that is spread over them."""

import threading
import time

import pytest

from sparsense._threads import cpu_quota, in_order
from sparsense.tables._runs import map_runs


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/pod/app", {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "400000 100000"}, 1),
        (
            "5:memory:/\n4:cpu,cpuacct:/docker/abc",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("", {}, None),
    ],
)
def test_a_containers_quota(tmp_path, groups, files, quota):
    files = {"proc/self/cgroup": groups} | {
        f"sys/fs/cgroup/{at}": text for at, text in files.items()
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(str(tmp_path)) == quota


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_comes_in_its_turn_and_ends_the_threads(threads):
    before, results = threading.active_count(), []
    with pytest.raises(ZeroDivisionError):
        results.extend(in_order(lambda item: 12 // (4 - item), range(100), threads))
    assert (results, threading.active_count()) == ([3, 4, 6, 12], before)


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_a_piece_can_wait_for_all_earlier_ones_however_long_their_runs(threads):
    sizes, done = [1, 30, 0, 9, 10, 2], []

    def work(piece, wait):
        time.sleep(0.001 * (piece[1] % 2))
        wait()
        done.append(piece)
        return piece

    pieces = [[(run, at) for at in range(size)] for run, size in enumerate(sizes)]
    results = list(map_runs(work, map(iter, pieces), threads))
    assert results == done == [piece for run in pieces for piece in run]


def test_an_error_in_a_long_run_leaves_no_thread_waiting():
    def work(piece, wait):
        wait()
        return 1 / (20 - piece)

    with pytest.raises(ZeroDivisionError):
        list(map_runs(work, map(iter, [range(30), range(5), range(5)]), 3))
