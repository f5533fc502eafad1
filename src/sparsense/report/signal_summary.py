"""Says in words what was reconstructed, and how wrong it probably is."""

import math

from sparsense.signals import Measurements
from sparsense.signals.appraisal import Appraisal
from sparsense.signals.inside import contents_of


def describe(taken: Measurements) -> str:
    """Return the size of the signal, such as ``230 × 180 pixels in 3 channels``."""
    design = contents_of(taken).design
    size = " × ".join(f"{side:,}" for side in design.sides[-2:])
    is_image = len(design.sides) > 1 and not is_spectrum(taken)
    text = f"{size} {'pixels' if is_image else 'samples'}"
    if len(design.sides) == 3:
        text = f"{design.sides[0]:,} slices of {text}"
    if design.planes > 1:
        text += f" in {design.planes} channels"
    return text


def describe_scan(taken: Measurements) -> str:
    """Return how k-space was understood."""
    coils = contents_of(taken).design.coils
    count = taken.values.size // coils
    text = f"k-space of {describe(taken)} from {coils} {'coils' if coils > 1 else 'coil'}"
    if taken.sampling == "trajectory":
        return f"{text}, {count:,} samples each along a trajectory"
    return f"{text}, {count / math.prod(taken.shape):.0%} measured"


def is_spectrum(taken: Measurements) -> bool:
    """Say whether these are complex samples with whole rows missing, as in 2-D NMR."""
    design = contents_of(taken).design
    if design.mask is None or design.sampling != "samples" or taken.values.dtype.kind != "c":
        return False
    lines = ((design.mask.any(axis) == design.mask.all(axis)).all() for axis in (0, 1))
    return len(design.sides) == 2 and any(lines)


def summary(output: str, taken: Measurements, found: Appraisal) -> str:
    """Return the estimated error beside the naive method's, and then what was solved."""
    solution, lines = found.solution, []
    if solution.error is not None:
        rival = found.naive_error
        beside = "" if rival is None else f" ({found.naive}: {_three_digits(rival)})"
        lines.append(f"Estimated RMS error {_three_digits(solution.error)}{beside}")
    elif taken.values.size < contents_of(taken).design.coils * math.prod(taken.shape):
        lines.append("The error is unknown: nothing here can estimate it")
    if solution.noise and not taken.noise:
        lines.append(f"Estimated noise {_three_digits(solution.noise)} in each value")
    prior = f"; prior: {solution.prior}" if solution.prior else ""
    lines.append(f"{output}: {describe(taken)}; {solution.status}, gap {solution.gap:.2g}{prior}")
    return "\n".join(lines)


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def caution(found: Appraisal) -> str:
    """Return the warning for an answer that is estimated to be no better than the naive one."""
    return f"this is estimated to be no better than {found.naive}. Treat the new values as guesses."
