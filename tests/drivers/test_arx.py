import numpy as np
import pandas as pd
import pytest

from forecomb_db import forecast
from forecomb_db.models.drivers import arx

HORIZON = 24


def market(days=120):
    """Hourly prices that follow the load, with the next day's load, and that day's expected prices."""
    random, count = np.random.default_rng(0), 24 * days + HORIZON
    ds = pd.date_range(end="2024-06-12 23:00", periods=count, freq="h")
    weather = np.repeat(random.normal(0, 8, days + 1), 24)
    weather[-HORIZON:] = 16
    load = 100 + 15 * np.sin(2 * np.pi * ds.hour.to_numpy() / 24) + weather
    mean = 0.8 * load - 30 - 6 * (ds.weekday >= 5)
    y = np.where(np.arange(count) < count - HORIZON, mean + random.normal(0, 0.5, count), np.nan)
    return pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "load": load}), mean[-HORIZON:]


def values(frame, regressors=("load",)):
    result = forecast(frame, HORIZON, regressors=list(regressors), models=["arx"], backfill=0, workers=1)
    return result.value.to_numpy()


def test_it_follows_a_regressor_to_a_level_that_the_last_days_did_not_have():
    frame, expected = market()
    assert np.abs(values(frame) - expected).mean() < 2
    assert np.abs(values(frame[:-HORIZON], ()) - expected).mean() > 6


def test_gaps_in_the_actuals_and_in_the_regressor_change_little():
    frame, _ = market()
    holed = frame.assign(load=frame.load.mask(frame.index % 29 == 0), y=frame.y.mask(frame.index % 37 == 5))
    np.testing.assert_allclose(values(holed), values(frame), atol=2)


@pytest.mark.parametrize("load", [np.nan, 1e9])
def test_without_a_usable_plan_the_regressor_repeats_its_last_day(load):
    frame, _ = market()
    repeated = frame.assign(load=frame.load.mask(frame.y.isna(), frame.load.shift(24)))
    repeated.loc[frame.y.isna(), "load"] += frame.load.diff(24).iloc[-HORIZON - 1]
    found = values(frame.assign(load=frame.load.mask(frame.y.isna(), load)))
    np.testing.assert_allclose(found, values(repeated), atol=1)


def test_a_rare_event_gets_its_whole_effect():
    frame, expected = market()
    frame["strike"] = 1.0 * (frame.index // 24 % 40 == 0)
    frame["y"] *= 0.5**frame.strike
    np.testing.assert_allclose(values(frame, ("load", "strike")), expected / 2, rtol=0.15)


def test_each_step_is_a_weighted_ridge_regression_on_all_steps_cases(monkeypatch):
    monkeypatch.setattr(arx, "OUTLYING", 1e12)
    random = np.random.default_rng(1)
    features, departures = random.normal(size=(5, 30, 4)), random.normal(size=(5, 30))
    departures[:, 0] = np.nan
    rows, targets = features[:, 1:].reshape(-1, 4), departures[:, 1:].ravel()
    ridge = np.sqrt(arx.PENALTY) * np.abs(targets).mean() * np.eye(4)
    for step, found in enumerate(arx._predict(features, departures)):
        roots = np.sqrt(arx._sharing(5)[step].repeat(29))
        stacked = np.vstack([rows * roots[:, None], ridge]), np.append(targets * roots, np.zeros(4))
        assert found == pytest.approx(features[step, 0] @ np.linalg.lstsq(*stacked)[0])


@pytest.mark.parametrize(
    "end", ["2024-03-31 12:00", "2024-04-02 23:00", "2024-10-28 02:00", "2024-10-29 23:00"]
)
def test_it_keeps_to_the_local_clock(end):
    ds = pd.date_range(end=end, periods=24 * 40, freq="h", tz="Europe/Berlin")
    random = np.random.default_rng(0)
    mean, load = np.where((ds.hour >= 8) & (ds.hour < 18), 100.0, 20.0), random.normal(size=len(ds))
    y = np.append(mean[:-HORIZON] + random.normal(size=len(ds) - HORIZON), np.full(HORIZON, np.nan))
    found = values(pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "load": load}))
    np.testing.assert_allclose(found, mean[-HORIZON:], atol=5)


def test_a_young_office_gets_its_usual_monday():
    ds = pd.date_range("2025-01-06", "2025-01-31 16:00", freq="h")
    day = np.pad([20, 30, 40, 65, 65, 40, 35, 30], (9, 7))
    mean, random = day[ds.hour] * (ds.weekday < 5), np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"unique_id": at, "ds": ds, "y": random.poisson(mean)}) for at in range(20)
    )
    result = forecast(frame, 80, models=["arx"], clean=True, backfill=0, workers=1)
    assert result.groupby("unique_id").value.sum().to_numpy() == pytest.approx(day.sum(), rel=0.2)
