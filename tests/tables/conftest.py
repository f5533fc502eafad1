from collections import Counter

import pytest

from sparsense.tables.batches import Audit
from sparsense.tables.options import TableOptions
from sparsense.tables.reading import read_batches


class Totals(dict):
    """Each key's total weight, with the reader's tally."""

    tally: Audit


@pytest.fixture
def totals(tmp_path, monkeypatch):
    """Save content (unless it is None) under a name, read it, and sum the weights by key."""
    monkeypatch.chdir(tmp_path)

    def read(content, *key, name="t.csv", key_type="text", n=None, **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        sums, tally = Counter(), Audit()
        settings = TableOptions(key, **options)
        for keys, weights in read_batches(name, settings, tally, key_type=key_type, n=n):
            for found, weight in zip(keys.to_pylist(), weights.tolist(), strict=True):
                sums[found] += weight
        result = Totals(sums)
        result.tally = tally
        return result

    return read
