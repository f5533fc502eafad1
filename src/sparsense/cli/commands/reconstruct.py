"""The command reconstruct."""

from typing import TYPE_CHECKING, Annotated

import typer

from sparsense._paths import check_output, split_variable
from sparsense.cli._terminal import say
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.signal import InvertFlag, NoiseFlag, OutputFlag, SignalRun, run_flags
from sparsense.cli.flags.table import layout_flags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.signals import Measurements


@flags(run=run_flags, layout=layout_flags)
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
    mask: Annotated[
        str | None,
        option("MASK", "Non-zero where measured. Default: k-space's non-zeros.", "--mask"),
    ] = None,
    invert_mask: InvertFlag = False,
    coil_axis: Annotated[
        int | None,
        option("N", "The array's axis of coils, from 0. Default: the third last, or a short last."),
    ] = None,
    noise: NoiseFlag = None,
    run: SignalRun,
    layout: TableOptions,
) -> None:
    """Reconstruct a signal from measurements or k-space.

    \b
    Examples:
      sparsense reconstruct photo.npz -o out.png --reference photo.png --plot compare.png
      sparsense reconstruct kspace.cfl -o image.cfl --plot image.png
    """  # noqa: D301
    from sparsense.cli.commands._signal_run import file_writer, finish
    from sparsense.media.kspace import SCANS
    from sparsense.media.signals import read_signal
    from sparsense.signals import Measurements

    check_output(output, measurements, mask, run.reference)
    name, variable = split_variable(measurements)
    is_array = name.lower().endswith((".npy", ".mat", *SCANS)) or variable is not None
    if is_array or mask is not None or coil_axis is not None or invert_mask:
        taken = _from_kspace(measurements, mask, invert_mask, coil_axis, noise or 0, layout)
    elif noise is not None:
        raise InputError("--noise goes with k-space. A measurement file holds its own.")
    else:
        taken = Measurements.load(measurements)
    finish(
        taken,
        run,
        output,
        file_writer(output, taken),
        lambda path: read_signal(path, layout, labels=True).data,
        measurements,
        mask,
    )


def _from_kspace(
    path: str, mask: str | None, invert: bool, axis: int | None, noise: float, layout: TableOptions
) -> "Measurements":
    import numpy as np

    from sparsense.cli.commands._signal_run import read_known
    from sparsense.media.kspace import read_scan
    from sparsense.report.signal_summary import describe_scan
    from sparsense.signals import Measurements

    scan = read_scan(path, layout, axis)
    if mask is None and (scan.kspace.dtype.kind != "c" or np.isnan(scan.kspace).any()):
        raise InputError(
            f"{path} is a real array or has NaN, and is no measurement file. If it is k-space, "
            "give its --mask. If it is a signal with gaps, use sparsense fill."
        )
    coils = scan.coil_axis
    has_axis = coils is not None and -scan.kspace.ndim <= coils < scan.kspace.ndim
    known = read_known(
        mask, invert, scan.kspace.take(0, coils) if has_axis else scan.kspace, layout
    )
    known = scan.mask if known is None else known
    taken = Measurements.from_fourier(scan.kspace, known, noise=noise, coil_axis=coils)
    say(f"{path}: {describe_scan(taken)}")
    return scan.form.record(taken)
