"""Sites and a coordinator when every message arrives."""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.distributed import Coordinator, Site, _drift
from sparsense.errors import InputError, InputTypeError, LimitError

SCHEMES = ["peeling", "cormode-muthukrishnan", "chaining", "iwen", "primes"]
N = 4096


def network(design, *budgets):
    sites = [Site(f"site{at}", design, budget=budget) for at, budget in enumerate(budgets)]
    return sites, Coordinator(design)


def distance(first, second):
    return np.abs(first.measurements - second.measurements).max()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("fractional", [False, True])
def test_bound_and_answers_hold_after_every_batch(scheme, fractional):
    rng = np.random.default_rng(1)
    design = Sketch(5, n=N, scheme=scheme)
    sites, hub = network(design, 10, 25, 40)
    whole, truth, seen = design.empty_like(), np.zeros(N), np.zeros(N, bool)
    listed = 0
    for turn in range(36):
        keys = 7 * np.minimum(rng.zipf(1.4, 300), 500)
        weights = rng.uniform(0, 2, 300) if fractional else np.ones(300)
        weights *= -2 if turn // 12 == 1 else 1
        hub.receive(sites[turn % 3].update(keys, weights))
        whole.update(keys, weights)
        np.add.at(truth, keys, weights)
        seen[keys] = True
        assert distance(hub.sketch, whole) <= hub.bound + 1e-9 <= 75 + 1e-9
        found = hub.recover()
        listed += len(found)
        assert not found.exact
        assert seen[found.keys].all()
        assert np.abs(np.delete(truth, found.keys)).max() <= found.floor
        assert not (np.abs(found.values - truth[found.keys]) > 4 * found.stderr).any()
    assert listed > 36
    assert all(hub.receive(site.flush(final=True)) for site in sites)
    assert hub.bound == 0
    assert hub.sketch == sum(site.sketch for site in sites)
    assert distance(hub.sketch, whole) <= (1e-9 if fractional else 0)


def test_a_counter_that_flips_sign_is_reported():
    (site,), hub = network(Sketch(5), 1)
    for weight, total in [(50, 50), (-100, -50), (100, 50)]:
        assert hub.receive(site.update(3, weight))
        assert hub.recover().to_dict() == {3: total}


def test_a_site_is_silent_within_its_budget():
    (site,), hub = network(Sketch(5), 100)
    assert site.update([]) == site.update(3, 40) == site.update(3, 60) == b""
    assert not hub.receive(b"")
    assert (hub.recover().exact, hub.recover().floor) == (False, math.inf)
    assert hub.receive(site.update(3, 1))
    assert (hub.sites, hub.bound, hub.recover().to_dict()) == (["site0"], 100, {3: 101})
    assert not any(hub.dropped.values())


def test_a_first_heartbeat_makes_a_budget_count():
    (loud, quiet), hub = network(Sketch(5), 1, 100)
    assert hub.receive(quiet.heartbeat())
    assert quiet.update(2, 90) == b""
    hub.receive(quiet.heartbeat())
    hub.receive(loud.update(1, 500))
    assert (hub.gaps, hub.bound) == ([], 101)
    assert hub.recover().floor >= 90
    assert hub.receive(quiet.update(2, 90))
    assert hub.recover().to_dict() == {1: 500, 2: 180}


@pytest.mark.parametrize("report", [Site.flush, Site.snapshot])
def test_a_site_that_may_drift_again_is_never_exact(report):
    (site,), hub = network(Sketch(5), 100)
    site.update(1, 5)
    hub.receive(report(site))
    assert hub.sketch == site.sketch
    assert site.update(9, 1) == b""
    assert (hub.recover().exact, hub.recover().to_dict()) == (False, {1: 5})
    assert hub.recover().floor >= 100


def test_a_final_flush_is_exact_until_the_next_update():
    (first, second), hub = network(Sketch(5), 100, 100)
    hub.receive(first.update(1, 5))
    hub.receive(second.update(2, 700))
    hub.receive(first.flush(final=True))
    assert not hub.recover().exact
    hub.receive(second.flush(final=True))
    hub.receive(second.snapshot())
    assert (hub.recover().exact, hub.recover().to_dict()) == (True, {2: 700, 1: 5})
    hub.receive(first.update(9, 1))
    assert not hub.recover().exact
    assert not hub.sketch.recover().exact
    assert hub.recover().floor >= 100


