"""Puts an answer in words, the same for a terminal, a picture and a notebook."""

import html
import math

from sparsense._escape import printable
from sparsense.questions.explain.changes import Changes, SliceChange

_LONGEST_VALUE = 60
_MOST_LEFT_OUT = 12
_MOST_BURSTS_NAMED = 3
SIDES = "<>>>><"
"""How each column of `table` is aligned."""


def headline(answer: Changes) -> str:
    """Return the measure before and after."""
    change = answer.new - answer.old
    moved = show_effect(answer, change) if change else "no change"
    if change and answer.kind != "rate" and answer.old > 0 and answer.new >= 0:
        moved += f", {_percent(change / answer.old, sign='+')}"
    before, after = show_level(answer, answer.old), show_level(answer, answer.new)
    return printable(
        f"{answer.measure[0].upper()}{answer.measure[1:]}: {before} -> {after} ({moved})"
    )


def table(answer: Changes) -> list[tuple[str, ...]]:
    """Return a header, a row for each slice and one for the rest, or nothing without slices."""
    if not answer.slices:
        return []
    change = answer.new - answer.old
    rows: list[tuple[str, ...]] = [("slice", "old", "new", "effect", "of change", "")]
    for one in (*answer.slices, answer.rest):
        levels = (show_level(answer, one.old), show_level(answer, one.new))
        share = _percent(one.effect / change) if change else "-"
        rows.append(
            (name(one), *levels, show_effect(answer, one.effect), share, _remark(answer, one))
        )
    return rows


def name(change: SliceChange) -> str:
    """Return a slice's name, such as ``region=eu, app=4.2``."""
    pairs = (f"{printable(column)}={_value(value)}" for column, value in change.where.items())
    return ", ".join(pairs) or "everything else"


def _value(text: str) -> str:
    """Quote a value that is empty, or could be mistaken for more of the name."""
    if len(text) > _LONGEST_VALUE:
        text = f"{text[: _LONGEST_VALUE // 2]}...{text[-_LONGEST_VALUE // 2 :]}"
    is_plain = text and text == text.strip() and ", " not in text
    return printable(text if is_plain else f'"{text}"')


def burst_caveat(bursts: list[SliceChange], slice_count: int) -> str:
    """Warn of the slices whose change lies in a single combination of values."""
    if len(bursts) == slice_count:
        subject = "the slice" if slice_count == 1 else "each slice"
    else:
        subject = " and of ".join(map(name, bursts[:_MOST_BURSTS_NAMED]))
        if len(bursts) > _MOST_BURSTS_NAMED:
            subject += f" and of {len(bursts) - _MOST_BURSTS_NAMED} more"
    return (
        f"the change of {subject} lies in one combination of values, so it may be a chance burst. "
        "Slicing by one more column would show whether it is widespread"
    )


def _remark(answer: Changes, change: SliceChange) -> str:
    if change.kind == "rest":
        return "" if answer.growth is None else "overall trend"
    if change.old_share is None or change.new_share is None:
        return "" if change.kind == "changed" else change.kind
    old, new = _percent(change.old_share), _percent(change.new_share)
    if change.kind == "appeared":
        return f"appeared, with {new} of the traffic"
    if change.kind == "vanished":
        return f"vanished, had {old} of the traffic"
    if change.kind == "mix":
        return f"traffic shifted: its share went from {old} to {new}"
    return f"changed in itself, with {new} of the traffic"


def columns(answer: Changes) -> list[str]:
    """Say which columns were searched, and which were not and why."""
    lines = [f"Sliced by {', '.join(answer.by)}."]
    if answer.left_out:
        reasons = [f"{column} ({reason})" for column, reason in answer.left_out.items()]
        if len(reasons) > _MOST_LEFT_OUT:
            reasons[_MOST_LEFT_OUT:] = [f"and {len(reasons) - _MOST_LEFT_OUT:,} more"]
        lines.append(f"Not by {', '.join(reasons)}.")
    return [printable(line) for line in lines]


