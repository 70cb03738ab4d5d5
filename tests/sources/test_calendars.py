"""Frequencies, fiscal years and uneven periods, from a file's dates to periods."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, Job
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.frequencies import checked_frequency
from tests.sources.periods import counting, fiscal_starts, pulled, texts

SPELLINGS = {
    "monthly": ["Monthly", "month", " MONTHS ", "1 month", "M", "MS", "1mo"],
    "quarterly": ["Quarter", "3 months", "Q"],
    "yearly": ["annual", "12 months", "1y", "Year"],
    "weekly": ["7d", "1w", "Week"],
    "2w": ["fortnightly", "14 days", "2 weeks", "2W", "2-weekly"],
    "10d": ["10 days"],
    "6 months": ["6months", "half-yearly", "semi-annual", "2q"],
    "business_daily": ["B", "business daily", "weekdays"],
    "hourly": ["60min", "H", "1 hour"],
    "120min": ["2h"],
    "15min": ["15 minutes", "15T"],
    "fiscal": ["Fiscal", "4-4-5"],
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_frequency(name):
    assert {checked_frequency(text) for text in [name, *SPELLINGS[name]]} == {name}


@pytest.mark.parametrize(
    "text", ["6m", "0d", "7min", "25h", "sometimes", "", "-2w", "1.5d", "99999 years", "²d"]
)
def test_bad_frequencies(text):
    with pytest.raises(InputError, match="frequency: "):
        Job(name="a", source={"table": "t"}, frequency=text)


@pytest.mark.parametrize(
    ("frequency", "nearest", "seasons"),
    [
        ("2d", "daily", (7,)),
        ("10d", "weekly", (36.52,)),
        ("2w", "weekly", (26.09,)),
        ("4w", "monthly", (13.04,)),
        ("2 months", "quarterly", (6,)),
        ("6 months", "quarterly", (2,)),
        ("24 months", "yearly", ()),
        ("weekly", "weekly", (52.18,)),
        ("30min", "30min", (48, 336)),
    ],
)
def test_models_get_a_usual_name_and_a_season(frequency, nearest, seasons):
    assert (Calendar(frequency).nearest_frequency, Calendar(frequency).seasons) == (nearest, seasons)


@pytest.mark.parametrize(
    ("alias", "frequency"),
    [
        *(
            ("2D", "2d"),
            ("10D", "10d"),
            ("30D", "30d"),
            ("2W-FRI", "2w"),
            ("3W-MON", "3w"),
            ("2MS", "2 months"),
        ),
        *(("6MS", "6 months"), ("5MS", "5 months"), ("2YS", "24 months"), ("YS-APR", "yearly")),
        *(("QS-FEB", "quarterly"), ("28D", "fiscal")),
    ],
)
@pytest.mark.parametrize("start", ["1965-03-02", "2003-08-01"])
def test_any_step_is_inferred_through_gaps_and_continued(tmp_path, alias, frequency, start):
    dates = texts(pd.date_range(start, periods=43, freq=alias))
    kept = [day for at, day in enumerate(dates[:40]) if at not in (3, 17, 18)]
    found = pulled(tmp_path, counting(kept), "2200-01-01")
    assert (found.calendar.frequency, found.periods, found.later[:3]) == (frequency, kept, dates[40:])


def test_a_fortnight_that_a_holiday_moved_keeps_its_place(tmp_path):
    dates = texts(pd.date_range("2024-01-05", periods=20, freq="14D"))
    assert pulled(tmp_path, counting([*dates[:6], "2024-04-01", *dates[7:]])).periods == dates


@pytest.mark.parametrize(
    ("weekdays", "frequency"),
    [
        ((0, 1, 2, 3, 4, 5), "daily"),
        ((0, 2, 4), "daily"),
        ((5, 6), "daily"),
        ((1, 2, 3, 4), "business_daily"),
    ],
)
def test_closed_weekdays_are_not_gaps(tmp_path, weekdays, frequency):
    days = pd.date_range("2025-01-06", periods=140)
    found = pulled(tmp_path, counting(days[days.dayofweek.isin(weekdays)]))
    assert (found.calendar.frequency, found.said) == (frequency, "")


@pytest.mark.parametrize(("hours", "frequency"), [(range(9, 17), "hourly"), ((8, 12, 18), "120min")])
def test_closed_hours_are_not_gaps(tmp_path, hours, frequency):
    times = pd.date_range("2025-11-03", periods=28 * 24, freq="h")
    found = pulled(tmp_path, counting(times[times.hour.isin(hours) & (times.dayofweek < 5)]))
    assert (found.calendar.frequency, found.said) == (frequency, "")


@pytest.mark.parametrize(
    ("alias", "keys", "first"),
    [
        ("YE-MAR", {}, "2013-04-01"),
        ("BYE-JUN", {}, "2013-07-01"),
        ("YS-OCT", {}, "2014-10-01"),
        ("YE-DEC", {}, "2014-01-01"),
        ("QE-JAN", {}, "2013-11-01"),
        ("QS-MAR", {}, "2014-01-01"),
        ("QS-MAR", {"source__dated_by": "start"}, "2014-03-01"),
        ("YS-MAR", {"source__dated_by": "end"}, "2013-04-01"),
        ("YE-DEC", {"year_starts": "jul"}, "2014-07-01"),
        ("6ME", {}, "2013-08-01"),
        ("W-SUN", {"source__dated_by": "end"}, "2013-12-30"),
        ("2W-FRI", {"source__dated_by": "end"}, "2013-12-21"),
        ("ME", {"source__dated_by": "end"}, "2014-01-01"),
        ("D", {"source__dated_by": "end"}, "2014-01-01"),
        ("h", {"source__dated_by": "end"}, "2013-12-31 23:00 UTC"),
    ],
)
def test_where_periods_start(tmp_path, alias, keys, first):
    found = pulled(tmp_path, counting(pd.date_range("2014-01-01", periods=12, freq=alias)), **keys)
    assert (found.periods[0], found.values, found.said) == (first, list(range(1, 13)), "")


def test_months_add_up_to_fiscal_years(tmp_path):
    months = counting(pd.date_range("2020-04-01", periods=30, freq="MS")).assign(units=1)
    found = pulled(tmp_path, months, frequency="yearly", year_starts=4, source__duplicates="sum")
    assert (found.periods, found.values) == (["2020-04-01", "2021-04-01"], [12, 12])


@pytest.mark.parametrize("weekday", ["SUN", "SAT", "FRI"])
def test_a_week_that_may_be_dated_by_its_end_names_the_key(tmp_path, weekday):
    ends = pd.date_range(end="2025-11-30", periods=20, freq=f"W-{weekday}")
    found = pulled(tmp_path, counting(ends), "2025-12-01")
    assert len(found.values) == 19
    assert 'dated_by = "end"' in found.said
    assert "dated_by" not in pulled(tmp_path, counting(ends), "2025-12-01", source__dated_by="start").said
    for data in (counting(ends, "Week Ending"), counting(ends.strftime("w/e %d %b %Y"))):
        assert pulled(tmp_path, data, "2025-12-01").periods == texts(ends - pd.Timedelta(days=6))


FISCAL = {
    "4-5-4": {},
    "4-4-5": {"weeks": (4, 4, 5) * 4, "month": 10, "earliest": -6},
    "5-4-4": {"weeks": (5, 4, 4) * 4, "month": 1, "weekday": 0},
    "13 periods": {"weeks": (4,) * 13, "month": 7, "weekday": 5},
    "quarters": {"weeks": (13,) * 4},
    "12-12-12-16": {"weeks": (12, 12, 12, 16), "month": 9, "weekday": 0},
}


@pytest.mark.parametrize("ending", [False, True])
@pytest.mark.parametrize("shape", FISCAL)
def test_fiscal_periods_are_inferred_and_continued_through_a_53_week_year(tmp_path, shape, ending):
    starts = fiscal_starts(range(2005, 2030), **FISCAL[shape])
    a_year = len(starts) // 25
    known = [at for at in range(2, 13 * a_year + 1) if at != 9]
    dates = [starts[at + 1] - timedelta(1) if ending else starts[at] for at in known]
    for count in range(len(dates) - 6 * a_year, len(dates), a_year):
        found = pulled(tmp_path, counting(dates[:count], "period_end" if ending else "date"))
        assert found.periods == texts(starts[at] for at in known[:count])
        assert found.later[: 2 * a_year] == texts(starts[known[count - 1] + 1 :][: 2 * a_year])
        assert found.calendar.seasons == (a_year,)


def test_the_retail_calendar_is_the_published_one():
    assert texts(fiscal_starts([2023, 2024]))[11:14] == ["2023-12-31", "2024-02-04", "2024-03-03"]


def test_year_starts_places_a_53rd_week_that_the_data_has_not_seen(tmp_path):
    starts = texts(fiscal_starts(range(2020, 2026)))
    assert pulled(tmp_path, counting(starts[:36]), year_starts="February").later == starts[36:66]


@pytest.mark.parametrize("alias", ["WOM-1MON", pd.offsets.LastWeekOfMonth(weekday=4)], ids=["first", "last"])
def test_a_months_first_or_last_weekday_is_still_that_month(tmp_path, alias):
    found = pulled(tmp_path, counting(pd.date_range("2020-01-01", periods=30, freq=alias)))
    assert found.periods == texts(pd.date_range("2020-01-01", periods=30, freq="MS"))


def test_broadcast_months_and_half_months(tmp_path):
    firsts = pd.date_range("2019-01-01", periods=70, freq="MS")
    mondays = texts(firsts - pd.to_timedelta(firsts.dayofweek, "D"))
    assert pulled(tmp_path, counting(mondays[:40])).later == mondays[40:]
    halves = texts(pd.date_range("2023-01-01", periods=70, freq="SMS"))
    with pytest.raises(InputError, match='use "fiscal"'):
        pulled(tmp_path, counting(halves[:40]))
    assert pulled(tmp_path, counting(halves[:40]), frequency="fiscal").later == halves[40:]


def dimensions(starts):
    ends = [day - timedelta(1) for day in starts[1:]]
    days = pd.date_range(starts[0] + timedelta(9), ends[-1])
    numbers = np.searchsorted(pd.to_datetime(starts), days, side="right") - 1
    daily = pd.DataFrame({"date_key": days.strftime("%Y%m%d"), "week_start": days.to_period("W").start_time})
    return {
        "one column": pd.DataFrame({"first": starts}),
        "starts and ends": pd.DataFrame({"name": "P", "end_date": ends, "start_date": starts[:-1]})[::-1],
        "ends": pd.DataFrame({"period_end": [day.strftime("%d/%m/%Y") for day in ends]}),
        "days with starts": daily.assign(fiscal_period_start=np.array(starts)[numbers]),
        "days with numbers": daily.assign(fiscal_year=numbers // 12, fiscal_period=numbers % 12 + 1),
    }


@pytest.mark.parametrize("shape", dimensions(fiscal_starts([2020])))
def test_days_add_up_to_the_periods_of_a_date_dimension(tmp_path, shape):
    starts = fiscal_starts(range(2021, 2028))
    dimensions(starts)[shape].to_csv(tmp_path / "periods.csv", index=False)
    days = counting(pd.date_range(starts[12], starts[40] + timedelta(5))).assign(units=1)
    found = pulled(tmp_path, days, calendar={"file": tmp_path / "periods.csv"}, source__duplicates="sum")
    assert (found.periods, found.later) == (texts(starts[12:40]), texts(starts[40:70]))
    assert found.values == [gap.days for gap in np.diff(starts[12:41])]


def test_what_a_date_dimension_lacks_is_said(tmp_path):
    starts, file = fiscal_starts(range(2016, 2026)), tmp_path / "periods.csv"

    def pull(listed, **keys):
        pd.DataFrame({"start": listed}).to_csv(file, index=False)
        return pulled(tmp_path, counting(starts[24:90]), calendar={"file": file}, horizon=3, **keys)

    short = pull(starts[:85])
    assert short.later == texts(starts[90:])
    assert "[calendar] ends with the period from 2023-01-29" in short.said
    with pytest.raises(InputError, match=r"starts on 2018-02-04, but \[calendar\] only on"):
        pull(starts[30:])
    with pytest.raises(InputError, match=r"\[calendar\]: the period from 2016-04-03 has 56 days"):
        pull(starts[:2] + starts[2:3] + starts[4:])
    with pytest.raises(InputError, match=r"goes with frequency"):
        pull(starts, frequency="monthly")
    with pytest.raises(InputError, match=r"in a \[calendar\]"):
        pulled(tmp_path, counting(pd.date_range(date(2024, 1, 1), periods=99)), frequency="fiscal")
