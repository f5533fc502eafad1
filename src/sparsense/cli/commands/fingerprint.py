"""``sparsense fingerprint``."""

import sys
from typing import Annotated

import typer

from sparsense._limits import show_bytes
from sparsense.cli._terminal import say, warn
from sparsense.cli.flags.compare import reading_bar, request_flags
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.sketch import (
    check_stored_output,
    cluster_flags,
    find_sides,
    open_reader,
    write_stored,
)
from sparsense.cli.flags.table import DatabaseFlags, database_flags
from sparsense.errors import InputError
from sparsense.questions.compare.request import Request


@flags(request=request_flags, database=database_flags, cluster=cluster_flags)
def fingerprint(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Data files, globs, folders, URLs, or -."),
    ],
    *,
    output: Annotated[
        str, option("OUT.spf", "The file to write, or - for standard output.", "-o", "--output")
    ],
    k: Annotated[
        int, option("K", "Room for K differing rows, at 30 bytes each. Default: 1000.", "-k", min=1)
    ] = 1000,
    request: Request,
    database: DatabaseFlags,
    cluster: str | None,
) -> None:
    """Store a table's fingerprint, to compare it elsewhere.

    Cells are compared by value, whatever their types: an empty string equals a null, and the text
    1.10 equals 1.1, except in --as-text columns. --dates and --zone apply to --where alone.

    \b
    Example:
      sparsense fingerprint orders.csv --key id -k 1000 -o orders.spf
    """  # noqa: D301
    from sparsense.fingerprints.stored import encode
    from sparsense.questions.compare.fingerprinting import fingerprint_on, make_fingerprint

    check_stored_output(output)
    with open_reader(request.table, cluster, inputs) as reader:
        [side] = find_sides(reader, inputs, database)
        sources = side.stored + side.local
        check_stored_output(output, *(source.path for source in sources + side.remote))
        if side.remote and sources:
            raise InputError(f"workers cannot read {sources[0].name}. Leave --scheduler out.")
        if side.remote:
            stored, read, messages = fingerprint_on(reader.cluster, side.remote, request, k)
        else:
            with reading_bar("Reading", sources) as advance:
                stored, read, messages = make_fingerprint(sources, request, k, advance)
    for message in messages:
        warn(message)
    if not read.is_plain or sys.stderr.isatty():
        say(read.sentence())
    data = encode(stored)
    write_stored(data, output)
    if output != "-" and sys.stderr.isatty():
        say(f"{output}: {stored.rows:,} rows in {show_bytes(len(data))}, with room for {k:,}")
