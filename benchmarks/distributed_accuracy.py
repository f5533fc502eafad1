"""Sites and a coordinator: traffic, the counter bound, honest answers, and 1,000 sites' cost."""

import tracemalloc

import numpy as np

from benchmarks.harness import print_table
from benchmarks.streams import hex_text, zipf_keys
from sparsense import Sketch
from sparsense._limits import show_bytes
from sparsense.distributed import Coordinator, Site

SITES, UPDATES, BATCH, K, BUDGET = 8, 10_000_000, 10_000, 20, 1250
FORWARDED_BYTES = 16
# The paper's rule, packed tightly: a 2-byte position and a 4-byte value, with no header.
COUNTER_BYTES = 6


def deal(keys, weights, design, budget, batch):
    """Give batches to the sites in turn. Yield (hub, sites, rows so far, message) after each."""
    sites = [Site(f"site{number}", design, budget=budget) for number in range(SITES)]
    hub = Coordinator(design)
    assert all(hub.receive(site.heartbeat()) for site in sites)
    for turn, start in enumerate(range(0, len(keys), batch)):
        rows = slice(start, start + batch)
        message = sites[turn % SITES].update(keys[rows], weights[rows])
        hub.receive(message)
        yield hub, sites, rows, message


def traffic_row(label, keys, weights, key_type):
    design = Sketch(K, keys=key_type)
    whole, size = design.empty_like(), len(design.measurements)
    reported = np.zeros((SITES, size))
    sent = counters = resent = worst = 0
    for turn, (hub, sites, rows, message) in enumerate(deal(keys, weights, design, BUDGET, BATCH)):
        whole.update(keys[rows], weights[rows])
        worst = max(worst, np.abs(hub.sketch.measurements - whole.measurements).max())
        assert worst <= SITES * BUDGET
        local, last = sites[turn % SITES].sketch, reported[turn % SITES]
        drifted = np.abs(local.measurements - last) >= BUDGET
        last[drifted] = local.measurements[drifted]
        sent += len(message)
        counters += int(drifted.sum())
        resent += len(local.to_bytes()) * bool(drifted.any())
    flushes = [site.flush() for site in sites]
    assert all(map(hub.receive, flushes))
    assert hub.sketch == whole
    return (
        label,
        f"{worst:,.0f}",
        f"{sent:,}",
        f"1/{FORWARDED_BYTES * len(keys) / sent:,.0f}",
        f"{sum(map(len, flushes)):,}",
        f"{COUNTER_BYTES * counters:,} ({counters // SITES:,} counters a site)",
        f"{resent:,}",
    )


def traffic():
    keys, ones = zipf_keys(UPDATES), np.ones(UPDATES)
    flipping = np.where(np.arange(UPDATES) // (UPDATES // 10) % 2, -2.0, 1.0)
    print_table(
        f"Bytes sent: {SITES} sites, {UPDATES:,} updates, k={K}, a budget of {BUDGET:,} each",
        (
            *("Stream", f"Worst counter error (bound {SITES * BUDGET:,})", "Sent"),
            *("Of forwarding (target 1/100)", "Final flush", "The paper's rule", "Whole sketches"),
        ),
        (
            traffic_row(*case)
            for case in (
                ("Zipf(1.1)", keys, ones, "uint"),
                ("weights flip between 1 and -2", keys, flipping, "uint"),
                ("16-character text keys", hex_text(keys), ones, "text"),
            )
        ),
    )


def honesty_row(scheme, seeds):
    """Compare the coordinator's answers with exact totals while drift is outstanding."""
    n, rows = 1 << 20, 200_000
    answers = entries = invented = floors = judged = covered = 0
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        labels = rng.permutation(n)
        streams = (
            (labels[rng.zipf(1.1, rows) % n], np.ones(rows)),
            (labels[rng.zipf(1.5, rows) % n], rng.normal(0.5, 1, rows)),
            (labels[rng.integers(0, K, rows)], np.where(np.arange(rows) < rows / 2, 1.0, -1.0)),
            (labels[rng.integers(0, 20 * K, rows)], np.ones(rows)),
        )
        for keys, weights in streams:
            design = Sketch(K, n=n, scheme=scheme, seed=seed)
            truth, seen = np.zeros(n), np.zeros(n, bool)
            steps = deal(keys, weights, design, (10, 100, 400)[seed % 3], 2500)
            for turn, (hub, _, part, _) in enumerate(steps):
                np.add.at(truth, keys[part], weights[part])
                seen[keys[part]] = True
                if turn % 8 == 7:
                    found = hub.recover()
                    errors = np.abs(found.values - truth[found.keys])
                    answers += 1
                    entries += len(found)
                    invented += np.count_nonzero(~seen[found.keys])
                    floors += np.abs(np.delete(truth, found.keys)).max() > found.floor
                    judged += np.count_nonzero(np.isfinite(found.stderr))
                    covered += np.count_nonzero(errors <= 2 * found.stderr)
    coverage = f"{covered / judged:.1%}" if judged else "gives none"
    return scheme, answers, f"{entries:,}", invented, floors, coverage


def honesty():
    print_table(
        "The coordinator's answers against exact totals",
        ("Scheme", "Answers", "Keys listed", "Invented", "Floor broken", "Within 2 stderr"),
        (
            honesty_row(scheme, 15 if scheme == "peeling" else 3)
            for scheme in ("peeling", "cormode-muthukrishnan", "chaining", "iwen", "primes")
        ),
    )


def scale_row(k, key_type):
    """Load a coordinator with 1,000 sites, each of which holds one site's share of the stream."""
    keys = zipf_keys(UPDATES // SITES)
    sketch = Sketch(k, keys=key_type)
    sketch.update(hex_text(keys) if key_type == "text" else keys)
    sites = (Site(f"site{number:03}", sketch, budget=BUDGET) for number in range(1000))
    hub = Coordinator(sketch)
    tracemalloc.start()
    for site in sites:
        hub.receive(snapshot := site.snapshot())
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(hub.sites) == 1000
    return k, key_type, f"{len(snapshot):,}", len(site.heartbeat()), show_bytes(memory)


def scale():
    print_table(
        "1,000 sites",
        ("k", "Keys", "Bytes a snapshot", "Bytes a heartbeat", "Coordinator's memory"),
        (scale_row(*case) for case in ((K, "uint"), (K, "text"), (100, "text"))),
    )


def main():
    traffic()
    honesty()
    scale()


if __name__ == "__main__":
    main()