@pytest.mark.parametrize("weights", [[1, 2, -3], [0.1, 1 / 3, -2.7e-3]])
def test_a_budget_of_zero_is_always_exact_and_still_cheap(weights):
    (site,), hub = network(Sketch(10), 0)
    for turn in range(1, 60):
        message = site.update([11, 12, 13], weights)
        assert len(message) < 200
        hub.receive(message)
        found = hub.recover()
        assert found.exact
        truth = turn * np.array(weights)[found.keys - 11]
        assert len(found) == 3
        assert (np.abs(found.values - truth) <= 2 * found.stderr).all()


def test_rounding_past_the_budget_is_declared():
    (site,), hub = network(Sketch(5), 1)
    hub.receive(site.update(1, 0.25))
    hub.receive(site.update([2, 2, 2], [1e20, 900, -1e20]))
    assert hub.recover().floor >= 900


def test_drift_travels_as_keys():
    (site,), _ = network(Sketch(20), 1250)
    keys = np.random.default_rng(0).zipf(1.1, (40, 10_000))
    assert sum(len(site.update(batch)) for batch in keys) < 16 * keys.size / 400


def test_more_keys_than_the_backlog_holds_travel_as_counters():
    (site,), hub = network(Sketch(5), 3)
    for start in range(0, 90_000, 30_000):
        hub.receive(site.update(np.arange(start, start + 30_000)))
        assert distance(hub.sketch, site.sketch) <= 3


def test_text_keys_arrive_with_their_names_through_churn():
    sites, hub = network(Sketch(5, keys="text"), 2, 2)
    truth = Counter()
    for turn in range(16):
        keys = [f"/rare/{turn}/{number}" for number in range(600)] + ["/always/there"] * 300
        keys += ["/a/late/riser"] * 900 * (turn > 12)
        truth.update(keys)
        assert hub.receive(sites[turn % 2].update(keys))
        assert hub.recover().keys[0] == truth.most_common(1)[0][0]
    stored = Sketch.from_bytes(hub.sketch.to_bytes()).recover()
    assert stored.keys[:2].tolist() == ["/always/there", "/a/late/riser"]


def test_the_heaviest_names_go_when_not_all_fit(monkeypatch):
    monkeypatch.setattr(_drift, "NAME_BYTES", 25)
    (site,), hub = network(Sketch(5, keys="text"), 0)
    site.update(["light-key-1", "heavy-key-1", "heavy-key-2"], [1, 9, 8])
    hub.receive(site.snapshot())
    assert hub.recover().named.tolist() == [True, True, False]


def test_a_site_starts_from_a_copy_of_its_sketch_and_keeps_its_error():
    start = Sketch(5)
    start.update(4, 500)
    site = Site("a", start.with_measurements(start.measurements, error=2), budget=10)
    hub = Coordinator(start)
    hub.receive(site.update(4, 1))
    hub.receive(site.flush(final=True))
    assert (hub.recover().to_dict(), hub.recover().exact) == ({4: 501}, False)
    assert start.recover().to_dict() == {4: 500}


def test_threads_share_a_site_and_a_coordinator():
    (site,), hub = network(Sketch(10), 5)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: hub.receive(site.update(key % 7, 3)), range(280)))
    hub.receive(site.flush())
    assert hub.recover().to_dict() == dict.fromkeys(range(7), 120)


@pytest.mark.parametrize(
    ("name", "budget", "complaint"),
    [
        ("", 1, "1 to 255 bytes"),
        ("é" * 128, 1, "1 to 255 bytes"),
        ("\udcff", 1, "not valid UTF-8"),
        (7, 1, "must be text"),
        *(("a", budget, "budget must be") for budget in (-1, math.nan, math.inf, "3", None)),
    ],
)
def test_bad_arguments(name, budget, complaint):
    with pytest.raises(InputError, match=complaint):
        Site(name, Sketch(5), budget=budget)


def test_refusals_change_nothing():
    (site,), hub = network(Sketch(5), 1)
    for keys, weights in [(1.5, 1), ([1, 2], [1, math.nan]), (1, 1e270)]:
        with pytest.raises(InputError):
            site.update(keys, weights)
    assert site.sketch == Sketch(5)
    with pytest.raises(InputTypeError, match="takes bytes"):
        hub.receive("text")
    with pytest.raises(InputTypeError, match="report a Sketch"):
        Coordinator(20)
    with pytest.raises(LimitError, match="one message holds"):
        Coordinator(Sketch(20_000))
