"""``sparsense merge``."""

from typing import Annotated

import typer

from sparsense.cli._terminal import warn
from sparsense.cli.flags.sketch import OutputOption, check_stored_output, save, write_stored


def merge(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Sketches or fingerprints; globs or folders."),
    ],
    output: OutputOption,
) -> None:
    """Add sketch files, or fingerprints of shards, into one.

    \b
    Example:
      sparsense merge monday.sps tuesday.sps -o week.sps
    """  # noqa: D301
    from sparsense.questions.stored import merged
    from sparsense.tables.sources.finding import find_sources

    check_stored_output(output)
    sources = find_sources(files)
    if sources[0].kind != "fingerprint":
        save(merged(sources, warn), output)
        return
    from sparsense.fingerprints.stored import encode
    from sparsense.questions.compare.fingerprinting import load_fingerprints

    write_stored(encode(load_fingerprints(sources)), output)
