"""What the packages above may know of `Measurements`, beyond its public members."""

from dataclasses import replace
from typing import Any

from sparsense.signals._file import Contents
from sparsense.signals._measurements import Measurements


def contents_of(measurements: Measurements) -> Contents:
    """Return the sampling plan, the values and the record of the measured file."""
    return measurements._contents


def with_source(measurements: Measurements, source: dict[str, Any]) -> Measurements:
    """Return the measurements with another record of the measured file."""
    return Measurements(replace(measurements._contents, source=source))
