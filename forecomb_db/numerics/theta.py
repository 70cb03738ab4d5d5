"""Theta's seasonal adjustment and drift in one call. `models.seasonal` has the same steps for single use."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import dot, kernel

NORMAL_95TH_PERCENTILE = 1.6448536269514722
SMALLEST_INDEX = 1e-4


@kernel
def adjust(y: Floats, season: int, horizon: int) -> tuple[Floats, Floats, Floats, float]:
    """`y` without its season; a factor and a shift for each step ahead; and half the slope of what is left.

    The season is in the factors, unless ratios make no sense.
    """
    size, lowest, highest = len(y), y[0], y[0]
    for t in range(size):
        lowest, highest = y[t] if y[t] < lowest else lowest, y[t] if y[t] > highest else highest
    indices, ratios, period = np.empty(season), False, 1
    indices[0] = 0.0
    if season > 1 and size > 2 * season and lowest < highest and _is_seasonal(y, season):
        period, ratios = season, lowest >= 0
        if ratios:
            _fill_indices(y, indices, ratios)
            for place in range(season):
                ratios &= indices[place] >= SMALLEST_INDEX
        if not ratios:
            _fill_indices(y, indices, ratios)
    adjusted, factors, shifts = np.empty(size), np.empty(horizon), np.empty(horizon)
    products, place = 0.0, 0
    for t in range(size + horizon):
        factor, shift = indices[place] if ratios else 1.0, 0.0 if ratios else indices[place]
        if t < size:
            adjusted[t] = (y[t] - shift) / factor
            products += (t - (size - 1) / 2) * adjusted[t]
        else:
            factors[t - size], shifts[t - size] = factor, shift
        place = place + 1 if place + 1 < period else 0
    return adjusted, factors, shifts, 6 * products / (size * (size * size - 1.0)) if size > 1 else 0.0


@kernel
def restore(
    mean: Floats, variance: Floats, factors: Floats, shifts: Floats, drift: float, alpha: float, size: int
) -> None:
    """Add the drift and the season, in place, to the forecasts of simple smoothing of `size` adjusted values."""
    lag = (1 - (1 - alpha) ** float(size)) / alpha
    for h in range(len(mean)):
        mean[h] = (mean[h] + drift * (h + lag)) * factors[h] + shifts[h]
        variance[h] *= factors[h] * factors[h]


@kernel
def _is_seasonal(y: Floats, season: int) -> bool:
    centred, mean = np.empty(len(y)), 0.0
    for t in range(len(y)):
        mean += y[t]
    for t in range(len(y)):
        centred[t] = y[t] - mean / len(y)
    squares, earlier, correlation = dot(centred, centred), 0.0, 0.0
    for lag in range(1, season + 1):
        earlier += correlation * correlation
        correlation = dot(centred[lag:], centred) / squares
    return abs(correlation) > NORMAL_95TH_PERCENTILE * np.sqrt((1 + 2 * earlier) / len(y))


@kernel
def _fill_indices(y: Floats, indices: Floats, ratios: bool) -> None:
    season, half, mean = len(indices), len(indices) // 2, 0.0
    weights = np.empty(2 * half + 1)
    for at in range(len(weights)):
        weights[at] = (0.5 if season % 2 == 0 and at % season == 0 else 1.0) / season
    for place in range(season):
        total, count = 0.0, 0
        for t in range(place if place >= half else place + season, len(y) - half, season):
            trend = 0.0
            for at in range(len(weights)):
                trend += weights[at] * y[t - half + at]
            total, count = total + (y[t] / trend if ratios else y[t] - trend), count + 1
        indices[place] = total / count
        mean += indices[place] / season
    for place in range(season):
        indices[place] = indices[place] / mean if ratios else indices[place] - mean
