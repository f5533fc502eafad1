"""`compare` against an exact join in plain Python."""

import random
from collections import Counter, defaultdict

import pyarrow as pa
import pytest

from sparsense import Fingerprint, compare
from sparsense.questions.compare import _listing
from sparsense.questions.compare.join import spill
from tests.fingerprints.plain import canonical as by_value

CELLS = [None, "", "1", "1.0", "true", "007", "7", "a", "a\tb", "é", "NA", "2024-01-01", "x" * 40]


def as_text(cell):
    return by_value(cell, as_text=True)


def join(old, new, size, canonical=as_text):
    """Return the rows added and removed, the pairs changed, and each differing key's change."""
    before, after = (Counter(tuple(map(canonical, row)) for row in rows) for rows in (old, new))
    left = defaultdict(lambda: ([], []))
    for side, rows in enumerate((before - after, after - before)):
        for row in rows.elements():
            left[row[:size]][side].append(row)
    added, removed, changed, keys = [], [], [], {}
    for key, (was, now) in left.items():
        gain = len(now) - len(was)
        keys[key] = "added" if gain > 0 else "removed" if gain else "changed"
        if len(was) == len(now) == 1:
            cells = [None if a == b else (a, b) for a, b in zip(was[0], now[0], strict=True)]
            changed.append((*key, *cells[size:]))
        else:
            added += now
            removed += was
    return Counter(added), Counter(removed), Counter(changed), keys


def tables(seed):
    """Return two lists of rows of four cells, and how many of those are the key."""
    rng = random.Random(seed)
    size, count = rng.choice([0, 1, 1, 2, 3]), rng.choice([0, 1, 5, 60, 400])
    spread, share = rng.choice([2, count + 1, 10**9]), rng.choice([0, 0.05, 0.5, 1])
    prefix = rng.choice(["", "customer/", "k" * 70_000 if count < 10 else "-"])

    def row():
        first = f"{prefix}{rng.randrange(spread)}" if rng.random() < 0.9 else rng.choice(CELLS)
        return (first, *rng.choices(CELLS, k=3))

    old, new = [row() for _ in range(count)], []
    for kept in old:
        edits = [
            [],
            [kept, kept],
            [row()],
            [(*kept[:3], f"{rng.random()}")],
            [kept[:2] + row()[2:]],
        ]
        new += rng.choice(edits) if rng.random() < share else [kept]
    rng.shuffle(new)
    return old, new, size


def arrow(rows, order="abcd"):
    columns = {name: [row["abcd".index(name)] for row in rows] for name in order}
    table = pa.table(columns, pa.schema([(name, pa.string()) for name in order]))
    return pa.Table.from_batches(table.to_batches(97), table.schema)


def values(table, canonical=as_text):
    def value(cell):
        return (canonical(cell["old"]), canonical(cell["new"])) if cell else None

    columns = [
        map(value if pa.types.is_struct(column.type) else canonical, column.to_pylist())
        for column in table.columns
        if column.type != pa.bool_()
    ]
    return Counter(zip(*columns, strict=True))


@pytest.fixture(params=["in memory", "spilled"])
def room(request, monkeypatch):
    if request.param == "spilled":
        for name in ("RUN_BYTES", "HELD_BYTES", "GROUP_BYTES"):
            monkeypatch.setattr(spill, name, 2000)
        monkeypatch.setattr(_listing, "PAGE_ROWS", 7)


@pytest.mark.usefixtures("room")
def test_data_agrees_with_the_join():
    for seed in range(150):
        old, new, size = tables(seed)
        added, removed, changed, _ = join(old, new, size or 4)
        found = compare(arrow(old, "dbac"), arrow(new), key=list("abcd"[:size]))
        assert found.exact
        assert [*map(values, (found.added, found.removed, found.changed))] == [
            added,
            removed,
            changed,
        ]
        assert list(found.counts.values()) == [added.total(), removed.total(), changed.total()]
        assert found.equal == (not (added or removed or changed))
        for place, name in enumerate("abcd"[size:], size):
            assert found.by_column[name] == sum(row[place] is not None for row in changed)
        repeats = Counter(tuple(map(as_text, row[: size or 4])) for row in old)
        count = sum(count > 1 for count in repeats.values())
        said = [int(text.split()[0]) for text in found.caveats if "repeated in the old" in text]
        assert said == [count] * bool(count)


@pytest.mark.usefixtures("room")
def test_a_limit_lists_some_of_the_rows_and_counts_all():
    for seed in range(40):
        old, new, size = tables(seed)
        whole, some = (
            compare(arrow(old), arrow(new), list("abcd"[:size]), limit=n) for n in (0, 9)
        )
        assert (some.counts, some.by_column) == (whole.counts, whole.by_column)
        parts = {name: getattr(some, name).to_pylist() for name in whole.counts}
        assert sum(map(len, parts.values())) == min(9, sum(whole.counts.values()))
        assert all(
            rows == getattr(whole, name).to_pylist()[: len(rows)] for name, rows in parts.items()
        )


@pytest.mark.parametrize("stored", ["old", "new", "both"])
def test_fingerprints_agree_with_the_join(stored):
    for seed in range(80):
        old, new, size = tables(seed)
        keys = join(old, new, size or 4, by_value)[3]
        sides = [arrow(old, "dbac"), arrow(new)]
        for at in {"old": [0], "new": [1], "both": [0, 1]}[stored]:
            sides[at] = Fingerprint(sides[at], list("abcd"[:size]), k=len(keys) + 1)
        found = compare(*sides, names=arrow(old + new))
        assert found.exact
        found_keys = {change: values(getattr(found, change), by_value) for change in found.counts}
        listed = {key: change for change in found_keys for key in found_keys[change]}
        assert listed == keys
        assert found.counts == dict.fromkeys(found.counts, 0) | Counter(keys.values())
