"""Two days of sales with refunds: sketch each day, subtract, and see which customers changed."""

import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense import Sketch

CUSTOMERS = 1_000_000


def one_day(rows, appetite, rng):
    """Return each sale's customer and amount. One row in twenty is a refund."""
    customers = rng.choice(CUSTOMERS, rows, p=appetite / appetite.sum())
    amounts = rng.integers(1, 100, rows) * np.where(rng.random(rows) < 0.05, -1, 1)
    return customers, amounts


def names_of(customers):
    return pc.binary_join_element_wise("customer-", pa.array(customers).cast(pa.string()), "")


def main(rows=5_000_000):
    rng = np.random.default_rng(0)
    monday = rng.permutation(np.arange(1, CUSTOMERS + 1) ** -1.1)
    tuesday = monday.copy()
    tuesday[rng.choice(CUSTOMERS, 6)] += rng.uniform(0.02, 0.1, 6)  # Six small customers surge,
    tuesday[np.argsort(-monday)[[7, 11, 15, 19]]] = 0  # and four large ones leave.
    days = {"Monday": one_day(rows, monday, rng), "Tuesday": one_day(rows, tuesday, rng)}

    warm_up = Sketch(100, keys="text")  # Loads or compiles the kernels, outside the timings.
    warm_up.update(names_of(days["Monday"][0][:300_000]), days["Monday"][1][:300_000])
    warm_up.recover()

    files = []
    for day, (customers, amounts) in days.items():
        names = names_of(customers)
        start = time.perf_counter()
        sketch = Sketch(100, keys="text")
        sketch.update(names, amounts)
        files.append(sketch.to_bytes())
        print(
            f"{day:8} {rows:,} rows, {len(np.unique(customers)):,} customers, "
            f"{(names.nbytes + amounts.nbytes) / 2**20:.0f} MiB -> a sketch of "
            f"{len(files[-1]) / 1024:.0f} KiB in {time.perf_counter() - start:.2f} s"
        )

    start = time.perf_counter()
    changes = (Sketch.from_bytes(files[1]) - Sketch.from_bytes(files[0])).recover()
    print(
        f"\nTuesday minus Monday, from the sketches alone, in {time.perf_counter() - start:.3f} s:"
    )

    before, after = (np.bincount(*day, CUSTOMERS) for day in days.values())
    truth = after - before
    top = changes.top(10)
    print(f"\n{'key':18}{'change':>12}{'± 2 stderr':>12}{'true change':>14}")
    for key, value, stderr in zip(top.keys, top.values, top.stderr, strict=True):
        true = truth[int(key.removeprefix("customer-"))]
        print(f"{key:18}{value:>+12,.0f}{2 * stderr:>12,.0f}{true:>+14,.0f}")

    largest = names_of(np.argsort(-np.abs(truth))[:10]).to_pylist()
    found = np.isin(largest, changes.keys).sum()
    print(f"\nFound {len(changes)} keys, with {found} of the 10 largest true changes.")
    print(f"No other key changed by more than {changes.floor:,.0f}.")


if __name__ == "__main__":
    main()
