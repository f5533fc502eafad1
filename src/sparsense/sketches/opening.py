"""For code that takes any kind of sketch: opens a file as the class that it needs."""

from typing import TYPE_CHECKING, TypeAlias

from sparsense.sketches import linear, sketch_file
from sparsense.sketches.linear import LinearSketch
from sparsense.values.provenance import Provenance

if TYPE_CHECKING:
    from sparsense.sketches.quantiles.percentile import PercentileSketch

AnySketch: TypeAlias = "LinearSketch | PercentileSketch"


def open_any(data: bytes, source: str = "the data") -> AnySketch:
    """Return the sketch that a file holds. ``source`` is what errors call it."""
    version, header, sections = sketch_file.unseal(data, source)
    # Only the class that is needed is imported, since start-up counts.
    match sketch_file.class_name(header):
        case "PercentileSketch":
            from sparsense.sketches.quantiles.percentile import PercentileSketch

            return PercentileSketch._read(version, header, sections, source)
        case "EnergySketch":
            from sparsense.sketches.quantiles.energy import EnergySketch

            return EnergySketch._read(version, header, sections, source)
        case "QuantileSketch":
            from sparsense.sketches.quantiles.quantile import QuantileSketch

            return QuantileSketch._read(version, header, sections, source)
    from sparsense.sketches._sketch import Sketch

    return Sketch._read(version, header, sections, source)


def provenance_of(sketch: AnySketch) -> Provenance:
    """Return how a sketch's data was read."""
    return linear.provenance_of(sketch) if isinstance(sketch, LinearSketch) else sketch._provenance
