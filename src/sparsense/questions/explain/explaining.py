"""Runs the steps of an explanation, for the command and for Python."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sparsense.errors import InputError, InputTypeError, LimitError
from sparsense.questions.explain import wording
from sparsense.questions.explain._effects import Effects
from sparsense.questions.explain._reading import Tallying
from sparsense.questions.explain._tally import CellSums
from sparsense.questions.explain.explanation import Explanation
from sparsense.questions.explain.measure import Measure
from sparsense.questions.explain.search.cells import Cells, Slice
from sparsense.questions.explain.search.find import find_slices
from sparsense.questions.inputs import Reader, Side
from sparsense.questions.table_sketch import Columns, as_texts, checked_layout
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.finding import as_sources
from sparsense.values.cells import text_at

Conditions = str | Iterable[str] | None
_OVERLAP = "some rows are in several slices, and count towards the effect of only one"


def explain(
    old: Any,
    new: Any = None,
    *,
    by: Columns = None,
    weight: str | int | None = None,
    mean: str | int | None = None,
    rate: Conditions = None,
    per: str | int | None = None,
    depth: int = 3,
    where: Conditions = None,
    old_where: Conditions = None,
    new_where: Conditions = None,
    minus: Columns = None,
    negate_where: Conditions = None,
    extract: Mapping[str | int, str] | None = None,
    table: str | None = None,
    query: str | None = None,
    **layout: Any,
) -> Explanation:
    """Find the few slices, such as ``region=eu, app=4.2``, behind the change of a number.

    The number is the count of rows, unless ``weight``, ``mean`` or ``rate`` is given. A slice shows
    where the change is. It does not prove a cause. Rows that are left out give a warning.

    Parameters
    ----------
    old, new
        Each a pandas or polars frame, any Arrow stream, a path, glob or database URL, or a list of
        them. Leave out ``new`` to compare two parts of ``old``.
    by
        The columns to slice by, each a name, a number from 1, ``"time:hour"`` or ``"client:/24"``.
        By default, all that are not ids, times, measurements, or part of the measure or the split.
    weight
        The column to sum.
    mean
        The column to average.
    rate
        A condition such as ``"status>=500"``, or several. The measure is the share that meets all.
    per
        With ``weight``, the column whose sum divides it, for rows that are already totals.
    depth
        The most columns in one slice.
    where, old_where, new_where
        Conditions for the rows of both sides, and of each.
    minus, negate_where, extract, table, query, **layout
        As for `sketch_table`.

    Examples
    --------
    >>> import pyarrow as pa
    >>> old = pa.table({"region": ["eu", "us", "asia"] * 400, "os": ["ios", "android"] * 600})
    >>> new = pa.concat_tables([old, pa.table({"region": ["eu"] * 300, "os": ["ios"] * 300})])
    >>> [(one.where, one.effect) for one in explain(old, new).slices]
    [({'region': 'eu', 'os': 'ios'}, 300)]
    """
    if isinstance(depth, bool) or not isinstance(depth, int | np.integer):
        raise InputTypeError(f"depth must be a whole number, not {depth!r:.60}")
    if not isinstance(extract, Mapping | None):
        raise InputTypeError("extract takes columns with patterns: {'message': r'u=(?P<u>\\S+)'}")
    options = TableOptions(
        weight=_one_column(weight, "weight"),
        minus=as_texts(minus, "minus"),
        where=as_texts(where, "where"),
        old_where=as_texts(old_where, "old_where"),
        new_where=as_texts(new_where, "new_where"),
        negate_where=as_texts(negate_where, "negate_where"),
        extract=tuple((str(column), pattern) for column, pattern in (extract or {}).items()),
        **checked_layout(layout),
    )
    if new is None and not (options.old_where and options.new_where):
        raise InputError(
            "explain needs two sides. Give old and new, or one table with both old_where and "
            "new_where, as in old_where='day=1', new_where='day=2'."
        )
    inputs = {None: old} if new is None else {"old": old, "new": new}
    sides = [
        Side([], as_sources(given, table=table, query=query), [], name)
        for name, given in inputs.items()
    ]
    measure = Measure(_one_column(mean, "mean"), as_texts(rate, "rate"), _one_column(per, "per"))
    messages: list[str] = []
    try:
        reader = Reader(options, messages.append)
        return explain_sides(reader, sides, measure, as_texts(by, "by"), int(depth))
    finally:
        for message in messages:
            warnings.warn(message, stacklevel=2)


def _one_column(given: Any, name: str) -> str | None:
    columns = as_texts(given, name)
    if len(columns) > 1:
        raise InputError(f"{name} takes one column, not {len(columns)}")
    return columns[0] if columns else None


def explain_sides(
    reader: Reader, sides: Sequence[Side], measure: Measure, by: Sequence[str], depth: int
) -> Explanation:
    """Explain the change between an old and a new side, or between two parts of one."""
    kind = measure.kind(reader.options)
    if depth < 1:
        raise InputError(f"--depth must be at least 1, not {depth}")
    if sketches := [source.name for side in sides for source in side.stored]:
        raise InputError(
            f"{sketches[0]} is a sketch, which has no columns to slice by. Give the data instead."
        )
    reading, provenance = reader.read_with(
        sides, lambda audit: Tallying(by, measure, depth).read(reader, sides, audit)
    )
    tally = reading.tally
    if tally is None:
        raise InputError("the inputs have no rows, so there is nothing to explain")
    _check_sides(tally.cells(kind), measure, reader.options)
    reading.finish()
    if not tally.names:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in reading.left_out.items())
        raise InputError(f"no column is fit to slice by ({reasons}). Name some with --by.")
    tally.check_size()

    cells = tally.cells(kind)  # Afresh, since finishing may have dropped columns.
    findings = find_slices(cells, depth)
    effects = Effects(cells, findings, tally.places)
    slices, overlap = effects.slices([_slice_name(tally, where) for where in findings.slices])
    caveats = [*provenance.caveats(), *findings.caveats]
    if bursts := [slices[findings.slices.index(where)] for where in findings.possible_bursts]:
        caveats.append(wording.burst_caveat(bursts, len(slices)))
    if overlap:
        caveats.append(_OVERLAP)
    change = effects.new - effects.old
    assert reader.row_counts is not None
    return Explanation(
        measure=measure.describe(reader.options),
        kind=kind.value,
        old=effects.old,
        new=effects.new,
        explained=sum(one.effect for one in slices) / change + 0.0 if change else None,
        slices=tuple(sorted(slices, key=lambda one: -abs(one.effect))),
        rest=effects.rest(slices),
        growth=effects.growth,
        by=tuple(tally.names),
        left_out=reading.left_out,
        caveats=tuple(caveats),
        read=reader.row_counts.to_json(),
    )


def _check_sides(cells: Cells, measure: Measure, options: TableOptions) -> None:
    """Refuse a side on which the measure has no value, and amounts that would overflow."""
    for side, name in enumerate(("old", "new")):
        if not cells.rows[side].any():
            filters = {
                f"--{name}-where": getattr(options, f"{name}_where"),
                "--where": options.where,
            }
            given = " and ".join(flag for flag, conditions in filters.items() if conditions)
            advice = f" Check {given}." if given else ""
            raise InputError(f"the {name} side has no usable rows to compare.{advice}")
        if not cells.base[side].any():
            raise InputError(f"{measure.per} sums to 0 on the {name} side, so it has no ratio")
    if not (cells.squares < 1e200).all() or not (cells.base < 1e100).all():
        raise LimitError("the amounts are too large to explain: they must stay below 1e100")


def _slice_name(tally: CellSums, where: Slice) -> dict[str, str]:
    """Return a slice's columns with their values."""
    pairs = ((tally.names[column], np.array([value])) for column, value in where)
    return {name: text_at(tally.values(name, value), 0) for name, value in pairs}
