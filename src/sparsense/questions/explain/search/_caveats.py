"""Says what limited the search, and which of its slices may be there by chance.

The test for a slice trusts the noise that the other cells show. A few cells cannot show how large a
rare burst gets, and a burst in one cell looks exactly like a cause that is confined to that cell.
"""

import numpy as np

from sparsense._typing import Array
from sparsense.questions.explain.search._fit import RestFit
from sparsense.questions.explain.search._noise import GUESSED_NOISE
from sparsense.questions.explain.search._pursuit import CELLS_FOR_A_TAIL, Pursued
from sparsense.questions.explain.search.cells import Slice, members

# A change lies in one cell if the slice's other cells show less than this share of the evidence.
# A higher value warns of more bursts, and also of more real causes.
_LEAST_SPREAD_SHARE = 0.2


def search_caveats(found: Pursued, *, has_slices: bool) -> list[str]:
    """Return the caveats on the search as a whole."""
    fit, caveats = found.fit, []
    if fit.is_noise_guessed:
        caveats.append(
            "too few combinations of values show the noise, so it was guessed to be about "
            f"{GUESSED_NOISE:.0%} of each"
        )
    elif has_slices and len(fit.cells) < CELLS_FOR_A_TAIL and not fit.is_plain_sampling:
        caveats.append(
            "few combinations of values show the noise, so a slice may be listed by chance"
        )
    if found.is_cut_short:
        caveats.append("the search stopped at its limit, and more slices may stand out")
    if found.is_noisy and not found.slices:
        caveats.append("many slices differ by more than sampling explains, which counts as noise")
    return caveats


def possible_bursts(codes: Array, found: Pursued) -> list[Slice]:
    """Return the slices whose change lies in a single cell."""
    return [where for where in found.slices if _lies_in_one_cell(codes, found.fit, where)]


def _lies_in_one_cell(codes: Array, fit: RestFit, where: Slice) -> bool:
    cells = np.flatnonzero(members(codes, where))
    if len(cells) == 1:
        return True
    old, new, expected_old, expected_new = fit.table[cells].T
    excess = (new - expected_new) - (old - expected_old)
    strongest = np.argmax(excess * np.sign(excess.sum()))
    return fit.gain(np.delete(cells, strongest)) < _LEAST_SPREAD_SHARE * fit.gain(cells)
