"""Forecast what the regression leaves: a mixture, for each step, of smoothers that forget at different speeds."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel

SPANS = np.array([0.0, 0.4, 1.0, 4.0, 13.0, 52.0])
"""Of the levels, in cycles. The first is the last value."""
SEASON_GAINS = np.array([1.0, 0.3, 0.1])
MIDDLE = 3
FEATURES = len(SPANS) + len(SEASON_GAINS) + 1
CAUTION = 3.0
"""How many independent cases the prior mixture counts as."""
MOST_ORIGINS = 3000


def learn_mixtures(remainder: Floats, cycle: int, horizon: int, steady: bool) -> Floats:
    """Knot × feature, for the steps of `knots`. A `steady` series is too noisy to learn them from."""
    smoothed, mixtures = _smoothed(remainder, np.ones(len(remainder)), cycle), []
    for step in knots(horizon).tolist():
        mixture = np.zeros(FEATURES)
        span = 13.0 if steady else 1 + 2 * step / cycle
        mixture[: len(SPANS)] = np.exp(-(np.log((SPANS + 1 / cycle) / span) ** 2) / 2)
        mixture /= mixture.sum()
        origins = np.arange(max(2 * cycle, 4), len(remainder) - step)[-MOST_ORIGINS:]
        rows, bases = _features(smoothed, origins, np.full(len(origins), step), cycle)
        errors = remainder[origins + step] - bases - rows @ mixture
        rows, errors = rows[~np.isnan(errors)], errors[~np.isnan(errors)]
        if len(errors) > FEATURES and not steady:
            typical = np.median(np.abs(errors)) + 1e-12
            weights = np.minimum(1.0, 1.5 * typical / (np.abs(errors) + 1e-300))
            gram = (rows.T * weights) @ rows
            penalty = CAUTION * (1 + step / cycle) * (2 * typical) ** 2 + 1e-9 * np.trace(gram)
            mixture += np.linalg.solve(gram + penalty * np.eye(FEATURES), rows.T @ (weights * errors))
        mixtures.append(mixture)
    return np.array(mixtures)


def forecast_remainder(
    remainder: Floats, weights: Floats, cycle: int, horizon: int, mixtures: Floats
) -> Floats:
    steps = np.arange(1, horizon + 1)
    rows, bases = _features(
        _smoothed(remainder, weights, cycle), np.full(horizon, len(remainder) - 1), steps, cycle
    )
    place = np.interp(steps, knots(horizon), np.arange(len(mixtures)))
    lower, share = place.astype(np.int64), (place % 1)[:, None]
    mixed = mixtures[lower] * (1 - share) + mixtures[np.minimum(lower + 1, len(mixtures) - 1)] * share
    return bases + (rows * mixed).sum(axis=1)


def knots(horizon: int) -> Ints:
    return np.unique(np.minimum(2 ** np.arange(horizon.bit_length() + 1), horizon))


def _smoothed(remainder: Floats, weights: Floats, cycle: int) -> Floats:
    table = np.zeros((len(remainder), FEATURES))
    _smooth(
        remainder,
        weights,
        1 / np.maximum(1.0, SPANS * cycle + (cycle == 1) * (SPANS > 0)),
        _lags(cycle),
        table,
    )
    return table


def _lags(cycle: int) -> Ints:
    """Of the seasonal smoothers. The last is a week, where a cycle is a day."""
    return np.array([cycle] * len(SEASON_GAINS) + [7 * cycle if cycle > 7 else cycle])


def _features(smoothed: Floats, origins: Ints, steps: Ints, cycle: int) -> tuple[Floats, Floats]:
    """Case × feature, as departures from the middle level, and that level."""
    rows, bases, lags = smoothed[origins], smoothed[origins, MIDDLE], _lags(cycle)
    rows[:, : len(SPANS)] -= bases[:, None]
    alike = origins[:, None] - -steps[:, None] % lags
    rows[:, len(SPANS) :] = smoothed[alike.clip(min=0), len(SPANS) + np.arange(len(lags))] * (cycle > 1)
    return rows, bases


@kernel
def _smooth(values: Floats, weights: Floats, gains: Floats, lags: Ints, table: Floats) -> None:
    """Writes each level, and each seasonal departure from the level of a cycle. A NaN changes nothing."""
    count, levels = 0.0, len(gains)
    for t in range(len(values)):
        known = not np.isnan(values[t])
        count += known * weights[t]
        for at in range(levels):
            before = table[t - 1, at] if t else 0.0
            gain = min(weights[t] * max(gains[at], 1 / count), 1.0) if known else 0.0
            table[t, at] = before + gain * (values[t] - before) if known else before
        for at in range(len(lags)):
            before = table[t - lags[at], levels + at] if t >= lags[at] else 0.0
            gain = SEASON_GAINS[at] if at < len(SEASON_GAINS) else 0.2
            table[t, levels + at] = before + gain * (values[t] - table[t, 2] - before) if known else before
