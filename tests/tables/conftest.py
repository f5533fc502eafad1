from collections import Counter
from fractions import Fraction

import pytest

from sparsense.tables.audit import Audit
from sparsense.tables.batches import CodedBatch
from sparsense.tables.query.keys import KeyRule
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import map_batches
from sparsense.tables.sources.finding import as_sources
from sparsense.values.texts import Texts


class Totals(dict):
    """Each key's total weight, with the reader's tally."""

    tally: Audit


def pairs_in(batch):
    """Return a batch's keys with their weights as fractions."""
    keys, (units, places, _) = CodedBatch(*batch).decoded()
    numbers = [
        Fraction(unit[1] * 2**64 + unit[0] % 2**64 if units.ndim == 2 else unit) / 10**places
        for unit in units.tolist()
    ]
    return list(
        zip(keys.to_list() if isinstance(keys, Texts) else keys.tolist(), numbers, strict=True)
    )


@pytest.fixture
def totals(tmp_path, monkeypatch):
    """Save content (unless it is None) under a name, read it, and sum the weights by key."""
    monkeypatch.chdir(tmp_path)

    def read(content, *key, name="t.csv", key_type="text", n=None, **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        sums, tally = Counter(), Audit()
        settings = TableOptions(key, **options)
        for source in as_sources(name):
            for pairs in map_batches(source, settings, tally, pairs_in, KeyRule(key_type, n)):
                for found, weight in pairs:
                    sums[found] += weight
        result = Totals({key: float(total) for key, total in sums.items()})
        result.tally = tally
        return result

    return read
