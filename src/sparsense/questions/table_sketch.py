"""Sketching a table from Python, with the reader that the commands use."""

import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from sparsense.errors import InputError, InputTypeError
from sparsense.questions.inputs import Reader, Side
from sparsense.sketches import Sketch
from sparsense.sketches.linear import LinearSketch, provenance_of
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.finding import as_sources

Columns = str | int | Iterable[str | int] | None


def sketch_table(
    source: Any,
    key: Columns = None,
    weight: str | int | None = None,
    *,
    where: str | Iterable[str] | None = None,
    like: Sketch | None = None,
    minus: Columns = None,
    negate_where: str | Iterable[str] | None = None,
    extract: Mapping[str | int, str] | Iterable[tuple[str | int, str]] | None = None,
    table: str | None = None,
    query: str | None = None,
    **layout: Any,
) -> Sketch:
    """Return a sketch of a table, equal to the one that ``sparsense sketch`` would store.

    Rows that are left out give a warning, and show in the `Recovery` of any sum with this sketch.

    Parameters
    ----------
    source
        A path, glob or database URL, a list of them, a pandas or polars frame, or any Arrow stream,
        such as a DuckDB relation.
    key
        One column or several, each a name or a number from 1, or ``"time:hour"`` or
        ``"client:/24"``. By default each whole line is a key.
    weight
        The column to sum. By default each row counts 1.
    where
        Conditions that must all hold, such as ``"status>=500"``.
    like
        A sketch whose design the new one takes, so that the two combine. Its contents are not
        added. Columns that you leave out are those it was read with, where the table has them. The
        default design is ``Sketch(100, keys="text")``.
    minus
        One column or several to subtract from the weight. A blank in some of them is zero.
    negate_where
        Conditions under which a row's weight changes its sign, such as ``"side=debit"``.
    extract
        For each column, a regular expression whose named groups become columns.
    table, query
        The rows to take from a database.
    **layout
        ``delimiter``, ``header``, ``encoding``, ``decimal``, ``dates``, ``zone``, ``log_format``,
        ``sheet``, ``skip_lines`` and ``skip_bad_rows``, as the flags of those names.

    Examples
    --------
    >>> import pyarrow as pa
    >>> sales = pa.table({"item": ["tea", "milk", "tea"], "price": ["2.10", "1", "-0.20"]})
    >>> sketch_table(sales, "item", "price", where="item!=milk").recover().to_dict()
    {'tea': 1.9}
    """
    if like is not None and not isinstance(like, LinearSketch):
        raise InputTypeError(f"like must be a sketch, not {type(like).__name__}")
    pairs = extract.items() if isinstance(extract, Mapping) else extract or ()
    options = TableOptions(
        key=as_texts(key, "key"),
        weight=_one(weight, "weight"),
        minus=as_texts(minus, "minus"),
        where=as_texts(where, "where"),
        negate_where=as_texts(negate_where, "negate_where"),
        extract=tuple(map(_pair, pairs)),
        **checked_layout(layout),
    )
    said: list[str] = []
    side = Side([], as_sources(source, table=table, query=query), [])
    start = Sketch(100, keys="text") if like is None else like.empty_like()
    sketch = Reader(options, said.append).sketch(
        [side], start, like=None if like is None else provenance_of(like)
    )
    for message in said:
        warnings.warn(message, stacklevel=2)
    return sketch


def as_texts(given: Any, name: str) -> tuple[str, ...]:
    """Return none, one or several names, numbers or conditions as text."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    items = list(given) if several else [] if given is None else [given]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise InputTypeError(f"{name} takes text or a list of it, not {item!r:.60}")
    return tuple(map(str, items))


def _one(given: Any, name: str) -> str | None:
    columns = as_texts(given, name)
    if len(columns) > 1:
        raise InputError(f"{name} takes one column. To subtract a second, give it as minus.")
    return columns[0] if columns else None


def _pair(given: Any) -> tuple[str, str]:
    parts = as_texts(given, "extract")
    if len(parts) != 2:
        raise InputError("extract takes columns with patterns: {'message': r'user=(?P<user>\\S+)'}")
    return parts[0], parts[1]


def checked_layout(layout: Mapping[str, Any]) -> Mapping[str, Any]:
    """Refuse a keyword that is no flag of a file's layout, or has the wrong type."""
    kinds = dict.fromkeys(
        ("delimiter", "encoding", "decimal", "dates", "zone", "log_format", "sheet"), str | None
    )
    kinds |= {"header": bool | None, "skip_lines": int, "skip_bad_rows": bool}  # type: ignore[dict-item]
    for name, value in layout.items():
        if name not in kinds:
            raise InputTypeError(
                f"unknown argument {name!r}. A file's layout has {', '.join(kinds)}."
            )
        if not isinstance(value, kinds[name]):
            raise InputTypeError(f"{name} cannot be {value!r:.60}")
    return layout
