"""What comes back from a frame is of its kind, with its own names and dates."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_series_equal

from forecomb_db import InputError, backtest, forecast

QUICK = {"models": ["naive"], "combiners": [], "backfill": 2, "min_train": 3}
Y = np.arange(1.0, 31)
TIMES = {
    "month starts": pd.date_range("2019-01-01", periods=33, freq="MS", unit="s"),
    "month ends": pd.date_range("2019-05-31", periods=33, freq="ME"),
    "mid-months": pd.date_range("2019-01-01", periods=33, freq="MS") + pd.Timedelta(days=14),
    "quarter ends": pd.date_range("2010-03-31", periods=33, freq="QE", unit="ms"),
    "Sundays": pd.date_range("2020-01-05", periods=33, freq="W"),
    "business days": pd.bdate_range("2020-01-02", periods=33),
    "noons": pd.date_range("2020-01-01 12:00", periods=33),
    "days into summer time": pd.date_range("2021-02-25", periods=33, tz="Europe/Berlin"),
    "evenings in Los Angeles": pd.date_range("2021-02-11 20:00", periods=33, tz="America/Los_Angeles"),
    "hours into winter time": pd.date_range("2021-10-29 20:00", periods=33, freq="h", tz="Europe/Berlin"),
    "hours in India": pd.date_range("2021-01-01", periods=33, freq="h", tz="Asia/Kolkata"),
    "hours at an offset": pd.date_range("2021-01-01 00:00+02:00", periods=33, freq="h"),
    "periods": pd.period_range("2019-01", periods=33, freq="M"),
    "fiscal quarters": pd.period_range("2010Q1", periods=33, freq="Q-MAR"),
    "weekly periods": pd.period_range("2020-01-06", periods=33, freq="W"),
    "dates": pd.Index([date(2000 + at, 1, 1) for at in range(-10, 23)]),
    "counts": pd.Index(range(70_000, 70_033)),
}


@pytest.mark.parametrize("kind", TIMES)
def test_the_next_periods_carry_on_the_frames_own(kind):
    result = forecast(pd.DataFrame({"unique_id": 7, "ds": TIMES[kind][:30], "y": Y}), 3, **QUICK)
    assert_series_equal(result.ds, pd.Series(TIMES[kind][30:], name="ds"))
    assert result.unique_id.tolist() == [7] * 3 and result.value.tolist() == [30] * 3


def test_days_that_are_summed_into_weeks_give_the_weeks_starts():
    days = pd.Series(1.0, pd.date_range("2021-03-01", periods=70, tz="Europe/Berlin"))
    result = forecast(days, 1, frequency="weekly", duplicates="sum", **QUICK)
    assert (result.ds[0], result.value[0]) == (pd.Timestamp("2021-05-10", tz="Europe/Berlin"), 7)


def test_times_without_a_zone_stay_on_the_jobs_clock():
    times = pd.date_range("2021-03-26 19:00", periods=33, freq="h", tz="Europe/Berlin").tz_localize(None)
    result = forecast(pd.Series(Y, times[:30]), 3, timezone="Europe/Berlin", **QUICK)
    assert result.ds.dt.hour.tolist() == [1, 3, 4]


def test_midnights_of_another_zone_are_refused_until_it_is_named():
    times = pd.date_range("2021-02-25", periods=33, tz="Europe/Berlin").tz_convert("UTC")
    df = pd.DataFrame({"day": times[:30], "units": Y})
    with pytest.raises(InputError, match="Set `timezone`"):
        forecast(df, 3, **QUICK)
    assert forecast(df, 1, timezone="Europe/Berlin", **QUICK).ds[0] == times[30]


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d"])
def test_whole_numbers_that_spell_dates_are_dates(form):
    df = pd.DataFrame({"ds": TIMES["month starts"][:30].strftime(form).astype(int), "y": Y})
    assert forecast(df, 3, **QUICK).ds.tolist() == TIMES["month starts"][30:].tolist()


@pytest.mark.parametrize("key", [pl.Int32, pl.Categorical, pl.String])
@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("ms"), pl.Datetime("us", "Asia/Tokyo")])
def test_polars_comes_back_as_polars(key, kind):
    days = pl.date_range(date(2020, 1, 1), date(2020, 2, 2), eager=True)
    days = (
        days.cast(pl.Datetime("us")).dt.replace_time_zone(zone)
        if (zone := getattr(kind, "time_zone", None))
        else days.cast(kind)
    )
    df = pl.DataFrame({"shop": pl.Series(["4"] * 30).cast(key), "day": days[:30], "units": Y})
    result, replayed = forecast(df.lazy(), 3, **QUICK), backtest(df, **QUICK)
    assert result["ds"].equals(days[30:], check_dtypes=True) and result["value"].to_list() == [30] * 3
    assert result.schema["unique_id"] == replayed.schema["unique_id"] == key
    assert replayed["cutoff"].equals(days[27:29], check_dtypes=True)
    assert replayed.select("y", "naive").rows() == [(29, 28), (30, 29)]


def test_several_keys_come_back_beside_the_name():
    one = pd.DataFrame({"store": 12, "sku": "tea", "month": TIMES["month starts"][:30], "units": Y})
    df = pd.concat([one, one.assign(store=3, units=2 * Y)])
    for result in (forecast(df, 1, **QUICK), forecast(pl.from_pandas(df), 1, **QUICK).to_pandas()):
        found = result[["unique_id", "store", "sku", "value"]].values.tolist()
        assert found == [["12 / tea", 12, "tea", 30], ["3 / tea", 3, "tea", 60]]


def test_a_column_for_each_series_or_for_each_period():
    wide = pd.DataFrame({"tea": Y, "coffee": 2 * Y}, TIMES["month starts"][:30])
    for df in (wide, wide.T.rename_axis("product")):
        result = forecast(df, 1, **QUICK)
        assert dict(zip(result.unique_id, result.value, strict=True)) == {"tea": 30, "coffee": 60}
        assert set(result.ds) == {TIMES["month starts"][30]}
        assert sorted(backtest(df, **QUICK).y) == [29, 30, 58, 60]


def test_mistakes_are_explained_in_keywords(caplog):
    df = pd.DataFrame({"shop": "a", "month": TIMES["month starts"][:30], "price": 2.5, "units": Y})
    for given, keys, message in (
        (df, {}, r'to forecast \(value="units"\)'),
        (df, {"h": 3}, "Did you mean 'horizon'"),
        (df, {"modles": []}, "Did you mean 'models'"),
        (df[:0], {}, "has no rows"),
        (df.to_numpy(), {}, "pandas or polars DataFrame, not numpy.ndarray"),
        (df, {"external": {"table": "plans"}}, "needs a `url`"),
        (pd.DataFrame({"ds": range(30), "y": Y}), {"holidays": "DE"}, "holidays need dates"),
    ):
        with pytest.raises(InputError, match=message):
            forecast(given, **keys)
    today = pd.Series(Y, pd.date_range(end=pd.Timestamp.now().normalize() + pd.Timedelta(days=3), periods=30))
    assert forecast(today, **QUICK).value[0] < 28 and "rows are held back" in caplog.text
