"""Sites and a watcher's insides on a clock of their own, with no broker between them."""

import numpy as np

from sparsense.distributed.managed import Archive, ManagedSite
from sparsense.live.watch._stored_windows import StoredWindows
from sparsense.live.watch.alerts import Alerts
from sparsense.live.watch.checkpoint import WatchCheckpoint
from sparsense.live.watch.cuts import Cutter
from sparsense.live.watch.fleet import Fleet
from sparsense.live.watch.windows import Windows, WindowState

LENGTH = 300


class Simulation:
    """It begins just after a cut. Sites in ``hung`` do not answer."""

    def __init__(self, design, count, budget, threshold=np.inf):
        self.design, self.budget = design, budget
        self.now, self.warnings, self.hung = 1e6 * LENGTH - 1, [], set()
        self.fleet = Fleet(design, 90, self.warnings.append)
        self.cutter = Cutter(self.fleet, LENGTH, self.now)
        self.windows = Windows(self.fleet.coordinator, WindowState.first(LENGTH, self.now))
        self.alerts = Alerts(threshold)
        self.sites = {}
        for number in range(count):
            self.start(f"s{number}")
        self.opening = self.close()

    def start(self, name, site=None):
        self.sites[name] = site = site or ManagedSite(name, self.design, self.budget)
        site.answers = True
        self.send(name, site.snapshot())
        return site

    def send(self, name, message):
        if message:
            self.fleet.receive(name, message, self.now)

    def feed(self, name, keys, weights=1):
        self.send(name, self.sites[name].update(keys, weights))

    def beat(self, names):
        for name in names:
            self.send(name, self.sites[name].heartbeat())

    def checkpoint(self):
        archive = Archive(self.fleet.coordinator)
        archive.capture()
        windows = StoredWindows.of(self.windows.state, self.design)
        alerts, contacts = [*self.alerts.standing.values()], self.fleet.last_contacts()
        fields = "sparsense", self.design, archive.messages(), alerts, [], contacts, windows
        return WatchCheckpoint(*fields).encode()

    def restart(self, checkpoint, now):
        """Start another watcher at a later time. The sites answer its request for a snapshot."""
        saved, self.now = WatchCheckpoint.decode(checkpoint, "it"), now
        self.fleet = Fleet(self.design, 90, self.warnings.append)
        self.fleet.restore(saved.messages, saved.contacts)
        state = saved.windows.restore(self.design, self.fleet.coordinator.name_tables())
        self.windows = Windows(self.fleet.coordinator, state)
        self.cutter = Cutter(self.fleet, LENGTH, now)
        self.cutter.resume(state.cut, now)
        self.cutter.cut_if_due(now, now, connected=True)
        for name in self.sites.keys() - self.hung:
            self.send(name, self.sites[name].snapshot())
        self.cutter.cut_if_due(now, now, connected=True)

    def close(self, late=0):
        """End the window, and return it. `events` has what it raised and cleared."""
        self.now = self.cutter.due + late - 1
        self.beat(self.sites.keys() - self.hung)
        self.now += 1
        self.cutter.cut_if_due(self.now, self.now, connected=True)
        return self.settle()

    def settle(self):
        """Let the sites answer the cut that was just made, and return its window."""
        self.now += 0.1
        self.beat({site.name for site in self.cutter.to_ask} - self.hung)
        self.now += 5
        window = self.windows.close(
            self.cutter.settled(self.now), self.fleet.coordinator.name_tables()
        )
        self.events = self.alerts.judge(window)
        return window


class Traffic:
    """Each site's requests in a window, drawn afresh from one Zipf law."""

    def __init__(self, seed, keys, rows=20_000):
        self.rng, self.keys, self.rows = np.random.default_rng(seed), keys, rows
        self.shares = np.arange(1, len(keys) + 1) ** -1.1
        self.shares /= self.shares.sum()

    def window(self, simulation, surge=None):
        """Feed a window, with `surge` as (key, weight a site). Return it and the true totals."""
        counts = self.rng.multinomial(self.rows, self.shares, len(simulation.sites))
        for name, weights in zip(simulation.sites, counts, strict=True):
            simulation.feed(name, self.keys, weights)
            if surge:
                assert surge[1] < np.sort(weights)[-10], "it must stay out of the site's top 10"
                simulation.feed(name, *surge)
        return simulation.close(), counts.sum(axis=0)
