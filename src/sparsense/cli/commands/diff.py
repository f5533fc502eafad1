"""``sparsense diff``."""

import dataclasses
import math
from typing import Annotated

import typer

from sparsense.cli._answer import AnswerFlags, answer, answer_flags
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.design import DesignFlags, design_flags
from sparsense.cli.flags.sketch import cluster_flags
from sparsense.cli.flags.table import DatabaseFlags, database_flags, table_flags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions


@flags(
    table=table_flags,
    asked=answer_flags,
    database=database_flags,
    design=design_flags,
    cluster=cluster_flags,
)
def diff(
    old: Annotated[
        str, typer.Argument(metavar="OLD", help="Data, a sketch, a glob, a folder, a URL or -.")
    ],
    new: Annotated[
        str | None,
        typer.Argument(metavar="[NEW]", help="Likewise. Leave it out to compare parts of OLD."),
    ] = None,
    *,
    table: TableOptions,
    old_where: Annotated[
        list[str] | None, option("'COL OP VALUE'", "The rows that are the old side.")
    ] = None,
    new_where: Annotated[
        list[str] | None, option("'COL OP VALUE'", "The rows that are the new side.")
    ] = None,
    min_change: Annotated[float, option("X", "Hide changes smaller than X.", min=0)] = 0,
    exit_code: Annotated[
        bool,
        option(
            "", "Exit with 0 only if surely nothing (that large) changed, else 1.", "--exit-code"
        ),
    ] = False,
    asked: AnswerFlags,
    database: DatabaseFlags,
    design: DesignFlags,
    cluster: str | None,
) -> None:
    """Show the keys that changed most: NEW minus OLD.

    \b
    Examples:
      sparsense diff monday.csv tuesday.csv --key user --weight bytes
      sparsense diff monday.sps 'tuesday/*.csv' --plot changes.png
      sparsense diff access.log --key path --old-where 'time<2025-06-02' \\
          --new-where 'time>=2025-06-02'
    """  # noqa: D301
    from sparsense.questions.counting.largest import nothing_changed

    if not math.isfinite(min_change):
        raise InputError(f"--min-change takes a number, not {min_change}")
    if new is None and len(database.values) == 2:
        new = old
    if new is None and not (old_where and new_where):
        raise InputError(
            "diff needs two sides. Give OLD and NEW, or one input with both --old-where and "
            "--new-where, as in --old-where 'day=1' --new-where 'day=2'."
        )
    parts = {"old_where": tuple(old_where or ()), "new_where": tuple(new_where or ())}
    table = dataclasses.replace(table, **parts)  # type: ignore[arg-type]
    inputs = [old] if new is None else [old, new]
    result = answer(inputs, table, asked, design, database, cluster, is_diff=True, least=min_change)
    if exit_code and not nothing_changed(result, min_change):
        raise typer.Exit(1)
