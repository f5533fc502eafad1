"""Histograms in a sketch file. docs/sketch-file.md is the specification.

The same values give the same bytes, in whatever order or parts they were counted.
"""

from typing import Any

import numpy as np

from sparsense._container import Sections, blaming, raw_section, section
from sparsense._limits import KEY_BYTES
from sparsense._typing import Ints
from sparsense.errors import InputError
from sparsense.schemes.design import require
from sparsense.sketches._range_coder import RangeDecoder, RangeEncoder
from sparsense.sketches.quantiles.bins import Bins, bins_for
from sparsense.sketches.quantiles.histograms import (
    MOST_CELLS,
    MOST_GROUPS,
    MOST_KEY_BYTES,
    MOST_VALUES,
    Histograms,
    absolute_sum,
)
from sparsense.sketches.sketch_file import PERCENTILES, SKETCH_FILE
from sparsense.values.provenance import Provenance, Reading
from sparsense.values.text_words import text_words
from sparsense.values.texts import Texts


def encode(bins: Bins, histograms: Histograms, provenance: Provenance) -> bytes:
    """Return the bytes of a file."""
    # Neighbouring bins have similar counts, so differences are coded, which are small.
    firsts = histograms.starts[:-1]
    gaps = np.delete(np.diff(histograms.bins, prepend=0), firsts)
    encoder = RangeEncoder()
    encoder.put_numbers(histograms.keys.lengths.astype(np.uint64))
    encoder.put_numbers((np.diff(histograms.starts) - 1).astype(np.uint64))
    encoder.put_signed(np.diff(histograms.bins[firsts], prepend=0))
    encoder.put_numbers((gaps - 1).astype(np.uint64))
    encoder.put_signed(np.diff(histograms.counts, prepend=0))
    header = {
        "kind": PERCENTILES,
        "accuracy": bins.accuracy,
        "per_octave": bins.per_octave,
        "groups": len(histograms.words),
        "fractions": histograms.fractions,
        **_in_fixed_form(provenance).to_header(),
    }
    sections = [raw_section(encoder.finish()), section(histograms.keys.data)]
    return SKETCH_FILE.seal(dict(sorted(header.items())), sections, 3)


def read_unsealed(
    header: dict[str, Any], sections: Sections, source: str
) -> tuple[Bins, Histograms, Provenance]:
    """Read a file whose checksum is right and whose kind is `PERCENTILES`."""
    with blaming(source):
        bins = bins_for(header.get("accuracy", 0))
        require(header.get("per_octave") == bins.per_octave, "its bins do not fit its accuracy")
        groups = _whole_field(header, "groups", range(MOST_GROUPS + 1))
        fractions = _whole_field(header, "fractions", range(-MOST_VALUES, MOST_VALUES))
        decoder = RangeDecoder(sections.read_raw())
        keys = _read_keys(decoder, sections, groups)
        starts, numbers = _read_bins(decoder, groups, bins)
        counts = np.cumsum(decoder.get_signed(len(numbers)))
        decoder.finish()
        sections.finish()
        require(bool(counts.all()) and absolute_sum(counts) < MOST_VALUES, "a count is impossible")
        words = text_words(keys)
        require(bool((words[1:] > words[:-1]).all()), "its groups are out of order")
        histograms = Histograms(keys, words, starts, numbers, counts, fractions)
        return bins, histograms, Provenance.from_header(header)


def _whole_field(header: dict[str, Any], name: str, allowed: range) -> int:
    value = header.get(name)
    if type(value) is not int or value not in allowed:
        raise InputError(f"its {name!r} is impossible")
    return value


def _read_keys(decoder: RangeDecoder, sections: Sections, groups: int) -> Texts:
    lengths = decoder.get_numbers(groups)
    require(int(lengths.max(initial=0)) <= KEY_BYTES, "a key is too long")
    require(int(lengths.sum()) <= MOST_KEY_BYTES, "its keys are too long")
    data = np.frombuffer(sections.read(int(lengths.sum())), np.uint8)
    keys = Texts.from_lengths(lengths.astype(np.int64), data)
    try:
        keys.to_list()
    except ValueError:
        raise InputError("a key is not UTF-8") from None
    return keys


def _read_bins(decoder: RangeDecoder, groups: int, bins: Bins) -> tuple[Ints, Ints]:
    """Return where each group's cells start, and each cell's bin."""
    sizes = np.minimum(decoder.get_numbers(groups), MOST_CELLS).astype(np.int64) + 1
    starts = np.concatenate([[0], np.cumsum(sizes)])
    require(starts[-1] <= MOST_CELLS, "it has too many bins")
    first_bins = np.cumsum(decoder.get_signed(groups))
    in_range = (-bins.last <= first_bins) & (first_bins <= bins.last)
    require(bool(in_range.all()), "a bin is out of range")
    gaps = np.minimum(decoder.get_numbers(int(starts[-1]) - groups), 2 * bins.last)
    running = np.cumsum(np.insert(gaps.astype(np.int64) + 1, starts[:-1] - np.arange(groups), 0))
    numbers = running + np.repeat(first_bins - running[starts[:-1]], sizes)
    require(numbers.max(initial=0) <= bins.last, "a bin is out of range")
    return starts, numbers


def _in_fixed_form(provenance: Provenance) -> Provenance:
    """Record how parts were read as if they had been one table, where that loses nothing.

    Parts that were read with the same flags may differ in what their numbers showed: one may hold
    only whole numbers, and so say nothing of the decimal mark.
    """
    if provenance.marks_clash:
        return provenance
    alike: dict[Reading, list[Reading]] = {}
    for reading in provenance.readings:
        flags = reading._replace(decimal=None, assumed=False, twofold="")
        alike.setdefault(flags, []).append(reading)
    readings = []
    for flags, parts in alike.items():
        marked = [part for part in parts if part.decimal]
        if len({part.decimal for part in marked}) != 1:
            readings += parts
            continue
        assumed = all(part.assumed for part in marked)
        twofold = "".join(mark for mark in ".," if any(mark in part.twofold for part in marked))
        readings.append(flags._replace(decimal=marked[0].decimal, assumed=assumed, twofold=twofold))
    return provenance._replace(readings=tuple(readings))
