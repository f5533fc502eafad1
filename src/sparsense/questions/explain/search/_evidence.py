"""Turns every kind of measure into one form: two amounts a cell, which vary like counts.

Given their sum, two Poisson counts split binomially, with odds set by the trend and by the two
denominators. So one deviance serves all measures, and a value that appears or vanishes is no
special case. Amounts that are not counts are divided by a *dispersion*, their variance over their
mean, as in quasi-likelihood (Wedderburn, 1974).
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsense._typing import Array, Bools, Floats
from sparsense.questions.explain.search._baseline import main_effects, prior_strength
from sparsense.questions.explain.search.cells import Cells, MeasureKind

# Signed values are shifted by this many standard deviations. The Poisson deviance then is close
# to a sum of squares, and a common factor is close to a common difference.
SHIFT_DEVIATIONS = 30
# A cell's variance is pulled towards the typical one by this many rows' worth of evidence.
_VARIANCE_PRIOR_ROWS = 4
# When a cell's old side is replaced by the model's, its denominator is this many times the new
# side's. More trusts the model more.
_MODELLED_PAST_WEIGHT = 2
# A side is scarce if it has fewer events than this, and less than this share of the other's level.
_SCARCE_EVENTS = 30
_SCARCE_RATIO = 0.2
# Rows are taken for totals if their number varies by less than this share of a Poisson count's.
_TOTALS_DISPERSION = 0.25


@dataclass(frozen=True)
class Exposure:
    """A ratio's denominators, and a prior for each cell's level as a pretended extra sample."""

    base: Floats
    prior_amount: Floats
    prior_base: Floats


@dataclass(frozen=True)
class Evidence:
    """Each cell's old and new amount, and what is known of their noise.

    Attributes
    ----------
    amount
        Never negative, with the shape (2, cells).
    dispersion
        Each cell's assumed variance over its mean.
    has_floor
        Whether that is the dispersion of sampling rows, so that the noise cannot be lower.
        Otherwise its scale is unknown, and must come from comparing the cells.
    exposure
        The denominators of a ratio, or None for a total.
    drifts
        Whether the rows are totals of trials that need not be independent, such as a minute's
        viewers. Slices of those often differ a little for no cause worth listing.
    past
        Each cell's *level*, its amount over its denominator, as the old side alone suggests it.
    is_shifted
        Whether a large constant was added to every level (see `SHIFT_DEVIATIONS`).
    size_factor
        Takes that constant out again where cells are ranked by size.
    """

    amount: Floats
    dispersion: Floats
    has_floor: bool
    exposure: Exposure | None = None
    drifts: bool = False
    past: Floats | None = None
    is_shifted: bool = False
    size_factor: Floats | float = 1.0

    def expected(self, trend: float) -> tuple[Floats, Floats]:
        """Return the old and new amounts of cells that follow the trend, a factor."""
        both = self.amount[0] + self.amount[1]
        if self.exposure is None:
            old = both / (1 + trend)
            return old, old * trend
        old, new = self.exposure.base[0], self.exposure.base[1] * trend
        level = (both + self.exposure.prior_amount) / (old + new + self.exposure.prior_base)
        return old * level, new * level

    def with_modelled_past(self) -> "Evidence":
        """Return the evidence as if each cell's old level were known to be its likeliest one.

        This sees more where old events are few. But it trusts the model of the levels, so it is
        only used to name a change, never to decide that there is one.
        """
        if self.exposure is None or self.past is None:
            return self
        old, new = self.exposure.base
        old = new * _MODELLED_PAST_WEIGHT * min(1.0, old.sum() / new.sum())
        certain = 1e6 * (old + new) + 1  # A prior so large that the data cannot move the level.
        exposure = Exposure(np.stack([old, new]), certain * self.past, certain)
        return replace(self, amount=np.stack([old * self.past, self.amount[1]]), exposure=exposure)

    def take(self, cells: Array) -> "Evidence":
        """Return the amounts, dispersions and exposures of some cells."""
        exposure = self.exposure
        if exposure is not None:
            base = exposure.base.take(cells, axis=1)
            exposure = Exposure(base, exposure.prior_amount[cells], exposure.prior_base[cells])
        amount = self.amount.take(cells, axis=1)
        return Evidence(amount, self.dispersion[cells], self.has_floor, exposure)


def of_total(cells: Cells) -> Evidence:
    """Return the evidence on a count or a sum."""
    if cells.kind is MeasureKind.ROWS:
        return Evidence(cells.rows, np.ones(cells.rows.shape[1]), has_floor=True)
    amount = _without_negatives(cells.amount)
    if _are_totals(cells.rows):
        evidence = _of_unknown_noise(amount)
    else:
        evidence = Evidence(amount, _dispersion_of_sum(cells, amount.sum(axis=0)), has_floor=True)
    return _with_scarce_side_evened(evidence, np.stack([cells.rows.sum(axis=0)] * 2))


def of_traffic(cells: Cells) -> Evidence:
    """Return the evidence on the denominator of a ratio."""
    if cells.kind is MeasureKind.RATIO and not _are_counts(cells.base):
        return _of_unknown_noise(cells.base)
    return Evidence(cells.base, np.ones(cells.base.shape[1]), has_floor=True)


def of_ratio(cells: Cells, factors: list[Array], newcomers: Bools) -> Evidence:
    """Return the evidence on a mean, a rate or a ratio, apart from shifts of traffic.

    The cells' levels are modelled on the ``factors``, which are columns of codes. ``newcomers``
    are cells with no past to speak of. They are lent the past of cells with similar values.
    """
    amount, base = cells.amount.copy(), cells.base.copy()
    is_share = cells.kind is not MeasureKind.MEAN and _are_shares(amount, base)
    if is_share and amount.sum() > base.sum() / 2:
        amount = base - amount  # The rarer outcome is the one that varies like a count.
    # An amount with no denominator, such as a cost without a click, needs one to be compared.
    base[(base == 0) & (amount != 0)] = base[base > 0].min() / 2
    is_shifted = bool((amount < 0).any())
    if is_shifted:
        amount += _shift(cells, base) * base
    both, exposure = amount.sum(axis=0), base.sum(axis=0)

    if cells.kind is MeasureKind.MEAN:
        dispersion = _dispersion_of_mean(cells, amount, factors)
    elif is_share:
        # A binomial count's variance over its mean is 1 - p.
        dispersion = np.maximum(1 - both / (exposure + 2), 0.25)
    else:
        dispersion = _of_unknown_noise(amount).dispersion
    has_floor = is_share or (cells.kind is MeasureKind.MEAN and not _are_totals(cells.rows))

    past = main_effects(factors[: len(cells.codes)], amount[0], base[0], dispersion)
    if newcomers.any():
        lent = np.where(newcomers, base[1], 0)
        amount[0] += lent * past
        base[0] += lent
        both, exposure = amount.sum(axis=0), base.sum(axis=0)
    # Each cell's level is shrunk towards the model's, once for both sides and once for the old.
    level = main_effects(factors, both, exposure, dispersion)
    prior = prior_strength(both, level * exposure, dispersion) * dispersion
    old_prior = prior_strength(amount[0], past * base[0], dispersion) * dispersion
    past = (amount[0] + old_prior) / (base[0] + old_prior / past)
    levels = Exposure(base, prior, prior / level)
    drifts = cells.kind is MeasureKind.RATIO
    evidence = Evidence(amount, dispersion, has_floor, levels, drifts, past, is_shifted)
    return _with_scarce_side_evened(evidence, base)


def _with_scarce_side_evened(evidence: Evidence, base: Floats) -> Evidence:
    """If one side has next to nothing, take that to be spread evenly over the ``base``.

    When errors go from 3 to 500, the 3 cannot show which cells were prone to them, and any pattern
    of the 500 would fit an overall trend. The question then is where the 500 are.
    """
    events = (evidence.amount / evidence.dispersion).sum(axis=1)
    scarce = int(events.argmin())
    ample = 1 - scarce
    if not events[ample] or events[scarce] > _SCARCE_EVENTS:
        return evidence
    ratio = (events[scarce] + 0.5) / events[ample] * base[ample].sum() / base[scarce].sum()
    if ratio > _SCARCE_RATIO:
        return evidence
    level = evidence.amount[ample].sum() / base[ample].sum()
    amount, base = evidence.amount.copy(), base.copy()
    amount[scarce], base[scarce] = level * base[ample], base[ample] / ratio
    none = np.zeros(base.shape[1])
    exposure = Exposure(base, none, none + 1e-9 * base[ample].mean())
    dispersion = none + amount[ample].sum() / events[ample]
    return Evidence(amount, dispersion, evidence.has_floor, exposure, evidence.drifts)


def _of_unknown_noise(amount: Floats) -> Evidence:
    """Return evidence in a unit that makes the typical cell large, whatever the user's unit."""
    both = amount.sum(axis=0)
    unit = float(np.median(both[both > 0])) / 100 if both.any() else 1.0
    return Evidence(amount, np.full(len(both), unit), has_floor=False)


