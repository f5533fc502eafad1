"""`site` and `watch` as processes, against a real broker."""

import signal

import numpy as np

from sparsense import Sketch
from sparsense.distributed import Site
from sparsense.sketches.linear import summary_of
from tests.live.processes import kill, latest, states
from tests.pages import ROOT, run_page
from tests.servers import wait_for


def test_killing_everything_in_turn_loses_nothing_and_counts_nothing_twice(broker, start, tmp_path):
    rng = np.random.default_rng(0)
    log, whole, rows = tmp_path / "app.csv", Sketch(10, keys="text"), 0

    def write():
        nonlocal rows
        users, sizes = [f"customer-{n}" for n in rng.zipf(1.3, 3000)], rng.integers(-9, 99, 3000)
        with log.open("a") as file:
            file.write("user,bytes\n" * (not file.tell()))
            file.writelines(map("{},{}\n".format, users, sizes))
        whole.update(users, sizes)
        rows += len(users)

    def start_site():
        columns = "--key", "user", "--weight", "bytes", "--budget", "500", "--heartbeat", "0.2"
        return start(
            broker, "site", "paris", "app.csv", "-k", "10", "--checkpoint", "paris.spc", *columns
        )

    def start_watch():
        return start(broker, "watch", "-k", "10", "--interval", "0.05", "-o", "sum.sps")

    def catch_up():
        wait_for(lambda: states(watch).get("paris") == ("live", rows))

    write()
    site, watch, idle = start_site(), start_watch(), start(broker, "site", "a/+/#", "-k", "10")
    idle.stdin.write(b"from the idle site\n")
    idle.stdin.flush()
    whole.update("from the idle site")
    wait_for(lambda: states(watch).get("a/+/#") == ("live", 1))
    catch_up()

    # The site restarts from a checkpoint older than its last message, after a rotation.
    older = (tmp_path / "paris.spc").read_bytes()
    write()
    catch_up()
    write()
    kill(site)
    (tmp_path / "paris.spc").write_bytes(older)
    write()
    log.rename(tmp_path / "app.csv.1")
    write()
    site = start_site()
    catch_up()

    write()
    kill(watch)
    write()
    watch = start_watch()
    catch_up()

    write()
    broker.kill()
    write()
    wait_for(lambda: not latest(watch)["connected"])
    wait_for(lambda: summary_of(Site.load(tmp_path / "paris.spc").sketch).rows == rows)
    broker.start()
    catch_up()
    write()
    catch_up()

    site.send_signal(signal.SIGTERM)
    idle.communicate()
    wait_for(lambda: states(watch) == {"paris": ("stopped", rows), "a/+/#": ("stopped", 1)})
    watch.send_signal(signal.SIGINT)
    assert [process.wait(180) for process in (site, idle, watch)] == [0, 0, 0]
    assert Sketch.load(tmp_path / "sum.sps") == whole
    view = latest(watch)
    assert (view["bound"], view["entries"][0]["key"]) == (0, "customer-1")
    assert [entry["restarts"] for entry in view["sites"]] == [0, 1]


def test_the_page(broker, tmp_path):
    page = ROOT / "docs" / "guides" / "watch-a-fleet.md"
    assert run_page(page, tmp_path, SPARSENSE_BROKER=broker.address)


def test_a_site_asks_the_same_questions(broker, start, tmp_path):
    line = '10.0.{}.9 - - [02/Jun/2025:10:00:00 +0100] "GET /v{}/a HTTP/1.1" {} 7\n'
    rows = [(n % 2, n % 3, 200 + 100 * (n % 5)) for n in range(300)]
    (tmp_path / "access.log").write_text("".join(line.format(*row) for row in rows))
    keys = "--key", "client:/24", "--key", "time:hour", "--weight", "bytes"
    picks = "--extract", "path", r"/v(?P<v>\d)", "--negate-where", "v=0", "--where", "status>=500"
    site = start(broker, "site", "paris", "access.log", "--once", *keys, *picks)
    watch = start(broker, "watch", "--until-stopped", "1", "-o", "sum.sps")
    assert (site.wait(60), watch.wait(60)) == (0, 0)
    truth = {
        f"10.0.{net}.0/24\t2025-06-02T09": sum(
            7 if v else -7 for n, v, status in rows if n == net and status >= 500
        )
        for net in (0, 1)
    }
    assert Sketch.load(tmp_path / "sum.sps").recover().to_dict() == truth
