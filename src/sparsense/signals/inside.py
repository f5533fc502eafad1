"""What the packages above may know of `Measurements`, beyond its public members."""

from dataclasses import replace
from typing import Any

from sparsense._typing import Array
from sparsense.signals._measurements import Measurements
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.naive import naive_name, naive_signal


def contents_of(measurements: Measurements) -> Contents:
    """Return the sampling plan, the values and the record of the measured file."""
    return measurements._contents


def with_source(measurements: Measurements, source: dict[str, Any]) -> Measurements:
    """Return the measurements with another record of the measured file."""
    return Measurements(replace(measurements._contents, source=source))


def naive_answer(measurements: Measurements) -> tuple[Array, str]:
    """Return the signal that takes no solver, in the user's layout, and the method's name."""
    return naive_signal(measurements._contents), naive_name(measurements._contents)
