"""k-space in files: BART's .cfl, fastMRI's .h5, and plain arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from sparsense._extras import require_extra
from sparsense._limits import PIXELS
from sparsense._typing import Array
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.media import _cfl
from sparsense.media.signal_form import FileForm
from sparsense.media.signals import read_signal
from sparsense.tables.query.options import TableOptions

data_file = _cfl.data_file
SCANS = (".cfl", ".h5", ".hdf5")


@dataclass(frozen=True)
class Scan:
    """The arguments for `Measurements.from_fourier`, and the form of the image's file."""

    kspace: Array
    coil_axis: int | None
    form: FileForm
    mask: Array | None = None


def read_scan(path: str, layout: TableOptions, coil_axis: int | None) -> Scan:
    """Read k-space. In a plain array, the coils default to the shortest axis that may hold them."""
    suffix = Path(path).suffix.lower()
    if suffix in SCANS:
        if coil_axis is not None:
            raise InputError(f"{path} says which axis holds its coils. Leave out --coil-axis.")
        return _read_bart(path) if suffix == ".cfl" else _read_fastmri(path)
    kspace = read_signal(path, layout).data
    if coil_axis is None and kspace.ndim in (3, 4):
        coil_axis = -1 if kspace.shape[-1] < min(kspace.shape[-3:-1]) else -3
        coil_axis %= kspace.ndim
    return Scan(kspace, coil_axis, FileForm("complex128"))


def read_whole(path: str, layout: TableOptions) -> Array:
    """Read an array with its axes as they are, which for a .cfl are BART's sixteen."""
    is_bart = Path(path).suffix.lower() == ".cfl"
    return _cfl.read_cfl(path) if is_bart else read_signal(path, layout).data


def looks_off_grid(scan: Scan) -> bool:
    """Say whether every line passes through a bright centre, as spokes and spiral arms do.

    On a grid, only the few lines in the middle do.
    """
    sizes = np.abs(scan.kspace)
    if scan.coil_axis is not None and -sizes.ndim <= scan.coil_axis < sizes.ndim:
        sizes = sizes.max(axis=scan.coil_axis)
    if sizes.ndim < 2 or not sizes.all():
        return False
    plane = sizes.reshape(-1, *sizes.shape[-2:]).max(axis=0)
    return any(
        lines.max(axis=0).min() > max(0.5 * plane.max(), 8 * np.median(plane))
        for lines in (plane, plane.T)
        if min(lines.shape) > 2
    )


def _read_bart(path: str) -> Scan:
    array = _cfl.read_cfl(path)
    if min(array.shape[:3]) > 1:
        # The readout of a volume is sampled fully, so transforming it leaves separate slices.
        taken = (array != 0).any(axis=3)
        if taken.mean(axis=0)[taken.any(axis=0)].mean() < 0.99:
            raise InputError(
                f"{path} is a volume whose first axis, the readout, is not fully sampled. If it "
                "is a stack of slices, move them to dimension 13 with bart transpose."
            )
        array = fft.fftshift(fft.ifft(fft.ifftshift(array, 0), axis=0, norm="ortho"), 0)
    return _scan(_cfl.as_stack(array), FileForm("complex64", cfl_sides=_cfl.image_sides(array)))


def _read_fastmri(path: str) -> Scan:
    h5py = require_extra("h5py", "mri")
    with Path(path).open("rb") as raw:
        try:
            with h5py.File(raw, "r") as file:
                found = {}
                for name in "kspace", "mask":
                    if isinstance(file.get(name, getlink=True), h5py.HardLink):
                        data = file[name]
                        if data.external or data.is_virtual or data.dtype.kind not in "biufc":
                            raise InputError(f"{path} does not itself hold numbers for its {name}")
                        if data.size > 4 * PIXELS:
                            raise LimitError(
                                f"{path} has more than {4 * PIXELS:,} values. Save fewer slices."
                            )
                        found[name] = data[...]
        except (InputError, MemoryError):
            raise
        except Exception as error:  # h5py raises many kinds.
            raise DamagedError(
                f"{path} is damaged or not an HDF5 file ({error!s:.120}). Copy it again."
            ) from None
    kspace = found.get("kspace")
    if kspace is None or kspace.dtype.kind != "c" or kspace.ndim not in (3, 4):
        raise InputError(
            f"{path} is not in fastMRI's layout: a complex dataset named kspace, by slice, coil "
            "(if there are several), row and column"
        )
    stack = kspace.swapaxes(0, 1) if kspace.ndim == 4 else kspace[None]
    mask = found.get("mask")
    if mask is not None and mask.shape == kspace.shape[-1:]:
        # Its mask also marks lines in the margins, which were only ever padded with zeros.
        return _scan(stack, FileForm("complex64"), (mask != 0) & stack.any(axis=(0, 1)))
    return _scan(stack, FileForm("complex64"))


def _scan(stack: Array, form: FileForm, mask: Array | None = None) -> Scan:
    """Drop the axes of slices and of coils where there is only one."""
    if stack.shape[:2] == (1, 1):
        return Scan(stack.squeeze(), None, form, mask)
    return Scan(stack[:, 0] if stack.shape[1] == 1 else stack, 0, form, mask)
