"""``sparsense merge``."""

from typing import Annotated

import typer

from sparsense.cli._terminal import warn
from sparsense.cli.commands._storing import MaxSizeOption, parse_size, save_within
from sparsense.cli.flags.sketch import OutputOption, check_stored_output, write_stored
from sparsense.errors import InputError


def merge(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Sketches or fingerprints; globs or folders."),
    ],
    output: OutputOption,
    max_size: MaxSizeOption = None,
) -> None:
    """Add sketch files, or fingerprints of shards, into one.

    \b
    Example:
      sparsense merge monday.sps tuesday.sps -o week.sps
    """  # noqa: D301
    from sparsense.questions.stored import merged
    from sparsense.tables.sources.finding import find_sources

    max_bytes = parse_size(max_size)
    check_stored_output(output)
    sources = find_sources(files)
    if sources[0].kind != "fingerprint":
        save_within(merged(sources, warn), output, max_bytes)
        return
    if max_bytes is not None:
        raise InputError("--max-size rounds sketches, and a fingerprint cannot be rounded")
    from sparsense.fingerprints.stored import encode
    from sparsense.questions.compare.fingerprinting import load_fingerprints

    write_stored(encode(load_fingerprints(sources)), output)
