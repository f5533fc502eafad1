"""Brokers that limit size, retention, QoS, messages in flight and rate."""

import json
from pathlib import Path

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.errors import InputError
from sparsense.live.mqtt._limits import BrokerLimits
from sparsense.live.mqtt.broker import Broker
from sparsense.live.mqtt.connection import BrokerConnection
from tests.live.processes import final_view, latest
from tests.servers import Throttle, wait_for

OPEN = "allow_anonymous true\n"


@pytest.fixture
def whole(run):
    """Write a log whose snapshot passes 20 kB, and return its sketch."""
    keys = [f"customer-{number}" for number in np.random.default_rng(0).zipf(1.1, 30_000)]
    Path("app.log").write_text("\n".join(keys) + "\n")
    sketch = Sketch(100, keys="text")
    sketch.update(keys)
    assert len(sketch.to_bytes()) > 30_000
    return sketch


@pytest.mark.parametrize(
    "setting",
    [
        "max_packet_size 20000",
        "message_size_limit 20000",
        "max_packet_size 400",
        "max_qos 0",
        "max_qos 0\nmessage_size_limit 20000",
        "max_packet_size 2000\nmax_inflight_messages 1",
        "allow_zero_length_clientid false",
    ],
)
def test_a_later_watch_gets_the_whole_report(run, start_broker, whole, setting):
    flags = "--broker", start_broker(OPEN + setting).address
    done = run("site", "a", "app.log", "--once", *flags)
    assert done.returncode == 0, done.stderr
    assert ("size limit" in done.stderr) == setting.startswith("message_size_limit")
    view, _ = final_view(run, *flags, "-o", "sum.sps")
    assert Sketch.load("sum.sps") == whole
    assert (view["sites"][0]["state"], any(view["dropped"].values())) == ("stopped", False)


def test_pieces_left_from_a_larger_snapshot_do_no_harm(run, start_broker, whole):
    flags = "--broker", start_broker(OPEN + "max_packet_size 20000").address
    run("site", "a", "app.log", "--once", *flags)
    Path("app.log").write_text("tea\n")
    run("site", "a", "app.log", "--once", *flags)
    view, totals = final_view(run, *flags)
    assert (view["exact"], totals) == (True, {"tea": 1})


def test_a_broker_that_retains_nothing_serves_a_running_watch(run, start, start_broker, whole):
    broker = start_broker(OPEN + "retain_available false\nmax_qos 0\nmax_packet_size 20000")
    watch = start(broker, "watch", "--until-stopped", 1, "-o", "sum.sps")
    wait_for(lambda: latest(watch)["connected"])
    done = run("site", "a", "app.log", "--once", "--broker", broker.address)
    assert (done.returncode, "retains no messages" in done.stderr) == (0, True)
    assert watch.wait(180) == 0
    assert Sketch.load("sum.sps") == whole


def test_a_quota_is_waited_out_within_the_receive_maximum(run, start_broker, whole):
    broker = start_broker(OPEN + "max_packet_size 8000\nmax_inflight_messages 3")
    with Throttle(broker, period=7) as relay:
        done = run("site", "a", "app.log", "--once", "--broker", relay.address)
    assert (done.returncode, "Quota exceeded" in done.stderr) == (0, True)
    assert relay.refused > 1
    assert 1 < relay.most_in_flight <= 3
    final_view(run, "--broker", broker.address, "-o", "sum.sps")
    assert Sketch.load("sum.sps") == whole


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("message_size_limit 100", "hangs up on a message of only"),
        ("message_size_limit 20", "Packet too large. Raise"),
        ("clientid_prefixes plant-", "--client-id"),
    ],
)
def test_what_cannot_work_ends_with_its_cause(run, start_broker, whole, setting, cause):
    done = run("site", "a", "app.log", "--once", "--broker", start_broker(OPEN + setting).address)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_a_client_id_is_used_and_a_shared_one_is_named(run, start_broker):
    broker, warnings = start_broker(OPEN + "clientid_prefixes plant-"), []
    Path("app.log").write_text("tea\n")
    flags = "--broker", broker.address, "--client-id", "plant-1"
    assert run("site", "a", "app.log", "--once", *flags).returncode == 0
    assert json.loads(run("watch", "--until-stopped", 1, *flags).stdout)["exact"]
    address = Broker.at(broker.address, prefix="p", client_id="plant-1")
    with (
        BrokerConnection(address, ["p"], print, warnings.append),
        BrokerConnection(address, ["p"], print, print),
    ):
        assert "--client-id" in wait_for(lambda: warnings)[0]


def test_one_broken_connection_is_no_size_limit():
    limits = BrokerLimits(Broker.at("hub", prefix="p"), print)
    for suspect in (90_000, 0, 90_000, 0):
        limits.hung_up(suspect, "")
    assert limits.room("p") > 1 << 26
    limits.packet_bytes = 100
    with pytest.raises(InputError, match="only 100 bytes"):
        limits.room("p" * 50)
