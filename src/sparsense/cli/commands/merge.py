"""``sparsense merge``."""

from typing import Annotated

import typer

from sparsense.cli._storing import MaxSizeOption, parse_size, save_within
from sparsense.cli._terminal import warn
from sparsense.cli.flags.declare import option
from sparsense.cli.flags.sketch import OutputOption, check_stored_output, write_stored
from sparsense.errors import InputError


def merge(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Sketches or fingerprints; globs or folders."),
    ],
    output: OutputOption,
    subtract: Annotated[
        list[str] | None, option("FILE", "A sketch to take away from the sum. Repeat it for more.")
    ] = None,
    max_size: MaxSizeOption = None,
) -> None:
    """Add sketch files, or fingerprints of shards, into one.

    \b
    Examples:
      sparsense merge monday.sps tuesday.sps -o week.sps
      sparsense merge week.sps today.sps --subtract week-ago.sps -o week.sps
    """  # noqa: D301
    from sparsense.questions.stored import merged
    from sparsense.tables.sources.finding import find_sources

    max_bytes = parse_size(max_size)
    check_stored_output(output)
    sources = find_sources(files)
    if sources[0].kind != "fingerprint":
        subtracted = find_sources(subtract) if subtract else []
        save_within(merged(sources, warn, subtracted), output, max_bytes)
        return
    if subtract or max_bytes is not None:
        flag = "--subtract" if subtract else "--max-size"
        raise InputError(f"{flag} applies to sketches, but {sources[0].name} is a fingerprint")
    from sparsense.fingerprints.stored import encode
    from sparsense.questions.compare.fingerprinting import load_fingerprints

    write_stored(encode(load_fingerprints(sources)), output)
