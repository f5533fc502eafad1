"""Made-up requests, and plain group-bys of them."""

import numpy as np
import pandas as pd

from sparsense import explain

COLUMNS = {
    "region": {"eu": 0.3, "us": 0.45, "asia": 0.15, "latam": 0.1},
    "app": {"4.0": 0.2, "4.1": 0.5, "4.2": 0.3},
    "os": {"ios": 0.4, "android": 0.6},
    "path": {f"/{letter}": 0.125 for letter in "abcdefgh"},
}
BY = list(COLUMNS)
MEASURES = {
    "rows": {},
    "sum": {"weight": "ms"},
    "mean": {"mean": "ms"},
    "rate": {"rate": "failed=1"},
    "ratio": {"weight": "ms", "per": "items"},
}


def requests(seed, count=20_000):
    """Asia is slower and fails more, on both sides."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {name: rng.choice(list(mix), count, p=list(mix.values())) for name, mix in COLUMNS.items()}
    )
    level = np.where(frame.region == "asia", 3, 1)
    frame["ms"] = (level * rng.lognormal(3, 0.7, count)).round(2)
    frame["failed"] = (rng.random(count) < 0.03 * level).astype(int)
    frame["items"] = rng.integers(1, 4, count)
    return frame


def held(frame, where):
    return np.all([frame[name] == value for name, value in where.items()], axis=0)


def worsened(frame, where, kind):
    """Return the frame with the measure of one slice raised."""
    rows = held(frame, where)
    if kind == "rows":
        return pd.concat([frame, frame[rows]], ignore_index=True)
    fails = np.random.default_rng(int(frame.failed.sum())).random(len(frame)) < 0.2
    failed = np.where(rows & fails, 1, frame.failed)
    return frame.assign(ms=frame.ms * np.where(rows, 2, 1), failed=failed)


def measured(frame, kind):
    if kind in ("rows", "sum"):
        return len(frame) if kind == "rows" else frame.ms.sum()
    if kind == "ratio":
        return frame.ms.sum() / frame["items"].sum()
    return frame.ms.mean() if kind == "mean" else frame.failed.mean()


def found(old, new, **options):
    return [one.where for one in explain(old, new, **{"by": BY} | options).slices]
