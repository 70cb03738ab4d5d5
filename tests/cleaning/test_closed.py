import numpy as np
import pandas as pd
import pytest

from forecomb_db import forecast
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.closed import closed_periods, opening_hours

DAILY = Calendar("daily")


def closed_next_week(values):
    hours = opening_hours(DAILY, 0, values)
    return [] if hours is None else np.flatnonzero(hours.known_at(len(values) - 1)).tolist()


@pytest.mark.parametrize("empty", [0.0, np.nan])
@pytest.mark.parametrize("weeks", [2, 5, 100])
def test_a_weekday_that_is_absent_or_zero_is_closed(empty, weeks):
    sundays = np.arange(7 * weeks) % 7 == 6
    assert (closed_periods(DAILY, 0, np.where(sundays, empty, 50.0)) == sundays).all()


def test_a_few_open_sundays_and_a_long_gap_change_nothing():
    values = np.tile([9.0, 9, 9, 9, 9, 9, 0], 40)
    values[[20, 132, 279]], values[140:230] = 5, np.nan
    assert closed_next_week(values) == [6]
    assert not closed_periods(DAILY, 0, values)[np.arange(280) % 7 != 6].any()


def test_new_opening_days_are_followed_but_two_holidays_are_not():
    week, short_week = [9.0] * 7, [9.0] * 6 + [0]
    assert closed_next_week(np.array(week * 30 + short_week * 2)) == []
    assert all(closed_next_week(np.array(week * 30 + short_week * weeks)) == [6] for weeks in range(4, 30))
    assert all(closed_next_week(np.array(short_week * 30 + week * weeks)) == [] for weeks in range(3, 30))


@pytest.mark.parametrize("rate", [0.05, 0.3, 1, 2])
def test_chance_zeros_are_rarely_taken_for_closing(rate):
    random = np.random.default_rng(0)
    found = [closed_next_week(random.poisson(rate, days).astype(float)) for days in range(14, 414)]
    assert sum(map(bool, found)) <= 8


@pytest.mark.parametrize("rate", [1, 30])
def test_hours_follow_the_local_clock_across_a_change(rate):
    calendar = Calendar("hourly", timezone="Europe/Berlin")
    times = pd.date_range("2025-10-06", periods=24 * 35, freq="h", tz="Europe/Berlin")
    shut = (times.dayofweek > 4) | (times.hour < 9) | (times.hour > 16)
    values = np.where(shut, 0.0, np.random.default_rng(1).poisson(rate, len(times)))
    start = int(times[0].timestamp()) // 3600
    assert (closed_periods(calendar, start, values) == shut).all()


def test_what_is_known_at_a_period_does_not_depend_on_later_ones():
    values = np.random.default_rng(2).poisson(np.tile([3, 3, 3, 0.1, 3, 3, 0], 30)).astype(float)
    whole = opening_hours(DAILY, 0, values)
    for count in range(1, len(values)):
        assert closed_next_week(values[:count]) == np.flatnonzero(whole.known_at(count - 1)).tolist()


@pytest.mark.parametrize("days", [3, 6])
def test_the_first_nights_of_a_new_shop_are_no_stock_outs(days):
    ds = pd.date_range("2024-03-04", periods=24 * days, freq="h")
    mean = 200.0 * ((ds.hour >= 8) & (ds.hour < 20))
    frame = pd.DataFrame({"unique_id": "a", "ds": ds, "y": np.random.default_rng(0).poisson(mean)})
    np.testing.assert_allclose(forecast(frame, 24, backfill=0, workers=1).value, mean[:24], atol=30)
