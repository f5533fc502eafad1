"""`site` and `watch` in this process, against a real broker: access, faults and repairs."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from sparsense import Sketch
from sparsense.distributed import Site
from sparsense.distributed.managed import ManagedSite
from sparsense.distributed.message import unseal
from sparsense.live.follow.base import FollowOptions
from sparsense.live.follow.opening import open_follower
from sparsense.live.mqtt import connection
from sparsense.live.mqtt.broker import Broker
from sparsense.live.mqtt.connection import BrokerConnection
from sparsense.live.mqtt.outbox import Publication
from sparsense.live.site import reporter as _reporter
from sparsense.live.site.reporter import Reporter
from sparsense.live.watch.watcher import Watcher, WatchOptions
from sparsense.tables.query.options import TableOptions
from tests.live.processes import final_view
from tests.servers import reserved_port, wait_for

DESIGN = Sketch(5, keys="text")


@pytest.fixture
def log(run):
    path = Path("app.log")
    path.write_text("tea\ntea\nmilk\n")
    return path


@contextlib.contextmanager
def watching(broker, silent_after=999):
    """Yield a function that waits until the view passes a test."""
    warnings = []
    address = Broker.at(broker.address, prefix="sparsense")
    watcher = Watcher(DESIGN, address, WatchOptions(silent_after=silent_after), warnings.append)

    def until(test):
        return wait_for(lambda: watcher.tick() and test(view := watcher.view()) and view)

    until.warnings, until.publish = warnings, watcher.connection.publish
    with watcher.connection:
        yield until


@contextlib.contextmanager
def reporting(broker, log):
    warnings, stop = [], threading.Event()
    follower = open_follower(str(log), FollowOptions(TableOptions(), "text", None, warnings.append))
    address = Broker.at(broker.address, prefix="sparsense")
    site = ManagedSite("a", DESIGN, 0)
    reporter = Reporter(site, follower, address, heartbeat=0.1, save=list, warn=warnings.append)
    thread = threading.Thread(target=reporter.run, args=[stop])
    thread.start()
    try:
        yield warnings
    finally:
        stop.set()
        thread.join()
        follower.close()


def shows(totals):
    return lambda view: view.recovery.exact and view.recovery.to_dict() == totals


def test_a_later_watch_sees_stopped_sites_and_reruns_add_only_new_rows(run, broker, log):
    flags = "--broker", broker.address, "--topic", "shop/north"
    for extra in ([], ["--checkpoint", "a.spc"], ["--checkpoint", "a.spc", "--budget", 9]):
        assert run("site", "a", log, "--once", *flags, *extra).returncode == 0
        with log.open("a") as file:
            file.write("tea\n")
    view, totals = final_view(run, *flags)
    assert (view["exact"], totals) == (True, {"tea": 4, "milk": 1})
    assert view["sites"][0].items() >= {"last_contact": None, "budget": 9, "restarts": 1}.items()


def test_a_bad_row_fails_a_site_or_is_left_out_and_either_spoils_exact(run, broker, log):
    site = "site", "a", log, "--once", "--checkpoint", "a.spc", "--broker", broker.address
    columns = "--key", "item", "--weight", "count"
    log.write_text("item,count\ntea,2\n")
    assert run(*site, *columns).returncode == 0
    log.write_text("item,count\ntea,2\ntea,lots\ntea,1\n")
    done = run(*site, *columns)
    assert (done.returncode, "app.log, line 3" in done.stderr) == (2, True)
    view, totals = final_view(run, "--broker", broker.address, "-o", "sum.sps")
    assert (totals, view["exact"], view["sites"][0]["state"]) == ({"tea": 2}, False, "failed")
    assert "app.log, line 3" in view["sites"][0]["failure"]
    assert Sketch.load("sum.sps").recover().caveats == ("a failed",)
    assert "skipped 1 row" in run(*site, *columns, "--skip-bad-rows").stderr
    assert run(*site, *columns).returncode == 0
    view, totals = final_view(run, "--broker", broker.address, "-o", "sum.sps")
    assert (totals, view["exact"], view["sites"][0]["state"]) == ({"tea": 3}, False, "stopped")
    assert view["caveats"] == ["1 row left out as unreadable"]
    assert not Sketch.load("sum.sps").recover().exact


def test_a_lost_last_message_is_noticed_and_repaired(broker, log, monkeypatch):
    publish, lost = BrokerConnection.publish, []

    def lossy(link, topic, payload, *, retain):
        if payload[3:4] == b"\x02" and topic.endswith("change"):
            lost.append(payload)
            return Publication(topic, payload, retain)
        return publish(link, topic, payload, retain=retain)

    monkeypatch.setattr(BrokerConnection, "publish", lossy)
    with watching(broker) as until, reporting(broker, log):
        until(shows({"tea": 2, "milk": 1}))
    assert lost


def test_a_site_whose_clock_went_back_takes_over_its_name(broker, log, monkeypatch):
    with watching(broker) as until:
        with reporting(broker, log):
            until(shows({"tea": 2, "milk": 1}))
        log.write_text("coffee\n")
        monkeypatch.setattr(time, "time_ns", lambda: 1000)
        with reporting(broker, log) as warnings:
            until(shows({"coffee": 1}))
    assert "each site its own name" in warnings[0]


def test_unusable_messages_are_counted_and_a_silent_site_rules_out_exact(broker):
    with watching(broker, silent_after=0.01) as until:
        for name, message in [
            ("a", b"junk"),
            ("a", Site("a", Sketch(6), budget=0).snapshot()),
            ("b", Site("a", DESIGN, budget=0).update("forged", 9)),
            ("a", Site("a", DESIGN, budget=0).update("tea", 9)),
        ]:
            until.publish(f"sparsense/{name}/change", message, retain=False)
        view = until(lambda view: [site.state for site in view.sites] == ["silent"])
    assert (view.recovery.exact, view.recovery.to_dict()) == (False, {"tea": 9})
    assert (view.dropped["damaged"], view.dropped["wrong_design"]) == (2, 1)
    assert "Start it with the flags that give Sketch(k=5" in until.warnings[1]


def test_a_new_subscriber_gets_every_retained_message(broker):
    address, received = Broker.at(broker.address, prefix="p"), []
    with BrokerConnection(address, ["none"], print, print) as link:
        for number in range(1200):
            publication = link.publish(f"p/{number}", b"kept", retain=True)
        wait_for(lambda: publication.taken)
    with BrokerConnection(address, ["p/+"], lambda *message: received.append(message), print):
        assert len(received) == 1200  # They come before the link counts as connected.
    assert set(received) == {(f"p/{number}", b"kept", True) for number in range(1200)}


def test_a_last_report_that_cannot_be_delivered_is_an_error(run, broker, log, monkeypatch):
    def kill_broker_and_stop(reporter, stop):
        broker.kill()
        stop.set()
        part(reporter, stop)

    part = Reporter._send_last_report
    monkeypatch.setattr(Reporter, "_send_last_report", kill_broker_and_stop)
    monkeypatch.setattr(_reporter, "LAST_REPORT_SECONDS", 0.1)
    done = run("site", "a", log, "--once", "--checkpoint", "a.spc", "--broker", broker.address)
    assert (done.returncode, "did not take the last report" in done.stderr) == (2, True)
    assert Site.load("a.spc").sketch.recover().to_dict() == {"tea": 2, "milk": 1}


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_passwords_and_access_rules(run, start_broker, log, tmp_path, monkeypatch):
    for command in (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        " -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem",
        "mosquitto_passwd -c -b passwords a sesame",
    ):
        subprocess.run(command.split(), check=True, capture_output=True)
    Path("both.pem").write_text(Path("cert.pem").read_text() + Path("key.pem").read_text())
    Path("rules").write_text("topic read sparsense/#\npattern readwrite sparsense/%u/#\n")
    Path("secret").write_text("sesame\r\n")
    files = {"certfile": "cert.pem", "cafile": "cert.pem", "keyfile": "key.pem"}
    files |= {"password_file": "passwords", "acl_file": "rules"}
    settings = [f"{setting} {tmp_path / name}" for setting, name in files.items()]
    broker = start_broker("\n".join([*settings, "require_certificate true"]))
    login = "--broker", f"mqtts://{broker.address}", "--username", "a", "--client-cert", "both.pem"
    trusted = *login, "--ca-file", "cert.pem"

    monkeypatch.setenv("SPARSENSE_PASSWORD", "wrong")
    assert run("site", "a", log, "--once", *trusted, "--password-file", "secret").returncode == 0
    for name, flags, complaint in [
        ("a", trusted, "refused the connection"),
        ("a", login, "is not trusted"),
        ("a", ("--broker", broker.address), "needs mqtts://"),
        ("a", (*login, "--ca-file", "secret"), "secret does not hold a certificate"),
        ("a", (*login, "--ca-file", "absent"), "absent: No such file"),
        ("b", (*trusted, "--password-file", "secret"), "refused a message"),
    ]:
        done = run("site", name, log, "--once", *flags)
        assert done.returncode == 2
        assert complaint in done.stderr
    monkeypatch.setenv("SPARSENSE_PASSWORD", "sesame")
    assert final_view(run, *trusted)[1] == {"tea": 2, "milk": 1}


def test_no_broker_and_no_extra(run, monkeypatch):
    with reserved_port() as port:
        done = run("watch", "--broker", f"127.0.0.1:{port}")
        assert (done.returncode, "cannot reach an MQTT broker" in done.stderr) == (2, True)
        monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
        assert 'pip install ".[mqtt]"' in run("watch", "--broker", f"127.0.0.1:{port}").stderr


def test_a_password_in_the_clear_is_warned_of():
    warnings = []
    broker = Broker.at("hub.invalid", prefix="p", username="a", password=b"sesame")
    connection.BrokerConnection(
        broker, [], print, warnings.append
    )  # It connects only when entered.
    assert "unencrypted" in warnings[0]
    assert "sesame" not in repr(broker)


def test_a_site_says_that_it_is_behind_until_it_has_read_its_backlog(broker, log):
    headers, address = [], Broker.at(broker.address, prefix="sparsense")

    def listen(_topic, payload, _retained):
        headers.append(unseal(None, payload)[0])

    with BrokerConnection(address, ["sparsense/a/change"], listen, print), reporting(broker, log):
        wait_for(lambda: headers and not headers[-1].behind)
    assert next(header for header in headers if header.updates).behind
    assert next(header for header in headers if not header.behind).updates == 3


def test_a_connection_works_with_more_than_1024_files_open(broker):
    """A site holds a file open for each log, so a socket's number can be too high for select."""
    received = []
    with contextlib.ExitStack() as stack:
        try:
            for _ in range(1030):
                stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        except OSError:
            pytest.skip("the limit on open files is too low")
        address = Broker.at(broker.address, prefix="p")
        with BrokerConnection(address, ["p"], lambda *one: received.append(one), print) as link:
            link.publish("p", b"hello", retain=False)
            assert wait_for(lambda: received) == [("p", b"hello", False)]
