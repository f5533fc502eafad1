"""What ``info`` prints of a stored file or a table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sparsense._escape import printable
from sparsense._figures import show_number
from sparsense._limits import show_bytes
from sparsense.report.printing import aligned, escape_output
from sparsense.report.results import show_key

if TYPE_CHECKING:
    from sparsense.questions.preview import Preview
    from sparsense.sketches.opening import AnySketch
    from sparsense.tables.sources.source import Source


def print_facts(source: "Source", facts: Mapping[str, str]) -> None:
    """Print one fact a line."""
    escape_output()
    size = {} if source.size is None else {"size": show_bytes(source.size)}
    for name, value in {"file": source.name, **size, **facts}.items():
        print(f"{name:<15}  {printable(value)}")


def sketch_facts(sketch: "AnySketch") -> dict[str, str]:
    """Describe a sketch's design, its contents and how its data was read."""
    from sparsense.sketches import Sketch
    from sparsense.sketches.linear import LinearSketch, provenance_of, shape_of, summary_of

    if not isinstance(sketch, LinearSketch):
        from sparsense.report.percentiles import stored_facts

        return stored_facts(sketch)
    shape, read = shape_of(sketch), provenance_of(sketch)
    rows, mass, tolerance, places, names, quantization = summary_of(sketch)
    if isinstance(sketch, Sketch):
        facts = {"scheme": sketch.scheme, "k": str(sketch.k)}
    else:
        facts = {"kind": type(sketch).__name__, "eps": str(getattr(sketch, "eps", ""))}
    facts |= {"seed": str(sketch.seed), "key type": shape.key_type}
    if sketch.n is not None:
        facts["n"] = str(sketch.n)
    facts["counters"] = f"{shape.layout.size:,} ({show_bytes(8 * shape.layout.size)} in memory)"
    facts["rows"] = f"{rows:,}"
    facts["absolute weight"] = show_number(mass)
    if places:
        facts["decimal places"] = str(places)
    facts["rounding"] = f"at most {tolerance:.2g} a counter" if tolerance else "none"
    if quantization:
        error = show_number(quantization, quantization)
        facts["rounding"] = f"to fit a file size, by about ±{error} a counter"
        if shape.key_type == "text":
            facts["names"] = f"{names:,}"
    elif shape.key_type == "text":
        facts["names"] = f"{names:,} (every key above 1/{shape.capacity:,} of the absolute weight)"
    readings = [
        f"{one.keyed}, {one.summed}, {one.filtered}"
        + {None: "", ".": ", with a decimal point", ",": ", with a decimal comma"}.get(
            one.decimal, ""
        )
        for one in read.readings
    ]
    if read.released:
        readings.append("not recorded (version 1)")
    if readings:
        facts["reading"] = "; ".join(dict.fromkeys(readings))
    if read.caveats():
        facts["caveats"] = "; ".join(read.caveats())
    return facts


def print_preview(source: "Source", preview: "Preview | None") -> None:
    """Print a table's format, then its columns."""
    if preview is None:
        print_facts(source, {"format": "no rows of data"})
        return
    inner = {} if preview.name == source.name else {"first table": preview.name}
    print_facts(source, {**inner, "format": preview.form})
    rows = [("#", "column", "first values")] + [
        (
            number,
            "" if name == number else show_key(name, 40),
            " | ".join(show_key(value, 30) for value in values),
        )
        for number, name, values in preview.columns
    ]
    numbered = any(number for number, _, _ in preview.columns)
    print("\n" + (aligned(rows, "><<") if numbered else aligned([row[1:] for row in rows], "<<")))
