"""Regressors that only drift, or are new, must show their effect first."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import forecast

WEEKS, HORIZON = 110, 13


def store(seed, regressor, slope=0.0):
    """Weekly sales whose level wanders, with the regressor `x`."""
    random, count = np.random.default_rng(seed), WEEKS + HORIZON
    x = regressor(random, count)
    logs = (
        random.normal(0, 0.02, count).cumsum() + random.normal(0, 0.04, count) + slope * np.nan_to_num(x - 10)
    )
    y = np.where(np.arange(count) < WEEKS, 100 * np.exp(logs), np.nan)
    ds = pd.date_range(end="2024-06-30", periods=count, freq="W")
    return pd.DataFrame({"unique_id": f"s{seed}", "ds": ds, "y": y, "x": x})


def index(random, count):
    return 10 + random.normal(0, 0.3, count).cumsum()


def list_price(random, count):
    return 10 + np.array([0.0, 1.0, 0.5, 2.0, 1.0])[np.arange(count) // 25]


def new_markdown(random, count):
    return np.where(np.arange(count) < WEEKS - 20, np.nan, random.normal(10, 1, count))


def response(frames, model):
    """By series: the forecast's logarithmic change if the regressor is 1 higher."""
    frame = pd.concat(frames, ignore_index=True)
    keys = {"regressors": ["x"], "models": [model], "backfill": 0, "workers": 1}
    raised = frame.assign(x=frame.x + frame.y.isna())
    before, after = (forecast(each, HORIZON, **keys) for each in (frame, raised))
    return np.log(after.value / before.value).groupby(before.unique_id).mean()


@pytest.mark.parametrize("model", ["regression", "boosted"])
@pytest.mark.parametrize("regressor", [index, list_price, new_markdown])
def test_a_regressor_with_no_effect_gets_none(regressor, model):
    assert (response([store(seed, regressor) for seed in range(12)], model) == 0).sum() >= 11


@pytest.mark.parametrize("regressor", [index, list_price, new_markdown])
def test_one_that_moves_the_series_gets_its_effect(regressor):
    found = response([store(seed, regressor, slope=-0.15) for seed in range(12)], "regression")
    assert found.median() == pytest.approx(-0.15, abs=0.04)


def test_the_run_says_that_it_is_not_heeded(caplog):
    forecast(store(0, index), HORIZON, regressors=["x"], models=["regression"], backfill=0, workers=1)
    assert "'x' is new or only drifts" in caplog.text


def test_in_a_week_of_hours_the_temperature_is_not_taken_for_the_opening_hours():
    random, ds = np.random.default_rng(0), pd.date_range("2024-03-04", periods=24 * 7, freq="h")
    temperature = 10 + 5 * np.sin((ds.hour - 9) * np.pi / 12) + np.repeat([0, 2, -1, 1, -2, 0, 5], 24)
    mean = 200.0 * ((ds.hour >= 8) & (ds.hour < 20))
    y = np.where(np.arange(len(ds)) < 24 * 6, random.poisson(mean), np.nan)
    frame = pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "x": temperature})
    found = forecast(frame, 24, regressors=["x"], backfill=0, workers=1)
    np.testing.assert_allclose(found.value, mean[-24:], atol=30)


@pytest.mark.parametrize(
    "demand",
    [
        lambda t: 100 + 3 * np.maximum(15 - t, 0) + 6 * np.maximum(t - 20, 0),
        lambda t: 100 + (t - 13) ** 2 / 4,
        lambda t: 60 + 8 * np.maximum(15 - t, 0),
    ],
    ids=["heating and cooling", "a bowl", "heating"],
)
def test_a_curved_response_to_the_temperature_is_followed(demand):
    random, ds = np.random.default_rng(0), pd.date_range("2023-01-01", periods=900)
    temperature = 12 + 11 * np.sin(np.arange(len(ds)) * 2 * np.pi / 365) + random.normal(0, 4, len(ds))
    temperature[-6:] = 0, 5, 12, 17, 24, 28
    y = demand(temperature) * random.normal(1, 0.03, len(ds))
    frame = pd.DataFrame({"unique_id": "a", "ds": ds, "y": np.append(y[:-6], [np.nan] * 6), "x": temperature})
    found = forecast(frame, 6, regressors=["x"], models=["regression"], backfill=0, workers=1)
    np.testing.assert_allclose(found.value, demand(temperature[-6:]), rtol=0.06)