def _without_negatives(amount: Floats) -> Floats:
    """Count a negative total as a positive one on the other side, which keeps the net change."""
    if (amount >= 0).all():
        return amount
    if (amount <= 0).all():  # Costs or debits, whose sizes can be compared as they are.
        return -amount
    old_size, new_size = np.abs(amount).sum(axis=1)
    growth = new_size / old_size if old_size and new_size else 1.0
    gains, losses = np.maximum(amount, 0), np.maximum(-amount, 0)
    return np.stack([gains[0] + losses[1] / growth, gains[1] + losses[0] * growth])


def _are_totals(rows: Floats) -> bool:
    """Say whether cells have a set number of rows, such as one a day, and not a random one."""
    paired = (rows > 0).all(axis=0)
    if paired.mean() < 0.5:
        return False
    if rows.max() == 1:
        return True
    old, new = rows[0, paired], rows[1, paired]
    share = new.sum() / (old.sum() + new.sum())
    pearson = (new - share * (old + new)) ** 2 / ((old + new) * share * (1 - share))
    has_enough_cells = len(old) >= 8
    return bool(has_enough_cells and paired.mean() > 0.8 and pearson.mean() < _TOTALS_DISPERSION)


def _are_counts(sums: Floats) -> bool:
    """Say whether one side has whole numbers. The other may be an average or a forecast of them."""
    is_whole = (sums == np.rint(sums)).all(axis=1)
    return bool(is_whole.all() or (is_whole & sums.any(axis=1)).any())


