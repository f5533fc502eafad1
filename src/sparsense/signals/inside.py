"""What the packages above may know of `Measurements`, beyond its public members."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._typing import Array
from sparsense.signals._measurements import Measurements
from sparsense.signals.inputs.clipping import AS_RECORDED, as_recorded
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.naive import first_guess
from sparsense.signals.inputs.plan import Whole


def contents_of(measurements: Measurements) -> Contents:
    """Return the sampling plan, the values and the record of the measured file."""
    return measurements._contents


def with_source(measurements: Measurements, source: dict[str, Any]) -> Measurements:
    """Return the measurements with another record of the measured file."""
    return Measurements(replace(measurements._contents, source=source))


def naive_answer(measurements: Measurements) -> tuple[Array, str]:
    """Return the signal that takes no solver, in the user's layout, and the method's name."""
    contents = measurements._contents
    design = contents.design
    if design.sampling == "coils":
        images = Whole(design)._backward(contents.values).reshape(design.coils, *design.shape)
        return images[0] if design.coils == 1 else np.linalg.norm(images, axis=0), "zero filling"
    if contents.clipping is not None:
        return design.unflatten(as_recorded(contents)[0]), AS_RECORDED
    flat, name = first_guess(design, contents.values)
    return design.unflatten(flat), name
