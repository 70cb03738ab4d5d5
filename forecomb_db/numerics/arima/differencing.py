"""How often to difference: the KPSS test, and the strength of the season in an STL decomposition."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel

KPSS_AT_5_PERCENT = 0.463
STRONG_SEASON = 0.64
SEASONAL_WINDOW = 11
NEGLIGIBLE = 1e-10
"""In data of size 1, a standard deviation that is only rounding."""


def differences_needed(y: Floats) -> int:
    """0, 1 or 2: as many as leave a series that KPSS accepts as stationary about its mean."""
    for count in range(2):
        if len(y) < 3 or kpss(y, int(3 * len(y) ** 0.5 / 13)) <= KPSS_AT_5_PERCENT:
            return count
        y = y[1:] - y[:-1]
    return 2


def seasonal_differences_needed(y: Floats, season: int) -> int:
    return int(season > 1 and len(y) > 2 * season and seasonal_strength(y, season) > STRONG_SEASON)


@kernel
def moments(values: Floats) -> tuple[float, float]:
    """Mean and standard deviation."""
    mean = squares = 0.0
    for value in values:
        mean += value
    mean /= len(values)
    for value in values:
        squares += (value - mean) * (value - mean)
    return mean, np.sqrt(squares / len(values))


@kernel
def kpss(y: Floats, lags: int) -> float:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin (1992) for a level; 0 for a constant."""
    n, (mean, deviation) = len(y), moments(y)
    if deviation < NEGLIGIBLE:
        return 0.0
    running = squares = 0.0
    for value in y:
        running += value - mean
        squares += running * running
    long_run = n * deviation * deviation
    for lag in range(1, lags + 1):
        for t in range(lag, n):
            long_run += 2.0 * (1.0 - lag / (lags + 1.0)) * (y[t] - mean) * (y[t - lag] - mean)
    return squares / (n * long_run)


@kernel
def _local_fit(values: Floats, at: int, window: int, linear: bool) -> float:
    """The tricube-weighted local constant or line at one position, which may lie just outside."""
    n = len(values)
    first = max(min(at - window // 2, n - window), 0)
    last = min(first + window, n) - 1
    reach = max(at - first, last - at) + max(window - n, 0) // 2
    weights = offsets = squares = level = slope = 0.0
    for t in range(first, last + 1):
        offset = (t - at) / reach
        root = 1.0 - abs(offset * offset * offset)
        weight = root * root * root
        weights += weight
        offsets += weight * offset
        squares += weight * offset * offset
        level += weight * values[t]
        slope += weight * offset * values[t]
    determinant = weights * squares - offsets * offsets
    if linear and determinant > 1e-12:
        return (squares * level - offsets * slope) / determinant
    return level / weights


@kernel
def _loess(values: Floats, window: int, linear: bool) -> Floats:
    """Local fits a tenth of the window apart, joined by straight lines: linear time at any window."""
    smooth, left = np.empty(len(values)), 0
    smooth[0] = _local_fit(values, 0, window, linear)
    while left < len(values) - 1:
        right = min(left + (window + 9) // 10, len(values) - 1)
        smooth[right] = _local_fit(values, right, window, linear)
        for t in range(left + 1, right):
            smooth[t] = smooth[left] + (smooth[right] - smooth[left]) * (t - left) / (right - left)
        left = right
    return smooth


@kernel
def _moving_average(values: Floats, window: int) -> Floats:
    averages, running = np.empty(len(values) - window + 1), 0.0
    for t in range(len(values)):
        running += values[t]
        if t >= window - 1:
            averages[t - window + 1] = running / window
            running -= values[t - window + 1]
    return averages


@kernel
def seasonal_strength(y: Floats, season: int) -> float:
    """The share of the detrended variance that the season explains, in STL as R's `mstl` sets it.

    Only this one number is needed, at every origin, and a library's STL would cost more than the fit.
    """
    n, flat, sloping, window = len(y), False, True, SEASONAL_WINDOW
    trend_window = int(np.ceil(1.5 * season / (1.0 - 1.5 / window))) | 1
    trend, adjusted, cycles = np.zeros(n), np.empty(n), np.empty(n + 2 * season)
    for _ in range(2):
        for phase in range(season):
            same_phase = np.empty((n - phase - 1) // season + 1)
            count = len(same_phase)
            for i in range(count):
                same_phase[i] = y[phase + i * season] - trend[phase + i * season]
            smooth = _loess(same_phase, window, flat)
            for i in range(-1, count + 1):
                value = smooth[i] if 0 <= i < count else _local_fit(same_phase, i, window, flat)
                cycles[phase + (i + 1) * season] = value
        averaged = cycles
        for span in (season, season, 3):
            averaged = _moving_average(averaged, span)
        low_pass = _loess(averaged, season | 1, sloping)
        for t in range(n):
            adjusted[t] = y[t] - cycles[t + season] + low_pass[t]
        trend = _loess(adjusted, trend_window, sloping)
    detrended, remainder = np.empty(n), np.empty(n)
    for t in range(n):
        detrended[t], remainder[t] = y[t] - trend[t], adjusted[t] - trend[t]
    deviation = moments(detrended)[1]
    return 0.0 if deviation < NEGLIGIBLE else max(1.0 - (moments(remainder)[1] / deviation) ** 2, 0.0)
