"""The flags and the screen of `site` and `watch`. Nothing here connects to anything."""

import io
import re
import shlex
import time
from pathlib import Path

import pytest
from rich.cells import cell_len
from rich.console import Console

from sparsense import Sketch
from sparsense.distributed import Site
from sparsense.errors import InputError
from sparsense.live.mqtt.broker import Broker
from sparsense.live.mqtt.connection import BrokerConnection
from sparsense.live.watch.fleet import SiteView
from sparsense.live.watch.view import FleetView
from sparsense.report.fleet_screen import as_screen
from tests.live.simulation import Simulation
from tests.pages import ROOT
from tests.servers import reserved_port


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(link):
        raise InputError(f"would connect to {link.broker}{' by TLS' * link.broker.tls}.")

    monkeypatch.setattr(BrokerConnection, "__enter__", refuse)
    monkeypatch.delenv("SPARSENSE_BROKER", raising=False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "would connect to localhost:1883."),
        ("--broker [::1]:99", "would connect to [::1]:99."),
        ("--broker mqtts://hub", "would connect to hub:8883 by TLS."),
        ("--broker mqtt://me:sesame@hub", "may not hold a user or password"),
        ("--broker http://hub:80", "--broker takes"),
        ("--broker hub:port", "--broker takes"),
        ("--broker a..b", "--broker takes"),
        ("--broker mqtt://hub --ca-file ca.pem", "certificates need TLS"),
        ("--password-file secret", "needs --username"),
        ("--topic a/#", "--topic must be"),
        ("--interval 0", "at least 0.01"),
        ("--window 5x", "--window takes"),
        ("--window 0.5s", "The shortest window is 1s"),
        ("--window 367d", "The longest window is 366d"),
        ("--window 1.5s", "not a whole number of seconds"),
        ("--window 1.5m --alert-above 0", "would connect"),
        ("--window 1m --alert-above nan", "at least 0"),
        ("--history past", "need windows"),
        ("--metrics hub", "--metrics takes"),
        ("--checkpoint secret", "not a checkpoint of watch"),
        ("--checkpoint same -o same", "would overwrite"),
        ("-o absent/sum.sps", "there is no folder"),
    ],
)
def test_watch_flags(run, flags, message):
    Path("secret").write_text("sesame")
    done = run("watch", *flags.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert "sesame" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a app.log --checkpoint a.spc", "would connect"),
        ("b app.log --checkpoint a.spc", "with the name 'a', not 'b'"),
        ("a other.log --checkpoint a.spc", "with the file 'app.log', not 'other.log'"),
        ("a app.log --checkpoint a.spc --key 2", "with the key [], not ['2']"),
        ("a app.log --checkpoint a.spc --where 1=x", "with the where [], not ['1=x']"),
        ("a app.log --checkpoint a.spc --minus 3", "with the minus None, not '3'"),
        ("a app.log --checkpoint a.spc -k 6", "made with -k 5"),
        ("a app.log --checkpoint app.log", "not a site's checkpoint"),
        ("a app.log --checkpoint absent/a.spc", "there is no folder"),
        ("a app.log --checkpoint a.spc --dates dmy", "would connect"),
        ("a app.log --checkpoint a.spc --zone Europe/Paris", "with the zone None"),
        ("a app.log other.log", "Put a pattern in quotes"),
        ("a absent/*.log", "absent: No such file"),
        ("a *.csv --once", "no file matches *.csv"),
        ("a absent.log", "absent.log: No such file"),
        ("a app.log --budget -1", "budget must be"),
    ],
)
def test_site_flags(run, arguments, message):
    Path("app.log").write_text("tea\n")
    position = {"file": "app.log", "key": [], "weight": None, "marks": []}
    Site("a", Sketch(5, keys="text"), budget=0).save("a.spc", position=position)
    done = run("site", *arguments.split())
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize("name", ["a/b", "+", "#", "$SYS", "%2F", "zoë\0 x"])
def test_a_name_is_one_level_of_a_topic(name):
    broker = Broker.at("hub", prefix="plant/traffic")
    topic = broker.topic(name, "change")
    assert topic.count("/") == 3
    assert not set(topic) & set("+#$\0")
    assert broker.parts(topic) == (name, "change")


def test_the_screen_fits_and_keeps_text_as_text():
    sketch = Sketch(40, keys="text")
    sketch.update(["[red]\x1b[2J", *map(str, range(30))], [99, *range(1, 31)])
    sites = [SiteView(f"s{at}", "live", time.time() - 200, 2048, 7, 10, 0) for at in range(50)]
    sites.append(SiteView("[bold]\x1b[H", "gap", None, 77, 7, 10, 0))
    view = FleetView(sketch, sketch.recover(), 510, False, 4096, {"damaged": 2, "stale": 9}, sites)
    console = Console(file=io.StringIO(), width=120)
    console.print(as_screen(view, 0, 120, 24))
    screen = console.file.getvalue()
    assert len(screen.splitlines()) < 24
    assert "\x1b" not in screen
    for text in (r"[red]\x1b[2J", r"[bold]\x1b[H", "3 min ago", "1 gap, 50 live", "2 dropped"):
        assert text in screen
    assert screen.endswith("NO BROKER\n")


@pytest.mark.parametrize("key", ["k{}", "/a/path/that/goes/on/and/on" * 4 + "/日本語/{}"])
@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 60), (30, 8)])
def test_a_screen_of_windows_and_alerts_fits(key, width, height):
    simulation = Simulation(Sketch(40, keys="text"), 30, budget=1, threshold=50)
    for weight in (10, 900):
        simulation.feed("s0", [key.format(number) for number in range(30)], weight)
        simulation.hung = {"s1"}
        window = simulation.close()
    site = simulation.sites["s2"]
    site.finished, site.failure = True, "app.log, line 7: \x1b[2J is not a number " * 9
    simulation.send("s2", site.snapshot())
    sketch, sites = simulation.fleet.coordinator.sketch, simulation.fleet.sites(simulation.now)
    alerts = [*simulation.alerts.standing.values()]
    view = FleetView(sketch, sketch.recover(), 30, True, 9, {}, sites, window, 1, 50, alerts)
    console = Console(file=io.StringIO(), width=999)
    console.print(as_screen(view, 0, width, height))
    screen = console.file.getvalue()
    assert len(screen.splitlines()) < height
    assert max(map(cell_len, screen.splitlines())) <= width
    assert "\x1b" not in screen
    if height >= 24:
        for text in ("ALERT and 28 more", "Most changed", "+890", "line 7", "1 failed, 1 silent"):
            assert text in screen


def test_the_guides_services_and_scrape_entry_agree_with_the_flags(run, tmp_path):
    page = (ROOT / "docs" / "guides" / "watch-a-fleet.md").read_text().replace("\\\n", "")
    commands = re.findall(r"^(?:ExecStart=\S+|\$ )sparsense (.*)", page, re.MULTILINE)
    assert len(commands) == 4
    assert len({*re.findall("StateDirectory=(.*)", page)}) == 2
    assert '"127.0.0.1:9877"' in page
    Path("access.log").touch()
    for name in ("sparsense-site", "sparsense-watch"):
        Path(name).mkdir()
    with reserved_port() as port:
        places = {"%S": tmp_path, "/var/lib": tmp_path, "9877": port}
        places |= {"/var/log/nginx": ".", "/var/log/containers": "."}
        for command in commands:
            for there, here in places.items():
                command = command.replace(there, str(here))
            assert "would connect" in run(*shlex.split(command)).stderr