def _are_shares(amount: Floats, base: Floats) -> bool:
    """Say whether the amounts count some of the things that the bases count."""
    is_within = ((amount >= 0) & (amount <= base)).all()
    return bool(is_within) and _are_counts(amount) and _are_counts(base)


def _shift(cells: Cells, base: Floats) -> float:
    """Return what to add to a signed ratio to make it positive, and far from zero."""
    used = base > 0
    ratios = cells.amount[used] / base[used]
    return float(SHIFT_DEVIATIONS * ratios.std() - 2 * ratios.min())


def _dispersion_of_sum(cells: Cells, both: Floats) -> Floats:
    """Return each cell's variance over its total. An outlier raises its cell's.

    If rows fall on either side by chance, a sum's variance is the sum of their squares. Typical
    rows are added to each cell, so that a cell of one row still shows that row's size.
    """
    if not both.any():
        return np.ones(len(both))
    count, squares = cells.rows.sum(axis=0), cells.squares.sum(axis=0)
    level = main_effects(
        list(cells.codes), both, count, np.full(len(both), both.sum() / count.sum())
    )
    relative = float((squares / level**2).sum() / (both / level).sum())
    added = _VARIANCE_PRIOR_ROWS * level
    dispersion = (squares + added * level * relative) / (both + added)
    # That overstates the variance of cells with few rows, by a factor that the squares reveal.
    # It is found for cells of 1, 2-3, 4-7... rows, and pulled towards 1 where those are few.
    size_class = np.minimum(np.log2(count), 6).astype(np.intp)
    observed = np.bincount(size_class, squares / dispersion**2)
    assumed = np.bincount(size_class, both / dispersion)
    corrected: Floats = dispersion * ((observed + 10) / (assumed + 10))[size_class]
    return corrected


def _dispersion_of_mean(cells: Cells, amount: Floats, factors: list[Array]) -> Floats:
    """Return each cell's variance between rows, over its mean. An outlier raises its cell's."""
    rows, count = np.maximum(cells.rows, 1), cells.rows.sum(axis=0)
    both = amount.sum(axis=0)
    overall = both.sum() / count.sum() or 1.0
    modelled = main_effects(factors, both, count, np.full(len(both), overall))
    level = (both + modelled) / (count + 1)
    within = np.maximum(cells.squares - cells.amount**2 / rows, 0).sum(axis=0)
    # A side's distance from the level counts as one row's, so a lone row has a spread too.
    between = ((amount / rows - level) ** 2 * (cells.rows > 0)).sum(axis=0)
    relative = (within + between) / level**2
    typical = max(relative.sum() / count.sum(), 1e-10)
    pooled = (relative + _VARIANCE_PRIOR_ROWS * typical) / (count + _VARIANCE_PRIOR_ROWS - 1)
    dispersion: Floats = level * pooled
    return dispersion
