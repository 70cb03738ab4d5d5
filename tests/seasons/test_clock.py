"""Patterns within the day and the week follow the local clock."""

import numpy as np
import pandas as pd
import pytest

from tests.seasons.support import noisy, published

CHANGES = [
    ("Europe/London", "2025-10-26 01:00", "h"),
    ("Europe/Berlin", "2025-03-30 01:00", "15min"),
    ("America/New_York", "2025-11-02 06:00", "15min"),
    ("America/Santiago", "2025-09-07 04:00", "h"),
    ("America/Santiago", "2025-04-06 03:00", "h"),
    ("Australia/Lord_Howe", "2025-10-04 15:30", "30min"),
]
REPEAT_LAST_WEEK = {"models": [{"method": "snaive", "season": "longest"}], "calendar_effects": True}


def around(zone, change, frequency, periods_after, horizon, days=22):
    """Local times whose origin is `periods_after` the first period on the new clock."""
    step = pd.Timedelta(pd.tseries.frequencies.to_offset(frequency))
    origin = pd.Timestamp(change, tz="UTC") + periods_after * step
    times = pd.date_range(origin - pd.Timedelta(days=days), origin + horizon * step, freq=frequency)
    return times.tz_convert(zone)


def by_clock(times):
    """Differs at every time of the week."""
    minutes = (times.weekday * 24 + times.hour) * 60 + times.minute
    return 100.0 + minutes.to_numpy() / 10


@pytest.mark.parametrize(("zone", "change", "frequency"), CHANGES)
@pytest.mark.parametrize("horizon", [1, 60])
def test_a_weekly_pattern_is_repeated_by_the_clock_from_every_origin(zone, change, frequency, horizon):
    week = pd.Timedelta(days=7) // pd.Timedelta(pd.tseries.frequencies.to_offset(frequency))
    for periods_after in (-60, -59, -5, -3, -2, -1, 0, 1, 3, 4, 30, week - 8):
        times = around(zone, change, frequency, periods_after, horizon)
        found = published(times, by_clock(times)[:-horizon], frequency, zone, **REPEAT_LAST_WEEK)
        np.testing.assert_allclose(found, by_clock(found.index), err_msg=f"{periods_after} after")


@pytest.mark.parametrize(("zone", "change", "frequency"), CHANGES[:2])
@pytest.mark.parametrize("hours_after", [-6, 22])
def test_the_default_keeps_the_busy_hours(zone, change, frequency, hours_after):
    hour = 1 if frequency == "h" else 4
    times = around(zone, change, frequency, hours_after * hour, 24 * hour, days=15)
    busy = (times.hour >= 9) & (times.hour < 17)
    y = np.where(busy, noisy(np.full(len(times), 100), 0.03), 5).round()
    found = published(times, y[: -24 * hour], frequency, zone)
    assert found[busy[-24 * hour :]].min() > 80
    assert found[~busy[-24 * hour :]].max() < 20


def test_named_models_count_periods_in_utc():
    times = around(*CHANGES[0], 22, 24)
    y = by_clock(times)[:-24]
    np.testing.assert_array_equal(published(times, y, "h", CHANGES[0][0], models=["snaive"]), y[-24:])
