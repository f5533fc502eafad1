"""Windows, alerts and history, against true totals on a simulated clock."""

import json
from decimal import Decimal

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.managed import ManagedSite
from sparsense.live.watch.history import History
from sparsense.live.watch.view import FleetView
from sparsense.live.watch.windows import Marked
from sparsense.report.fleet_words import advice
from sparsense.values.provenance import Provenance
from tests.live.simulation import LENGTH, Simulation, Traffic

TEXT = Sketch(10, keys="text")


def steady(simulation, rows=100):
    for name in simulation.sites.keys() - simulation.hung:
        simulation.feed(name, "tea", rows)
    return simulation.close()


def events(simulation):
    return [(event.state, event.alert.key) for event in simulation.events]


def test_a_surge_outside_every_top_10_alerts_in_its_window_once_and_clears():
    simulation = Simulation(Sketch(20, keys="text"), 100, budget=10, threshold=5000)
    traffic, seen = Traffic(0, [f"/pages/number/{rank}" for rank in range(500)]), []
    for surge in (None, None, ("/wp-login.php", 150), ("/wp-login.php", 150)):
        traffic.window(simulation, surge)
        seen.append(events(simulation))
        for alert in simulation.alerts.standing.values():
            assert abs(alert.change - 15_000) <= alert.margin
    assert seen == [[], [], [("raised", "/wp-login.php")], [("cleared", "/wp-login.php")]]


def test_a_thousand_steady_windows_raise_nothing_and_keep_their_bounds():
    simulation = Simulation(Sketch(5, n=200), 2, budget=100, threshold=750)
    traffic, before = Traffic(1, np.arange(200)), None
    for _ in range(1000):
        window, truth = traffic.window(simulation)
        assert window.totals.bound == 400
        if window.change:
            found, change = window.change.recovery, truth - before
            assert window.change.bound == 800
            assert (np.abs(found.values - change[found.keys]) <= 2 * found.stderr).all()
            assert np.abs(np.delete(change, found.keys)).max(initial=0) <= found.floor
        before = truth
    assert simulation.alerts.raised == 0


@pytest.mark.parametrize("scheme", ["peeling", "cormode-muthukrishnan", "iwen", "primes"])
def test_drift_that_all_pushes_one_way_raises_nothing_but_a_true_change_does(scheme):
    simulation = Simulation(Sketch(3, n=256, scheme=scheme), 4, budget=100, threshold=0)
    for _ in range(6):  # Each site reports every second window: 0, 120, 0, 120 for a steady 60.
        for name in simulation.sites:
            simulation.feed(name, [7], [60])
        simulation.close()
    assert simulation.alerts.raised == 0
    simulation.feed("s0", 9, 100_000)
    simulation.close()
    assert events(simulation) == [("raised", 9)]


def test_an_alert_stands_while_a_key_goes_on_changing_and_a_fall_counts():
    simulation, seen = Simulation(TEXT, 1, budget=0, threshold=50), []
    for rows in (100, 150, 201, 300, 300, 10):
        steady(simulation, rows)
        seen += [(event.state, event.alert.change) for event in simulation.events]
    assert seen == [("raised", 51), ("cleared", 51), ("raised", -290)]


@pytest.mark.parametrize("absence", ["hangs", "is killed", "is stopped"])
def test_a_site_that_was_away_is_marked_and_makes_no_spike(absence, tmp_path):
    simulation, history = Simulation(TEXT, 2, budget=0, threshold=10), History(tmp_path, 99)
    windows, site = [steady(simulation), steady(simulation)], simulation.sites["s1"]
    simulation.hung = {"s1"}
    if absence == "is killed":
        simulation.send("s1", site.will())
    elif absence == "is stopped":
        site.finished = True
        simulation.send("s1", site.snapshot())
    windows += [steady(simulation), steady(simulation)]
    if absence != "hangs":
        simulation.start("s1", ManagedSite.resume(Checkpoint.decode(site.checkpoint(None), "it")))
    simulation.hung = set()
    simulation.feed("s1", ["tea"] * 200)
    windows += [steady(simulation) for _ in range(3)]
    totals = [window.totals.recovery.to_dict()["tea"] for window in windows]
    assert totals == [200, 200, 100, 100, 100, 200, 200]
    assert windows[4].marked == [Marked("s1", "catching up", 201)]
    assert [window.change.sites for window in windows[1:]] == [2, 1, 1, 1, 1, 2]
    assert not any(len(window.change.recovery) for window in windows[1:])
    assert not windows[2].totals.recovery.exact
    assert windows[6].totals.recovery.exact
    assert (simulation.alerts.raised, simulation.warnings) == (0, [])
    for window in windows:
        history.keep(window)
    assert sum(map(Sketch.load, tmp_path.rglob("*.sps"))) == simulation.fleet.coordinator.sketch


