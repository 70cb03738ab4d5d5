"""Other shapes of the same events, through `forecast`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from forecomb_db import forecast

RANDOM = np.random.default_rng(7)
PEAK = [100] * 11 + [400]
SUMMER = [0, 0, 0, 300, 1000, 2000, 3000, 2500, 1000, 0, 0, 0]


def noisy(means, noise=0.03):
    return (np.asarray(means) * RANDOM.lognormal(0, noise, len(means))).round()


def with_values(y, places, values):
    y = np.array(y, float)
    y[places] = values
    return y


# By name: the history, and the next twelve months.
POINTS = {
    "two years that end on the peak": (noisy(PEAK * 2), PEAK),
    "a peak at both ends of 13 months": (noisy([400, *PEAK]), [100] * 12),
    "a typing error at the peak": (with_values(noisy(PEAK * 3), -1, 40_000), PEAK),
    "a stock-out at the peak": (with_values(noisy(PEAK * 3), -1, 0), PEAK),
    "a fall that includes a peak": (noisy(PEAK * 2 + [100] * 4 + [40] * 7 + [160]), 0.4 * np.array(PEAK)),
    "a typing error in two summers": (with_values(noisy(SUMMER * 2), 17, 200_000), SUMMER),
    "a stock-out in two summers": (with_values(noisy(SUMMER * 2), 18, 0), SUMMER),
    "a fall to a tenth": (noisy([1000] * 40 + [100] * 7), [100] * 12),
    "a product that came back": (noisy([1000] * 20 + [0] * 14 + [300] * 5), [300] * 12),
}
FALLING = np.linspace(1000, 30, 30)
NEVER_NEGATIVE = {
    "three returns": with_values(noisy(FALLING), [4, 15, 22], -20),
    "two returns in a row": with_values(noisy(FALLING), [11, 12], -20),
    "returns of a slow seller": [0, 2, 0, 0, 1, 0, -1, 0, 3, 0, 0, 1, 0, 0, 0, 2, 0, -1, 0, 0, 1, 0, 0, 0],
}
OTHERS = {
    "temperature": (8 - 9 * np.cos(np.arange(47) * np.pi / 6) + RANDOM.normal(0, 0.5, 47)).round(1),
    "mistyped share": with_values(np.linspace(0.7, 0.995, 40), -3, 98.5),
}


@pytest.fixture(scope="module")
def forecasts():
    histories = {name: y for name, (y, _) in POINTS.items()} | NEVER_NEGATIVE | OTHERS
    data = pd.concat(
        pd.DataFrame(
            {"unique_id": name, "ds": pd.date_range(end="2025-12", periods=len(y), freq="MS"), "y": y}
        )
        for name, y in histories.items()
    )
    return dict(list(forecast(data, 12, workers=1).groupby("unique_id")))


@pytest.mark.parametrize("name", POINTS)
def test_the_forecast_is_a_planners(forecasts, name):
    assert_allclose(forecasts[name].value, POINTS[name][1], rtol=0.15, atol=5)


def test_the_interval_after_a_fall_is_that_of_the_new_level(forecasts):
    assert forecasts["a fall to a tenth"].hi_95.max() < 150


@pytest.mark.parametrize("name", NEVER_NEGATIVE)
def test_returns_allow_no_negative_sales(forecasts, name):
    assert forecasts[name].lo_95.min() == 0


def test_a_series_that_is_negative_each_winter_may_be_so_again(forecasts):
    assert forecasts["temperature"].value.min() < 0


def test_one_mistyped_share_does_not_lift_the_ceiling(forecasts):
    assert forecasts["mistyped share"].hi_95.max() == 1
