"""Cleaning through `run` and `backtest`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from forecomb_db import InputError, Job, backtest
from forecomb_db.cli.run import summary
from tests.support import NUMBER_VIEWS, assert_same_numbers, file_job, frame

SEASON = np.array([0.78, 0.83, 0.93, 1, 1.07, 1.12, 1.07, 0.99, 0.98, 1, 1.08, 1.2])


def sales(months=60, seed=0):
    return (1000 * np.resize(SEASON, months) * np.random.default_rng(seed).lognormal(0, 0.03, months)).round()


def scaled(values, span, factor):
    values = values.copy()
    values[span] *= factor
    return values


def ledger():
    usual = sales()
    named = {
        "usual": usual,
        "typo": scaled(usual, 54, 100),
        "out": scaled(usual, -1, 0),
        "ended": scaled(usual, np.s_[-6:], 0),
        "fell": scaled(usual, np.s_[-4:], 0.4),
        "padded": scaled(usual, np.s_[:30], 0),
    }
    data = pd.concat(frame(name, values) for name, values in named.items())
    return pd.concat([data, frame("trimmed", usual)[30:]], ignore_index=True)


def default_job(folder, data, horizon, **keys):
    return file_job(
        folder,
        data,
        horizon=horizon,
        forecast={"models": None, "min_train": None, "backfill": 8},
        combine={"combiners": None},
        **keys,
    )


@pytest.fixture(scope="module")
def monthly(new_store, tmp_path_factory):
    with new_store() as store:
        yield store, store.run(default_job(tmp_path_factory.mktemp("ledger"), ledger(), 12), workers=1)


@pytest.mark.parametrize(("series", "share"), [("typo", 1), ("out", 1), ("fell", 0.4), ("ended", 0)])
def test_the_default_forecasts_what_a_planner_would(monthly, series, share):
    found = monthly[0].read("latest_forecasts", series=series)
    assert_allclose(found.value, share * 1000 * SEASON, rtol=0.1)
    assert (found.hi_95 <= 2500 * (share > 0)).all()


def test_zeros_before_a_launch_change_no_forecast(monthly):
    padded, trimmed = (
        monthly[0].read("latest_forecasts", series=name).value for name in ("padded", "trimmed")
    )
    assert_allclose(padded, trimmed, rtol=0.02)


def test_what_was_doubted_is_listed_and_counted_and_the_actuals_stay(monthly):
    store, done = monthly
    cleaned = store.read("cleaned")
    assert cleaned.groupby(["series", "reason"]).size().to_dict() == {
        ("typo", "outlier"): 1,
        ("out", "stock-out"): 1,
        ("ended", "ended"): 6,
        ("fell", "before a change of level"): 56,
        ("padded", "before launch"): 30,
    }
    (typo,) = cleaned[cleaned.series == "typo"].itertuples()
    assert (typo.period, typo.actual) == (pd.Timestamp("2014-07-01"), 100 * sales()[54])
    assert typo.used == pytest.approx(1070, rel=0.1)
    assert cleaned.used[cleaned.series == "padded"].isna().all()
    assert "94 values doubted as `clean` says" in summary(done)
    assert store.read("errors", series="typo").error.max() > 90_000


def test_backtest_cleans_as_a_run_does(monthly):
    data = ledger().set_axis(["unique_id", "ds", "y"], axis=1)
    found = backtest(data, horizon=12, backfill=8, workers=1).sort_values(["unique_id", "cutoff", "ds"])
    assert_array_equal(found.auto, monthly[0].read("errors", method="auto").forecast)
    assert found.y.max() == data.y.max()


@pytest.mark.parametrize("written_out", [False, True])
def test_a_shop_sells_nothing_on_sundays(store, tmp_path, written_out):
    days = pd.date_range("2025-09-08", periods=83)
    week = np.array([100, 100, 105, 110, 160, 265, 0])
    data = frame("shop", np.random.default_rng(1).poisson(np.resize(week, len(days))), days)
    done = store.run(default_job(tmp_path, data if written_out else data[data.value > 0], 7), workers=1)
    sunday, *others = store.read("latest_forecasts").itertuples()
    assert (sunday.value, sunday.lo_95, sunday.hi_95) == (0, 0, 0)
    assert_allclose([day.value for day in others], week[:6], rtol=0.12)
    assert store.read("cleaned")[["used", "reason"]].to_numpy().tolist() == [[0, "closed"]] * 11
    assert done["periods_closed"] == 11


def test_an_office_is_closed_by_the_local_clock_after_it_changes(store, tmp_path):
    hours = pd.date_range("2025-09-29", "2025-10-24 16:00", freq="h", tz="Europe/Berlin")
    hours = hours[(hours.dayofweek < 5) & (hours.hour >= 9) & (hours.hour <= 16)]
    day = np.array([20, 30, 40, 65, 65, 40, 35, 30])
    data = frame("desk", np.random.default_rng(2).poisson(np.resize(day, len(hours))), hours)
    store.run(default_job(tmp_path, data, 80, timezone="Europe/Berlin"), workers=1)
    found = store.read("latest_forecasts")
    local = found.period.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin").dt
    monday = (local.dayofweek == 0) & local.hour.between(9, 16)
    assert (found.hi_95[~monday] == 0).all()
    assert found.value[monday].sum() == pytest.approx(day.sum(), rel=0.1)
    assert (found.hi_95 - found.value)[monday].min() > 5


def test_replay_equals_live(new_store, tmp_path):
    data = ledger()
    keys = {
        "horizon": 2,
        "forecast": {"clean": True, "ignore": [{"from": "2014-08", "to": "2014-09", "series": "usual"}]},
    }
    with new_store() as replayed, new_store() as live:
        replayed.run(file_job(tmp_path, data, **keys), workers=1)
        for last in data.period.unique()[[48, 54, 55, 56, 57, 58, 59]]:
            live.run(file_job(tmp_path, data[data.period <= last], **keys), workers=1)
        views = (*NUMBER_VIEWS, "cleaned")
        assert_same_numbers(
            replayed,
            live,
            ignore=["backfilled", "live_n", "live_mase", "replayed_mase"],
            views=views,
            rtol=1e-12,
        )
        assert_array_equal(*(store.read("forecasts").value for store in (replayed, live)))


def test_named_models_see_the_actuals_until_the_keys_say_otherwise(store, tmp_path):
    data = frame("a", scaled(sales(), -1, 100))

    def newest(**forecast):
        done = store.run(file_job(tmp_path, data, forecast={"models": ["naive"], **forecast}), workers=1)
        return store.read("latest_forecasts").value.item(), store.read("cleaned").reason.tolist(), done

    assert newest()[:2] == (data.value[59], [])
    assert newest(clean=True)[:2] == (pytest.approx(1200, rel=0.1), ["outlier"])
    assert newest(clean=True)[2]["model_forecasts"] == 0
    value, reasons, done = newest(
        ignore=[{"from": "2014-11-15", "to": 2014}, {"from": 2010, "to": 2010, "series": ["b"]}]
    )
    assert (value, reasons) == (data.value[57], ["ignored"] * 2)
    assert "2 periods left out as `ignore` says" in summary(done)
    assert "series that the job does not have: 'b'" in done["warning"]
    assert newest()[:2] == (data.value[59], [])


def test_a_gap_is_filled_with_its_season_and_listed_once(store, tmp_path):
    data = frame("a", sales()).drop([47, 48])
    store.run(file_job(tmp_path, data, forecast={"clean": True}), workers=1)
    cleaned = store.read("cleaned")
    assert cleaned.reason.tolist() == ["no row: interpolated"] * 2
    assert_allclose(cleaned.used, [1200, 780], rtol=0.07)


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"from": "March 2020", "to": "2020-06"}, "'March 2020' is not a year, month, day or local time"),
        ({"from": "2020-02-30", "to": "2020-06"}, "'2020-02-30' is not"),
        ({"from": "2020-07", "to": "2020-06"}, r"`to` \(2020-06\) is before `from`"),
        ({"from": "2020-07"}, "to"),
        ({"from": 2020, "to": 2020, "serie": "a"}, "Did you mean 'series'"),
    ],
)
def test_a_wrong_span_is_refused(span, message):
    with pytest.raises(InputError, match=f"forecast.ignore.*{message}"):
        Job(name="job", source={"table": "sales"}, forecast={"ignore": [span]})
