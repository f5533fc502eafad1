"""Trend with seasons: a structural model (Harvey, 1989), fitted by maximum likelihood.

A series is a wandering level with a slope, sinusoids whose amplitudes drift, noise, and optionally
a cycle: an autoregression of order two. The periods come from the data. All variances rise and fall
with the size of the steps nearby, so that a crash or a spike does not set the model for calm times.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from sparsense._typing import Bools, Floats
from sparsense.signals.inputs.naive import interpolate
from sparsense.signals.priors._kalman import kalman

_MOST_LINES = 30  # A line is one sinusoid. The filter's time grows with the square of their number.
_PADDING = 8  # The spectrum is oversampled so many times, to place a line between bins.
_BACKGROUND_BINS = 31  # The background is the median of so many bins around a line.
# A line's power must be log(n) plus the first figure times the background, or only the second
# figure times it at the sum or difference of two lines already found. Less admits false lines.
_NEW_LINE_MARGIN, _RELATED_LINE_RATIO = 3.5, 3.0
_HARMONIC_BINS = 0.3  # A line so close to a harmonic of a whole period may be that harmonic.
_HARMONIC_PENALTY = 1.0  # A harmonic's frequency was not searched for, so it pays little.
_VOLATILITY_STEPS = 5.0  # Volatility is averaged over about so many steps to each side,
_LEAST_VOLATILITY = 0.2  # and never falls below this share of the usual.
_FIT_WORK = 200_000  # Samples times squared blocks, in one evaluation of the likelihood.
_FIT_SAMPLES = (768, 4096)
# The logarithms of the variances of noise, level, slope and drift; the slope's persistence and the
# drift's growth with amplitude; the cycle's log variance and two partial autocorrelations.
_START = (-2.0, -1.5, -5, -7, 2, 1, -1, 1.5, -0.5)
_BOUNDS = ((-14, 2), (-14, 2), (-20, 2), (-20, 0), (0, 6), (0, 2), (-14, 3), (-2, 4), (-3, 2))
_WITHOUT_CYCLE = 6


def find_lines(series: Floats, taken: Bools) -> tuple[Floats, Floats, Floats]:
    """Return the sinusoids that stand out from the spectrum: their angles, sizes and penalties.

    An angle is the phase gained in one step. A penalty is the log likelihood that searching for the
    line gains by chance alone. Each line is subtracted before the next is sought, which removes the
    aliases that gaps give it.
    """
    n, places = series.size, np.flatnonzero(taken)
    size = _PADDING * 2 * fft.next_fast_len((n + 1) // 2, real=True)
    taper = np.sin(np.pi * (np.arange(n - 1) + 0.5) / (n - 1)) ** 0.5
    rest, unclaimed = series.copy(), np.arange(size // 2 + 1) >= 2.5 * size / n
    bins, amplitudes, penalties = np.zeros(0), list[float](), []
    while len(amplitudes) < _MOST_LINES:
        steps = np.diff(interpolate(rest, taken))
        power = np.abs(fft.rfft((steps - steps.mean()) * taper, size)) ** 2
        usual = ndimage.median_filter(power[::_PADDING], _BACKGROUND_BINS, mode="mirror")
        ratios = unclaimed * power / (np.repeat(usual, _PADDING)[: power.size] / 0.69 + 1e-9 * n)
        related = np.abs([np.add.outer(bins, bins), np.subtract.outer(bins, bins)]).ravel()
        related = np.minimum(related, size - related)
        peak = int(np.argmax(power * (ratios > math.log(n) + _NEW_LINE_MARGIN)))
        if peak:
            before, top, after = power[[peak - 1, peak, min(peak + 1, size - peak - 1)]]
            is_top = top > max(before, after)
            place = peak + ((after - before) / (4 * top - 2 * (before + after)) if is_top else 0)
        elif (
            bins.size
            and (scores := ratios[related.round().astype(int)]).max() > _RELATED_LINE_RATIO
        ):
            place = related[scores.argmax()]
        else:
            break
        phases = 2 * np.pi * place / size * places
        waves = np.column_stack([np.cos(phases), np.sin(phases)])
        spans = np.diff(places) ** -0.5  # Steps of a random walk, scaled to be alike.
        fitted = np.linalg.lstsq(
            np.diff(waves, axis=0) * spans[:, None], np.diff(rest[places]) * spans, rcond=0.05
        )[0]
        rest[places] -= waves @ fitted
        unclaimed &= np.abs(np.arange(power.size) - place) > 1.5 * size / n
        is_expected = np.any(np.abs(related - place) < size / n / 2)
        choices = np.unique(np.rint(related * n / size)).size
        penalties.append(math.log(choices) + 1 if is_expected else math.log(n) + 2)
        bins = np.append(bins, place)
        amplitudes.append(math.hypot(*fitted))
    return 2 * np.pi * bins / size, np.array(amplitudes), np.array(penalties)


def whole_period(angles: Floats, n: int) -> tuple[Floats, Bools]:
    """Return the angles, some moved onto the harmonics of one whole period, and which moved.

    Calendars and clocks give such periods, and an angle read from a spectrum is slightly off.
    """
    periods = np.arange(2, max(n // 4, 3))[:, None]
    harmonics = 2 * np.pi * np.maximum(np.rint(angles * periods / (2 * np.pi)), 1) / periods
    near = np.abs(harmonics - angles) < _HARMONIC_BINS * 2 * np.pi / n
    # The log odds against so many lines being near by chance, less the price of the search.
    odds = near.sum(axis=1, keepdims=True) * np.log(n / (2 * _HARMONIC_BINS * periods))
    odds -= 2 * np.log(periods)
    moved = near[odds.argmax()] & (odds.max() > 0)
    return np.where(moved, harmonics[odds.argmax()], angles), moved


def _volatility(y: Floats) -> Floats:
    """Return the mean squared step around each sample, in units of the usual one."""
    places = np.flatnonzero(~np.isnan(y))
    if places.size < 2:
        return np.ones(y.size)
    squares = ndimage.gaussian_filter1d(
        np.diff(y[places]) ** 2 / np.diff(places), _VOLATILITY_STEPS
    )
    return np.asarray(
        np.interp(
            np.arange(y.size), places[1:], _LEAST_VOLATILITY + (1 - _LEAST_VOLATILITY) * squares
        )
    )


@dataclass(frozen=True)
class Seasons:
    """A model of a series, in units of its usual step."""

    unit: float
    largest: float
    angles: Floats
    amplitudes: Floats
    parameters: Floats

    @property
    def name(self) -> str:
        """The parts that the model has."""
        if self.parameters.size == _WITHOUT_CYCLE:
            return "trend and seasons" if self.angles.size else "trend"
        return "trend, seasons and cycle" if self.angles.size else "trend and cycle"

    def keeping(self, lines: Bools) -> "Seasons":
        """Return the model with only these sinusoids."""
        return replace(self, angles=self.angles[lines], amplitudes=self.amplitudes[lines])

    def smooth(self, series: Floats, taken: Bools) -> Floats:
        """Return the series with its expected values in the gaps."""
        smoothed, first = np.empty(series.size), series[taken.argmax()]
        y = np.where(taken, (series - first) / self.unit, np.nan)
        self.cost(y, _volatility(y), smoothed)
        return np.where(taken, series, smoothed * self.unit + first)

    def cost(self, y: Floats, scales: Floats, smoothed: Floats | None = None) -> float:
        """Return minus the log likelihood of a series that starts near 0, with NaN in its gaps."""
        parameters = self.parameters
        noise, level, slope, drift = np.exp(parameters[:4])
        persistence, growth = np.tanh(parameters[4]), parameters[5]
        cos, sin, sizes = np.cos(self.angles), np.sin(self.angles), self.amplitudes + 1e-9
        drifts = drift * (sizes / self.largest) ** growth
        slopes = slope / (1 - persistence**2)
        # Rows: a block's matrix, what its two states gain in a step, and what they start with.
        blocks = [
            np.array([[1, 1, 0, persistence, level, slope, 1e4, slopes + 1]]).T,
            np.array([cos, sin, -sin, cos, drifts, drifts, sizes**2, sizes**2]),
        ]
        if parameters.size > _WITHOUT_CYCLE:
            shock, (one, two) = np.exp(parameters[6]), np.tanh(parameters[7:])
            steady = shock / ((1 - one**2) * (1 - two**2))
            blocks.append(np.array([[one * (1 - two), two, 1, 0, shock, 0, steady, steady]]).T)
        model = np.ascontiguousarray(np.hstack(blocks))
        return kalman(y, model[:4], model[4:6].ravel(), model[6:].ravel(), noise, scales, smoothed)


def _likeliest(model: Seasons, y: Floats, scales: Floats) -> Seasons:
    from scipy import optimize

    count = model.parameters.size
    found = optimize.minimize(
        lambda parameters: (
            replace(model, parameters=parameters).cost(y, scales) / math.sqrt(y.size)
        ),
        model.parameters,
        method="L-BFGS-B",
        bounds=_BOUNDS[:count],
        options={"maxfun": 25 * count, "ftol": 1e-5, "eps": 1e-5},
    )
    return replace(model, parameters=found.x)


def fit_seasons(series: Floats, taken: Bools) -> list[Seasons]:
    """Return the likeliest model without a cycle, and with one if that is much likelier."""
    steps = np.diff(series[taken])
    if steps.size < len(_START) or (unit := math.sqrt(np.mean(steps**2))) < 1e-100:
        return []
    angles, amplitudes, penalties = find_lines(series / unit, taken)
    length = int(np.clip(_FIT_WORK // (angles.size + 2) ** 2, *_FIT_SAMPLES))
    # The fit sees the stretch that moves most, among those that the work allows.
    moved = np.cumsum(np.abs(np.diff(interpolate(series, taken), prepend=0)) * taken)
    begin = int(np.argmax(moved[length:] - moved[:-length])) if series.size > length else 0
    begin += int(taken[begin:].argmax())
    y = np.where(taken, (series - series[begin]) / unit, np.nan)[begin : begin + length]
    scales = _volatility(y)
    penalties *= y.size / series.size
    exact, moved = whole_period(angles, series.size)
    models = []
    for count in _WITHOUT_CYCLE, len(_START):
        model = _likeliest(
            Seasons(
                unit, amplitudes.max(initial=1e-9), angles, amplitudes, np.array(_START[:count])
            ),
            y,
            scales,
        )
        in_step, prices = replace(model, angles=exact), penalties
        if moved.any() and in_step.cost(y, scales) < model.cost(y, scales) + moved.sum():
            model, prices = (
                in_step,
                np.where(moved, _HARMONIC_PENALTY * y.size / series.size, penalties),
            )
        costs = [model.keeping(rest).cost(y, scales) for rest in ~np.eye(angles.size, dtype=bool)]
        earned = np.array(costs) - model.cost(y, scales) > prices
        if model is in_step or not earned.all():
            # A variance that has fallen to nothing has no gradient to bring it back.
            revived = np.maximum(model.parameters, np.subtract(_START[:count], 2))
            model = _likeliest(replace(model.keeping(earned), parameters=revived), y, scales)
        models.append(model)
    # Held-out samples cannot expose an overfitted cycle, as the fit has seen them.
    gain = models[0].cost(y, scales) - models[1].cost(y, scales)
    return models if gain > math.log(y.size) else models[:1]
