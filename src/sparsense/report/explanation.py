"""Prints an `Explanation` as a table for people, as CSV or as JSON."""

import json
import sys

from sparsense._escape import printable
from sparsense.questions.explain import wording
from sparsense.questions.explain.explanation import Explanation
from sparsense.report.printing import aligned, escape_output
from sparsense.report.results import csv_cell
from sparsense.tables.audit import RowCounts

_NUMBERS = ("old", "new", "effect")


def print_explanation(answer: Explanation, read: RowCounts, form: str) -> None:
    """Print to standard output. With CSV, what is not a slice's row goes to standard error."""
    escape_output("utf-8" if form == "csv" else None)
    closing = [printable(read.sentence()), *wording.columns(answer), *wording.verdict(answer)]
    if form == "json":
        print(json.dumps(answer.to_dict(), allow_nan=False))
    elif form == "csv":
        print(as_csv(answer), end="", flush=True)
        print(wording.headline(answer), *closing, sep="\n", file=sys.stderr)
    else:
        print(wording.headline(answer), end="\n\n")
        if rows := wording.table(answer):
            print(aligned(rows, wording.SIDES), end="\n\n")
        print(*closing, sep="\n")
    sys.stdout.flush()


def as_csv(answer: Explanation) -> str:
    """Return a row for each slice: its name, its kind and its numbers with every digit."""
    lines = [",".join(("slice", *_NUMBERS, "kind"))]
    for one in answer.slices:
        name = ", ".join(f"{column}={value}" for column, value in one.where.items())
        numbers = (getattr(one, field) for field in _NUMBERS)
        cells = ("" if number is None else repr(number) for number in numbers)
        lines.append(",".join((csv_cell(name), *cells, one.kind)))
    return "\n".join(lines) + "\n"
