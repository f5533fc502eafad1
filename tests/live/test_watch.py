"""What `watch` knows of sites that die, share a name or are forgotten, and where it tells of it."""

import json
import signal
import time
import urllib.request
from decimal import Decimal
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sparsense import Sketch
from sparsense.live.mqtt.broker import Broker
from sparsense.live.mqtt.connection import BrokerConnection
from sparsense.live.watch.alerts import timestamp
from sparsense.live.watch.watcher import Watcher, WatchOptions
from tests.live.processes import final_view, kill, latest, lines, states, totals
from tests.servers import reserved_port, wait_for

QUICK = "--interval", 0.02


def report(run, broker, name, rows, *flags):
    """Add rows to a site's log, and run the site once."""
    with Path(f"{name}.log").open("a") as file:
        file.write(rows)
    done = run("site", name, f"{name}.log", "--once", "--broker", broker.address, *flags)
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_killed_site_is_lost_at_once_and_for_a_later_watch(run, start, broker):
    Path("a.log").write_text("tea\n")
    site = start(broker, "site", "a", "a.log", "--checkpoint", "a.spc")
    watch = start(broker, "watch", *QUICK, "--silent-after", 9999)
    wait_for(lambda: states(watch) == {"a": ("live", 1)} and latest(watch)["exact"])
    kill(site)
    for watcher in (watch, start(broker, "watch", *QUICK)):
        wait_for(lambda watcher=watcher: states(watcher) == {"a": ("lost", 1)})
        assert not latest(watcher)["exact"]
    assert not report(run, broker, "a", "tea\n", "--checkpoint", "a.spc")
    wait_for(lambda: states(watch) == {"a": ("stopped", 2)})
    assert final_view(run, "--broker", broker.address)[0]["exact"]
    assert not watch.errors.read_text()


def test_a_site_that_replaces_another_of_its_name_warns_and_so_does_watch(run, start, broker):
    watch = start(broker, "watch", *QUICK)
    assert not report(run, broker, "a", "tea\ntea\n", "--checkpoint", "one.spc")
    wait_for(lambda: states(watch) == {"a": ("stopped", 2)})
    assert "replaces the 2 rows" in report(run, broker, "a", "tea\n", "--checkpoint", "two.spc")
    assert "replaces the 3 rows" in report(run, broker, "a", "", "--checkpoint", "one.spc")
    wait_for(lambda: "a new site named 'a' replaces the 2 rows" in watch.errors.read_text())


def test_a_broker_that_goes_back_in_time(run, start_broker, tmp_path):
    broker = start_broker(
        f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    )
    flags = "--broker", broker.address, "-o", "sum.sps"
    report(run, broker, "a", "tea\n", "--checkpoint", "a.spc")
    broker.process.terminate()  # It saves now, and then not for half an hour.
    broker.process.wait()
    broker.start()
    report(run, broker, "a", "tea\n", "--checkpoint", "a.spc")
    report(run, broker, "b", "milk\n")
    truth = final_view(run, *flags, "--checkpoint", "watch.spw", sites=2)[1]
    assert truth == {"tea": 2, "milk": 1}
    broker.kill()
    broker.start()

    view, found = final_view(run, *flags)
    assert (view["exact"], found) == (False, {"tea": 1})
    assert "holds 3 rows, and the sites report only 1" in view["stderr"]
    assert Sketch.load("sum.sps").recover().to_dict() == truth
    view, found = final_view(run, *flags, "--checkpoint", "watch.spw", sites=2)
    assert (view["exact"], found, view["stderr"]) == (True, truth, "")
    for other, complaint in [(("-k", 7), "made with -k 100"), (("--topic", "b"), "--topic 'spars")]:
        assert complaint in run("watch", *flags, "--checkpoint", "watch.spw", *other).stderr


