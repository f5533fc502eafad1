"""Turns a sketch's state into a `Recovery`.

The scheme's decoder proposes keys and values. Before they are called exact, they are sketched again
here and compared with every counter, so a fault in a decoder cannot give a wrong exact answer.
"""

import dataclasses

import numpy as np

from sparsense._typing import Ints
from sparsense.schemes.design import Decoded, Design
from sparsense.sketches.recovery import QUANTIZED, Recovery, as_floats, named_by, qualified
from sparsense.sketches.state import SketchState, largest
from sparsense.values.text_words import spell


def decode(design: Design, state: SketchState, key_type: str, n: int | None) -> Recovery:
    """Return every key that can be found, largest first. Ties go by word."""
    precision = state.precision
    tolerance = precision.tolerance
    found = design.decode(state.counters, precision)
    nonzero = np.flatnonzero(np.abs(found.values) > tolerance / 2)
    found = _rows(found, nonzero)
    explained = bool(found.complete) and _misfit(design, state, found) <= tolerance
    if explained:
        found = found._replace(stderr=np.zeros(len(nonzero)), floor=0.0)
    words, values, stderr, floor, _ = _rows(found, np.lexsort((found.words, -abs(found.values))))
    # Bounded errors could all push one way, so two standard errors must cover them in full.
    slack = tolerance + precision.noise
    stderr = (stderr + slack / 2) / state.unit
    floor = (floor + slack + tolerance / 2) / state.unit  # It also covers the keys dropped above.
    has_every_digit = explained and not slack and (values == np.rint(values)).all()
    units = values.astype(np.int64) if has_every_digit else None
    if key_type == "text":
        keys, named = spell(words)
    else:
        keys, named = words.view(f"{key_type}64"), np.ones(len(words), np.bool_)
    recovery = Recovery(
        keys=keys,
        values=values / state.unit if units is None else as_floats(units, state.places),
        stderr=stderr,
        named=named,
        exact=explained and not precision.noise,
        floor=float(floor),
        _words=words,
        _n=n,
        _units=units,
        _places=state.places,
    )
    recovery = qualified(recovery, state.provenance, rounded=tolerance >= state.grain / 2)
    if state.quantization:
        recovery = dataclasses.replace(recovery, caveats=(*recovery.caveats, QUANTIZED))
    return named_by(recovery, state.names)


def _rows(found: Decoded, rows: Ints) -> Decoded:
    return found._replace(
        words=found.words[rows], values=found.values[rows], stderr=found.stderr[rows]
    )


def _misfit(design: Design, state: SketchState, found: Decoded) -> float:
    """Measure the answer afresh, and return its largest distance from a counter."""
    residual = state.counters.copy()
    design.add(residual, found.words, -found.values)
    return largest(residual)
