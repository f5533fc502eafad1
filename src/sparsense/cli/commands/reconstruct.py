"""The command reconstruct."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from sparsense._paths import check_output, split_variable
from sparsense.cli._terminal import say
from sparsense.cli.flags.declare import flags, option, under, unlisted
from sparsense.cli.flags.signal import InvertFlag, OutputFlag, SignalRun, run_flags
from sparsense.cli.flags.table import layout_flags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.signals import Measurements


@dataclass(frozen=True)
class _ScanFlags:
    mask: str | None = None
    invert_mask: bool = False
    coil_axis: int | None = None
    trajectory: str | None = None
    shape: str | None = None


@under("Where k-space was measured")
def _scan_flags(
    mask: Annotated[
        str | None,
        option("MASK", "Non-zero where measured. Default: k-space's non-zeros.", "--mask"),
    ] = None,
    invert_mask: InvertFlag = False,
    coil_axis: Annotated[
        int | None,
        option(
            "N",
            "The array's axis of coils, from 0. Default: the last if it is the shortest, "
            "or else the third last.",
        ),
    ] = None,
    trajectory: Annotated[
        str | None,
        option(
            "FILE",
            "The places of a radial or spiral scan's samples, in BART's layout and units.",
            "--trajectory",
        ),
    ] = None,
    shape: Annotated[
        str | None,
        option("ROWSxCOLUMNS", "The image's size. Default: what the trajectory spans.", "--shape"),
    ] = None,
) -> _ScanFlags:
    return _ScanFlags(mask, invert_mask, coil_axis, trajectory, shape)


# The flags for tables matter here only to a mask or a reference in CSV.
@flags(scan=_scan_flags, run=run_flags, layout=unlisted(layout_flags))
def reconstruct(
    measurements: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A measurement file, or centred k-space: .npy, .mat, BART's .cfl, fastMRI's .h5.",
        ),
    ],
    *,
    output: OutputFlag,
    scan: _ScanFlags,
    noise: Annotated[
        float | None,
        option(
            "SD",
            "The standard deviation of the noise in k-space. Default: estimated with several "
            "coils or a trajectory, and otherwise 0.",
        ),
    ] = None,
    run: SignalRun,
    layout: TableOptions,
) -> None:
    """Reconstruct a signal from a measurement file or from k-space.

    \b
    Examples:
      sparsense reconstruct photo.npz -o out.png --reference photo.png --plot compare.png
      sparsense reconstruct kspace.cfl -o image.cfl --plot image.png
      sparsense reconstruct radial.cfl --trajectory spokes.cfl -o image.cfl
    """  # noqa: D301
    from sparsense.cli._signal_run import file_writer, finish
    from sparsense.media.kspace import SCANS, data_file
    from sparsense.media.signals import read_signal
    from sparsense.signals import Measurements

    path, trajectory = data_file(measurements), scan.trajectory and data_file(scan.trajectory)
    check_output(output, path, scan.mask, trajectory, run.reference)
    name, variable = split_variable(path)
    is_array = name.lower().endswith((".npy", ".mat", *SCANS)) or variable is not None
    if trajectory is not None:
        taken = _from_trajectory(path, trajectory, scan, noise, layout)
    elif scan.shape is not None:
        raise InputError(
            "--shape goes with --trajectory. On a grid, k-space has the image's shape."
        )
    elif is_array or scan != _ScanFlags():
        taken = _from_grid(path, scan, noise or 0, layout)
    elif noise is not None:
        raise InputError("--noise goes with k-space. A measurement file holds its own.")
    else:
        taken = Measurements.load(path)
    finish(
        taken,
        run,
        output,
        file_writer(output, taken),
        lambda reference: read_signal(reference, layout, labels=True).data,
        path,
        scan.mask,
        trajectory,
    )


def _from_grid(path: str, given: _ScanFlags, noise: float, layout: TableOptions) -> "Measurements":
    import numpy as np

    from sparsense.cli._signal_run import read_known
    from sparsense.media.kspace import looks_off_grid, read_scan
    from sparsense.report.signal_summary import describe_scan
    from sparsense.signals import Measurements

    scan = read_scan(path, layout, given.coil_axis)
    if given.mask is None and (scan.kspace.dtype.kind != "c" or np.isnan(scan.kspace).any()):
        raise InputError(
            f"{path} is a real array or has NaN, and is no measurement file. If it is k-space, "
            "give its --mask. If it is a signal with gaps, use sparsense fill."
        )
    if given.mask is None and looks_off_grid(scan):
        raise InputError(
            f"every line of {path} passes through a bright centre, so it seems to be a radial or "
            "spiral scan. Give its --trajectory. If it does lie on a grid, give its --mask."
        )
    coils = scan.coil_axis
    has_axis = coils is not None and -scan.kspace.ndim <= coils < scan.kspace.ndim
    one_coil = scan.kspace.take(0, coils) if has_axis else scan.kspace
    known = read_known(given.mask, given.invert_mask, one_coil, layout)
    known = scan.mask if known is None else known
    taken = Measurements.from_fourier(scan.kspace, known, noise=noise, coil_axis=coils)
    say(f"{path}: {describe_scan(taken)}")
    return scan.form.record(taken)


def _from_trajectory(
    path: str, trajectory: str, given: _ScanFlags, noise: float | None, layout: TableOptions
) -> "Measurements":
    from sparsense.media.kspace import read_whole
    from sparsense.media.signal_form import FileForm
    from sparsense.report.signal_summary import describe_scan
    from sparsense.signals import Measurements

    if given.mask is not None or given.invert_mask or given.coil_axis is not None:
        raise InputError(
            "--mask, --invert-mask and --coil-axis are for k-space on a grid. With --trajectory, "
            "every sample counts, and the coils are on the last axis."
        )
    if given.shape is not None and not re.fullmatch(r"\d{1,9}([x×:,]\d{1,9}){,2}", given.shape):
        raise InputError(f"--shape must be rows and columns, such as 256x192, not {given.shape!r}")
    shape = given.shape and [int(side) for side in re.findall(r"\d+", given.shape)]
    kspace, points = read_whole(path, layout), read_whole(trajectory, layout)
    taken = Measurements.from_trajectory(kspace, points, shape or None, noise=noise)
    say(f"{path}: {describe_scan(taken)}")
    return FileForm("complex64" if kspace.dtype == "complex64" else "complex128").record(taken)
