"""Draws a `Recovery` as bars with their errors."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sparsense._figures import show_number
from sparsense.report.figures import drawable, plain_text, save_figure
from sparsense.report.results import is_estimate, show_key
from sparsense.sketches import Recovery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 30
_UP, _DOWN, _UNSEEN = "#2a6fb0", "#d9622b", "#e6e6e6"


def plot_recovery(path: str, recovery: Recovery, title: str, *, signed: bool) -> None:
    """Write a picture of the largest entries."""
    with plain_text():
        save_figure(path, draw_recovery(recovery, title, signed=signed), dpi=110)


def draw_recovery(recovery: Recovery, title: str, *, signed: bool) -> "Figure":
    """Return the figure. The grey band is where keys that are not drawn could lie."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    drawn = recovery.top(_MOST_BARS)
    figure = Figure(figsize=(9, 1.9 + 0.24 * max(len(drawn), 3)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(drawn))
    axes.barh(places, drawn.values, color=np.where(drawn.values < 0, _DOWN, _UP).tolist())
    if is_estimate(recovery) and np.any(drawn.stderr > 0):
        axes.errorbar(
            drawn.values, places, xerr=2 * drawn.stderr, fmt="none", ecolor="black", capsize=2,
            elinewidth=1, label="± 2 standard errors",
        )  # fmt: skip
    if not drawn.exact and math.isfinite(drawn.floor):
        low = -drawn.floor if signed or np.any(drawn.values < 0) else 0
        axes.axvspan(low, drawn.floor, color=_UNSEEN, zorder=0, label="range of the keys not drawn")
    if not len(drawn):
        empty = "Every total is 0" if drawn.exact else "No key stands out"
        axes.text(0.5, 0.5, empty, ha="center", transform=axes.transAxes)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(places, [show_key(drawable(str(key)), 44) for key in drawn.keys.tolist()])
    axes.set_ylim(max(len(drawn), 1) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: show_number(value + 0.0)))
    label = ("change" if signed else "total") + " (exact)" * recovery.exact
    axes.set_xlabel("\n".join([label, *(show_key(drawable(c), 80) for c in recovery.caveats[:3])]))
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(show_key(drawable(title), 90))
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
