"""What ``top`` and ``diff`` do once their flags are read."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from sparsense._paths import check_output
from sparsense.cli._design_flags import DesignFlags
from sparsense.cli._inputs import Group, Reader, open_reader
from sparsense.cli._sketching_options import Answer
from sparsense.cli._terminal import warn
from sparsense.errors import InputError
from sparsense.report.figures import check_plot_name
from sparsense.report.printing import print_recovery
from sparsense.report.recovery_plot import plot_recovery
from sparsense.report.verdict import doubt, summary
from sparsense.sketches import Recovery
from sparsense.tables.columns import as_position
from sparsense.tables.options import TableOptions
from sparsense.tables.second_pass import SecondPass


def answer(
    new: Sequence[str],
    old: Sequence[str],
    options: TableOptions,
    design: DesignFlags,
    wish: Answer,
    scheduler: str | None,
) -> None:
    """Show the largest keys of ``new`` minus ``old``, which may be empty."""
    if wish.plot is not None:
        check_plot_name(wish.plot)
        check_output(wish.plot, *old, *new, *wish.names)
    is_diff = bool(old)
    with open_reader(options, scheduler, [*old, *new, *wish.names]) as reader:
        groups = [reader.find(side) for side in (old, new) if side]
        lists = reader.find(wish.names)
        if lists.stored:
            raise InputError(f"--names takes data, but {lists.stored[0].name} is a sketch file")
        if wish.recount:
            _require_data(groups)
        sketches = reader.sketch(groups, design)
        sketch = sketches[1] - sketches[0] if is_diff else sketches.pop()
        del sketches
        found = _tidy(sketch.recover())
        task = SecondPass(found, options, sketch.key_type, counts=wish.recount)
        if wish.recount:
            totals = [reader.reread(group, task) for group in groups]
            found = (totals[1] + -totals[0] if is_diff else totals[0]).recounted()
        limit = sketch.k if wish.limit is None else wish.limit
        shown = _name(reader, found.top(limit) if limit else found, groups, lists, task)
    verdict = summary(found, shown, is_diff=is_diff, recounted=wish.recount)
    if wish.plot is not None:
        plot_recovery(wish.plot, shown, _title(new, old), signed=is_diff)
    print_recovery(shown, wish.format, signed=is_diff)
    if wish.format == "table":
        print("\n" * bool(len(shown)) + verdict, flush=True)
    stored = any(group.stored for group in groups)
    if message := doubt(found, shown, sketch.k, limit, stored=stored):
        warn(message)
    if unnamed := int((~shown.named).sum()):
        advice = (
            "Check that --key is as when the data was sketched"
            if wish.names
            else ("Give --names FILE, with the data's --key")
        )
        warn(f"no name is known for {unnamed:,} of the keys, shown as # and a hash. {advice}.")


def _tidy(found: Recovery) -> Recovery:
    """Drop rounding dust from an exact answer, so that 12.299999999999999 prints as 12.3."""
    slack = float(found.stderr.max(initial=0))
    if not (found.exact and 1e-20 < slack < 1):
        return found
    rounded = np.round(found.values, math.ceil(-math.log10(slack)) - 1)
    values = np.where(abs(rounded - found.values) <= slack / 2, rounded, found.values)
    tidied = dataclasses.replace(found, values=values)
    return tidied._take(np.lexsort((found._words, -abs(values))))


def _require_data(groups: Sequence[Group]) -> None:
    for group in groups:
        for source in (*group.stored, *group.local):
            if source in group.stored or not source.rereadable:
                what = "is a sketch" if source in group.stored else "can be read only once"
                raise InputError(
                    f"--recount reads the data a second time, but {source.name} {what}. "
                    "Give data files, or leave --recount out."
                )


def _name(
    reader: Reader, shown: Recovery, groups: Sequence[Group], lists: Group, task: SecondPass
) -> Recovery:
    """Look for missing names in the ``--names`` files, then in the data."""
    options = task.options
    # A list of names needs no weights, and a header or a bad row in it can do no harm.
    numbered = all(as_position(column) in range(1000) for column in options.key)
    lenient = dataclasses.replace(
        options, weight=None, header=False if numbered else options.header, skip_bad_rows=True
    )
    passes = [(lists, lenient)] + [
        (Group([], [source for source in group.local if source.rereadable], group.remote), options)
        for group in reversed(groups)
    ]
    for group, settings in passes:
        shown = reader.reread(group, SecondPass(shown, settings, task.key_type, False)).recovery
    return shown


def _title(new: Sequence[str], old: Sequence[str]) -> str:
    def label(side: Sequence[str]) -> str:
        first = "standard input" if side[0] == "-" else PurePath(side[0]).name or side[0]
        return first + f" and {len(side) - 1:,} more" * (len(side) > 1)

    if old:
        return f"Largest changes from {label(old)} to {label(new)}"
    return f"Largest keys in {label(new)}"
