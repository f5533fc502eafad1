"""Messages that are repeated, late or lost, and sites and coordinators that restart."""

import time

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.distributed import Coordinator, Site, _account
from sparsense.distributed import coordinator as _coordinator
from sparsense.errors import InputError

DESIGN = Sketch(10)


def history(count):
    site = Site("a", DESIGN, budget=2)
    return site, [site.update(turn % 4, 10) for turn in range(count)]


def hub_after(*messages):
    hub = Coordinator(DESIGN)
    for message in messages:
        hub.receive(message)
    return hub


def is_honest(hub, sketch):
    return np.abs(hub.sketch.measurements - sketch.measurements).max() <= hub.bound


def test_any_order_with_duplicates_needs_no_repair():
    site, messages = history(30)
    order = np.random.default_rng(0).permutation(60) % 30
    hub = hub_after(*(messages[at] for at in order))
    assert (hub.gaps, hub.dropped["stale"]) == ([], 30)
    assert hub.sketch == site.sketch


def test_a_gap_widens_the_bound_until_a_snapshot_repairs_it():
    site, messages = history(8)
    hub = hub_after(*messages[:3], *messages[4:], site.flush(final=True))
    assert hub.gaps == ["a"]
    assert is_honest(hub, site.sketch)
    assert not hub.recover().exact
    assert hub.receive(site.snapshot())
    assert not hub.receive(messages[3])
    assert (hub.gaps, hub.recover().exact) == ([], True)
    assert hub.sketch == site.sketch


def test_the_bound_across_a_gap_allows_for_drift_after_the_latest_message():
    site = Site("a", DESIGN, budget=10)
    assert site.update([1], [100])  # This message is lost.
    hub = hub_after(site.heartbeat())
    assert not site.update([1], [10])
    assert hub.gaps == ["a"]
    assert is_honest(hub, site.sketch)
    # The heartbeat may have been sent at one end of the budget, and the site be at the other now.
    assert hub.bound == 100 + 2 * 10


def test_a_heartbeat_reveals_a_lost_last_message():
    site, messages = history(3)
    hub = hub_after(*messages[:-1])
    assert hub.gaps == []
    hub.receive(site.heartbeat())
    assert hub.gaps == ["a"]
    assert hub_after(*messages, site.heartbeat()).gaps == []


def test_a_heartbeat_introduces_an_idle_site_to_a_new_coordinator():
    site, _ = history(3)
    hub = hub_after(site.heartbeat())
    assert hub.gaps == ["a"]
    assert hub.recover().floor >= 10
    hub.receive(site.snapshot())
    assert hub.sketch == site.sketch


def test_early_messages_wait_only_within_a_bound(monkeypatch):
    monkeypatch.setattr(_account, "_WAITING_BYTES", 4000)
    site, messages = history(20)
    hub = hub_after(*messages[1:], messages[0])
    assert hub.gaps == ["a"]
    assert is_honest(hub, site.sketch)


def test_a_checkpoint_older_than_the_last_message_counts_nothing_twice(tmp_path):
    site, messages = history(2)
    site.save(tmp_path / "a.spc", position={"row": 2})
    hub = hub_after(*messages)
    for weight in (100, 200, 300):  # Each restart is from the same checkpoint.
        late = site.update(9, weight)
        hub.receive(late)
        site = Site.load(tmp_path / "a.spc")
        hub.receive(site.update(9, 7))
        assert not hub.receive(late)
        hub.receive(site.flush())
        assert hub.recover().to_dict() == {0: 10, 1: 10, 9: 7}
    assert (site.name, site.budget, site.position) == ("a", 2, {"row": 2})


def test_a_site_without_a_checkpoint_replaces_its_past():
    _, messages = history(5)
    hub = hub_after(*messages, Site("a", DESIGN, budget=2).update(8, 30), *messages)
    assert (hub.gaps, hub.recover().to_dict()) == ([], {8: 30})


def test_a_checkpoint_outranks_its_past_when_the_clock_goes_back(tmp_path, monkeypatch):
    site, messages = history(2)
    site.save(tmp_path / "a.spc")
    monkeypatch.setattr(time, "time_ns", lambda: 1000)
    hub = hub_after(*messages, site.update(9, 50), Site.load(tmp_path / "a.spc").flush())
    assert hub.recover().to_dict() == {0: 10, 1: 10}


def test_two_live_sites_of_one_name_show_as_a_gap():
    first, second = Site("a", DESIGN, budget=0), Site("a", DESIGN, budget=0)
    hub = hub_after(first.update(1, 50), second.update(2, 5), first.heartbeat())
    assert hub.gaps == ["a"]
    assert is_honest(hub, first.sketch + second.sketch)


@pytest.mark.parametrize("seed", range(12))
def test_chaos(seed, tmp_path):
    """Lose, repeat and delay messages, and restart anything, while sites replay their inputs."""
    rng = np.random.default_rng(seed)
    keys, weights = rng.zipf(1.5, (3, 25, 40)), rng.integers(-3, 9, (3, 25, 40))
    sites = [Site(str(at), DESIGN, budget=20) for at in range(3)]
    read, hub, in_flight = [0, 0, 0], Coordinator(DESIGN), []
    while min(read) < 25:
        at, dice = rng.integers(3), rng.random()
        path = tmp_path / f"{at}.spc"
        if dice < 0.05:
            sites[at].save(path, position=read[at])
        elif dice < 0.09:
            sites[at] = Site.load(path) if path.exists() else Site(str(at), DESIGN, budget=20)
            read[at] = sites[at].position or 0
        elif dice < 0.11:
            hub = Coordinator(DESIGN)
        elif dice < 0.25:
            in_flight.append(
                [Site.flush, Site.snapshot, Site.heartbeat][rng.integers(3)](sites[at])
            )
        elif dice < 0.3:
            for site in sites:
                hub.receive(site.heartbeat())
            assert is_honest(hub, sum(site.sketch for site in sites))
        elif read[at] < 25:
            message = sites[at].update(keys[at, read[at]], weights[at, read[at]])
            in_flight += [message] * rng.choice([0, 1, 1, 1, 1, 1, 2])
            read[at] += 1
        while in_flight and rng.random() < 0.45:
            hub.receive(in_flight.pop(rng.integers(len(in_flight))))
    for message in in_flight + [site.flush(final=True) for site in sites]:
        hub.receive(message)
    for name in hub.gaps:
        hub.receive(sites[int(name)].snapshot())
    whole = DESIGN.empty_like()
    whole.update(keys.ravel(), weights.ravel())
    assert (hub.gaps, hub.bound) == ([], 0)
    assert hub.sketch == whole


def test_a_failed_save_keeps_the_earlier_checkpoint(tmp_path):
    site, _ = history(1)
    site.save(tmp_path / "a.spc", position=1)
    for position in (object(), float("nan"), "x" * (5 << 20)):
        with pytest.raises(InputError, match="position"):
            site.save(tmp_path / "a.spc", position=position)
    assert Site.load(tmp_path / "a.spc").position == 1


def test_the_number_of_sites_is_limited(monkeypatch):
    monkeypatch.setattr(_coordinator, "MOST_SITES", 2)
    hub = hub_after(*(Site(name, DESIGN, budget=0).heartbeat() for name in "abca"))
    assert (hub.sites, hub.dropped["oversized"]) == (["a", "b"], 1)
