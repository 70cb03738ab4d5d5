"""Daily data: the year's shape, days of the month, and dates that recur."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from tests.seasons.support import noisy, published, share_missed

WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.1, 1.4, 0.7])


def days(first, last_known, horizon, frequency="D"):
    known = len(pd.date_range(first, last_known, freq=frequency))
    return pd.date_range(first, periods=known + horizon, freq=frequency), known


@pytest.mark.parametrize(
    ("frequency", "first"), [("D", "2021-11-01"), ("D", "2023-11-01"), ("B", "2023-10-02")]
)
def test_days_have_a_yearly_season(frequency, first):
    times, known = days(first, "2025-10-31", 61, frequency)
    advent = (times.month == 12) & (times.day >= 10) & (times.day <= 24)
    means = (100 - 55 * np.cos(2 * np.pi * (times.dayofyear - 15) / 365) + 100 * advent) * WEEK[times.weekday]
    found = published(times, noisy(means, 0.08)[:known], frequency)
    assert share_missed(found, means) < 0.1
    assert share_missed(found[:"2025-12-24"]["2025-12-15":], means[advent & (times.day >= 15)]) < 0.12


def pay_day(times):
    return ((times.day == 25) & (times.weekday < 5)) | ((times.weekday == 4) & times.day.isin([23, 24]))


RULES = {
    "the 25th or the Friday before": pay_day,
    "the 1st and the 15th": lambda times: times.day.isin([1, 15]),
    "the last two days": lambda times: times.days_in_month - times.day < 2,
    "the last working day": lambda times: times.isin(pd.date_range(times[0], times[-1], freq="BME")),
    "every other Friday": lambda times: (times - pd.Timestamp("2020-01-03")).days % 14 == 0,
}


@pytest.mark.parametrize(
    ("rule", "frequency"), [*((rule, "D") for rule in RULES), *((rule, "B") for rule in list(RULES)[:4])]
)
def test_days_of_the_month_stand_out(rule, frequency):
    times, known = days("2024-10-07", "2025-09-10", 62, frequency)
    special = np.asarray(RULES[rule](times))
    means = 100 * WEEK[times.weekday] * (1 + 1.5 * special)
    found = published(times, noisy(means, 0.08)[:known], frequency)
    np.testing.assert_allclose(found, means[known:], rtol=0.2)


def test_tomorrow_is_pay_day():
    times, known = days("2024-06-01", "2025-10-23", 1)
    means = 100 * WEEK[times.weekday] * (1 + 2 * pay_day(times))
    assert published(times, noisy(means)[:known], "D", backfill=25).item() == pytest.approx(330, rel=0.1)


def test_invoices_on_two_days_a_month_and_nothing_between():
    times, known = days("2024-01-01", "2025-06-20", 31)
    means = 1000.0 * times.day.isin([1, 15])
    assert share_missed(published(times, noisy(means)[:known], "D"), means) < 0.12


def test_holidays_that_move_are_learnt():
    times, known = days("2021-01-01", "2025-03-31", 60)
    easter_monday = times.isin(
        [pd.Timestamp(easter(year)) + pd.Timedelta(days=1) for year in range(2021, 2026)]
    )
    last_monday_of_may = (times.month == 5) & (times.weekday == 0) & (times.day > 24)
    means = 100 * WEEK[times.weekday] * np.where(easter_monday | last_monday_of_may, 0.3, 1)
    np.testing.assert_allclose(published(times, noisy(means)[:known], "D"), means[known:], rtol=0.15)


def test_a_day_that_was_closed_last_year_and_is_open_now_changes_no_level():
    times, known = days("2022-06-01", "2025-05-01", 14)
    means = (
        100
        * WEEK[times.weekday]
        * np.where((times.month == 5) & (times.day == 1) & (times.year < 2025), 0.03, 1)
    )
    assert share_missed(published(times, noisy(means)[:known], "D"), means) < 0.05


def test_a_summer_business_with_gaps_and_closed_mondays():
    times, known = days("2023-01-01", "2025-04-15", 120)
    summer = np.maximum(np.cos(2 * np.pi * (times.dayofyear.to_numpy() - 200) / 365) - 0.3, 0)
    means = 500 * summer * WEEK[times.weekday] * (times.weekday > 0)
    y = noisy(means)[:known]
    y[560:572] = np.nan
    assert share_missed(published(times, y, "D"), means) < 0.15
