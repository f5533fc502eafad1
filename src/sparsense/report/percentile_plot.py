"""Draws each group's histogram in a row of its own, with the percentiles marked."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsense._figures import show_number
from sparsense._typing import Floats
from sparsense.questions.percentiles import Percentiles
from sparsense.report.figures import drawable, plain_text, save_figure
from sparsense.report.percentiles import show_share
from sparsense.report.results import show_key

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 12
_BARS = 120
_ROW_HEIGHT = 0.8
# Values that span a larger ratio than this get a logarithmic axis.
_LINEAR_RATIO = 20
# Matplotlib's axes overflow near the ends of the floats, so values are drawn within these.
_TINY, _HUGE = 1e-100, 1e100
_FILL = "#9dbfe0"
_MARKS = ("#1b1b1b", "#d9622b", "#8e3b9e", "#2a8a4a", "#b08a00", "#2a6fb0")


def plot_percentiles(path: str, answer: Percentiles) -> None:
    """Write a picture of the largest groups' distributions."""
    with plain_text():
        save_figure(path, draw_percentiles(answer), dpi=110)


def draw_percentiles(answer: Percentiles) -> "Figure":
    """Return the figure. Each row's tallest bar has the same height."""
    from matplotlib.figure import Figure

    rows = min(len(answer.groups), _MOST_ROWS)
    figure = Figure(figsize=(9, 1.8 + 0.5 * max(rows, 4)), layout="constrained")
    axes = figure.subplots()
    if rows:
        _draw_histograms(axes, answer, rows)
        _mark_percentiles(axes, answer, rows)
        figure.legend(loc="outside lower center", ncols=len(_MARKS), frameon=False)
    else:
        axes.text(0.5, 0.5, "No row has a value", ha="center", transform=axes.transAxes)
    labels = [
        f"{'all rows' if key is None else show_key(drawable(key), 44)}\n{count:,}"
        for key, count in zip(answer.keys[:rows], answer.counts, strict=False)
    ]
    axes.set_yticks(_ROW_HEIGHT / 2 - np.arange(rows), labels)
    axes.set_ylim(0.9 - max(rows, 1), 1)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    column = next((one.weight for one in answer.provenance.readings if one.weight), "value")
    lines = [column, *answer.caveats[:3]]
    if _has_extreme_values(answer, rows):
        lines.append(f"sizes below {_TINY:g} or above {_HUGE:g} are drawn at those limits")
    axes.set_xlabel("\n".join(show_key(drawable(line), 80) for line in lines))
    title, groups = f"Distribution of {column}", len(answer.histograms.words)
    if rows < groups:
        title += f" in the largest {rows} of {groups:,} groups"
    figure.suptitle(show_key(drawable(title), 90))
    return figure


def _draw_histograms(axes: Any, answer: Percentiles, rows: int) -> None:
    histograms = answer.histograms
    cells = [slice(*histograms.starts[group : group + 2]) for group in answer.groups[:rows]]
    whole = not histograms.fractions
    values = [_clipped(answer.bins.values(histograms.bins[at], whole=whole)) for at in cells]
    _choose_scale(axes, np.unique(np.concatenate(values)))
    ends = [_bin_ends(value, answer.bins.per_octave, whole=whole) for value in values]
    # Bars are equally wide on the page, and each takes its share of the bins that it overlaps.
    to_page = axes.xaxis.get_transform()
    left, right = min(one[0] for one in ends), max(one[-1] for one in ends)
    if left == right:  # Every value is 0.
        left, right = -1.0, 1.0
    start, stop = to_page.transform([left, right])
    edges = to_page.inverted().transform(np.linspace(start, stop, _BARS + 1))
    for row, (at, bin_ends) in enumerate(zip(cells, ends, strict=True)):
        running = np.repeat(np.append(0, np.cumsum(histograms.counts[at])), 2)[1:-1]
        below = np.interp(edges[1:-1], bin_ends, running)
        bars = np.diff(below, prepend=0, append=running[-1])
        heights = _ROW_HEIGHT * bars / bars.max() - row
        axes.stairs(heights, edges, baseline=-row, fill=True, facecolor=_FILL)
        axes.plot(bin_ends[[0, -1]], [-row, -row], color=_FILL, linewidth=1.5)


def _bin_ends(values: Floats, per_octave: int, *, whole: bool) -> Floats:
    """Return the start and the end of each value's bin in turn. A whole number is 1 wide."""
    half = np.abs(values) * np.tanh(np.log(2) / (2 * per_octave))
    if whole:
        half = np.maximum(half, 0.5)
    return np.maximum.accumulate(np.column_stack([values - half, values + half]).ravel())


def _choose_scale(axes: Any, distinct: Floats) -> None:
    """Use a logarithmic axis for a wide range, with a linear middle if that includes 0."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    sizes = np.abs(distinct[distinct != 0])
    if len(sizes) and distinct[0] >= 0 and sizes.max() > _LINEAR_RATIO * sizes.min():
        if distinct[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
    elif len(sizes) and sizes.max() > _LINEAR_RATIO * (bulk := np.quantile(sizes, 0.75)):
        # The middle holds most values, or one peak around 0 would look like two.
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(bulk)), linscale=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: show_number(value + 0.0)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _mark_percentiles(axes: Any, answer: Percentiles, rows: int) -> None:
    bottoms = -np.arange(rows)
    columns = zip(answer.shares, answer.values[:rows].T, itertools.cycle(_MARKS), strict=False)
    for share, values, colour in columns:
        label = f"p{show_share(share)}"
        axes.vlines(_clipped(values), bottoms, bottoms + _ROW_HEIGHT, colour, label=label)


def _has_extreme_values(answer: Percentiles, rows: int) -> bool:
    """Say whether any value in the first rows is drawn elsewhere than where it lies."""
    histograms = answer.histograms
    for group in answer.groups[:rows]:
        bins = histograms.bins[slice(*histograms.starts[group : group + 2])]
        values = answer.bins.values(bins, whole=False)
        if (values != _clipped(values)).any():
            return True
    return False


def _clipped(values: Floats) -> Floats:
    return np.asarray(np.sign(values) * np.clip(np.abs(values), _TINY, _HUGE))
