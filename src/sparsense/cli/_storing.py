"""What ``sketch``, ``merge`` and ``info`` do once their flags are read."""

import sys
from collections.abc import Sequence
from pathlib import Path

from sparsense._escape import printable
from sparsense._limits import show_bytes
from sparsense._paths import check_output
from sparsense.cli._design_flags import DesignFlags
from sparsense.cli._inputs import load, open_reader, require_same
from sparsense.cli._terminal import say
from sparsense.errors import InputError
from sparsense.report.results import show_number
from sparsense.sketches import Sketch
from sparsense.sketches.linear import LinearSketch
from sparsense.tables.options import TableOptions
from sparsense.tables.sources import Source, find_sources


def store(
    patterns: Sequence[str],
    output: str,
    options: TableOptions,
    design: DesignFlags,
    scheduler: str | None,
) -> None:
    """Sketch the inputs into one file."""
    _check_output(output)
    with open_reader(options, scheduler, patterns) as reader:
        group = reader.find(patterns)
        _check_output(output, *(source.path for source in (*group.local, *group.remote)))
        [sketch] = reader.sketch([group], design)
    _save(sketch, output)


def merge_files(patterns: Sequence[str], output: str) -> None:
    """Add stored sketches of any one kind."""
    _check_output(output)
    first, *others = find_sources(patterns)
    total = _load_any(first)
    for source in others:
        sketch = _load_any(source)
        require_same(total, first.name, sketch, source.name)
        total += sketch
    _save(total, output)


def describe(path: str) -> None:
    """Print one fact a line."""
    source = Source(path)
    sketch = _load_any(source)
    shape, tally = sketch._shape, sketch._tally
    facts = {"file": printable(source.name)}
    if source.size is not None:
        facts["size"] = show_bytes(source.size)
    if isinstance(sketch, Sketch):
        facts |= {"scheme": sketch.scheme, "k": str(sketch.k)}
    else:
        facts["kind"] = type(sketch).__name__
        facts |= {"eps": str(sketch.eps)} if hasattr(sketch, "eps") else {}
    facts |= {"seed": str(sketch.seed), "key type": shape.key_type}
    if sketch.n is not None:
        facts["n"] = str(sketch.n)
    facts["counters"] = f"{shape.layout.size:,} ({show_bytes(8 * shape.layout.size)} in memory)"
    facts["rows"] = f"{tally.updates:,}"
    facts["absolute weight"] = show_number(tally.mass)
    tolerance = tally.precision.tolerance
    facts["rounding"] = f"at most {tolerance:.2g} a counter" if tolerance else "none"
    if shape.key_type == "text":
        facts["names"] = (
            f"{len(tally.names):,} (every key above 1/{shape.capacity:,} of the absolute weight)"
        )
    for name, value in facts.items():
        print(f"{name:<17}{value}")


def _load_any(source: Source) -> LinearSketch:
    if source.kind != "sketch":
        raise InputError(f"{source.name} is not a sketch file. Make one with sparsense sketch.")
    return load(source, LinearSketch)


def _check_output(output: str, *data: str) -> None:
    if output != "-":
        check_output(output, *data)
    elif sys.stdout.isatty():
        raise InputError("a sketch is not text. Give -o a file name, or pipe the output.")


def _save(sketch: LinearSketch, output: str) -> None:
    if output == "-":
        sys.stdout.buffer.write(sketch.to_bytes())
        return
    sketch.save(output)
    if sys.stderr.isatty() and Path(output).is_file():
        size = show_bytes(Path(output).stat().st_size)
        say(f"{output}: {sketch._tally.updates:,} rows in {size}")