def test_a_smaller_job_takes_the_file_and_sets_the_fuller_sum_aside(run, broker):
    flags = "--broker", broker.address, "-o", "sum.sps"
    report(run, broker, "a", "tea\ntea\n")
    final_view(run, *flags)
    Path("a.log").unlink()
    report(run, broker, "a", "milk\n")
    view, found = final_view(run, *flags)
    assert (view["exact"], "now in sum.sps.fuller" in view["stderr"]) == (True, True)
    assert Sketch.load("sum.sps").recover().to_dict() == found == {"milk": 1}
    assert Sketch.load("sum.sps.fuller").recover().to_dict() == {"tea": 2}


def test_clearing_its_snapshot_retires_a_site(run, start, broker):
    watch = start(broker, "watch", *QUICK, "--checkpoint", "watch.spw")
    report(run, broker, "a", "tea\n")
    report(run, broker, "b", "milk\n")
    wait_for(lambda: states(watch) == {"a": ("stopped", 1), "b": ("stopped", 1)})
    with BrokerConnection(Broker.at(broker.address, prefix="p"), ["p"], print, print) as link:
        for leaf in ("change", "will", "snapshot"):
            link.publish(f"sparsense/a/{leaf}", b"", retain=True)
        wait_for(lambda: totals(latest(watch)) == {"milk": 1})
    watch.terminate()
    watch.wait(180)
    flags = "--broker", broker.address, "--checkpoint", "watch.spw"
    assert final_view(run, *flags)[1] == {"milk": 1}


def test_amounts_reach_watch_to_the_last_digit(run, broker):
    columns = "--key", "account", "--weight", "amount"
    report(run, broker, "a", "account,amount\nrent,0.1\nrent,0.2\nbig,8000000000000.01\n", *columns)
    report(run, broker, "b", "account,amount\nrent,-0.3\nbig,0.001\n", *columns)
    done = run("watch", "--until-stopped", 2, "--broker", broker.address, "-o", "sum.sps")
    view = json.loads(done.stdout, parse_float=Decimal)
    assert (view["exact"], totals(view)) == (True, {"big": Decimal("8000000000000.011")})
    assert Sketch.load("sum.sps").recover().to_decimals() == totals(view)


