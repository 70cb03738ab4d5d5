"""Seeded mixtures of awkward series and awkward regressors."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import forecast

HORIZON = 6
MODELS = ["regression", "boosted", "arx", {"method": "ses", "effects": True}]


def awkward_values(random, size):
    plain, time = random.lognormal(3, random.choice([0.01, 0.3, 1.0]), size), np.arange(size)
    kinds = [
        plain,
        plain * (random.random(size) < random.choice([0.03, 0.1, 0.5])),
        plain * (time > random.integers(size)),
        plain * (time < random.integers(size)),
        plain * (time % 7 == 2),
        plain - 20,
        -plain,
        np.full(size, 7.0),
        plain * 1.02**time,
        np.where(random.random(size) < 0.4, np.nan, plain),
    ]
    y = kinds[random.integers(len(kinds))] * random.choice([1e-6, 1, 1e9])
    return np.append(y[:-1], np.nan_to_num(y[-1]))


def awkward_regressor(random, size):
    noise, time = random.normal(size=size), np.arange(size)
    kinds = [
        noise,
        1.0 * (noise > random.choice([-2, 0, 2])),
        np.exp(5 * noise),
        np.zeros(size),
        np.full(size, np.nan),
        np.where(time < size - random.integers(1, 12), np.nan, noise),
        1.0 * (time >= size - random.integers(1, 12)),
        1.0 * time,
    ]
    return kinds[random.integers(len(kinds))]


@pytest.mark.parametrize("frequency", ["h", "D", "W", "MS"])
def test_every_series_gets_a_forecast_of_its_own_size(frequency, caplog, seed=0):
    random, frames = np.random.default_rng([seed, ord(frequency[0])]), []
    for at in range(40):
        size = random.choice([2, 7, 15, 60, 200])
        columns = {name: awkward_regressor(random, size + HORIZON) for name in "ab"}
        columns["c"] = random.choice(["", "x", "y", f"only {at}"], size + HORIZON, p=[0.8, 0.1, 0.05, 0.05])
        columns["y"] = np.append(awkward_values(random, size), np.full(HORIZON, np.nan))
        ds = pd.date_range(end="2024-03-01", periods=size + HORIZON, freq=frequency)
        frames.append(pd.DataFrame({"unique_id": f"s{at}", "ds": ds, **columns}))
    frame = pd.concat(frames)
    keys = {"regressors": list("abc"), "holidays": "DE", "models": MODELS, "clean": True, "backfill": 1}
    found = forecast(frame, HORIZON, workers=1, **keys).set_index("unique_id").value
    ratios = found.abs().groupby("unique_id").max() / frame.y.abs().groupby(frame.unique_id).max()
    assert found.notna().sum() == 40 * HORIZON
    assert ratios.max() < 4, ratios.nlargest(3)
    assert "(failed)" not in caplog.text
