"""Windows, alerts and the history when `watch` restarts."""

import time
from datetime import datetime
from pathlib import Path

import pytest

from sparsense import Sketch
from sparsense.live.watch._window_keeper import WindowKeeper
from sparsense.live.watch.cuts import Cut
from sparsense.live.watch.history import History
from sparsense.live.watch.windows import MOST_LENGTHS_IN_FULL
from tests.live.processes import latest, lines
from tests.live.simulation import LENGTH, Simulation
from tests.servers import wait_for

TEXT = Sketch(10, keys="text")


def feed(simulation, lengths=1):
    for name in simulation.sites:
        simulation.feed(name, "/a/steady/page", 1000 * lengths)


def history_sum(folder):
    return sum(map(Sketch.load, folder.rglob("*.sps")))


@pytest.mark.parametrize("surge", [0, 150])
@pytest.mark.parametrize(
    ("downtime", "lengths"), [(100, 1), (LENGTH + 3, 1), (LENGTH + 100, 2), (3 * LENGTH + 9, 4)]
)
def test_a_surge_during_a_restart_raises_one_alert_and_steady_traffic_none(
    tmp_path, downtime, lengths, surge
):
    simulation, history = Simulation(TEXT, 2, budget=0, threshold=100), History(tmp_path, 99)

    def close(window):
        history.keep(window)
        return [event.alert for event in simulation.events if event.state == "raised"]

    feed(simulation)
    last = simulation.close()
    assert not close(last)
    checkpoint = simulation.checkpoint()
    feed(simulation, lengths)
    simulation.feed("s1", "/a/surging/page", surge)
    simulation.restart(checkpoint, last.end + downtime)
    window = simulation.settle() if simulation.cutter.is_waiting else simulation.close()
    assert (window.start, window.end) == (last.end, last.end + lengths * LENGTH)
    assert (window.marked, window.late, window.totals.recovery.exact) == ([], None, True)
    raised = close(window)
    for _ in range(3):
        feed(simulation)
        raised += close(simulation.close())
    assert [(alert.key, alert.change) for alert in raised] == [("/a/surging/page", 150)] * bool(
        surge
    )
    assert history_sum(tmp_path) == simulation.fleet.coordinator.sketch


def test_after_a_long_absence_the_average_is_compared():
    simulation, lengths = Simulation(TEXT, 1, budget=0, threshold=100), 2 * MOST_LENGTHS_IN_FULL
    feed(simulation)
    last, checkpoint = simulation.close(), simulation.checkpoint()
    simulation.feed("s0", "/a/steady/page", 1050 * lengths)
    simulation.restart(checkpoint, last.end + lengths * LENGTH - 50)
    change = simulation.close().change.recovery
    assert (change.to_dict(), simulation.events) == ({"/a/steady/page": 50}, [])
    assert "unequal length" in change.caveats[0]


def test_a_window_that_was_written_but_not_saved_is_replaced_in_the_history(tmp_path):
    simulation, history = Simulation(TEXT, 1, budget=0), History(tmp_path, 99)
    checkpoint = simulation.checkpoint()
    simulation.start("new")
    feed(simulation)
    history.keep(first := simulation.close())
    feed(simulation)
    simulation.restart(checkpoint, first.end + 60)
    history.keep(simulation.close())
    assert history_sum(tmp_path) == simulation.fleet.coordinator.sketch


def test_a_retired_site_is_taken_out_of_the_history(tmp_path):
    simulation, history = Simulation(TEXT, 2, budget=0), History(tmp_path, 99)
    feed(simulation)
    history.keep(simulation.close())
    del simulation.sites["s1"]
    simulation.fleet.forget("s1")
    history.keep(simulation.close())
    assert history_sum(tmp_path).recover().to_dict() == {"/a/steady/page": 1000}


@pytest.mark.parametrize("change", ["none", "another length", "history added", "no checkpoint"])
def test_the_history_adds_up_or_watch_says_why_not(tmp_path, change):
    simulation, warnings = Simulation(TEXT, 1, budget=0), []
    history = History(tmp_path, 99)

    def run_a_window(length, saved, history):
        keeper = WindowKeeper(simulation.fleet, length, saved, history, warnings.append)
        feed(simulation)
        simulation.close()
        sites = simulation.windows.state.cut.sites
        keeper.close(
            Cut(keeper.open_since + length, 1, sites), simulation.fleet.coordinator.name_tables()
        )
        return keeper.stored()

    saved = run_a_window(LENGTH, None, None if change == "history added" else history)
    length = 60 if change == "another length" else LENGTH
    run_a_window(length, None if change == "no checkpoint" else saved, history)
    total = history_sum(tmp_path).recover().to_dict()["/a/steady/page"]
    assert (total, len(warnings)) == ((1000, 1) if change == "no checkpoint" else (2000, 0))


def test_a_loss_or_an_unreadable_log_spoils_the_windows_that_it_touches():
    simulation = Simulation(TEXT, 1, budget=0)
    site, exact = simulation.sites["s0"], []
    for event in ("loss", "", "loss", "", "unreadable", "", ""):
        if event == "loss":
            simulation.send("s0", site.add_loss("app.log"))
        site.logs = site.logs._replace(unreadable=int(event == "unreadable"))
        exact.append(simulation.close().totals.recovery.exact)
    assert exact == [False, True, False, True, False, False, True]


def test_a_surge_while_watch_is_down(run, start, broker):
    # However long the restart takes, the surge's average for one window is above this threshold.
    log, flags = Path("a.log"), ("--window", "2s", "--alert-above", 2, "--interval", 0.05)
    files = "--history", "past", "--checkpoint", "watch.spw", "-o", "sum.sps"
    log.write_text("before watch began\n")
    start(broker, "site", "a", log)
    first = start(broker, "watch", *flags, *files)
    wait_for(lambda: latest(first).get("change"))
    first.kill()
    first.wait(180)
    with log.open("a") as file:
        file.write("a surging page\n" * 5000)
    second = start(broker, "watch", *flags, *files)
    wait_for(lambda: latest(second)["sites"] and latest(second)["sites"][0]["updates"] == 5001)
    heard = time.time()
    wait_for(lambda: datetime.fromisoformat(latest(second)["window"]["start"]).timestamp() > heard)
    second.terminate()
    assert second.wait(180) == 0
    assert history_sum(Path("past")) == Sketch.load("sum.sps")
    views = lines(first) + lines(second)
    if any(view["window"]["marked"] for view in lines(second)):
        pytest.skip("the machine was so busy that the site was late")
    raised = [one for view in views for one in view["alert_events"] if one["state"] == "raised"]
    assert [event["key"] for event in raised] == ["a surging page"]
