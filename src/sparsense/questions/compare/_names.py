"""Matches column names that may differ in case or spacing."""

from collections import Counter
from collections.abc import Sequence

from sparsense.tables.query.columns import plain_name


def match_names(wanted: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Pair equal names, and then those that differ only in case or spacing, if that is clear."""
    equal = set(wanted) & set(names)
    left, right = ([name for name in side if name not in equal] for side in (wanted, names))
    uses = Counter(map(plain_name, left + right))
    loose = {plain_name(name): name for name in right if uses[plain_name(name)] == 2}
    found = {name: name if name in equal else loose.get(plain_name(name)) for name in wanted}
    return {name: own for name, own in found.items() if own is not None}
