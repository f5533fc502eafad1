"""Cutting a reconstruction into problems that are solved one at a time, and joining the answers."""

import itertools
from dataclasses import dataclass

import numpy as np

from sparsense._linear import Operator
from sparsense.signals.inputs.plan import SamplingPlan


@dataclass(frozen=True)
class SignalBlock:
    """Consecutive parts of a design, and where they lie in the flat signal and in the values.

    Of the answer, only the core is kept. The segments around it are context, so no seam shows;
    each segment has measurements of its own, so the joined cores still fit them all.
    """

    channel: int
    parts: list[Operator]
    samples: slice
    values: slice
    core_samples: slice
    core_values: slice


def cut_blocks(design: SamplingPlan, core: int, overlap: int) -> list[SignalBlock]:
    """Return blocks of ``core`` segments of one channel, with ``overlap`` more on each side."""
    parts, segments = [*itertools.chain(*design.parts)], len(design.parts[0])
    rows, columns = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0).T.tolist()
    blocks = []
    for channel, own in enumerate(design.parts):
        places = range(core, segments, core)
        # Context with no measurements is none, so a long gap stays inside one block.
        cuts = [at for at in places if not overlap or (own[at - 1].shape[0] and own[at].shape[0])]
        for begin, end in itertools.pairwise([0, *cuts, segments]):
            wanted = np.clip([begin - overlap, begin, end, end + overlap], 0, segments)
            first, start, stop, last = channel * segments + wanted
            blocks.append(
                SignalBlock(
                    channel,
                    parts[first:last],
                    slice(columns[first], columns[last]),
                    slice(rows[first], rows[last]),
                    slice(columns[start], columns[stop]),
                    slice(rows[start], rows[stop]),
                )
            )
    return blocks


def whole_block(design: SamplingPlan) -> SignalBlock:
    """Return one block of all channels."""
    samples, values = slice(0, int(np.prod(design.shape))), slice(0, design.count)
    return SignalBlock(0, [*itertools.chain(*design.parts)], samples, values, samples, values)


def within(inner: slice, outer: slice) -> slice:
    """Return where a core lies in its block."""
    return slice(inner.start - outer.start, inner.stop - outer.start)
