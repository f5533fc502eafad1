"""What reconstruct and fill do once they have measurements: check, solve, write and compare."""

import functools
from collections.abc import Callable

import numpy as np
import typer

from sparsense._paths import check_output
from sparsense._typing import Array
from sparsense.cli._terminal import STOPPED_SHORT, progress, say, warn
from sparsense.cli.flags.signal import SignalRun
from sparsense.errors import InputError
from sparsense.media.gaps import looks_inverted
from sparsense.media.signal_form import FileForm
from sparsense.media.signals import check_format, read_mask, write_signal
from sparsense.report.figures import check_plot_name
from sparsense.report.signal_plot import SignalComparison
from sparsense.report.signal_summary import caution, summary
from sparsense.signals import Measurements
from sparsense.signals.appraisal import appraise
from sparsense.tables.query.options import TableOptions


def read_known(path: str | None, invert: bool, data: Array, layout: TableOptions) -> Array | None:
    """Read ``--mask``, and warn if it seems to be the wrong way round."""
    if path is None:
        if invert:
            raise InputError("--invert-mask goes with --mask")
        return None
    mask = read_mask(path, layout)
    mask = mask == 0 if invert else mask
    if mask.shape == data.shape[: mask.ndim] and (why := looks_inverted(data, mask != 0)):
        advice = "leave out" if invert else "give"
        warn(f"{path} looks inverted: {why}. If so, {advice} --invert-mask.")
    return mask


def file_writer(
    output: str, taken: Measurements, labels: dict[int, list[str]] | None = None
) -> Callable[[Array], None]:
    """Check that a file can hold the answer, and return the function that writes it."""
    check_format(output, taken)
    if taken.sampling != "clipped":
        return functools.partial(write_signal, output, form=FileForm.of(taken), labels=labels)

    def write(x: Array) -> None:
        form = FileForm.of(taken).widened(x)
        if form.encoding and output.lower().endswith(".wav") and (peak := np.abs(x).max()) > 1:
            say(f"{output} holds floats, which peak {20 * np.log10(peak):.1f} dB above full scale")
        write_signal(output, x, form, labels)

    return write


def finish(
    taken: Measurements,
    run: SignalRun,
    output: str,
    write: Callable[[Array], None],
    read: Callable[[str], Array],
    *inputs: str | None,
) -> None:
    """Check all that can fail, then reconstruct, write and compare. ``read`` reads a reference."""
    if run.plot is not None:
        check_plot_name(run.plot)
        check_output(run.plot, run.reference, output, *inputs)
    reference = None if run.reference is None else read(run.reference)
    if reference is not None and reference.shape != taken.shape:
        raise InputError(
            f"{run.reference} has shape {reference.shape}, but the signal has {taken.shape}"
        )
    if reference is not None and not np.isfinite(reference).all():
        raise InputError(
            f"{run.reference} has gaps or infinite values, so it cannot be the reference"
        )
    with progress("Reconstructing", 1) as advance:
        found = appraise(
            taken,
            transform=run.transform,
            tol=run.tol,
            max_iterations=run.max_iterations,
            progress=advance,
        )
    write(found.solution.x)
    say(summary(output, taken, found))
    if found.no_better:
        warn(caution(found))
    if reference is not None or run.plot is not None:
        comparison = SignalComparison(taken, found.solution.x, reference)
        if reference is not None:
            (naive, theirs), (_, ours) = comparison.scores().items()
            print(f"PSNR {ours:.2f} dB ({naive}: {theirs:.2f} dB)")
        if run.plot is not None:
            comparison.plot(run.plot)
    if found.solution.status != "optimal":
        raise typer.Exit(STOPPED_SHORT)
