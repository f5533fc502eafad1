"""Several logs in one folder under logrotate, a packet limit, and kills of everything."""

import os
import shutil
import subprocess
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from sparsense import Sketch
from tests.live.processes import kill, latest, states
from tests.servers import wait_for

LOGROTATE = shutil.which("logrotate", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
ZSTD = shutil.which("zstd")
RULES = {
    "web": "create\ncompress",
    "web-2": "copytruncate\ncompress" + f"\ncompresscmd {ZSTD}\ncompressext .zst" * bool(ZSTD),
    "db": "create\ncompress\ndelaycompress",
}
# Each of these happens once, in a seeded order, and with rotations between them.
EVENTS = [*RULES, "watch", "broker", "web-2", "catch up", "catch up"]
USERS = 220  # Few enough to come back exactly, and enough for snapshots past the limit.


@pytest.mark.skipif(not LOGROTATE, reason="needs logrotate: apt-get install logrotate")
@pytest.mark.parametrize("seed", range(int(os.environ.get("SPARSENSE_SOAKS", 1))))
def test_the_sum_ends_equal_to_the_truth(start, start_broker, tmp_path, seed):
    rng, truth, rows = np.random.default_rng(seed), Counter(), Counter()
    broker = start_broker("allow_anonymous true\nmax_packet_size 20000")
    logs = {name: tmp_path / "logs" / f"{name}.csv" for name in RULES}
    (tmp_path / "logs").mkdir(0o700)
    for name, rules in RULES.items():
        (tmp_path / f"{name}.conf").write_text(f"{logs[name]} {{\nrotate 99\n{rules}\n}}\n")
        (tmp_path / f"{name}.conf").chmod(0o600)

    def write(name):
        """Only a log that is opened anew gets a header, so copytruncate takes it for good."""
        count = int(rng.choice([1, 40, 3000]))
        users = [f"customer-{number}" for number in rng.integers(0, USERS, count)]
        amounts = [Decimal(int(cents)).scaleb(-2) for cents in rng.integers(-999, 10**6, count)]
        with logs[name].open("a") as file:
            fresh = not file.tell() and not (rows[name] and "copytruncate" in RULES[name])
            file.write("user,amount\n" * fresh)
            file.writelines(map("{},{}\n".format, users, amounts))
        rows[name] += count
        for user, amount in zip(users, amounts, strict=True):
            truth[user] += amount

    def launch(name):
        if name == "watch":
            files = "--checkpoint", "w.spw", "-o", "sum.sps"
            return start(broker, name, "--interval", 0.2, "--limit", 0, *files)
        flags = "--key", "user", "--weight", "amount", "--budget", 5000, "--heartbeat", 1
        return start(broker, "site", name, logs[name], "--checkpoint", f"{name}.spc", *flags)

    def catch_up(state="live"):
        def arrived():
            assert all(process.poll() in (None, 0) for process in running.values())
            return states(running["watch"]) == {name: (state, rows[name]) for name in RULES}

        wait_for(arrived)

    def churn():
        for name in rng.choice([*RULES], 6):
            write(name)
            if rng.random() < 0.5:
                state, rules = tmp_path / "logrotate.state", tmp_path / f"{name}.conf"
                subprocess.run([LOGROTATE, "--force", "--state", state, rules], check=True)

    for name in RULES:
        write(name)
    running = {name: launch(name) for name in (*RULES, "watch")}
    catch_up()
    for event in rng.permutation(EVENTS):
        churn()
        if event == "catch up":
            catch_up()
        elif event == "broker":
            catch_up()  # A first connection must succeed, so nothing may be starting.
            broker.kill()
            churn()
            broker.start()
        else:
            kill(running[event])
            churn()
            running[event] = launch(event)
    catch_up()
    for name in RULES:
        running[name].terminate()
    catch_up("stopped")
    view = latest(running["watch"])
    assert view["exact"]
    assert min(site["restarts"] for site in view["sites"]) > 0
    assert Sketch.load(tmp_path / "sum.sps").recover().to_decimals() == truth
    assert len((tmp_path / "sum.sps").read_bytes()) > 20_000
