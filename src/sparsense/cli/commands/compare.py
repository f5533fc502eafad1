"""``sparsense compare``."""

from typing import Annotated

import typer

from sparsense.cli._terminal import say, warn
from sparsense.cli.flags.compare import reading_bar, request_flags, with_tolerances
from sparsense.cli.flags.declare import Format, FormatOption, flags, option
from sparsense.cli.flags.table import DatabaseFlags, database_flags
from sparsense.questions.compare.request import Request

_TABLE_ROWS = 100


@flags(request=request_flags, database=database_flags)
def compare(
    old: Annotated[
        str,
        typer.Argument(metavar="OLD", help="Data, a fingerprint, a glob, a folder, a URL or -."),
    ],
    new: Annotated[
        str,
        typer.Argument(metavar="NEW", help="The other table, in any such form."),
    ],
    *,
    request: Request,
    tolerance: Annotated[
        list[str] | None,
        option(
            "COL=X",
            "Let this column differ by an amount (0.005), a share (0.01%) or a duration (1s).",
        ),
    ] = None,
    limit: Annotated[
        int | None,
        option("N", "List N rows, or 0 for all. Default: 100 in a table, else all.", min=0),
    ] = None,
    form: FormatOption = Format.table,
    exit_code: Annotated[
        bool, option("", "Exit with 0 only if the tables are surely equal, else 1.", "--exit-code")
    ] = False,
    names: Annotated[
        list[str] | None, option("FILE", "A table in which to look up a fingerprint's hashed keys.")
    ] = None,
    database: DatabaseFlags,
) -> None:
    """List the rows that differ between two tables.

    \b
    Examples:
      sparsense compare before.csv after.parquet --key id
      sparsense compare far-away.spf postgresql://db/shop --table orders
    """  # noqa: D301
    from sparsense.questions.compare.running import compare_inputs
    from sparsense.report.differences import print_differences
    from sparsense.report.differences_table import hidden, verdict
    from sparsense.tables.sources.finding import find_sources

    request = with_tolerances(request, tolerance or ())
    rows = database.each(2)
    before, after = find_sources([old], **rows[0]), find_sources([new], **rows[1])
    if database.values and all(source.kind != "database" for source in before + after):
        warn(f"--{database.argument} has no effect here: it applies to databases")
    lists = find_sources(names or (), **rows[1])
    if limit is None and form == Format.table:
        limit = _TABLE_ROWS
    with reading_bar("Comparing", before + after) as advance:
        outcome = compare_inputs(before, after, request, limit or None, lists, advance)
    shown = print_differences(outcome, form)
    told = []
    if form == Format.table:
        if shown:
            print()
        print(verdict(outcome, shown), flush=True)
    else:
        told = outcome.caveats() + hidden(outcome, shown)
    if form == Format.csv and outcome.read and not outcome.read.is_plain:
        say(outcome.read.sentence())
    for message in (*outcome.warnings, *told):
        warn(message)
    if outcome.unnamed:
        warn(
            f"no name is known for {outcome.unnamed:,} of the keys, shown as # and a hash. "
            "Give --names a table that has them."
        )
    if exit_code and (outcome.differs or not outcome.exact):
        raise typer.Exit(1)
