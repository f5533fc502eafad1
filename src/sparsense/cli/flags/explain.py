"""The flags that choose what ``explain`` measures, and in which rows."""

from dataclasses import replace
from typing import Annotated, NamedTuple

from sparsense.cli.flags.declare import flags, option, under
from sparsense.cli.flags.table import Where, derived_flags, row_flags
from sparsense.tables.query.options import TableOptions


class MeasureFlags(NamedTuple):
    """The measure as it was typed."""

    weight: str | None
    per: str | None
    mean: str | None
    rate: tuple[str, ...]


@under("The measure (default: the number of rows)")
def measure_flags(
    weight: Annotated[str | None, option("COL", "The sum of this column.")] = None,
    per: Annotated[
        str | None,
        option("COL", "With --weight: divide by this column's sum, for rows that are totals."),
    ] = None,
    mean: Annotated[str | None, option("COL", "The mean of this column.")] = None,
    rate: Annotated[
        list[str] | None,
        option(
            "'COL OP VALUE'",
            "The share of rows that meet this condition, written as for --where. Repeat it for "
            "more conditions that must all hold.",
        ),
    ] = None,
) -> MeasureFlags:
    """What to measure."""
    return MeasureFlags(weight, per, mean, tuple(rate or ()))


@flags(derived=derived_flags, rows=row_flags)
def side_flags(
    *,
    where: Where = None,
    old_where: Annotated[
        list[str] | None, option("'COL OP VALUE'", "The rows that are the old side.")
    ] = None,
    new_where: Annotated[
        list[str] | None, option("'COL OP VALUE'", "The rows that are the new side.")
    ] = None,
    derived: TableOptions,
    rows: TableOptions,
) -> TableOptions:
    """Which rows are on each side, and how the file is written."""
    return replace(
        rows,
        where=tuple(where or ()),
        old_where=tuple(old_where or ()),
        new_where=tuple(new_where or ()),
        minus=derived.minus,
        negate_where=derived.negate_where,
        extract=derived.extract,
    )
