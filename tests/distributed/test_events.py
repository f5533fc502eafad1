"""Single events and decimal weights at a site."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.distributed import Coordinator, Site
from sparsense.errors import InputError

WEIGHTS = {
    "whole": lambda rng: int(rng.integers(-3, 9)),
    "numpy": lambda rng: rng.integers(-3, 9),
    "float": lambda rng: rng.normal(1, 3),
    "decimal": lambda rng: Decimal(int(rng.integers(-99, 999))).scaleb(-int(rng.integers(2, 5))),
}


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("key_type", ["int", "text"])
def test_the_bound_holds_after_every_event(kind, key_type):
    rng, design = np.random.default_rng(0), Sketch(10, keys=key_type)
    site, hub, whole, sent = Site("a", design, 40), Coordinator(design), design.empty_like(), 0
    hub.receive(site.heartbeat())
    reported, truth = hub.sketch.measurements, Counter()
    for number in np.minimum(rng.zipf(1.5, 600), 9):
        key, weight = f"zoë's key {number}" if key_type == "text" else number, WEIGHTS[kind](rng)
        if hub.receive(site.update(key, weight)):
            reported, sent = hub.sketch.measurements, sent + 1
        whole.update(key, weight)
        truth[key] += weight
        assert np.abs(reported - whole.measurements).max() <= 40 + 1e-9
    assert 0 < sent < 60
    hub.receive(site.flush(final=True))
    found = hub.recover()
    assert found.exact
    assert found.to_dict() == pytest.approx({key: float(total) for key, total in truth.items()})
    assert kind == "float" or found.to_decimals() == {k: Decimal(str(v)) for k, v in truth.items()}


def test_every_read_sees_the_waiting_events_and_a_bad_one_raises_at_once(tmp_path):
    site = Site("a", Sketch(5, keys="text"), 10**6)
    for _ in range(3):
        site.update("tea")
    for key, weight in [
        ("\udcff", 1),
        (1.5, 1),
        ("a", math.nan),
        ("a", Decimal("NaN")),
        ("a", "1"),
    ]:
        with pytest.raises(InputError):
            site.update(key, weight)
        site.update("tea")
        site.update("tea", -1)
    assert site.sketch.recover().to_dict() == {"tea": 3}
    site.update("tea")
    site.update("tea")
    site.save(tmp_path / "a.spc")
    assert Site.load(tmp_path / "a.spc").sketch.recover().to_dict() == {"tea": 5}
    with pytest.raises(InputError, match="out of range"):
        Site("a", Sketch(5, n=10), 100).update(10)


@pytest.mark.parametrize("start", [0, 0.5])
@pytest.mark.parametrize("weights", [[10**18 + 50, -(10**18)], [Decimal("1e30"), Decimal("1e-30")]])
def test_weights_that_were_rounded_are_not_exact_at_the_coordinator(start, weights):
    site, hub = Site("a", Sketch(5), 0), Coordinator(Sketch(5))
    hub.receive(site.update(2, start))
    hub.receive(site.update([1, 1], weights))
    assert not hub.recover().exact
