"""``sparsense info``."""

import dataclasses
from typing import Annotated

import typer

from sparsense.cli._terminal import warn
from sparsense.cli.flags.declare import flags
from sparsense.cli.flags.table import DatabaseFlags, database_flags, table_flags
from sparsense.tables.query.options import TableOptions


@flags(table=table_flags, database=database_flags)
def info(
    path: Annotated[
        str, typer.Argument(metavar="FILE", help="Data, a sketch, a fingerprint, a URL or -.")
    ],
    *,
    table: TableOptions,
    database: DatabaseFlags,
) -> None:
    """Show how a data file is read, or describe a stored file.

    \b
    Examples:
      sparsense info access.log
      sparsense info monday.sps
    """  # noqa: D301
    from sparsense.report.facts import print_facts, print_preview, sketch_facts
    from sparsense.tables.sources.finding import find_sources

    for index, source in enumerate(find_sources([path], **database.each(1)[0])):
        if index:
            print()
        if source.kind == "sketch":
            from sparsense.questions.stored import load_any

            print_facts(source, sketch_facts(load_any(source)))
        elif source.kind == "fingerprint":
            from sparsense.questions.compare.fingerprinting import (
                describe_fingerprint,
                load_fingerprints,
            )

            print_facts(source, describe_fingerprint(load_fingerprints([source])))
        else:
            from sparsense.questions.preview import preview
            from sparsense.tables.audit import Audit

            audit = Audit()
            print_preview(
                source, preview(source, dataclasses.replace(table, skip_bad_rows=True), audit)
            )
            for message in audit.messages():
                warn(message)
