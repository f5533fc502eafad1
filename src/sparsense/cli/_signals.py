"""The commands measure, reconstruct and fill."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from sparsense._paths import check_output
from sparsense.cli._flags import flags, option
from sparsense.cli._table_flags import layout_flags
from sparsense.cli._terminal import STOPPED_SHORT, progress, say, warn
from sparsense.errors import InputError
from sparsense.tables.options import TableOptions

if TYPE_CHECKING:
    from sparsense._typing import Array
    from sparsense.signals import Measurements


_Signal = Annotated[
    str, typer.Argument(metavar="SIGNAL", help="PNG, JPEG, TIFF, WAV, .npy, .mat or CSV.")
]
_Channels = Annotated[
    bool | None,
    option(
        "",
        "Whether the last axis holds separate channels. Default: a table's columns are series, "
        "and a 2-D array is an image.",
        "--channels/--no-channels",
    ),
]
_Noise = Annotated[
    float | None, option("SD", "The standard deviation of the noise in each value. Default: 0.")
]


@dataclass(frozen=True)
class _Run:
    output: str
    reference: str | None
    plot: str | None
    transform: str | None
    tol: float
    max_iterations: int


def _run_flags(
    output: Annotated[
        str, option("OUT", "Where to write: an image, WAV, .npy or CSV.", "--output", "-o")
    ],
    reference: Annotated[
        str | None, option("SIGNAL", "The true signal: print the PSNR against it.")
    ] = None,
    plot: Annotated[
        str | None, option("PNG", "Draw the reference, the naive answer and ours.")
    ] = None,
    transform: Annotated[
        str | None,
        option(
            "NAME",
            "Solve plain Basis Pursuit under wavelet, haar, undecimated-wavelet, dct, fourier, "
            "gabor, curvelet or total-variation. Default: a prior that suits the data.",
        ),
    ] = None,
    tol: Annotated[float, option("GAP", "The duality gap to reach. Default: 0.01.")] = 0.01,
    max_iterations: Annotated[
        int, option("N", "The most iterations for each problem. Default: 3000.", min=1)
    ] = 3000,
) -> _Run:
    return _Run(output, reference, plot, transform, tol, max_iterations)


@flags(layout=layout_flags)
def measure(
    signal: _Signal,
    *,
    output: Annotated[str, option("M.npz", "The measurement file to write.", "--output", "-o")],
    rate: Annotated[
        float, option("RATE", "Measurements for each value, in (0, 1]. Default: 0.25.")
    ] = 0.25,
    seed: Annotated[int, option("N", "Picks the random part. Default: 0.", min=0)] = 0,
    sampling: Annotated[
        str | None,
        option(
            "NAME",
            "folded (the default for images), mixed (for series), random, linear, or Donoho's "
            "schemes: spectrum, bounded-variation, cartoon.",
        ),
    ] = None,
    channels: _Channels = None,
    layout: TableOptions,
) -> None:
    """Take linear measurements of an image, a sound or a series.

    \b
    Example:
      sparsense measure photo.png --rate 0.25 -o photo.npz
    """  # noqa: D301
    from sparsense import signals
    from sparsense.media.signals import read_signal, without_labels

    check_output(output, signal)
    read = without_labels(read_signal(signal, layout, labels=True), signal)
    channels = read.channels if channels is None else channels
    taken = signals.measure(read.data, rate, seed, sampling=sampling, channels=channels)
    read.form.record(taken).save(output)
    say(f"{output}: {taken.values.size:,} {taken.sampling} measurements of {_describe(taken)}")


@flags(run=_run_flags, layout=layout_flags)
def reconstruct(
    measurements: Annotated[
        str,
        typer.Argument(metavar="M.npz", help="A measurement file, or k-space with --mask."),
    ],
    *,
    run: _Run,
    mask: Annotated[
        str | None,
        option("MASK", "Non-zero where the centred k-space was measured.", "--mask"),
    ] = None,
    noise: _Noise = None,
    layout: TableOptions,
) -> None:
    """Reconstruct a signal from measurements or k-space.

    \b
    Examples:
      sparsense reconstruct photo.npz -o out.png --reference photo.png --plot compare.png
      sparsense reconstruct kspace.npy --mask mask.npy -o image.npy
    """  # noqa: D301
    from sparsense.media.signals import read_mask, read_signal
    from sparsense.signals import Measurements

    check_output(run.output, measurements, mask)
    if mask is not None:
        kspace = read_signal(measurements, layout)
        taken = Measurements.from_fourier(kspace.data, read_mask(mask, layout), noise=noise or 0)
    elif measurements.lower().endswith((".npy", ".mat")):
        raise InputError(
            f"{measurements} is an array, not a measurement file. If it is k-space, give its "
            "--mask. If it is a signal with gaps, use sparsense fill."
        )
    elif noise is not None:
        raise InputError("--noise goes with k-space and --mask. A measurement file holds its own.")
    else:
        taken = Measurements.load(measurements)
    _finish(taken, run, layout, {}, measurements, mask)


@flags(run=_run_flags, layout=layout_flags)
def fill(
    signal: _Signal,
    *,
    run: _Run,
    mask: Annotated[
        str | None,
        option(
            "MASK",
            "Non-zero, or white, where the signal is known. Default: the gaps are blank or NaN "
            "cells, and fully transparent pixels.",
            "--mask",
        ),
    ] = None,
    noise: _Noise = None,
    channels: _Channels = None,
    layout: TableOptions,
) -> None:
    """Fill the gaps in a series, a sound or an image.

    \b
    Examples:
      sparsense fill readings.csv -o filled.csv
      sparsense fill scratched.png --mask intact.png -o mended.png
    """  # noqa: D301
    from sparsense.media.signals import is_image, read_mask, read_signal
    from sparsense.signals import Measurements

    check_output(run.output, mask)
    read = read_signal(signal, layout, labels=True)
    known = None if mask is None else read_mask(mask, layout)
    if known is None and is_image(signal) and read.data.shape[2:] in ((2,), (4,)):
        known = read.data[..., -1] != 0
    channels = read.channels if channels is None else channels
    taken = Measurements.from_samples(read.data, known, noise=noise or 0, channels=channels)
    gaps = read.data.size - taken.values.size
    if gaps:
        say(f"{signal}: {gaps:,} of {read.data.size:,} values are missing")
    else:
        warn(f"{signal} has no gaps. Mark them with --mask, or leave cells blank or NaN.")
    _finish(read.form.record(taken), run, layout, read.labels, signal, mask)


def _describe(taken: "Measurements") -> str:
    design = taken._contents.design
    size = " × ".join(f"{side:,}" for side in design.sides)
    unit = "samples" if len(design.sides) == 1 else "pixels"
    return f"{size} {unit}" + f" in {design.planes} channels" * (design.planes > 1)


def _read_reference(path: str, taken: "Measurements", layout: TableOptions) -> "Array":
    import numpy as np

    from sparsense.media.signals import read_signal

    reference = read_signal(path, layout, labels=True).data
    if reference.shape != taken.shape:
        raise InputError(f"{path} has shape {reference.shape}, but the signal has {taken.shape}")
    if not np.isfinite(reference).all():
        raise InputError(f"{path} has gaps or infinite values, so it cannot be the reference")
    return reference


def _finish(
    taken: "Measurements",
    run: _Run,
    layout: TableOptions,
    labels: dict[int, list[str]],
    *inputs: str | None,
) -> None:
    """Check all that can fail, then reconstruct, write and compare."""
    from sparsense import signals
    from sparsense.media.signal_form import FileForm
    from sparsense.media.signals import check_format, write_signal
    from sparsense.report.figures import check_plot_name
    from sparsense.report.signal_plot import Comparison

    check_format(run.output, taken)
    check_output(run.output, run.reference)
    if run.plot is not None:
        check_plot_name(run.plot)
        check_output(run.plot, run.reference, run.output, *inputs)
    reference = None if run.reference is None else _read_reference(run.reference, taken, layout)
    with progress("Reconstructing", 1) as advance:
        found = signals.reconstruct(
            taken,
            transform=run.transform,
            tol=run.tol,
            max_iterations=run.max_iterations,
            progress=advance,
        )
    write_signal(run.output, found.x, FileForm.of(taken), labels)
    say(f"{run.output}: {_describe(taken)}; {found.status}, gap {found.gap:.2g}")
    if reference is not None or run.plot is not None:
        comparison = Comparison(taken, found.x, reference)
        if reference is not None:
            (naive, theirs), (_, ours) = comparison.scores().items()
            print(f"PSNR {ours:.2f} dB ({naive}: {theirs:.2f} dB)")
        if run.plot is not None:
            comparison.plot(run.plot)
    if found.status != "optimal":
        raise typer.Exit(STOPPED_SHORT)
