"""Prophet, fitted by its own package and extrapolated from the fitted numbers."""

import logging
import tempfile
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

SHORTEST = 5
MOST_HARMONICS = 10
PERIODS_A_DAY = 24  # Prophet wants dates. An hour for each period leaves room for two million of them.


class Fit(NamedTuple):
    """The head of the state. Time counts periods from the first observation; Fourier weights follow."""

    first_period: float
    size: float
    intercept: float
    slope: float
    """Of the trend's last segment."""
    noise_variance: float
    slope_variance: float
    """What future changepoints add to the variance of the slope in each period."""


class Prophet(Model):
    """Prophet: a piecewise linear trend plus Fourier seasons. Needs the `prophet` extra."""

    def forecast(self, task: Task) -> Forecast:
        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        state = task.state
        if state is None or task.refit or state[0] != task.origin - len(task.y) + 1:
            state = _estimate(task)
        fit, weights = Fit(*state[: len(Fit._fields)]), state[len(Fit._fields) :]
        time = np.arange(len(task.y), len(task.y) + task.horizon)
        frequencies = [
            harmonic / season
            for season, harmonics in _harmonics(task.seasons, fit.size).items()
            for harmonic in range(1, harmonics + 1)
        ]
        angles = 2 * np.pi * np.outer(time, frequencies)
        seasonal = np.sin(angles) @ weights[::2] + np.cos(angles) @ weights[1::2]
        variance = fit.noise_variance + fit.slope_variance * np.maximum(time - fit.size + 1, 0) ** 3 / 3
        return Forecast(fit.intercept + fit.slope * time + seasonal, variance, state)

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        if find_spec("prophet") is None:
            return "it needs the prophet package: pip install 'forecomb-db[prophet]'"
        return None


def _harmonics(seasons: tuple[float, ...], size: float) -> dict[float, int]:
    """Prophet's own rule: a season needs two cycles."""
    return {season: min(MOST_HARMONICS, int(season // 2)) for season in seasons if 2 <= season <= size / 2}


def _estimate(task: Task) -> Floats:
    size, unit = len(task.y), unit_of(task.y)
    model = fitted_prophet(in_units(task.y, unit), task.seasons)
    scale, span = unit * model.y_scale, size - 1
    slope, offset, noise = (model.params[name].item() for name in ("k", "m", "sigma_obs"))
    changes = model.params["delta"].ravel()
    # Future changes come as often as past ones, from a Laplace distribution of their mean size.
    change_variance = 2 * (scale / span * np.abs(changes).mean()) ** 2
    fit = Fit(
        first_period=task.origin - size + 1,
        size=size,
        intercept=scale * (offset - changes @ model.changepoints_t),
        slope=scale * (slope + changes.sum()) / span,
        noise_variance=(scale * noise) ** 2,
        slope_variance=change_variance * len(changes) / span,
    )
    return np.append(fit, scale * model.params["beta"].ravel() if model.seasonalities else [])


def fitted_prophet(y: Floats, seasons: tuple[float, ...]) -> Any:
    """The package's model of `y`, dated hourly from 1970, where its Fourier terms start."""
    for name in ("cmdstanpy", "prophet", "prophet.models", "prophet.plot"):
        logging.getLogger(name).disabled = True
    import pandas as pd
    import prophet

    history = pd.DataFrame({"ds": pd.date_range("1970-01-01", periods=len(y), freq="h"), "y": y})

    def fit(algorithm: str, seconds: float) -> Any:
        model = prophet.Prophet(yearly_seasonality=False, weekly_seasonality=False, daily_seasonality=False)
        for season, harmonics in _harmonics(seasons, len(y)).items():
            model.add_seasonality(f"every {season}", season / PERIODS_A_DAY, harmonics)
        with tempfile.TemporaryDirectory(prefix="forecomb-prophet-") as folder:
            return model.fit(history, algorithm=algorithm, seed=0, output_dir=folder, timeout=seconds)

    # Newton's method, the default under 100 observations, is many times slower. But once in some thousands
    # of fits Stan's L-BFGS never ends, so it gets a few hundred times its usual time and no more.
    patience = 10 + len(y) / 20
    try:
        return fit("LBFGS", patience)
    except TimeoutError:
        return fit("Newton", 10 * patience)
