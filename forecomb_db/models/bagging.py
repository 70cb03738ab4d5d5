"""Bagged exponential smoothing (Bergmeir, Hyndman and Benítez 2016)."""

from math import ceil

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.ets.forms import family

SHORTEST = 8
POWERS = np.linspace(0, 1, 21)
LOESS_POINTS = 6
BLOCK_WITHOUT_SEASON = 8


class BaggedEts(Model):
    """The median of ETS forecasts for the series and for bootstrapped versions of it."""

    samples: int = Field(100, ge=2, le=1000, description="How many series to fit, the original included.")

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations, has {len(task.y)}")
        forms = family(task.seasons[:1])
        original = select(task.y, forms, task.state, task.refit)
        state, unit = original.state(), unit_of(task.y)
        rng = np.random.default_rng(task.seed)
        versions = unit * bootstrapped(in_units(task.y, unit), task.season, self.samples - 1, rng)
        # Each version starts from the original's contenders, so that one small state serves them all.
        refit = task.refit or task.state is None
        selections = [original, *(select(version, forms, state, refit) for version in versions)]
        moments = np.array([each.moments(each.winner, task.horizon) for each in selections])
        means, variances = moments.swapaxes(0, 1)
        return Forecast(np.median(means, axis=0), np.median(variances, axis=0) + means.var(axis=0), state)


def bootstrapped(y: Floats, season: int, count: int, rng: np.random.Generator) -> Floats:
    """`count` rows: the trend and season of the Box–Cox transformed series, plus a resampled remainder."""
    from scipy.special import boxcox, inv_boxcox

    season = season if len(y) > 2 * season else 1
    power = guerrero_power(y, season) if y.min() > 0 else None
    transformed = y if power is None else boxcox(y, power)
    signal = _signal(transformed, season)
    block = 2 * season if season > 1 else BLOCK_WITHOUT_SEASON
    versions = signal + moving_blocks(transformed - signal, min(block, len(y) // 2), count, rng)
    if power is None:
        return versions
    # A large negative remainder can leave the range of the transformation.
    return inv_boxcox(np.maximum(versions, boxcox(y.min() / 2, power)), power)


def guerrero_power(y: Floats, season: int) -> float:
    """The Box–Cox power in [0, 1] under which the cycles' standard deviations are most alike."""
    width = max(season, 2)
    cycles = y[len(y) % width :].reshape(-1, width)
    ratios = cycles.std(axis=1) / cycles.mean(axis=1) ** (1 - POWERS[:, None])
    if not ratios.any():
        return 1.0
    return float(POWERS[np.argmin(ratios.std(axis=1) / ratios.mean(axis=1))])


def moving_blocks(values: Floats, block: int, count: int, rng: np.random.Generator) -> Floats:
    """`count` rows of random runs of `block` values, each row starting at a random place in its first run."""
    starts = rng.integers(len(values) - block + 1, size=(count, len(values) // block + 2))
    places = rng.integers(block, size=(count, 1)) + np.arange(len(values))
    return values[np.take_along_axis(starts, places // block, axis=1) + places % block]


def _signal(y: Floats, season: int) -> Floats:
    """Trend plus a fixed seasonal pattern by STL, or a local linear trend where there is no season."""
    from statsmodels.nonparametric.smoothers_lowess import lowess
    from statsmodels.tsa.seasonal import STL

    if season == 1:
        return lowess(y, np.arange(len(y)), frac=LOESS_POINTS / len(y), it=0, return_sorted=False)
    # R's "periodic" settings: a seasonal window far longer than the series.
    jumps = {"seasonal_jump": len(y), "trend_jump": ceil(0.15 * season), "low_pass_jump": ceil(0.1 * season)}
    parts = STL(y, season, seasonal=10 * len(y) + 1, seasonal_deg=0, **jumps).fit(inner_iter=2, outer_iter=0)
    return parts.trend + parts.seasonal
