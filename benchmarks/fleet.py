"""Alerts over 100 simulated sites, and what one event costs a site."""

import time

import numpy as np

from benchmarks.harness import print_table, show_time
from benchmarks.streams import zipf_keys
from sparsense import Sketch
from sparsense.distributed import Site
from tests.live.simulation import Simulation, Traffic

SITES, K, BUDGET, THRESHOLD, KEYS = 100, 20, 10, 5000, 1000
STEADY_WINDOWS, SURGES, EVENTS = 1000, 5, 200_000


def steady_row():
    simulation = Simulation(Sketch(K), SITES, BUDGET, THRESHOLD)
    traffic, before, broken = Traffic(100, np.arange(KEYS)), None, 0
    for _ in range(STEADY_WINDOWS):
        window, truth = traffic.window(simulation)
        if window.change:
            found = window.change.recovery
            broken += np.abs(np.delete(truth - before, found.keys)).max(initial=0) > found.floor
        before = truth
    return "none", STEADY_WINDOWS, simulation.alerts.raised, 0, broken


def surge_row(weight):
    """Each trial is a new key for one window, after two windows without."""
    simulation = Simulation(Sketch(K), SITES, BUDGET, THRESHOLD)
    traffic, caught, others, broken = Traffic(weight, np.arange(KEYS)), 0, 0, 0
    for key in range(KEYS, KEYS + SURGES):
        for surge in (None, None, (key, weight)):
            window, _ = traffic.window(simulation, surge)
            raised = [event.alert.key for event in simulation.events if event.state == "raised"]
            others += sum(other < KEYS for other in raised)
        found = window.change.recovery
        caught += key in raised
        broken += key not in found.keys and SITES * weight > found.floor
    return f"{SITES * weight:,}", SURGES, caught, others, broken


def alerts():
    print_table(
        f"{SITES} sites with 20,000 Zipf(1.1) rows a window each, k={K}, a budget of {BUDGET}, "
        f"--alert-above {THRESHOLD}",
        ("Surge", "Windows", "Alerts in that window", "Alerts on other keys", "Floor broken"),
        (surge_row(weight) if weight else steady_row() for weight in (40, 80, 100, 150, 0)),
    )


def event_row(key_type, budget):
    keys = zipf_keys(EVENTS if budget else EVENTS // 100).tolist()
    keys = [f"customer-{key}" for key in keys] if key_type == "text" else keys
    update = Site("a", Sketch(100, keys=key_type), budget).update
    began = time.process_time()
    messages = sum(1 for key in keys if update(key, 1))
    return key_type, f"{budget:,}", messages, show_time((time.process_time() - began) / len(keys))


def events():
    print_table(
        "Site.update of one Zipf(1.1) event a call, k=100",
        ("Keys", "Budget", "Messages", "CPU time an event"),
        (event_row(kind, budget) for kind in ("uint", "text") for budget in (0, 100, 1250, 10_000)),
    )


def main():
    events()
    alerts()


if __name__ == "__main__":
    main()
