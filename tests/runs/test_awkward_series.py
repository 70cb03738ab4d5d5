"""Awkward series, from the file to the views."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, Job
from forecomb_db.engine.history import Shown
from tests.support import file_job, frame, monthly

DEFAULTS = {"forecast": {"models": None, "min_train": 12, "backfill": 12}, "combine": {"combiners": None}}
NUMBERS = ["value", "lo_80", "hi_80", "lo_95", "hi_95"]
LONG = monthly(series=1, months=60, start="2010-01-01").value.to_numpy()
SERIES = {
    "sevens": np.full(100, 7.0),
    "zeros": np.zeros(24),
    "one_sale": np.where(np.arange(24) == 9, 2.0, 0.0),
    "short_1": LONG[:1],
    "short_2": LONG[:2],
    "short_5": LONG[:5],
    "falling": [50.0, 40, 30, 20, 10],
    "negative": 100 - LONG,
    "long": LONG,
    "tiny": LONG * 1e-6,
    "huge": LONG * 1e12,
}


@pytest.fixture(scope="module")
def awkward(new_store, tmp_path_factory):
    data = pd.concat(frame(name, values) for name, values in SERIES.items())
    with new_store() as store:
        store.run(file_job(tmp_path_factory.mktemp("awkward"), data, horizon=6, **DEFAULTS))
        yield store


def test_every_series_gets_finite_nested_intervals_around_its_forecast(awkward):
    published = awkward.read("published_forecasts")
    assert set(published.series) == set(SERIES)
    assert np.isfinite(published[NUMBERS]).all(axis=None)
    assert (np.diff(published[["lo_95", "lo_80", "value", "hi_80", "hi_95"]]) >= 0).all()
    assert awkward.read("problems", kind="failed").empty


def test_a_constant_series_is_forecast_exactly(awkward):
    assert set(awkward.read("forecasts", series="sevens").value) == {7}
    assert (awkward.read("published_forecasts", series="sevens")[NUMBERS] == 7).all(axis=None)
    assert np.isfinite(awkward.read("weights", series="sevens").weight).all()
    assert awkward.read("errors", series="sevens").scaled_error.isna().all()


def test_zeros_and_a_single_sale(awkward):
    assert set(awkward.read("latest_forecasts", series="zeros").value) == {0}
    assert set(awkward.read("errors", series="zeros").smape) == {0}
    assert awkward.read("latest_forecasts", series="one_sale").value.between(0, 1).all()


def test_short_series_name_their_fallback(awkward):
    assert awkward.read("latest_forecasts", series=["short_1", "short_2", "short_5"]).fallback.notna().all()


def test_short_series_leave_a_long_one_alone(new_store, tmp_path):
    results = []
    for names in (["long"], ["long", "short_1", "short_2", "short_5"]):
        with new_store() as store:
            store.run(file_job(tmp_path, pd.concat(frame(name, SERIES[name]) for name in names), **DEFAULTS))
            results.append(store.read("published_forecasts", series="long")[NUMBERS])
    assert results[0].equals(results[1])


def test_only_series_without_negative_values_are_clipped(awkward):
    assert awkward.read("forecasts", series="falling").value.min() >= 0
    assert awkward.read("published_forecasts", series="falling").lo_95.min() == 0
    assert awkward.read("latest_forecasts", series="negative").value.max() < 0


@pytest.mark.parametrize(("name", "factor"), [("tiny", 1e-6), ("huge", 1e12)])
def test_the_scale_of_the_data_does_not_matter(awkward, name, factor):
    scaled, plain = (awkward.read("published_forecasts", series=series)[NUMBERS] for series in (name, "long"))
    np.testing.assert_allclose(scaled / factor, plain, rtol=1e-6)
    scaled, plain = (awkward.read("weights", series=series).weight for series in (name, "long"))
    np.testing.assert_allclose(scaled, plain, atol=1e-6)


def test_gaps_keep_the_season_and_are_never_scored(store, tmp_path):
    days = pd.date_range("2024-01-01", periods=28)
    data = frame("shop", np.tile([1.0, 2, 3, 4, 5, 20, 30], 4), days)
    data.loc[9, "value"] = np.nan
    store.run(
        file_job(
            tmp_path, data.drop(index=16), horizon=7, forecast={"min_train": 7}, combine={"publish": "snaive"}
        )
    )
    assert list(store.read("latest_forecasts").value) == [1, 2, 3, 4, 5, 20, 30]
    for view in ("actuals", "errors"):
        assert not store.read(view).period.isin(days[[9, 16]]).any()


def test_a_stopped_series_gets_no_new_forecasts_and_is_stale(store, tmp_path):
    data = monthly(series=2, months=60)
    data = data[(data.series == "s0") | (data.period < "2021-01-01")]
    store.run(file_job(tmp_path, data[data.period < "2022-12-01"]))
    store.run(file_job(tmp_path, data))
    assert set(store.read("forecasts", run_id=2).series) == {"s0"}
    assert list(store.read("alerts", kind="stale").series) == ["s1"]


def test_with_missing_zero_a_quiet_series_keeps_up_until_it_has_been_silent_a_year(store, tmp_path):
    data = pd.concat(
        [frame("busy", np.arange(40.0)), frame("quiet", np.full(36, 6.0)), frame("gone", np.full(20, 6.0))]
    )
    models = {"models": [{"method": "ma", "window": 6}]}
    store.run(file_job(tmp_path, data, source={"missing": "zero"}, forecast=models))
    latest = store.read("latest_forecasts").set_index("series")
    assert (latest.origin["quiet"], latest.value["quiet"]) == (latest.origin["busy"], pytest.approx(2))
    assert (latest.origin["gone"], latest.value["gone"]) == (pd.Timestamp("2012-08-01"), 0)
    assert len(store.read("actuals")) == len(data)
    assert list(store.read("alerts", kind="stale").series) == ["gone"]


@pytest.mark.parametrize(
    ("periods", "following"),
    [
        ([f"{1857 + at // 12}-{at % 12 + 1:02}-01" for at in range(24)], "1859-01-01"),
        ([f"{year}-01-01" for year in range(2250, 2274)], "2274-01-01"),
    ],
)
def test_dates_outside_nanosecond_timestamps(store, tmp_path, periods, following):
    store.run(file_job(tmp_path, frame("old", np.arange(24.0), periods), source={"settle": "off"}))
    assert store.read("latest_forecasts").period[0] == np.datetime64(following)


@pytest.mark.parametrize("bad", ["inf", "abc"])
def test_a_bad_value_is_refused_with_its_place_and_nothing_is_stored(store, tmp_path, bad):
    data = monthly(series=2).astype({"value": object})
    store.run(file_job(tmp_path, data[data.period < "2021-01-01"]))
    data.loc[78, "value"] = bad
    with pytest.raises(InputError, match=r"(?=.*line 80)(?=.*'s1')(?=.*2021-03)"):
        store.run(file_job(tmp_path, data))
    assert len(store.read("actuals")) == 72


@pytest.mark.parametrize(("rule", "value"), [("sum", 5), ("mean", 2.5), ("last", 1)])
def test_two_values_for_a_period_need_a_rule(store, tmp_path, rule, value):
    data = pd.concat([frame("a", [4.0, 5, 6]), frame("a", [1.0])])
    with pytest.raises(
        InputError, match=r"lines 2 and 5: series 'a' .* 2010-01-01, 4 and 1\. Set `duplicates`"
    ):
        store.run(file_job(tmp_path, data))
    assert store.read("series").empty
    store.run(file_job(tmp_path, data, source={"duplicates": rule}))
    assert list(store.read("actuals").value) == [value, 5, 6]


def test_the_same_value_twice_is_fine(store, tmp_path):
    store.run(file_job(tmp_path, pd.concat([frame("a", [4.0, 5, 6])] * 2)))
    assert list(store.read("actuals").value) == [4, 5, 6]


def test_a_stray_date_is_refused_with_its_line(store, tmp_path):
    days = [f"2024-01-{day:02}" for day in range(1, 29)]
    with pytest.raises(InputError, match=r"line 30: series 'a' would run from 1024-01-29 .* empty periods"):
        store.run(file_job(tmp_path, frame("a", np.arange(29.0), [*days, "1024-01-29"])))


def test_an_absurd_horizon_is_refused():
    with pytest.raises(InputError, match="horizon: should be less than or equal to 2000"):
        Job(name="a", source={"table": "t"}, horizon=10**9)


def test_a_forecast_that_is_absurd_only_once_effects_are_put_back_is_not_published(
    store, tmp_path, monkeypatch
):
    restore = Shown.restore
    monkeypatch.setattr(Shown, "restore", lambda *given: [1000 * each for each in restore(*given)])
    data = monthly(1, 16)
    store.run(file_job(tmp_path, data))
    [(value, fallback)] = store.read("latest_forecasts")[["value", "fallback"]].to_numpy()
    assert (value, fallback) == (data.value.iloc[-1], "naive: no member gave a forecast")
    assert set(store.read("problems").kind) == {"absurd"}
