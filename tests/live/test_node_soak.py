"""Fifty pods that start, rotate and are deleted as under kubelet, and kills of everything.

SPARSENSE_SOAKS=20 runs it with twenty seeds.
"""

import os
import sys
import time
from datetime import datetime

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.distributed import Site
from tests.live.node import Node, open_files
from tests.live.processes import kill, latest, states, totals
from tests.servers import wait_for

PODS, PODS_AT_FIRST = 50, 10
# Each of these happens once, in a seeded order, with more pods started before it.
KILLS = ["site", "site", "watch", "broker"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPARSENSE_SOAKS", 1))))
def test_the_sum_and_the_history_end_equal_to_the_truth(start, broker, tmp_path, seed):
    rng = np.random.default_rng(seed)
    node = Node(tmp_path, rng)

    def launch(name):
        if name == "watch":
            files = "--checkpoint", "w.spw", "-o", "sum.sps", "--history", "past"
            return start(broker, name, "--window", "1s", "--interval", 0.1, "--limit", 0, *files)
        return start(broker, name, "node", node.pattern, "--key", "user", "--checkpoint", "n.spc")

    def catch_up(state="live"):
        def arrived():
            assert all(process.poll() in (None, 0) for process in running.values())
            return states(running["watch"]) == {"node": (state, node.truth.total())}

        wait_for(arrived)

    def churn():
        for pod in rng.choice(node.running, 12):
            dice = rng.random()
            node.write(pod, rng.choice([1, 20, 300]), rotate_within_a_line=dice < 0.1)
            if dice > 0.7:
                node.rotate(pod)

    def start_pods(count):
        for _ in range(count):
            node.write(node.start(), 5)

    def delete_pods(count):
        """Their last rows are written just before, so that the site reads them from open files."""
        pods = rng.choice(node.running, count, replace=False)
        wait_for(lambda: all(has_read_live_file(pod) for pod in pods))
        for pod in pods:
            node.write(pod, 10)
            node.delete(pod)
        wait_for(lambda: not any(m["live"] or m["unread"] for pod in pods for m in marks(pod)))

    def saved_logs():
        return Site.load(tmp_path / "n.spc").position["logs"]

    def marks(pod):
        return saved_logs().get(str(node.log(pod)), {"marks": []})["marks"]

    def has_read_live_file(pod):
        inode = node.log(pod).stat().st_ino
        return any(mark["live"] and mark["inode"] == inode for mark in marks(pod))

    start_pods(PODS_AT_FIRST)
    running = {name: launch(name) for name in ("site", "watch")}
    catch_up()
    for victim in rng.permutation(KILLS):
        churn()
        if victim == "broker":
            broker.kill()
        else:
            kill(running[victim])
        start_pods((PODS - PODS_AT_FIRST) // len(KILLS))
        churn()
        if victim == "broker":
            broker.start()
        else:
            running[victim] = launch(victim)
        churn()
        catch_up()
        wait_for(lambda: latest(running["watch"])["connected"])
        delete_pods(8)
    catch_up()
    # Deleted logs are closed and forgotten once they have been quiet for some seconds.
    wait_for(lambda: {*saved_logs()} == {str(node.log(pod)) for pod in node.running})
    if sys.platform == "linux":
        wait_for(lambda: len(open_files(node.pods, running["site"].pid)) == len(node.running))
    ended = time.time()
    wait_for(
        lambda: (
            datetime.fromisoformat(latest(running["watch"])["window"]["end"]).timestamp() > ended
        )
    )
    wait_for(lambda: latest(running["watch"])["exact"])
    assert totals(latest(running["watch"])) == node.truth
    history = sum(map(Sketch.load, (tmp_path / "past").rglob("*.sps")))
    assert history == Sketch.load(tmp_path / "sum.sps")
    assert history.recover().to_dict() == node.truth

    # A pod that is deleted while the site is down takes rows with it, and the answer says so.
    kill(running["site"])
    counted = node.truth.copy()
    node.write(node.running[0], 10)
    node.delete(node.running[0])
    node.truth = counted
    running["site"] = launch("site")
    wait_for(lambda: "may have been lost" in str(latest(running["watch"]).get("caveats")))
    running["site"].terminate()
    catch_up("stopped")
    assert not latest(running["watch"])["exact"]
