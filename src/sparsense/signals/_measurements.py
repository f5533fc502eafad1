"""Measurements of a signal, whether `measure` took them or the user's instrument."""

import io
import math
import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sparsense._hashing import check_seed
from sparsense._typing import Array, PathLike
from sparsense.errors import InputError, InputTypeError
from sparsense.signals.inputs import file as file_format
from sparsense.signals.inputs.checks import as_double, as_mask, as_noise, as_signal, check_finite
from sparsense.signals.inputs.clipping import Level, describe_clipped
from sparsense.signals.inputs.kspace import describe_kspace
from sparsense.signals.inputs.nufft import OffGridFourier
from sparsense.signals.inputs.plan import SamplingPlan, Whole, has_channels
from sparsense.signals.inputs.samplings import SEEDED
from sparsense.signals.inputs.trajectory import describe_trajectory
from sparsense.signals.inputs.user_operator import UserOperator, describe_operator


class Measurements:
    """Linear measurements of a signal, with the description of how they were taken.

    Get them from `measure`, a ``from_`` method or `load`, and pass them to `reconstruct`.
    """

    def __init__(self, contents: file_format.Contents) -> None:
        if not isinstance(contents, file_format.Contents):
            raise InputTypeError(
                "make Measurements with measure, or with Measurements.from_samples, from_fourier, "
                "from_trajectory, from_clipped, from_operator or load"
            )
        contents.values.flags.writeable = False
        self._contents = contents

    @property
    def values(self) -> Array:
        """The measurements: a read-only vector, real unless the signal or sampling is complex."""
        return self._contents.values

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the signal, without any axis of coils."""
        return self._contents.design.shape

    @property
    def sampling(self) -> str:
        """How the values were taken.

        That is a sampling of `measure`, ``"samples"``, ``"fourier"``, ``"coils"``,
        ``"trajectory"``, ``"clipped"`` or ``"operator"``.
        """
        return self._contents.design.sampling

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in each value, or 0 if none was given."""
        return self._contents.noise

    def operator(self) -> LinearOperator:
        """Return A, with ``A @ signal.ravel() == values``.

        Its rows are orthonormal, unless it is your own or follows a trajectory. With coils it takes
        the coil images.
        """
        design = self._contents.design
        if design.points is not None:
            return OffGridFourier(design.points, design.shape, design.coils, fast=False)
        return Whole(design) if design.operator is None else design.operator

    def __repr__(self) -> str:
        return f"<Measurements: {self.values.size:,} values, {self.sampling}, shape {self.shape}>"

    def __getstate__(self) -> bytes | dict[str, Any]:
        design = self._contents.design
        if isinstance(design.operator, UserOperator):
            given = {"given": design.operator.given, "y": self.values, "shape": self.shape}
            noise = None if self._contents.is_noise_unknown else self.noise
            return {**given, "noise": noise, "channels": design.channels}
        file_format.dump(buffer := io.BytesIO(), self._contents)
        return buffer.getvalue()

    def __setstate__(self, state: bytes | dict[str, Any]) -> None:
        if isinstance(state, bytes):
            contents = file_format.parse(io.BytesIO(state), "the pickle")
        else:  # Released pickles hold the contents themselves.
            contents = state.get("_contents") or describe_operator(**state)
        contents.values.flags.writeable = False
        self._contents = contents

    @classmethod
    def from_samples(
        cls,
        signal: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        noise: float = 0.0,
        channels: bool | None = None,
    ) -> Self:
        """Describe a series or an image of which only some samples are known.

        Parameters
        ----------
        signal : array
            The whole grid, real or complex. Entries outside the mask are ignored.
        mask : array of bool, optional
            True where a sample was taken, in the shape of the signal or of one channel. By default,
            the gaps are the NaN entries, and the masked ones of a NumPy masked array.
        noise : float
            The standard deviation of the noise in each sample. With 0, the samples are kept.
        channels : bool, optional
            As for `measure`.
        """
        grid = as_signal(signal, "the signal")
        channels = has_channels(grid.shape, channels)
        if mask is None:
            taken = ~np.isnan(grid)
        else:
            shapes = [grid.shape, grid.shape[:-1]] if channels else [grid.shape]
            taken = as_mask(mask, *shapes)
            taken = np.broadcast_to(taken.T, grid.shape[::-1]).T
        design = SamplingPlan("samples", grid.shape, channels, int(taken.sum()), mask=taken)
        sampled = taken.reshape(-1, design.planes).any(axis=0)
        if not sampled.all():
            where = f"channel {sampled.argmin() + 1}" if sampled.any() else "the signal"
            raise InputError(f"{where} has no sample, only gaps, so nothing can fill them")
        check_finite(grid, taken, "the signal", "Take such entries out of the mask.")
        values = as_double(design.flatten(grid)[design.flatten(taken)])
        return cls(
            file_format.Contents(design, values, as_noise(noise), {"dtype": grid.dtype.name})
        )

    @classmethod
    def from_clipped(cls, signal: ArrayLike, level: Level = None) -> Self:
        """Describe a sound or a series whose peaks were cut off.

        `reconstruct` keeps the other samples to the bit, and the clipped ones beyond the level.

        Parameters
        ----------
        signal : array
            A real series, or one with a column for each channel.
        level : float or (float, float), optional
            Samples of at least this magnitude were clipped. A pair gives the low and the high
            level, with None for a side that has none. By default, each channel's highest and
            lowest value, where samples pile up at it.

        Raises
        ------
        sparsense.errors.InputError
            If no sample was clipped.

        Examples
        --------
        >>> Measurements.from_clipped(np.sin(np.arange(1000) / 9).clip(-0.9, 0.9))
        <Measurements: 716 values, clipped, shape (1000,)>
        """
        return cls(describe_clipped(signal, level))

    @classmethod
    def from_fourier(
        cls,
        kspace: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        noise: float = 0.0,
        coil_axis: int | None = None,
    ) -> Self:
        """Describe a series or an image of which some Fourier coefficients are known, as in MRI.

        Parameters
        ----------
        kspace : array
            ``fftshift(fftn(ifftshift(x), norm="ortho"))``: the centred, orthonormal transform, in
            1-D or 2-D. Entries outside the mask are ignored.
        mask : array of bool, optional
            True where a coefficient was measured, in the shape of ``kspace``. With coils, it may
            also be any shape that broadcasts to that of one coil. By default, the entries that are
            neither zero nor NaN.
        noise : float
            The root mean square magnitude of the noise in each coefficient. With several coils, 0
            has it estimated.
        coil_axis : int, optional
            The axis that holds the receive coils. The others are rows and columns, after slices if
            there are three. The sensitivities are estimated from the centre, which must be fully
            sampled over 12 × 12 entries or 8 whole lines; 24 of each are better. The solution's
            ``x`` has no coil axis, and its ``sensitivities`` have it first.
        """
        return cls(describe_kspace(kspace, mask, noise, coil_axis))

    @classmethod
    def from_trajectory(
        cls,
        kspace: ArrayLike,
        trajectory: ArrayLike,
        shape: int | Sequence[int] | None = None,
        *,
        noise: float | None = None,
    ) -> Self:
        """Describe a radial, spiral or other 2-D MRI scan whose samples lie off the grid.

        The layout and the units are BART's, and axes of length 1 may be left out. `reconstruct`
        needs the ``mri`` extra. It estimates the sensitivities, and takes no density weights.

        Parameters
        ----------
        kspace : array
            The samples, in the shape (1, samples, spokes, coils).
        trajectory : array
            Where they lie, in the shape (3, samples, spokes), in cycles across the field of view:
            an image of N pixels spans −N/2 to N/2. The first coordinate belongs to the image's
            first axis. The third must be 0, or left out.
        shape : int or (int, int), optional
            The image's rows and columns. By default, the smallest that hold the trajectory.
        noise : float, optional
            The root mean square magnitude of the noise in each sample. By default, or with 0, it is
            estimated.
        """
        return cls(describe_trajectory(kspace, trajectory, shape, 0.0 if noise is None else noise))

    @classmethod
    def from_operator(
        cls,
        A: Any,
        y: ArrayLike,
        shape: int | Sequence[int],
        *,
        noise: float | None = None,
        channels: bool | None = None,
    ) -> Self:
        """Describe a series or an image that your own instrument measured: ``y = A @ x.ravel()``.

        Such measurements cannot be saved, since a file holds no operator.

        Parameters
        ----------
        A : array, sparse matrix or operator
            Anything that `basis_pursuit` takes, with a column for each entry of the signal.
        y : array
            A value for each row of ``A``.
        shape : int or tuple of int
            The shape of the signal.
        noise : float, optional
            The standard deviation of the noise in each value, or 0 if they are exact. By default
            `reconstruct` estimates it, and reports it as the solution's ``noise``.
        channels : bool, optional
            As for `measure`.
        """
        return cls(describe_operator(A, y, shape, noise, channels))

    def save(self, path: PathLike) -> None:
        """Write a measurement file, an ``.npz``. An earlier file stays intact if this fails."""
        file_format.write(path, self._contents)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a measurement file.

        Raises
        ------
        sparsense.errors.DamagedError
            If the file is truncated, altered or not a measurement file.
        """
        return cls(file_format.read(path))


def measure(
    signal: ArrayLike,
    rate: float = 0.25,
    seed: int = 0,
    *,
    sampling: str | None = None,
    channels: bool | None = None,
) -> Measurements:
    """Take linear measurements of a series or an image, chosen without looking at it.

    Parameters
    ----------
    signal : array
        A series or an image, real or complex, of any size.
    rate : float
        The number of measurements over the number of entries in the signal, in (0, 1]. The number
        is rounded up.
    seed : int
        Picks the random part of the sampling, the same in every release.
    sampling : str, optional
        ``"folded"`` (the default for images), ``"mixed"`` (for real series), ``"random"`` (for
        complex series), ``"linear"``, or one of Donoho's multiscale schemes: ``"spectrum"``,
        ``"bounded-variation"`` and ``"cartoon"``.
    channels : bool, optional
        Whether the last axis holds channels, such as colours or left and right. By default it does
        in a 3-D array, and a 2-D array is a grey image.

    Examples
    --------
    >>> measure(np.ones((30, 40)), rate=0.25)
    <Measurements: 300 values, folded, shape (30, 40)>
    """
    if not (isinstance(rate, numbers.Real) and 0 < rate <= 1):
        raise InputError(f"the rate must be above 0 and at most 1, such as 0.25, not {rate!r}")
    grid = as_signal(signal, "the signal")
    channels = has_channels(grid.shape, channels)
    if sampling is None:
        is_series = grid.ndim - channels == 1
        sampling = "folded" if not is_series else "random" if grid.dtype.kind == "c" else "mixed"
    if sampling not in [*SEEDED]:
        raise InputError(f"unknown sampling {sampling!r}. Choose from: {', '.join(SEEDED)}.")
    check_finite(grid, True, "the signal", "If those are gaps, use from_samples or sparsense fill.")
    # The rounding keeps 0.1 × 30, which is 3.0000000000000004, from becoming 4.
    count = max(math.ceil(round(float(rate) * grid.size, 6)), 1)
    design = SamplingPlan(sampling, grid.shape, channels, count, check_seed(seed))
    values = Whole(design)._forward(as_double(grid).reshape(-1))
    if not np.isfinite(values).all():
        raise InputError("the signal is so large that its measurements overflow. Scale it down.")
    return Measurements(file_format.Contents(design, values, source={"dtype": grid.dtype.name}))


Measurements.__module__ = "sparsense"  # Pickles name the public path, which never moves.
