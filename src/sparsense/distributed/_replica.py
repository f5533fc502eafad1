"""What a site's messages add up to. The coordinator keeps one for each site, as does the site."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from sparsense.distributed._change import NAME_BYTES, Change
from sparsense.distributed.message import LARGEST_VALUE
from sparsense.schemes.design import require
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.sketch_file import Shape
from sparsense.sketches.state import CheckedUpdates, SketchState
from sparsense.values.provenance import Provenance

# Each message copies the counters. glibc maps and unmaps blocks of that size afresh each time,
# until a larger block has been freed (see M_MMAP_THRESHOLD in mallopt(3)). Allocating and freeing
# one here costs no memory, and halves a site's time.
np.empty(16 << 20, np.uint8)


@dataclass(frozen=True)
class Replica:
    """Counters and names. The state's rounding is only what applying the changes has added."""

    shape: Shape
    state: SketchState
    names: Names = NO_NAMES

    def __post_init__(self) -> None:
        require(
            max(self.state.peak, self.state.noise, self.names.weights.sum()) <= LARGEST_VALUE,
            "its counters are too large",
        )

    @classmethod
    def empty(cls, shape: Shape) -> "Replica":
        """Return the state before a run's first message."""
        return cls(shape, SketchState(np.zeros(shape.layout.size)))

    @classmethod
    def of(cls, shape: Shape, snapshot: SketchState) -> "Replica":
        """Return the state after a snapshot."""
        require(len(snapshot.names.texts.data) <= NAME_BYTES, "its names are too long")
        state = SketchState.over(snapshot.counters.copy())
        state.noise, state.places, state.grain = snapshot.noise, snapshot.places, snapshot.grain
        state.provenance, state.quantization = snapshot.provenance, snapshot.quantization
        return cls(shape, state, snapshot.names)

    def has_room(self, names: Names) -> bool:
        """Say whether these names fit. When they do not, the site starts over with a snapshot."""
        return (
            len(self.names) + len(names) <= 2 * self.shape.capacity
            and len(self.names.texts.data) + len(names.texts.data) <= 2 * NAME_BYTES
        )

    def after(self, change: Change, provenance: Provenance | None) -> "Replica":
        """Return the state after a change, which is in the counters' units."""
        require(self.has_room(change.names), "it brings too many names")
        state, names = self.state.copy(), self.names
        if len(change.words):
            batch = CheckedUpdates.of(change.words, change.weights, 0)
            state.add(self.shape.layout, batch._replace(places=state.places), 0)
            names = _credited(names, change, state.unit)
        if len(change.positions):
            amounts = np.zeros(len(state.counters))
            amounts[change.positions] = change.amounts
            state.absorb(dataclasses.replace(SketchState.over(amounts), places=state.places), 0)
        if state.whole:  # The site's weights may have been whole, and then a unit must not be lost.
            state.grain = min(state.grain, 1.0)
        state.provenance = state.provenance if provenance is None else provenance
        return Replica(self.shape, state, names.merge(change.names, 2 * self.shape.capacity))


def _credited(names: Names, change: Change, unit: float) -> Names:
    """Add the keys' weights to their names, so the heaviest names survive a merge of sites."""
    _, known, sent = np.intersect1d(names.words, change.words, True, return_indices=True)
    weights = names.weights.copy()
    weights[known] += np.abs(change.weights[sent]) / unit
    return dataclasses.replace(names, weights=weights)