def scrape(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    return {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}


def test_an_alert_reaches_the_lines_the_topic_the_metrics_and_the_history(run, start, broker):
    log, heard, key = Path("a.log"), [], 'a "quoted" \\ path'
    log.write_text("".join(f"key {number}\n" for number in range(50)))
    address = Broker.at(broker.address, prefix="p")
    listen = lambda _topic, payload, _kept: heard.append(json.loads(payload))  # noqa: E731
    with reserved_port() as port, BrokerConnection(address, ["sparsense/alerts"], listen, print):
        site = start(broker, "site", "a", log)
        windows = "--window", "1s", "--alert-above", 100, "--history", "past", "--history-limit", 3
        watch = start(broker, "watch", *windows, "--metrics", port)

        def surge():
            """On a busy machine the site may be marked as late, and the surge must come again."""
            if latest(watch).get("change"):
                with log.open("a") as file:
                    file.write(f"{key}\n" * 500)
                written = timestamp(time.time() + 1)
                wait_for(lambda: heard or latest(watch)["window"]["start"] > written)
            return heard

        wait_for(surge)
        wait_for(lambda: heard[-1]["state"] == "cleared" and not latest(watch)["alerts"])
        metrics = scrape(port)
        site.terminate()
        watch.send_signal(signal.SIGINT)
        assert (site.wait(180), watch.wait(180)) == (0, 0)
    events = [event for line in lines(watch) for event in line["alert_events"]]
    assert events[:2] == heard[:2]
    assert [(event["state"], event["key"]) for event in events[:2]] == [
        ("raised", key),
        ("cleared", key),
    ]
    assert metrics["sparsense_alerts_raised_total",] >= 1
    assert metrics["sparsense_site_state", "a", "live"] == metrics["sparsense_sites", "live"] == 1
    assert metrics["sparsense_key_value", key, "total"] % 500 == 0
    assert sum(name[0] == "sparsense_key_value" and "total" in name for name in metrics) == 20
    assert abs(metrics["sparsense_site_last_contact_seconds", "a"] - time.time()) < 300
    assert metrics["sparsense_site_logs_unreadable", "a"] == 0
    assert len([*Path("past").glob("*.sps")]) == 3


def test_problems_with_logs_show_in_the_state_and_the_metrics_while_they_last(run, start, broker):
    Path("logs").mkdir()
    Path("logs/a.csv").write_text("item,count\ntea,2\n")
    Path("logs/b.csv").write_text("item,price\n")
    Path("logs/c.csv").symlink_to("absent.csv")
    columns = "--key", "item", "--weight", "count", "--checkpoint", "logs/a.spc"
    with reserved_port() as port:
        site = start(broker, "site", "a", "logs", *columns)
        watch = start(broker, "watch", *QUICK, "--metrics", port)
        wait_for(lambda: states(watch) == {"a": ("log_unreadable", 1)})
        metrics, view = scrape(port), latest(watch)
    assert metrics["sparsense_site_logs_unreadable", "a"] == 1
    assert (
        metrics["sparsense_site_logs_gone", "a"]
        == metrics["sparsense_sites", "log_unreadable"]
        == 1
    )
    assert not view["exact"]
    assert "b.csv" in view["sites"][0]["log_problem"]
    Path("logs/b.csv").write_text("item,count\nmilk,1\n")
    wait_for(lambda: states(watch) == {"a": ("log_gone", 2)})
    Path("logs/absent.csv").touch()
    wait_for(lambda: states(watch) == {"a": ("live", 2)} and latest(watch)["exact"])
    assert site.errors.read_text().count("b.csv") == 1


def test_a_flag_without_effect_is_named(run, broker):
    assert "--sheet x has no effect" in report(run, broker, "a", "tea\n", "--sheet", "x")


def test_a_port_that_is_taken_is_named(run, broker):
    done = run("watch", "--broker", broker.address, "--metrics", broker.port)
    assert (done.returncode, f"metrics on 127.0.0.1:{broker.port}" in done.stderr) == (2, True)


@pytest.mark.parametrize("fault", ["truncated", "damaged"])
def test_lines_lost_in_rotation_spoil_exact(run, broker, fault):
    report(run, broker, "a", "tea\n", "--checkpoint", "a.spc")
    Path("a.log").write_text("")
    if fault == "damaged":
        Path("a.log.1.zst").write_text("not zstd")
    assert "not counted" in report(run, broker, "a", "milk\n", "--checkpoint", "a.spc")
    view, found = final_view(run, "--broker", broker.address)
    assert (view["exact"], found) == (False, {"tea": 1, "milk": 1})


def test_a_released_site_and_its_checkpoint_carry_on(run, broker):
    golden = Path(__file__).parent.parent / "golden"
    with BrokerConnection(Broker.at(broker.address, prefix="p"), ["p"], print, print) as link:
        for leaf, name in (("snapshot", "snapshot"), ("change", "change")):
            message = (golden / f"message-v1-{name}.bin").read_bytes()
            publication = link.publish(f"old/paris/{leaf}", message, retain=True)
        wait_for(lambda: publication.taken)
    address = Broker.at(broker.address, prefix="old")
    watcher = Watcher(Sketch(2, keys="text", seed=7), address, WatchOptions(), print)
    with watcher.connection:
        assert watcher.view().recovery.keys[:2].tolist() == ["/a/long/path", "another long key"]

    Path("a.spc").write_bytes((golden / "checkpoint-v1-site.spc").read_bytes())
    Path("app.csv.1").write_text("user,bytes\nann,5\ncustomer-123,7\nann,100\nann,1\n")
    Path("app.csv").write_text("bob,2\n")
    flags = "--key", "user", "--weight", "bytes", "--checkpoint", "a.spc", "--once"
    assert run("site", "a", "app.csv", *flags, "--broker", broker.address).stderr == ""
    view, found = final_view(run, "--broker", broker.address, "-k", 2, "--limit", 0)
    assert (view["exact"], found) == (True, {"ann": 106, "customer-123": 7, "bob": 2})
