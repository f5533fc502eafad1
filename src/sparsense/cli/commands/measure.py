"""The command measure."""

from typing import Annotated

import typer

from sparsense._paths import check_output
from sparsense.cli._terminal import say
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.signal import ChannelsFlag
from sparsense.cli.flags.table import layout_flags
from sparsense.tables.query.options import TableOptions


@flags(layout=layout_flags)
def measure(
    signal: Annotated[
        str, typer.Argument(metavar="SIGNAL", help="PNG, JPEG, TIFF, WAV, FLAC, .npy, .mat or CSV.")
    ],
    *,
    output: Annotated[str, option("M.npz", "The measurement file to write.", "--output", "-o")],
    rate: Annotated[
        float,
        option("RATE", "Measurements as a share of the signal's values, up to 1. Default: 0.25."),
    ] = 0.25,
    seed: Annotated[int, option("N", "Seeds the sampling. Default: 0.", min=0)] = 0,
    sampling: Annotated[
        str | None,
        option(
            "NAME",
            "folded (the default for images), mixed (for series), random, linear, or Donoho's "
            "schemes: spectrum, bounded-variation, cartoon.",
        ),
    ] = None,
    channels: ChannelsFlag = None,
    layout: TableOptions,
) -> None:
    """Take linear measurements of an image, a sound or a series.

    \b
    Example:
      sparsense measure photo.png --rate 0.25 -o photo.npz
    """  # noqa: D301
    from sparsense import signals
    from sparsense.media.signals import read_signal, without_labels
    from sparsense.report.signal_summary import describe

    check_output(output, signal)
    read = without_labels(read_signal(signal, layout, labels=True), signal)
    channels = read.channels if channels is None else channels
    taken = signals.measure(read.data, rate, seed, sampling=sampling, channels=channels)
    read.form.record(taken).save(output)
    say(f"{output}: {taken.values.size:,} {taken.sampling} measurements of {describe(taken)}")
