"""A fingerprint with the record of how it was made, and its file: docs/fingerprint-file.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsense._container import Container, Sections, blaming, section
from sparsense.errors import InputError
from sparsense.fingerprints.lines import UnhashedLines
from sparsense.fingerprints.sums import MAX_K, PowerSums, geometry
from sparsense.fingerprints.values import ValueRule
from sparsense.values.provenance import Provenance

MOST_PLACES = 1000
FILE = Container(b"\x89SPF\r\n\x1a\n", 1, "fingerprint", "Fetch it or make it again.", 1 << 29)


class Recipe(NamedTuple):
    """Which columns are hashed, in that order, and the flags that say how.

    With no ``key``, all the ``columns`` together are the key. ``rename`` has each old name and
    then its new one. The fields from ``delimiter`` on say only how the file was written.
    """

    key: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()
    round: int | None = None
    decimal: str | None = None
    where: tuple[str, ...] = ()
    dates: str | None = None
    zone: str | None = None
    ignore: tuple[str, ...] = ()
    rename: tuple[str, ...] = ()
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_lines: int = 0
    log_format: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The key's columns, and then the others."""
        return self.key + self.columns

    @property
    def renamed(self) -> dict[str, str]:
        """Each renamed column's new name, by its old one."""
        return dict(zip(self.rename[::2], self.rename[1::2], strict=True))

    @property
    def key_size(self) -> int:
        """How many of `names` make up the key."""
        return len(self.key or self.columns)

    @property
    def rules(self) -> list[ValueRule]:
        """The rule for each of `names`. Rounding spares the columns that were named as the key."""
        mark = self.decimal or "."
        return [
            ValueRule(name in self.as_text, mark, None if place < len(self.key) else self.round)
            for place, name in enumerate(self.names)
        ]


class StoredSums(NamedTuple):
    """All that a fingerprint file holds."""

    recipe: Recipe
    sums: PowerSums
    rows: int
    provenance: Provenance
    unhashed: UnhashedLines = UnhashedLines()


_DEFAULTS = Recipe()._asdict()
_TYPES_OTHER_THAN_STR = {"round": int, "header": bool, "skip_lines": int}


def encode(stored: StoredSums) -> bytes:
    """Return the content of a fingerprint's file."""
    sums = stored.sums
    header = {"k": sums.k, "rows": stored.rows}
    header |= {name: v for name, v in stored.recipe._asdict().items() if v != _DEFAULTS[name]}
    guesses = stored.unhashed.added_to(stored.provenance.guesses)
    provenance = stored.provenance._replace(guesses=guesses)
    # Empty fields are left out, so that version 0.2 opens whatever it would have read alike.
    header |= {name: value for name, value in provenance.to_header().items() if value}
    parts = (sums.checks, sums.buckets[:, :8], sums.buckets[:, 8:].astype(np.uint32), sums.tallies)
    return FILE.seal(header, [section(b"".join(part.tobytes() for part in parts))])


def decode(data: bytes, source: str) -> StoredSums:
    """Read a file's content, which may be damaged. Errors call it ``source``."""
    _, header, sections = FILE.unseal(data, source)
    with blaming(source):
        k, rows = header.pop("k", None), header.pop("rows", None)
        if not (type(k) is type(rows) is int and 0 < k <= MAX_K and 0 <= rows < 1 << 80):
            raise InputError("its sizes are impossible")
        provenance = Provenance.from_header(
            {
                "provenance": header.pop("provenance", {}),
                "corrections": header.pop("corrections", None),
            }
        )
        recipe = _recipe(header)
        sums = _read_sums(sections, k)
    unhashed, guesses = UnhashedLines.taken_from(provenance.guesses)
    return StoredSums(recipe, sums, rows, provenance._replace(guesses=guesses), unhashed)


def _read_sums(sections: Sections, k: int) -> PowerSums:
    """Read the body: 2 checks, 8 sums of values and 4 of counts a bucket, and the tallies."""
    (buckets, _), tally_shape = geometry(k)
    sizes = [2 * 8, buckets * 8 * 8, buckets * 4 * 4, math.prod(tally_shape)]
    body = np.frombuffer(sections.read(sum(sizes)), np.uint8)
    sections.finish()
    checks, values, counts, tallies = np.split(body, np.cumsum(sizes[:-1]))
    both = np.hstack([values.view("u8").reshape(-1, 8), counts.view("u4").reshape(-1, 4)])
    sums = PowerSums(k, both, checks.view("u8").copy(), tallies.reshape(tally_shape).copy())
    if not sums.reduced:
        raise InputError("a sum is out of range")
    return sums


def _recipe(fields: dict[str, Any]) -> Recipe:
    """Check a header's fields, which may be damaged."""

    def fits(name: str, value: Any) -> bool:
        if _DEFAULTS.get(name) == ():
            return type(value) is list and all(type(item) is str for item in value)
        return name in _DEFAULTS and type(value) is _TYPES_OTHER_THAN_STR.get(name, str)

    if all(fits(*field) for field in fields.items()):
        values: dict[str, Any] = {n: tuple(v) if type(v) is list else v for n, v in fields.items()}
        recipe = Recipe(**values)
        if (
            0 < len(recipe.names) == len(set(recipe.names))
            and set(recipe.as_text) <= set(recipe.names)
            and 0 <= (recipe.round or 0) <= MOST_PLACES
            and recipe.decimal in (None, ",")
            and len(recipe.rename) % 2 == 0
            and recipe.skip_lines >= 0
        ):
            return recipe
    raise InputError("its record of its columns and options is impossible")