def test_a_site_that_looks_live_but_does_not_answer_is_no_fall():
    simulation = Simulation(TEXT, 2, budget=0, threshold=10)
    steady(simulation)
    simulation.now += LENGTH - 20
    simulation.feed("s1", "tea", 60)
    simulation.hung = {"s1"}
    assert steady(simulation).marked == [Marked("s1", "unheard", 0)]
    assert simulation.alerts.raised == 0


def test_a_backlog_read_across_a_cut_is_no_spike():
    simulation = Simulation(TEXT, 1, budget=0, threshold=10)
    simulation.start("new").behind = True
    simulation.feed("new", "old news", 5000)
    first = steady(simulation)
    simulation.feed("new", "old news", 5000)
    simulation.sites["new"].behind = False
    second = steady(simulation)
    assert [first.marked[0].why, second.marked[0].why] == ["new", "catching up"]
    assert first.totals.recovery.to_dict() == second.totals.recovery.to_dict() == {"tea": 100}


@pytest.mark.parametrize("late", [100, 3 * LENGTH])
def test_a_watcher_that_slept_claims_nothing_for_that_time(late):
    simulation = Simulation(TEXT, 1, budget=0, threshold=10)
    steady(simulation)
    simulation.feed("s0", "tea", 400)
    window = simulation.close(late)
    assert (window.change, window.totals.recovery.floor) == (None, np.inf)
    assert [steady(simulation).change is None for _ in range(3)] == [True, True, False]
    assert simulation.alerts.raised == 0


def test_decimals_are_exact_and_rows_left_out_spoil_only_their_window():
    simulation = Simulation(TEXT, 2, budget=0)
    simulation.feed("s0", "rent", Decimal("0.1"))
    simulation.send("s1", simulation.sites["s1"].add_provenance(Provenance(unreadable=2)))
    first = simulation.close().totals.recovery
    simulation.feed("s0", "rent", Decimal("0.205"))
    simulation.feed("s1", "rent", 3)
    second = simulation.close()
    assert (first.exact, first.caveats) == (False, ("2 rows left out as unreadable",))
    assert second.totals.recovery.exact
    assert second.totals.recovery.to_decimals() == {"rent": Decimal("3.205")}
    assert second.change.recovery.to_decimals() == {"rent": Decimal("3.105")}
    assert not second.change.recovery.exact


def test_a_surge_is_named_on_a_site_whose_table_of_names_is_full(tmp_path):
    simulation = Simulation(TEXT, 1, budget=5, threshold=100)
    simulation.feed("s0", [f"/an/old/page/{number}" for number in range(1000)], 10**6)
    steady(simulation)
    steady(simulation)
    simulation.feed("s0", "/a/brand/new/page", 900)
    simulation.send("s0", simulation.sites["s0"].snapshot())
    History(tmp_path, 5).keep(steady(simulation))
    assert events(simulation) == [("raised", "/a/brand/new/page")]
    assert Sketch.load(*tmp_path.iterdir()).recover().keys[0] == "/a/brand/new/page"


def test_history_keeps_the_latest_windows_for_top_and_diff(run, tmp_path):
    simulation, history = Simulation(TEXT, 2, budget=0), History(tmp_path / "a" / "b", 2)
    (tmp_path / "a" / "b" / "0-mine.sps").touch()
    for rows in (1, 10, 100):
        simulation.feed("s0", "/a/long/path", rows)
        history.keep(steady(simulation))
    mine, old, new = sorted((tmp_path / "a" / "b").iterdir())
    assert (mine.name, new.name) == ("0-mine.sps", "1979-07-05T053000Z.sps")
    answer = json.loads(run("diff", old, new, "--format", "json").stdout)
    assert answer["exact"]
    assert [(entry["key"], entry["value"]) for entry in answer["entries"]] == [("/a/long/path", 90)]


@pytest.mark.parametrize(
    ("budget", "keys", "remedy"), [(0, 3, None), (500, 3, "--budget"), (1, 3000, "-k")]
)
def test_advice_names_what_limits_the_answer(budget, keys, remedy):
    simulation = Simulation(Sketch(5), 3, budget)
    for name in simulation.sites:
        simulation.feed(name, np.arange(keys), 200)
    view = FleetView(None, None, 0, True, 0, {}, [], simulation.close())
    said = advice(view, 5)
    assert remedy in said if remedy else said is None
