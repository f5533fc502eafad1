"""``sparsense explain``."""

import dataclasses
from typing import Annotated

import typer

from sparsense._paths import check_output
from sparsense.cli.flags.declare import Format, FormatOption, flags, option
from sparsense.cli.flags.explain import MeasureFlags, measure_flags, side_flags
from sparsense.cli.flags.sketch import find_sides, open_reader
from sparsense.cli.flags.table import DatabaseFlags, database_flags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions


@flags(asked=measure_flags, table=side_flags, database=database_flags)
def explain(
    old: Annotated[str, typer.Argument(metavar="OLD", help="Data, a glob, a folder, a URL or -.")],
    new: Annotated[
        str | None,
        typer.Argument(metavar="[NEW]", help="The same for the new side. Omit it to split OLD."),
    ] = None,
    *,
    asked: MeasureFlags,
    by: Annotated[
        list[str] | None,
        option(
            "COL",
            "A column to slice by: a name, or a number from 1; also COL:hour (minute, day, month) "
            "or COL:/24. Repeat it for each column. Default: all that are not ids, times, "
            "measurements, or part of the measure or the split.",
        ),
    ] = None,
    depth: Annotated[int, option("N", "The most columns in one slice. Default: 3.", min=1)] = 3,
    table: TableOptions,
    form: FormatOption = Format.table,
    plot: Annotated[
        str | None, option("PNG", "Draw the change as a waterfall; also .svg or .pdf.")
    ] = None,
    database: DatabaseFlags,
) -> None:
    """Say why a number changed, as a few slices of the rows.

    A slice, such as region=eu, app=4.2, shows where the change is. It does not prove a cause.

    \b
    Examples:
      sparsense explain monday.csv tuesday.csv --weight revenue
      sparsense explain old.parquet new.parquet --weight errors --per requests
      sparsense explain access.log --rate 'status>=500' --by path --by client:/16 \\
          --old-where 'time<2025-06-02' --new-where 'time>=2025-06-02'
    """  # noqa: D301
    from sparsense.questions.explain.explaining import explain_sides
    from sparsense.questions.explain.measure import Measure
    from sparsense.report.explanation import print_explanation

    if new is None and len(database.values) == 2:
        new = old  # Two --table or --query values name the two sides in one database.
    if new is None and not (table.old_where and table.new_where):
        raise InputError(
            "explain needs two sides. Give OLD and NEW, or one input with both --old-where and "
            "--new-where, as in --old-where 'day=1' --new-where 'day=2'."
        )
    inputs = [old] if new is None else [old, new]
    if plot is not None:
        from sparsense.report.figures import check_plot_name

        check_plot_name(plot)
        check_output(plot, *inputs)
    measure = Measure(asked.mean, asked.rate, asked.per)
    with open_reader(dataclasses.replace(table, weight=asked.weight), None, inputs) as reader:
        sides = find_sides(reader, inputs, database, is_diff=new is not None)
        answer = explain_sides(reader, sides, measure, by or (), depth)
    if plot is not None:
        from sparsense.report.explanation_plot import plot_explanation

        plot_explanation(plot, answer)
    assert reader.row_counts is not None
    print_explanation(answer, reader.row_counts, form)
