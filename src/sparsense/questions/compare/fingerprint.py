"""The public `Fingerprint`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

from sparsense._atomic import atomic_write
from sparsense._typing import PathLike
from sparsense.errors import IncompatibleError
from sparsense.fingerprints.stored import FILE, StoredSums, decode, encode
from sparsense.questions.compare._conflicts import check_alike
from sparsense.questions.compare.fingerprinting import add_fingerprints, make_fingerprint
from sparsense.questions.compare.request import Columns, request_of
from sparsense.tables.sources.finding import as_sources


class Fingerprint:
    """A summary of a table, of about 30 bytes for each row that may differ, however long it is.

    Give it to `compare` in place of the table. The fingerprints of a table's shards add up, with
    ``+`` or `sum`, to that of the whole. It does not hide the data: short keys can be read from
    it. It knows no types, so it takes ``''`` for null and ``'1.10'`` for ``'1.1'``, except in the
    columns of ``as_text``.

    Parameters
    ----------
    data
        A path, glob or database URL, a pandas or polars frame, an Arrow table or stream, or a list
        of them.
    key
        The key's columns, by name or by number from 1. With none, the whole row is the key.
    k
        Room for this many differing keys.
    rename
        Records columns under other names, as ``{its own: the other side's}``.
    ignore, round, as_text, where, table, query, **layout
        As in `compare`. The fingerprint records them, and data beside it is read the same way.

    Examples
    --------
    >>> import pyarrow as pa
    >>> from sparsense import Fingerprint, compare
    >>> here = Fingerprint(pa.table({"id": [1, 2], "city": ["Oslo", "Rome"]}), key="id", k=100)
    >>> here.save("here.spf")
    >>> there = Fingerprint(pa.table({"id": [1, 2], "city": ["Oslo", "Bern"]}), key="id", k=100)
    >>> compare("here.spf", there).changed.to_pylist()
    [{'id': '2', 'named': True}]
    """

    __module__ = "sparsense"
    __slots__ = ("_stored",)

    def __init__(
        self,
        data: Any,
        key: Columns = (),
        *,
        k: int = 1000,
        ignore: Columns = (),
        rename: Mapping[str, str] | None = None,
        round: int | None = None,
        as_text: Columns = (),
        where: str | Sequence[str] = (),
        table: str | None = None,
        query: str | None = None,
        **layout: Any,
    ) -> None:
        request = request_of(key, ignore, rename, round, as_text, where, layout)
        sources = as_sources(data, table=table, query=query)
        self._stored, read, messages = make_fingerprint(sources, request, k)
        if read.passed_over:
            messages.append(read.sentence())
        for message in messages:
            warnings.warn(message, stacklevel=2)

    @property
    def k(self) -> int:
        """How many differing keys it has room for."""
        return self._stored.sums.k

    @property
    def key(self) -> tuple[str, ...]:
        """The key's columns. It is empty if the whole row is the key."""
        return self._stored.recipe.key

    @property
    def columns(self) -> tuple[str, ...]:
        """The other columns that were hashed."""
        return self._stored.recipe.columns

    @property
    def rows(self) -> int:
        """How many rows went in."""
        return self._stored.rows

    def to_bytes(self) -> bytes:
        """Return the content of its ``.spf`` file."""
        return encode(self._stored)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read what `to_bytes` gave, or raise `DamagedError`."""
        return cls._from_stored(decode(data, "the data"))

    def save(self, path: PathLike) -> None:
        """Write a ``.spf`` file. A reader sees the old content or the new, never a part."""
        with atomic_write(path) as file:
            file.write(self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a ``.spf`` file, or raise `DamagedError`."""
        return cls._from_stored(decode(FILE.read(path), str(path)))

    @classmethod
    def _from_stored(cls, stored: StoredSums) -> Self:
        fingerprint = cls.__new__(cls)
        fingerprint._stored = stored
        return fingerprint

    def __add__(self, other: "Fingerprint") -> Self:
        if not isinstance(other, Fingerprint):
            return NotImplemented
        names = "the first fingerprint", "the second"
        return self._from_stored(add_fingerprints(self._stored, other._stored, names))

    def __radd__(self, other: int) -> Self:
        return self if type(other) is int and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        """Whether the two can be compared, and their tables then have no row that differs."""
        if not isinstance(other, Fingerprint):
            return NotImplemented
        try:
            check_alike(self._stored, other._stored, ("one", "the other"))
        except IncompatibleError:
            return False
        difference = self._stored.sums - other._stored.sums
        return not (difference.buckets.any() or difference.checks.any())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Fingerprint of {self.rows:,} rows, key={self.key}, k={self.k}>"
