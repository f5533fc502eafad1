"""Draws an `Explanation` as a waterfall: the old value, each effect in turn, and the new value."""

import itertools
import textwrap
from typing import TYPE_CHECKING

from sparsense.questions.explain import wording
from sparsense.questions.explain.explanation import Explanation
from sparsense.report.figures import drawable, plain_text, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UP, _DOWN, _REST, _TOTAL = "#2a6fb0", "#d9622b", "#b0b0b0", "#505050"
# The axis starts at 0 unless the steps would then take less than this share of it.
_LEAST_STEP_SHARE = 0.15


def plot_explanation(path: str, answer: Explanation) -> None:
    """Write the picture."""
    with plain_text():
        save_figure(path, draw_explanation(answer), dpi=110)


def draw_explanation(answer: Explanation) -> "Figure":
    """Return the figure."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    steps = [*answer.slices, answer.rest]
    effects = [step.effect for step in steps]
    levels = list(itertools.accumulate(effects, initial=answer.old))
    closing = [line for text in wording.verdict(answer) for line in textwrap.wrap(text, 110)]
    height = 2.2 + 0.4 * len(steps) + 0.17 * len(closing)
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots()

    colours = [_UP if effect > 0 else _DOWN for effect in effects[:-1]] + [_REST]
    places = range(1, len(steps) + 1)
    axes.barh(places, effects, left=levels[:-1], height=0.6, color=colours)
    axes.vlines(levels, [0, *places], [*places, len(steps) + 1], color=_TOTAL, linewidth=0.6)
    for place, effect, start in zip(places, effects, levels, strict=False):
        _label(axes, wording.show_effect(answer, effect), max(start, start + effect), place)
    _draw_totals(axes, answer, levels)

    names = [*map(wording.name, answer.slices), _rest_name(answer)]
    wrapped = [textwrap.fill(drawable(name), 40, max_lines=2, placeholder="...") for name in names]
    axes.set_yticks(range(len(steps) + 2), ["old", *wrapped, "new"])
    axes.set_ylim(len(steps) + 1.6, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: wording.show_level(answer, x)))
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(textwrap.fill(drawable(wording.headline(answer)), 85))
    figure.supxlabel("\n".join(map(drawable, closing)), fontsize="small")
    return figure


def _rest_name(answer: Explanation) -> str:
    if answer.growth is not None:
        return "overall trend"
    return "everything else" if answer.slices else "no slice stands out"


def _draw_totals(axes: "Axes", answer: Explanation, levels: list[float]) -> None:
    """Draw the old and new values as bars from 0, or as dots if the axis cannot start at 0."""
    places, totals = [0, len(levels)], [answer.old, answer.new]
    low, high = min(levels), max(levels)
    if high - low >= _LEAST_STEP_SHARE * max(high, -low) or high == low:
        axes.barh(places, totals, height=0.6, color=_TOTAL)
        low, high, ends = min(low, 0), max(high, 0), [max(total, 0) for total in totals]
    else:
        axes.plot(totals, places, "o", color=_TOTAL)
        low, ends = low - 0.1 * (high - low), totals
    for place, total, end in zip(places, totals, ends, strict=True):
        _label(axes, wording.show_level(answer, total), end, place)
    axes.set_xlim(low, high + 0.22 * (high - low or 1))


def _label(axes: "Axes", text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), (6, 0), textcoords="offset points", va="center")
