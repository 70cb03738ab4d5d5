"""Forecast from all the candidates of a stored state in one call."""

import math

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.tbats.form import COSINE, GAMMAS, LEAST_VARIANCE, OMEGA, SEASON, SHARE, SINE, Trend
from forecomb_db.models.tbats.kernels import predict
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.mixture import akaike_mixture
from forecomb_db.numerics.units import in_units

# A stored candidate starts with these. A number of harmonics for each season follows, then its parameters.
AICC, BOX_COX, TREND, AR, MA, HARMONICS = range(6)
DAMPED = int(Trend.DAMPED)


@kernel
def forecast(
    y: Floats, state: Floats, waves: Floats, horizon: int, average: bool, rescore: bool
) -> tuple[Floats, Floats]:
    """Means and variances, or empty arrays if a candidate does not suit `y`.

    The state is the unit, then the candidates as `base.pack` joins them, and `waves` is `waves_of` the seasons.
    With `rescore` the weights come from each candidate's AICc on `y`, and otherwise from the stored one.
    """
    unit, stored, size, seasons = state[0], int(state[1]), len(y), len(waves)
    values, logs, mean_log = in_units(y, unit), np.empty(size), np.nan
    count, place = stored if average else 1, 2 + stored
    scores, means, variances = np.empty(count), np.empty((count, horizon)), np.empty((count, horizon))
    for at in range(stored):
        part = state[place : place + int(state[2 + at])]
        place += len(part)
        harmonics, estimated = _layout(part, waves)
        if part[BOX_COX] and math.isnan(mean_log):
            mean_log = 0.0
            for t in range(size):
                logs[t] = math.log(values[t])
                mean_log += logs[t] / size
        if estimated < 0 or (part[BOX_COX] and not math.isfinite(mean_log)):
            return np.empty(0), np.empty(0)
        if at < count:
            x, orders = part[HARMONICS + seasons :], (seasons, int(part[AR]), int(part[MA]))
            paths, squares = predict((values, logs, harmonics, orders), x, estimated, horizon)
            for h in range(horizon):
                means[at, h], variances[at, h] = paths[0, h] * unit, paths[1, h] * unit * unit
            scores[at] = part[AICC]
            if rescore:
                jacobian = math.exp(2 * (1 - x[OMEGA]) * mean_log) if part[BOX_COX] else 1.0
                deviance = size * math.log(squares * jacobian / size + LEAST_VARIANCE)
                scores[at] = deviance + 2 * (estimated + 1) * size / (size - estimated - 2)
    return akaike_mixture(scores, means, variances)


@kernel
def _layout(part: Floats, waves: Floats) -> tuple[Floats, int]:
    """`harmonics` and `estimated` as `layout_of` gives them. The latter is -1 if `part` is not a candidate."""
    harmonics, count = np.empty((len(part), 4)), 0
    if len(part) < HARMONICS + 2 * len(waves) + GAMMAS:
        return harmonics, -1
    terms = int(part[AR] + part[MA])
    estimated = 2 + int(part[BOX_COX]) + 2 * (part[TREND] > 0) + (part[TREND] == DAMPED) + terms
    for season in range(len(waves)):
        own = int(part[HARMONICS + season])
        if own > waves.shape[1] or count + own > len(part):
            return harmonics, -1
        estimated += own > 0
        for j in range(own):
            paired = waves[season, j, SINE] != 0
            harmonics[count, COSINE], harmonics[count, SINE] = (
                waves[season, j, COSINE],
                waves[season, j, SINE],
            )
            harmonics[count, SEASON], harmonics[count, SHARE] = season, (1 + paired) / (2 * own)
            count, estimated = count + 1, estimated + 1 + paired
    whole = len(part) == HARMONICS + 2 * len(waves) + GAMMAS + terms + 2 * count
    return harmonics[:count], estimated if whole else -1
