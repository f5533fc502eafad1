"""Comparing a reconstruction with the naive answer and the reference, in figures and pictures."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from sparsense._typing import Array, PathLike
from sparsense.media.signal_form import FileForm
from sparsense.report.figures import save_figure
from sparsense.report.signal_summary import describe_scan, is_spectrum
from sparsense.signals import Measurements, measure
from sparsense.signals.inside import contents_of, naive_answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000
_CLOSE_UP_SAMPLES = 300
_MOST_SCALE_RATIO = 2  # No reconstruction that fits its scan is so much brighter or darker.


class SignalComparison:
    """The reference if there is one, the naive answer and ours, each as its file would hold it."""

    def __init__(self, measurements: Measurements, x: Array, reference: Array | None) -> None:
        self._design = design = contents_of(measurements).design
        self._measurements, self._form = measurements, FileForm.of(measurements)
        if reference is not None and design.mask is None and design.points is None:
            # Back-projection is too easy to beat. A fair rival takes as many low frequencies.
            rate = design.count / reference.size
            rival = measure(reference, rate, sampling="linear", channels=design.channels)
            flat, name = rival.operator().H @ rival.values, "linear sampling"
            naive = flat.reshape(design.shape)
        else:
            naive, name = naive_answer(measurements)
        if design.sampling == "clipped":
            self._form = self._form.widened(x)
        self._reference, self._is_spectrum = reference, is_spectrum(measurements)
        self._answers = {
            name: self._form.rounded(naive + 0 * x),
            "sparsense": self._form.rounded(x),
        }
        if design.coils > 1 and reference is not None:
            self._reference = np.abs(reference)  # The phase belongs as much to the coils.
        if design.sampling in ("coils", "trajectory") and self._reference is not None:
            self._reference = _in_units_of(x, self._reference)

    def scores(self) -> dict[str, float]:
        """Return each answer's PSNR in dB. A real reference may be an image of magnitudes."""
        if self._reference is None:
            return {}
        reference = self._reference.astype(np.result_type(self._reference, float))
        peak = self._form.full_scale() or float(np.abs(reference).max()) or 1.0
        scores = {}
        for name, answer in self._answers.items():
            if answer.dtype.kind == "c" and reference.dtype.kind != "c":
                answer = np.abs(answer) if reference.min() >= 0 else answer.real
            error = float(np.mean(np.abs((answer - reference) / peak) ** 2))
            scores[name] = -10 * math.log10(error) if error else math.inf
        return scores

    def plot(self, path: PathLike) -> None:
        """Draw them side by side, above a close-up of where the two answers differ most."""
        from matplotlib.figure import Figure

        scores = self.scores()
        panels = {} if self._reference is None else {"reference": self._reference}
        for name, answer in self._answers.items():
            panels[f"{name}: {scores[name]:.1f} dB" if scores else name] = answer
        sides = (1, 1) if self._is_spectrum else self._design.sides[-2:]
        is_image = len(sides) == 2
        height = 3.3 * min(max(sides[0] / sides[1], 0.3), 1.6) if is_image else 2.2
        figure = Figure((3.4 * len(panels), 2 * height + 0.7), layout="constrained")
        grid = figure.subplots(2, len(panels), sharey=False if is_image else "row")
        draw = self._draw_images if is_image else self._draw_series
        (_draw_contours if self._is_spectrum else draw)(grid, [*panels.values()])
        for axes, title in zip(grid[0], panels, strict=True):
            axes.set_title(title)
        count, size = self._design.count, self._design.coils * math.prod(self._design.shape)
        title = f"{count:,} measurements of {size:,} values ({count / size:.0%})"
        if self._design.sampling == "clipped":
            title = f"{size - count:,} of {size:,} values were clipped ({1 - count / size:.1%})"
        elif self._design.sampling == "trajectory":
            # Samples crowd at the centre of k-space, so their share would overstate the coverage.
            title = describe_scan(self._measurements)
        elif len(self._design.sides) == 3:
            title += f"; slice {self._design.sides[0] // 2 + 1} of {self._design.sides[0]}"
        figure.suptitle(title, wrap=True)
        save_figure(path, figure)

    def _draw_images(self, grid: Array, images: list[Array]) -> None:
        from matplotlib.patches import Rectangle

        images = [np.abs(image) if image.dtype.kind == "c" else image for image in images]
        if len(self._design.sides) == 3:
            images = [image[len(image) // 2] for image in images]
        if self._design.channels:
            shown = slice(3) if self._design.planes in (3, 4) else 0
            images = [image[..., shown] for image in images]
        model = images[-1 if self._reference is None else 0].astype(np.float32)
        low, span = model.min(), np.ptp(model) or 1
        sides = [min(max(side // 5, 24), side) for side in self._design.sides[-2:]]
        change = np.abs(np.subtract(images[-1], images[-2], dtype=float))
        top, left = _largest_window(np.atleast_3d(change).mean(axis=2), sides)
        for (whole, close), image in zip(grid.T, images, strict=True):
            scaled = ((image.astype(np.float32) - low) / span).clip(0, 1)
            part = scaled[top : top + sides[0], left : left + sides[1]]
            for axes, pixels in (whole, scaled), (close, part):
                axes.imshow(pixels, cmap="gray", vmin=0, vmax=1)
                axes.set_axis_off()
            corner = (left - 0.5, top - 0.5)
            whole.add_patch(Rectangle(corner, sides[1], sides[0], fill=False, color="#d9622b"))

    def _draw_series(self, grid: Array, series: list[Array]) -> None:
        label = "sample"
        if self._design.channels:
            # A column without gaps, such as one of dates, would show nothing.
            shown = int(np.argmax(np.any(series[-1] != series[-2], axis=0)))
            series = [each[:, shown] for each in series]
            if self._design.planes > 1:
                label += f" (channel {shown + 1})"
        if series[-1].dtype.kind == "c":
            if self._design.sampling != "fourier":
                series = [np.fft.fftshift(np.fft.fft(each, norm="ortho")) for each in series]
                label = "frequency bin"
            series = [np.abs(each) for each in series]
        series = [each.real.astype(float) for each in series]
        length = min(_CLOSE_UP_SAMPLES, max(series[0].size // 4, 1))
        (start,) = _largest_window(np.abs(series[-1] - series[-2]), [length])
        for (whole, close), values in zip(grid.T, series, strict=True):
            _draw_line(whole, values, 0)
            whole.axvspan(start, start + length, color="#d9622b", alpha=0.2, linewidth=0)
            _draw_line(close, values[start : start + length], start)
            close.set_xlabel(label)


def _in_units_of(x: Array, reference: Array) -> Array:
    """Scale the reference of a scan to the image, with a warning, if its units are clearly others.

    MRI has no absolute scale, and tools differ in how they normalise the Fourier transform.
    """
    ours, theirs = (float(np.linalg.norm(np.abs(each).astype(float))) for each in (x, reference))
    if not (ours and theirs) or 1 / _MOST_SCALE_RATIO < theirs / ours < _MOST_SCALE_RATIO:
        return reference
    warnings.warn(
        f"the reference is {theirs / ours:.3g} times as bright as the image, so it is scaled to "
        "match before they are compared",
        stacklevel=2,
    )
    return reference * (ours / theirs)


def _draw_contours(grid: Array, decays: list[Array]) -> None:
    """Draw magnitude spectra of 2-D NMR, at the same levels, each twice the one below."""
    from matplotlib.patches import Rectangle

    rows, columns = decays[0].shape[:2]
    bell = np.outer(*(np.sin(np.linspace(0.2, np.pi, side)) for side in (rows, columns)))
    sides = (2 * rows, max(columns, 2))
    spectra = [
        np.abs(np.fft.fftshift(np.fft.fft2(np.atleast_3d(each)[..., 0] * bell, sides)))
        for each in decays
    ]
    model = spectra[0 if len(spectra) == 3 else -1]
    lowest = max(6 * np.median(model), model.max() / 256) or 1
    levels, part = lowest * 2.0 ** np.arange(9), [max(side // 5, 2) for side in sides]
    top, left = _largest_window(np.abs(spectra[-1] - spectra[-2]), part)
    for (whole, close), spectrum in zip(grid.T, spectra, strict=True):
        for axes in whole, close:
            axes.contour(spectrum, levels, colors="#2a6fb0", linewidths=0.5)
            axes.locator_params(nbins=4)
        whole.add_patch(Rectangle((left, top), part[1], part[0], fill=False, color="#d9622b"))
        close.set(xlim=(left, left + part[1]), ylim=(top, top + part[0]), xlabel="direct bin")
    for axes in grid[:, 0]:
        axes.set_ylabel("indirect bin")


def _largest_window(values: Array, sides: list[int]) -> list[int]:
    """Return the corner of the window with the most weight near its middle."""
    activity, halves = values, [side // 2 + 1 for side in sides]
    for _ in range(2):  # Two boxes make a tent, which centres a narrow gap.
        activity = ndimage.uniform_filter(activity, halves, mode="constant")
    centre = np.unravel_index(activity.argmax(), values.shape)
    corner = np.subtract(centre, np.floor_divide(sides, 2)).clip(
        0, np.subtract(values.shape, sides)
    )
    return [int(place) for place in corner]


def _draw_line(axes: "Axes", values: Array, first: int) -> None:
    """Draw a series, or the lowest and highest value of each stretch of a long one."""
    places = np.arange(0, values.size, -(-values.size // _MOST_POINTS))
    extremes = [pick.reduceat(values, places) for pick in (np.minimum, np.maximum)]
    axes.plot(first + places.repeat(2), np.ravel(extremes, "F"), linewidth=0.8, color="#2a6fb0")
    axes.locator_params(nbins=4)
    axes.spines[["top", "right"]].set_visible(False)
