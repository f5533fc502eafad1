"""The command fill."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsense._paths import check_output
from sparsense.cli._terminal import say, warn
from sparsense.cli.flags.declare import flags, option, under
from sparsense.cli.flags.signal import (
    ChannelsFlag,
    InvertFlag,
    NoiseFlag,
    OutputFlag,
    SignalRun,
    run_flags,
)
from sparsense.cli.flags.table import layout_flags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.media.signals import Signal
    from sparsense.signals import Measurements


@dataclass(frozen=True)
class _Gaps:
    mask: str | None = None
    invert: bool = False
    codes: tuple[float, ...] = ()
    time: str | None = None
    intervals: tuple[str, ...] = ()
    zeros: int | None = None


@under("Where the gaps are")
def _gap_flags(
    mask: Annotated[
        str | None, option("MASK", "Non-zero, or white, where the signal is known.", "--mask")
    ] = None,
    invert_mask: InvertFlag = False,
    missing: Annotated[
        list[float] | None, option("VALUE", "A value that marks a gap, such as -99.99. Repeatable.")
    ] = None,
    time: Annotated[
        str | None, option("COL", "A column of dates or times: add the rows that it skips.")
    ] = None,
    gap: Annotated[
        list[str] | None,
        option("START-END", "A gap in seconds, or else in samples from 0. Repeatable."),
    ] = None,
    zeros: Annotated[
        int | None, option("N", "Runs of N or more zeros are gaps, except at the ends.", min=1)
    ] = None,
) -> _Gaps:
    return _Gaps(mask, invert_mask, tuple(missing or ()), time, tuple(gap or ()), zeros)


@flags(gaps=_gap_flags, run=run_flags, layout=layout_flags)
def fill(
    signal: Annotated[
        str,
        typer.Argument(
            metavar="SIGNAL",
            help="CSV, WAV, FLAC, Ogg, PNG, JPEG, TIFF, .npy, .mat, or a Bruker folder.",
        ),
    ],
    *,
    output: OutputFlag,
    gaps: _Gaps,
    clipped: Annotated[bool, option("", "Restore peaks that were cut off.", "--clipped")] = False,
    level: Annotated[
        float | None,
        option(
            "LEVEL",
            "The level at which they were cut, where a sound's full scale is 1. Default: detect.",
        ),
    ] = None,
    noise: NoiseFlag = None,
    channels: ChannelsFlag = None,
    run: SignalRun,
    layout: TableOptions,
) -> None:
    """Fill the gaps in a series, sound, image or NMR experiment.

    Blank and NaN cells are gaps, as are fully transparent pixels and the increments that a
    Bruker experiment's nuslist skips.

    \b
    Examples:
      sparsense fill readings.csv --time date --missing -99.99 -o filled.csv
      sparsense fill loud.wav --clipped -o mended.wav
      sparsense fill scratched.png --mask intact.png -o mended.png
      sparsense fill hsqc/3 -o hsqc/103 --plot contours.png
    """  # noqa: D301
    from sparsense.cli._signal_run import file_writer, finish
    from sparsense.signals import Measurements

    clipped |= level is not None
    if Path(signal).is_dir():
        if gaps != _Gaps() or clipped or channels is not None:
            raise InputError(
                f"the gaps of {signal} are in its nuslist. "
                "Leave out the flags for gaps or channels."
            )
        _fill_experiment(signal, output, noise or 0, run)
        return
    if clipped and (gaps != _Gaps() or noise or channels is not None):
        raise InputError(
            "--clipped cannot be combined with --noise, --channels or the flags that mark gaps. "
            "Fill the gaps in a run of their own first."
        )
    check_output(output, gaps.mask, run.reference)
    read = _read(signal, layout, gaps.time)
    if clipped:
        taken = Measurements.from_clipped(read.data, level)
        say(f"{signal}: {_count_missing(taken)} values are clipped")
    else:
        taken = _with_gaps(read, signal, gaps, noise or 0, channels, layout)
    taken = read.form.record(taken)
    write = file_writer(output, taken, read.labels)
    finish(
        taken,
        run,
        output,
        write,
        lambda path: _read(path, layout, gaps.time).data,
        signal,
        gaps.mask,
    )


def _read(path: str, layout: TableOptions, time: str | None) -> "Signal":
    from sparsense.media.signals import is_table, read_signal

    read = read_signal(path, layout, labels=True)
    if time is None:
        return read
    if not is_table(path):
        raise InputError(f"--time names a column of a table, and {path} is not a table")
    from sparsense.media.timeline import on_timeline

    return on_timeline(read, time, path)


def _with_gaps(
    read: "Signal",
    path: str,
    gaps: _Gaps,
    noise: float,
    channels: bool | None,
    layout: TableOptions,
) -> "Measurements":
    import numpy as np

    from sparsense.cli._signal_run import read_known
    from sparsense.media import gaps as marks
    from sparsense.media.signals import has_alpha, is_image
    from sparsense.signals import Measurements

    data, channels = read.data, read.channels if channels is None else channels
    is_series = data.ndim - bool(channels) == 1
    if not is_series and (gaps.intervals or gaps.zeros):
        raise InputError(f"--gap and --zeros are for sounds and series. For {path}, give a --mask.")
    sought, known = {}, read_known(gaps.mask, gaps.invert, data, layout)
    if known is not None:
        # This checks the mask, which may be that of one channel.
        Measurements.from_samples(np.zeros(data.shape, np.uint8), known, channels=channels)
        sought[f"what {gaps.mask} marks"] = np.broadcast_to(known.T == 0, data.shape[::-1]).T
    elif is_image(path):
        clear = data[..., -1:] == 0 if has_alpha(read, path) else False
        sought["transparent pixels"] = np.broadcast_to(clear, data.shape)
    if data.dtype.kind in "fc" or not sought:
        sought["blank or NaN values"] = np.isnan(data)
    if gaps.codes:
        codes = " or ".join(f"{code:g}" for code in gaps.codes)
        sought[codes] = marks.coded(data, gaps.codes, whole_pixels=is_image(path))
    if gaps.intervals:
        sought["--gap"] = marks.in_intervals(data, gaps.intervals, read.form.sample_rate)
    if gaps.zeros:
        sought[f"runs of {gaps.zeros} zeros"] = marks.zero_runs(data, gaps.zeros)
    missing = functools.reduce(np.logical_or, sought.values())
    if missing.all():
        raise InputError(f"{path} has no sample, only gaps, so nothing can fill them")
    taken = Measurements.from_samples(data, ~missing, noise=noise, channels=channels)
    if missing.any():
        say(f"{path}: {_count_missing(taken)} values are missing")
    else:
        names = list(sought)
        if gaps.time is not None:
            names.append(f"steps that {gaps.time} skips")
        others = (
            "--missing, --time, --gap, --zeros or --mask" if is_series else "--mask or --missing"
        )
        advice = [*marks.hints(data, is_series=is_series)] or [f"Mark them with {others}."]
        warn(f"{path} has no gaps: looked for {', and for '.join(names)}. {' '.join(advice)}")
    return taken


def _fill_experiment(folder: str, output: str, noise: float, run: SignalRun) -> None:
    import numpy as np

    from sparsense.cli._signal_run import finish
    from sparsense.media import bruker
    from sparsense.signals import Measurements

    if Path(output).suffix.lower() in (".npy", ".npz", ".mat", ".csv", ".png", ".cfl"):
        raise InputError(f"a Bruker experiment is written as a folder, and {output} names a file")
    bruker.check_new_folder(output)
    experiment = bruker.read_experiment(folder)
    grid, rows = experiment.signal(), experiment.taken
    known = np.broadcast_to(rows[:, None], grid.shape[:2])
    taken = Measurements.from_samples(grid, known, noise=noise, channels=grid.ndim == 3)
    if rows.all():
        warn(f"{folder} has no gaps: looked for a nuslist that skips increments.")
    else:
        say(f"{folder}: {np.count_nonzero(~rows):,} of {rows.size:,} increments are missing")
    write = functools.partial(bruker.write_experiment, output, experiment)
    finish(taken, run, output, write, lambda path: bruker.read_experiment(path).signal())


def _count_missing(taken: "Measurements") -> str:
    size = math.prod(taken.shape)
    return f"{size - taken.values.size:,} of {size:,}"
