"""The commands that make, read and combine sketches."""

from typing import Annotated

import typer

from sparsense.cli._design_flags import DesignFlags, design_flags
from sparsense.cli._flags import flags
from sparsense.cli._sketching_options import (
    Answer,
    InputsArgument,
    OutputOption,
    SchedulerOption,
    answer_flags,
)
from sparsense.cli._table_flags import table_flags
from sparsense.tables.options import TableOptions


@flags(table=table_flags, design=design_flags)
def sketch(
    inputs: InputsArgument,
    *,
    output: OutputOption,
    table: TableOptions,
    design: DesignFlags,
    scheduler: SchedulerOption = None,
) -> None:
    """Summarise tables or logs in a small sketch file.

    \b
    Example:
      sparsense sketch monday.csv --key user --weight bytes -o monday.sps
    """  # noqa: D301
    from sparsense.cli._storing import store

    store(inputs, output, table, design, scheduler)


@flags(table=table_flags, design=design_flags, wish=answer_flags)
def top(
    inputs: InputsArgument,
    *,
    table: TableOptions,
    wish: Answer,
    design: DesignFlags,
    scheduler: SchedulerOption = None,
) -> None:
    """Show the keys with the largest totals, from data or sketches.

    \b
    Examples:
      sparsense top monday.csv --key user --weight bytes --limit 10
      sparsense top access.log.gz --key 1
      sparsense top monday.sps tuesday.sps --format json
    """  # noqa: D301
    from sparsense.cli._answering import answer

    answer(inputs, [], table, design, wish, scheduler)


@flags(table=table_flags, design=design_flags, wish=answer_flags)
def diff(
    old: Annotated[
        str, typer.Argument(metavar="OLD", help="Data, a sketch, a glob, a folder or -.")
    ],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Likewise.")],
    *,
    table: TableOptions,
    wish: Answer,
    design: DesignFlags,
    scheduler: SchedulerOption = None,
) -> None:
    """Show the keys that changed most: NEW minus OLD.

    \b
    Examples:
      sparsense diff monday.sps tuesday.sps --plot changes.png
      sparsense diff monday.sps 'tuesday/*.csv' --key user --weight bytes
    """  # noqa: D301
    from sparsense.cli._answering import answer

    answer([new], [old], table, design, wish, scheduler)


def merge(
    sketches: Annotated[
        list[str], typer.Argument(metavar="SKETCH...", help="Sketch files, globs or folders.")
    ],
    output: OutputOption,
) -> None:
    """Add sketch files into one.

    \b
    Example:
      sparsense merge monday.sps tuesday.sps -o week.sps
    """  # noqa: D301
    from sparsense.cli._storing import merge_files

    merge_files(sketches, output)


def info(
    path: Annotated[str, typer.Argument(metavar="SKETCH", help="A sketch file, or -.")],
) -> None:
    """Check a sketch file and describe it.

    \b
    Example:
      sparsense info monday.sps
    """  # noqa: D301
    from sparsense.cli._storing import describe

    describe(path)
