"""Draws each group's histogram in a row of its own, with the percentiles marked."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsense._figures import show_number
from sparsense._typing import Floats
from sparsense.questions.percentiles import Percentiles
from sparsense.report.figures import drawable, save_figure
from sparsense.report.percentiles import caveats_of, show_share
from sparsense.report.results import show_key

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 12
_MOST_BARS = 120
_ROW_HEIGHT = 0.8
# Values that span a larger ratio than this get a logarithmic axis.
_LINEAR_RATIO = 20
# Matplotlib's axes overflow near the ends of the floats, so values are drawn within these.
_TINY, _HUGE = 1e-100, 1e100
_FILL = "#9dbfe0"
_MARKS = ("#1b1b1b", "#d9622b", "#8e3b9e", "#2a8a4a", "#b08a00", "#2a6fb0")


def plot_percentiles(path: str, answer: Percentiles) -> None:
    """Write a picture of the largest groups' distributions."""
    import matplotlib

    # Without these, a key with $ or \ in it would be typeset as mathematics.
    settings: Any = {"text.parse_math": False, "text.usetex": False}
    with matplotlib.rc_context(settings):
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
    lines = [column, *caveats_of(answer.provenance)[:3]]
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
    distinct = np.unique(np.concatenate(values))
    _choose_scale(axes, distinct)
    # Bars are equally wide on the page. Each is a whole number of bins or more, to avoid stripes.
    to_page = axes.xaxis.get_transform()
    spots = to_page.transform(distinct)
    extent = (spots[-1] - spots[0]) or abs(spots[0]) or 1.0
    gap = float(np.median(np.diff(spots))) if len(spots) > _MOST_BARS / 4 else 0.0
    width = gap * np.ceil(extent / _MOST_BARS / gap) if gap else extent / _MOST_BARS
    steps = np.arange(np.ceil(extent / width) + 2)
    page_edges = spots[0] - (gap or width) / 2 + width * steps
    edges = to_page.inverted().transform(page_edges)
    for row, (at, value) in enumerate(zip(cells, values, strict=True)):
        bars, _ = np.histogram(to_page.transform(value), page_edges, weights=histograms.counts[at])
        axes.stairs(
            _ROW_HEIGHT * bars / bars.max() - row, edges, baseline=-row, fill=True, fc=_FILL
        )
        axes.plot(value[[0, -1]], [-row, -row], color=_FILL, linewidth=1.5)


def _choose_scale(axes: Any, distinct: Floats) -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    sizes = np.abs(distinct[distinct != 0])
    if len(sizes) and distinct[0] >= 0 and sizes.max() > _LINEAR_RATIO * sizes.min():
        if distinct[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
    elif len(sizes) and sizes.max() > _LINEAR_RATIO * np.quantile(sizes, 0.75):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(np.median(sizes))))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: show_number(value + 0.0)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _mark_percentiles(axes: Any, answer: Percentiles, rows: int) -> None:
    bottoms = -np.arange(rows)
    columns = zip(answer.shares, answer.values[:rows].T, itertools.cycle(_MARKS), strict=False)
    for share, values, colour in columns:
        label = f"p{show_share(share)}"
        axes.vlines(_clipped(values), bottoms, bottoms + _ROW_HEIGHT, colour, label=label)


def _clipped(values: Floats) -> Floats:
    return np.asarray(np.sign(values) * np.clip(np.abs(values), _TINY, _HUGE))
