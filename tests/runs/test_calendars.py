import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, Job
from forecomb_db.core.calendar import Calendar, calendar_for
from forecomb_db.core.spacing import infer_frequency
from tests.support import file_job, frame

FREQUENCIES = {
    "YS": "yearly",
    "YE": "yearly",
    "QE": "quarterly",
    "MS": "monthly",
    "BME": "monthly",
    "W-SAT": "weekly",
    "D": "daily",
    "B": "business_daily",
    "h": "hourly",
    "15min": "15min",
}


def query_job(query, **keys):
    return Job(name="query", source={"query": query}, forecast={"models": ["naive"]}, **keys)


@pytest.mark.parametrize(("alias", "frequency"), FREQUENCIES.items())
def test_frequencies_are_inferred_through_gaps_and_numbered_without_any(alias, frequency):
    times = pd.date_range("1965-01-01", periods=120, freq=alias).to_numpy("datetime64[s]")
    kept = times[np.random.default_rng(0).random(120) < 0.6]
    assert infer_frequency(np.zeros(len(kept), int), kept) == frequency
    calendar = calendar_for(frequency, times, "UTC")
    periods = calendar.periods(times)
    assert set(np.diff(periods)) == {1}
    assert ((calendar.starts(periods) <= times) & (times < calendar.starts(periods + 1))).all()


@pytest.mark.parametrize("alias", ["YS", "QS", "MS", "W-SAT", "D", "B", "h", "15min"])
def test_the_views_continue_the_datas_own_dates(store, tmp_path, alias):
    periods = pd.date_range("1969-12-20", periods=27, freq=alias)
    store.run(file_job(tmp_path, frame("a", np.arange(20.0), periods[:20]), horizon=7))
    assert list(store.read("actuals").period) == list(periods[:20])
    assert list(store.read("latest_forecasts").period) == list(periods[20:])


def test_month_ends_and_month_starts_are_one_series(store, tmp_path):
    store.run(
        file_job(tmp_path, frame("a", np.arange(20.0), pd.date_range("2020-01-31", periods=20, freq="ME")))
    )
    store.run(file_job(tmp_path, frame("a", [19.0, 20], ["2021-08-01", "2021-09-01"])))
    assert list(store.read("actuals").value) == list(range(21))
    assert list(store.read("errors", method="naive", period="2021-09-01").error) == [1]


@pytest.mark.parametrize("with_offsets", [True, False])
def test_both_hours_of_the_autumn_clock_change_are_kept(store, tmp_path, with_offsets):
    hours = pd.date_range("2024-10-26 12:00", periods=30, freq="h", tz="Europe/London")
    stamps = hours if with_offsets else hours.tz_localize(None)
    done = store.run(file_job(tmp_path, frame("a", np.arange(30.0), stamps), timezone="Europe/London"))
    assert list(store.read("actuals").period) == list(hours.tz_convert(None))
    assert (done["warning"] is None) == with_offsets


def test_an_hour_that_the_clocks_skipped_is_refused(store, tmp_path):
    data = frame("a", np.arange(9.0), pd.date_range("2024-03-31", periods=9, freq="h"))
    with pytest.raises(InputError, match=r"line 3: .* the clocks in Europe/London skipped"):
        store.run(file_job(tmp_path, data, timezone="Europe/London"))


def test_hours_keep_a_half_hour_offset(store, tmp_path):
    hours = pd.date_range("2024-01-01", periods=9, freq="h", tz="Asia/Kolkata")
    store.run(file_job(tmp_path, frame("a", np.arange(9.0), hours)))
    assert list(store.read("actuals").period) == list(hours.tz_convert(None))


@pytest.mark.parametrize("keys", [{}, {"timezone": "Europe/Berlin"}])
def test_local_midnights_are_one_period_a_day_across_a_clock_change(store, tmp_path, keys):
    days = pd.date_range("2024-10-20", periods=15, tz="Europe/Berlin")
    store.run(file_job(tmp_path, frame("a", np.arange(15.0), days), **keys))
    assert list(store.read("actuals").period) == list(days.tz_localize(None))


def test_midnights_that_a_warehouse_gives_in_utc_need_the_time_zone(store):
    query = """select (date '2024-10-20' + n)::timestamp at time zone 'Europe/Berlin' as period, n as value
               from generate_series(0, 14) n"""
    with pytest.raises(InputError, match="Set `timezone`"):
        store.run(query_job(query))
    store.run(query_job(query, timezone="Europe/Berlin"))
    assert list(store.read("actuals").period) == list(pd.date_range("2024-10-20", periods=15))


def test_the_month_in_progress_is_held_back(store):
    query = """select date_trunc('month', now() at time zone 'UTC') - n * interval '1 month' as period, n as value
               from generate_series(0, 14) n"""
    assert store.run(query_job(query))["rows_held_back"] == 1
    assert list(store.read("actuals").value) == list(range(14, 0, -1))


def test_friday_has_ended_on_saturday():
    calendar = calendar_for("business_daily", np.array(["2024-03-01"], "datetime64[s]"), "UTC")
    assert calendar.label(calendar.open_period(pd.Timestamp("2024-03-02 08:00Z"))) == "2024-03-04"
    assert Calendar("daily", 0, "Asia/Tokyo").open_period(pd.Timestamp("1970-01-01 15:00Z")) == 1


def test_irregular_times_ask_for_a_frequency_and_are_then_summed(store, tmp_path):
    stamps = ["2024-01-03 10:17:03", "2024-01-03 11:02:41", "2024-02-09 08:00:09", "2024-03-30 17:45:55"]
    data = frame("a", [1.0, 2, 4, 8], stamps)
    with pytest.raises(InputError, match="Set `frequency`"):
        store.run(file_job(tmp_path, data))
    store.run(file_job(tmp_path, data, frequency="monthly", source={"duplicates": "sum"}))
    assert list(store.read("actuals").value) == [3, 4, 8]
