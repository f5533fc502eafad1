"""``--max-size``, which ``sketch`` and ``merge`` share."""

import re
from typing import TYPE_CHECKING, Annotated

from sparsense._limits import show_bytes
from sparsense.cli._terminal import say, warn
from sparsense.cli.flags.declare import option
from sparsense.cli.flags.sketch import save, write_stored
from sparsense.errors import InputError, LimitError

if TYPE_CHECKING:
    from sparsense.sketches.linear import LinearSketch
    from sparsense.sketches.opening import AnySketch

MaxSizeOption = Annotated[
    str | None,
    option(
        "SIZE",
        "Round the counters, if need be, until the file fits in SIZE, such as 8KiB. "
        "A rounded sketch still adds and subtracts, but is never exact. Default: lossless.",
        "--max-size",
    ),
]
_SIZE = r"([0-9]{1,15}(?:\.[0-9]+)?) ?([a-z]*)"
_UNITS = {"": 1, "b": 1, "bytes": 1}
for _power, _prefix in enumerate("kmg", 1):
    _UNITS |= {_prefix: 1024**_power, f"{_prefix}ib": 1024**_power, f"{_prefix}b": 1000**_power}


def parse_size(text: str | None) -> int | None:
    """Return the bytes that ``--max-size`` allows. 8KiB and 8K are 8,192, and 8kB is 8,000."""
    if text is None:
        return None
    match = re.fullmatch(_SIZE, text.strip().lower())
    if not match or match[2] not in _UNITS:
        raise InputError(f"--max-size takes a size such as 8KiB, 1.5MB or 4096, not {text!r}")
    return int(float(match[1]) * _UNITS[match[2]])


def save_within(sketch: "AnySketch", output: str, max_bytes: int | None) -> None:
    """Write a sketch in at most so many bytes, and say what any rounding cost."""
    from sparsense.sketches.linear import LinearSketch

    if not isinstance(sketch, LinearSketch):
        data = sketch.to_bytes()
        if max_bytes is not None and len(data) > max_bytes:
            raise LimitError(
                "cannot meet --max-size: histograms are never rounded. "
                f"Allow at least {len(data)} bytes, or make them with a larger --accuracy."
            )
        write_stored(data, output)
    elif max_bytes is None:
        save(sketch, output)
    else:
        _save_rounded(sketch, output, max_bytes)


def _save_rounded(sketch: "LinearSketch", output: str, max_bytes: int) -> None:
    from sparsense._figures import round_up
    from sparsense.sketches.compact import ROUNDED_AGAIN, fit_into
    from sparsense.sketches.linear import shape_of, state_of

    try:
        stored = fit_into(shape_of(sketch), state_of(sketch), max_bytes)
    except LimitError as error:
        raise LimitError(f"cannot meet --max-size: {error}") from None
    write_stored(stored.data, output)
    name, size = "The sketch" if output == "-" else output, show_bytes(len(stored.data))
    if not stored.smallest_change:
        say(f"{name} fits in {size} without rounding.")
        return
    if stored.rounded_again:
        warn(ROUNDED_AGAIN)
    cost = (
        f"{name} was rounded to fit in {size}. The smallest change that two such files can still "
        f"show is about {round_up(stored.smallest_change)}."
    )
    if stored.names_dropped:
        cost += f" The names of {stored.names_dropped:,} lighter keys were left out."
    say(cost)
