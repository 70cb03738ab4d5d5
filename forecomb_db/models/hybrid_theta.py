"""Theta with shrunken seasonal indices and a trend line that may be curved."""

from dataclasses import replace

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.composition import base_model, restored, stored
from forecomb_db.models.seasonal import is_seasonal, seasonal_indices

SHORTEST = 4


class HybridTheta(Model):
    """Theta with shrunken seasonal indices, and the best of five trend curves through the smoothed series."""

    def forecast(self, task: Task) -> Forecast:
        size, ses = len(task.y), base_model("ses")
        if size < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        unit = unit_of(task.y)
        y = in_units(task.y, unit)
        factors = np.ones(size + task.horizon)
        if is_seasonal(y, task.season):
            if y.min() <= 0:
                raise Unsuitable("its multiplicative season needs positive values")
            factors = np.resize(shrunken_indices(y, task.season), len(factors))
        adjusted = y / factors[:size]
        smoothed = np.concatenate(
            [adjusted[:1], np.convolve(adjusted, [0.25, 0.5, 0.25], "valid"), adjusted[-1:]]
        )
        curves = trend_curves(smoothed, len(factors))
        ses_state, kept = restored(ses, task.state) or (None, None)
        if kept is not None and not task.refit and kept[0] < len(curves):
            chosen = int(kept[0])
        else:
            chosen = int(((curves[:, :size] - smoothed) ** 2).sum(axis=1).argmin())
        if kept is None or chosen != kept[0]:
            ses_state = None
        # The mean of the trend and of the smoothed theta line 2y − trend.
        half_trend = curves[chosen] / 2
        rest = ses.forecast(replace(task, y=adjusted - half_trend[:size], seasons=(), state=ses_state))
        scale = unit * factors[size:]
        return Forecast(
            scale * (half_trend[size:] + rest.mean),
            None if rest.variance is None else scale**2 * rest.variance,
            stored(ses, [rest.state, np.array([float(chosen)])]),
        )


def shrunken_indices(y: Floats, season: int) -> Floats:
    """Classical indices, drawn towards 1 by the James–Stein share of their spread that is noise."""
    indices = seasonal_indices(y, season)
    if season <= 3:
        return indices
    window = np.convolve(np.ones(season), [0.5, 0.5] if season % 2 == 0 else [1.0]) / season
    trend = np.convolve(y, window, "valid")
    periods = np.arange(len(trend)) + season // 2
    noise = y[periods] / trend - indices[periods % season]
    sampling_variance = noise @ noise / (len(noise) - season) * season / len(noise)
    share = np.minimum(1.0, (season - 3) * sampling_variance / np.sum((indices - 1) ** 2))
    return share + (1 - share) * indices


def trend_curves(y: Floats, length: int) -> Floats:
    """Rows of `length` values: linear, logarithmic and inverse; for positive data, exponential and power."""
    time = np.arange(1.0, length + 1)
    clocks = np.array([time, np.log(time), 1 / time])
    clocks -= clocks[:, : len(y)].mean(axis=1, keepdims=True)
    past = clocks[:, : len(y)]

    def lines(values: Floats) -> Floats:
        return values.mean() + (past @ values / (past**2).sum(axis=1))[:, None] * clocks

    return np.vstack([lines(y), np.exp(lines(np.log(y))[:2])]) if y.min() > 0 else lines(y)
