"""Prints percentiles as a table, as CSV or as JSON, and describes stored histograms."""

import json
import sys
from collections.abc import Iterator

from sparsense._escape import printable
from sparsense._figures import show_number
from sparsense.questions.percentiles import Percentiles
from sparsense.report.printing import aligned, escape_output
from sparsense.report.results import csv_cell, show_key
from sparsense.sketches.quantiles.percentile import (
    PercentileSketch,
    bins_of,
    histograms_of,
    provenance_of,
)
from sparsense.sketches.verdict import note


def print_percentiles(answer: Percentiles, form: str) -> None:
    """Print to standard output. With CSV, whatever qualifies the answer goes to standard error."""
    escape_output("utf-8" if form == "csv" else None)
    if form == "json":
        print(_as_json(answer))
    elif form == "csv":
        print(_as_csv(answer), end="", flush=True)
        if answer.read and not answer.read.is_plain:
            print(printable(answer.read.sentence()), file=sys.stderr)
        if answer.caveats or len(answer.keys) < len(answer.histograms.words):
            print(printable(verdict(answer)), file=sys.stderr)
    else:
        if answer.keys:
            print(_as_table(answer), end="\n\n")
        if answer.read:
            print(printable(answer.read.sentence()))
        print(printable(verdict(answer)))
    sys.stdout.flush()


def verdict(answer: Percentiles) -> str:
    """Say how far the answer can be trusted."""
    caveats, groups = note(answer.caveats), len(answer.histograms.words)
    if not groups:
        return f"No row has a value, so there are no percentiles.{caveats}"
    bound = f"each percentile is within {show_share(answer.bins.accuracy)}% of the true value."
    if answer.provenance.spoils_exact:
        line = f"Among the rows that were used, {bound}"
    else:
        line = f"The counts are exact, and {bound}"
    if len(answer.keys) < groups:
        line += (
            f" Shown: the largest {len(answer.keys):,} of {groups:,} groups; --limit 0 shows all."
        )
    return line + caveats


def show_share(share: float) -> str:
    """Write 0.999 as 99.9."""
    return f"{100 * share:.10g}"


def stored_facts(sketch: PercentileSketch) -> dict[str, str]:
    """Return what ``info`` prints of stored histograms."""
    histograms, bins, read = histograms_of(sketch), bins_of(sketch), provenance_of(sketch)
    facts = {
        "kind": "PercentileSketch: histograms for sparsense quantile",
        "accuracy": f"{show_share(bins.accuracy)}% ({bins.per_octave:,} bins to each doubling)",
        "groups": f"{len(histograms.words):,}",
        "values": f"{histograms.counts.sum():,}",
        "bins in use": f"{len(histograms.bins):,}",
    }
    if negative := int((histograms.counts < 0).sum()):
        facts["negative counts"] = f"in {negative:,} of the bins, so it has no percentiles"
    readings = [f"{one.valued}, {one.grouped}, {one.filtered}" for one in read.readings]
    if readings:
        facts["reading"] = "; ".join(dict.fromkeys(readings))
    if caveats := read.caveats(of_values=True):
        facts["caveats"] = "; ".join(caveats)
    return facts


def _entries(answer: Percentiles) -> Iterator[tuple[str | None, int, float, float]]:
    shares = answer.shares.tolist()
    for key, count, row in zip(answer.keys, answer.counts, answer.values.tolist(), strict=True):
        for share, value in zip(shares, row, strict=True):
            yield key, count, share, int(value) if abs(value) < 2**53 and value % 1 == 0 else value


def _as_json(answer: Percentiles) -> str:
    fields: dict[str, object] = {
        "of": "value",
        "accuracy": answer.bins.accuracy,
        "groups": len(answer.histograms.words),
    }
    if answer.read:
        fields["read"] = answer.read.to_json()
    if caveats := answer.caveats:
        fields["caveats"] = caveats
    names = ("key", "count", "quantile", "value")
    fields["entries"] = [dict(zip(names, entry, strict=True)) for entry in _entries(answer)]
    return json.dumps(fields, allow_nan=False)


def _as_csv(answer: Percentiles) -> str:
    rows = (
        f"{csv_cell(key or '')},{count},{share},{value}\n"
        for key, count, share, value in _entries(answer)
    )
    return "key,count,quantile,value\n" + "".join(rows)


def _as_table(answer: Percentiles) -> str:
    rows = [["#", "key", "count", *(f"p{show_share(share)}" for share in answer.shares)]]
    groups = zip(answer.keys, answer.counts, answer.values.tolist(), strict=True)
    for rank, (key, count, values) in enumerate(groups, 1):
        rows.append([str(rank), show_key(key), f"{count:,}", *map(show_number, values)])
    numbers = ">" * (1 + len(answer.shares))
    if answer.keys == [None]:
        return aligned([row[2:] for row in rows], numbers)
    return aligned(rows, "><" + numbers)
