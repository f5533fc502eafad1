"""The command that lists every scheme's size and guarantee."""

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from sparsense._limits import SKETCH_BYTES, show_bytes
from sparsense.cli.flags.declare import option

if TYPE_CHECKING:
    from sparsense.schemes.catalogue import Plan


_LEGEND = f"""
For a signal x and its answer z, where tail(j) is x without its j largest entries:
  error bars  a standard error for each key, and a bound on what was missed
  l2/l2       L2(x - z)^2 <= 1.5 L2(tail(k))^2
  l2/l1       L2(x - z) <= L2(tail(k)) + 11 L1(tail(2k)) / sqrt(k)
  l1/l1       L1(x - z) <= (1 + C log k) L1(tail(k))
  k-sparse    z = x, if x has at most k keys
  power law   as l2/l2, with the excess set by the worst signal that decays like i^-4
"measured" sizes met their target in trials, and the others follow a proof. Chaining's proof
assumes fully independent hashes, which ours are not. Options are arguments of the
classes in sparsense.schemes. A sketch may take {show_bytes(SKETCH_BYTES)}."""


class PlanFormat(StrEnum):
    """How to print a plan."""

    table = "table"
    json = "json"


def plan(
    k: Annotated[
        int, option("K", "How many keys to size for. Default: 100.", "-k", min=1, max=2**32 - 1)
    ] = 100,
    n: Annotated[
        int | None,
        option("N", "Keys are 0 to N-1. Default: any integer or text.", "--n", min=1, max=2**64),
    ] = None,
    form: Annotated[
        PlanFormat, option("table|json", "Default: table.", "--format")
    ] = PlanFormat.table,
) -> None:
    """List each scheme's size and guarantee, without building any.

    \b
    Example:
      sparsense plan -k 20 --n 1048576
    """  # noqa: D301
    from sparsense.schemes.catalogue import plans

    found = plans(k, n or 2**64)
    if form is PlanFormat.json:
        print(json.dumps([entry._asdict() for entry in found]))
        return
    rows = [("scheme", "options", "counters", "memory", "guarantee", "holds for")]
    rows += map(_cells, found)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<<>><<", widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    print(_LEGEND)


def _cells(entry: "Plan") -> tuple[str, str, str, str, str, str]:
    options = ", ".join(
        value if isinstance(value, str) else f"{name}={value}"
        for name, value in entry.options.items()
    )
    if entry.counters is None:
        counters, memory = "-", "n too large"
    else:
        counters = f"{entry.counters:,}" if entry.counters < 10**9 else f"{entry.counters:.1e}"
        memory = show_bytes(8 * entry.counters) if entry.fits else "too large"
    return entry.scheme, options, counters, memory, entry.guarantee, entry.holds
