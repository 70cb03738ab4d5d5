"""The seasonality test and the classical decomposition behind Theta and Naive2."""

import numpy as np

from forecomb_db.core.arrays import Floats

NORMAL_95TH_PERCENTILE = 1.6448536269514722


def is_seasonal(y: Floats, season: int) -> bool:
    """Whether the autocorrelation at lag `season` differs from zero at the 90% level, by Bartlett's formula.

    False unless there are more than two full cycles.
    """
    if season < 2 or len(y) <= 2 * season or y.min() == y.max():
        return False
    centred = y - y.mean()
    covariances = np.correlate(np.concatenate([centred, np.zeros(season)]), centred)
    correlations = covariances[1:] / covariances[0]
    variance = (1 + 2 * correlations[:-1] @ correlations[:-1]) / len(y)
    return bool(abs(correlations[-1]) > NORMAL_95TH_PERCENTILE * np.sqrt(variance))


def seasonal_indices(y: Floats, season: int, multiplicative: bool = True) -> Floats:
    """Mean ratios (or differences) to a centred moving average; `y[t]` has the index at `t % season`.

    Needs two full cycles. Ratios average 1, differences 0.
    """
    window = np.full(season + 1 - season % 2, 1 / season)
    if season % 2 == 0:
        window[0] = window[-1] = 0.5 / season
    trend = np.convolve(y, window, "valid")
    first = season // 2
    middle = y[first : first + len(trend)]
    positions = np.arange(first, first + len(trend)) % season
    detrended = middle / trend if multiplicative else middle - trend
    means = np.bincount(positions, detrended, season) / np.bincount(positions, minlength=season)
    return means / means.mean() if multiplicative else means - means.mean()