def verdict(answer: Changes) -> list[str]:
    """Return the caveats, then how much the slices account for and how much is left."""
    lines = [printable(f"Note: {caveat}.") for caveat in answer.caveats]
    count = len(answer.slices)
    if not count:
        if answer.growth is None:
            return [*lines, "No slice stands out from the noise."]
        trend = _percent(answer.growth, sign="+")
        return [*lines, f"No slice stands out from the overall trend of {trend}."]
    if answer.growth is not None:
        trend = _percent(answer.growth, sign="+")
        lines.append(f"The overall trend is {trend}, and the slices' effects come on top of it.")
    subject = "1 slice accounts" if count == 1 else f"{count} slices account"
    left = show_effect(answer, answer.rest.effect)
    if answer.explained is None:
        return [
            *lines,
            f"The changes offset each other exactly. Outside the slices, {left} is left.",
        ]
    explained, rest = _percent(answer.explained), _percent(1 - answer.explained)
    return [*lines, f"{subject} for {explained} of the change, and {rest} ({left}) is left."]


def show_level(answer: Changes, value: float | None) -> str:
    """Write a value of the measure."""
    if value is None:
        return "-"
    if answer.kind == "rate":
        return f"{_number(100 * value, _places(answer, 100))}%"
    return _number(value, _places(answer))


def show_effect(answer: Changes, value: float) -> str:
    """Write a change of the measure. That of a rate is in percentage points."""
    if answer.kind == "rate":
        return f"{_number(100 * value, _places(answer, 100), '+')} points"
    return _number(value, _places(answer), "+")


def _places(answer: Changes, scale: int = 1) -> int:
    """Return enough decimals for three digits of the measure, and two of the largest change."""
    levels = [answer.old, answer.new, *(x for one in answer.slices for x in (one.old, one.new))]
    is_total = answer.kind in ("rows", "sum")
    if is_total:
        for places in (0, 2):
            if all(round(level or 0, places) == (level or 0) for level in levels):
                return places
    size = scale * max(abs(answer.old), abs(answer.new))
    change = scale * max(
        abs(x) for x in (answer.new - answer.old, *(s.effect for s in answer.slices))
    )
    needed = [digits - 1 - math.floor(math.log10(x)) for digits, x in ((3, size), (2, change)) if x]
    return max(min(max(needed, default=0), needed[0] + 4 if needed else 0), 2 if is_total else 0)


def _number(value: float, places: int, sign: str = "") -> str:
    if places > 9 or abs(value) >= 1e16:
        return f"{value:{sign}.4g}"
    return f"{value:{sign}z,.{places}f}" if round(value, places) else f"{0:.{places}f}"


def _percent(share: float, sign: str = "") -> str:
    """Write a share. One near 0% or 100% gets a decimal, unless that would be 0."""
    percent = 100 * share
    needs_decimal = 0.05 <= abs(percent) < 10 or 0.05 <= abs(percent - 100) < 10
    return f"{percent:{sign}z,.{1 if needs_decimal else 0}f}%"


def as_text(answer: Changes) -> str:
    """Return the whole answer as lines of text."""
    rows = table(answer)
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join(map("{:{}{}}".format, row, SIDES, widths)).rstrip() for row in rows]
    return "\n".join([headline(answer), *lines, *columns(answer), *verdict(answer)])


def as_html(answer: Changes) -> str:
    """Return the whole answer as HTML, in which MathJax leaves dollar signs alone."""
    styles = [f"text-align:{'left' if side == '<' else 'right'};white-space:pre" for side in SIDES]

    def row(cells: tuple[str, ...], tag: str) -> str:
        pairs = zip(styles, map(html.escape, cells), strict=True)
        return "<tr>" + "".join(f'<{tag} style="{s}">{cell}</{tag}>' for s, cell in pairs) + "</tr>"

    parts = [f"<p><b>{html.escape(headline(answer))}</b></p>"]
    if rows := table(answer):
        body = "".join(row(cells, "td") for cells in rows[1:])
        parts.append(f"<table><thead>{row(rows[0], 'th')}</thead><tbody>{body}</tbody></table>")
    parts.append(f"<p>{'<br>'.join(map(html.escape, columns(answer) + verdict(answer)))}</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
