"""What is scored, and how methods are ranked."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.support import assert_same_numbers, file_job, frame, monthly


def planner(folder, rows):
    rows.assign(method="planner").to_csv(folder / "planner.csv", index=False)
    return [{"file": folder / "planner.csv"}]


def test_implied_zeros_are_scored_as_if_they_were_written_out(new_store, tmp_path):
    random = np.random.default_rng(0)
    data = pd.concat(
        frame(name, np.r_[10, 10.0 * (random.random(47) < 0.2 + (np.arange(47) % 9 == 0))]) for name in "abc"
    )
    data = pd.concat([data, frame("busy", 20 + random.normal(size=48))])
    keys = {"horizon": 2, "external": planner(tmp_path, data.assign(value=10))}
    with new_store() as written, new_store() as implied:
        for month in ("2013-06-01", "2013-07-01", "2013-12-01"):
            known = data[data.period <= month]
            written.run(file_job(tmp_path, known, **keys))
            implied.run(file_job(tmp_path, known[known.value != 0], source={"missing": "zero"}, **keys))
        assert_same_numbers(
            written, implied, views=["errors", "accuracy", "leaderboard", "published_forecasts"]
        )
        assert implied.read("leaderboard").method.iloc[-1] == "planner"
        zeros, filled = data[data.value == 0], implied.read("cleaned")
        assert list(zip(filled.series, filled.period, filled.used, strict=True)) == list(
            map(tuple, zeros.values)
        )
        assert filled.actual.isna().all() and set(filled.reason) == {"no row: counted as zero"}


def test_zeros_leave_the_scores_when_they_are_no_longer_implied(store, tmp_path):
    data = monthly(series=2).drop(index=[30, 77, 78, 79])
    store.run(file_job(tmp_path, data, source={"missing": "zero"}))
    assert (store.read("errors").actual == 0).any()
    store.run(file_job(tmp_path, data))
    errors = store.read("errors")
    assert (errors.actual > 0).all() and store.read("accuracy").n.sum() == len(errors)
    filled = store.read("cleaned").iloc[0]
    assert (filled.used, filled.reason) == (
        pytest.approx(data.value[[29, 31]].mean()),
        "no row: interpolated",
    )


def test_one_lucky_forecast_does_not_rank_first(store, tmp_path):
    data = monthly(series=5)
    store.run(file_job(tmp_path, data, external=planner(tmp_path, data[-1:].assign(value=data.value + 0.3))))
    last = store.read("leaderboard").iloc[-1]
    assert (last.method, last.n) == ("planner", 1)
    assert last.relative_mase < 0.5 and np.isnan(last.typical_ratio)


def test_one_wild_series_does_not_decide_the_rank(store, tmp_path):
    data = monthly(series=20, months=60, start="2010-01-01")
    wild = frame("wild", np.r_[1, np.zeros(54), 500, 510, 490, 505, 495])
    store.run(file_job(tmp_path, data, name="calm"))
    store.run(file_job(tmp_path, pd.concat([data, wild]), name="wild"))
    calm, both = (store.read("leaderboard", job=job).set_index("method") for job in ("calm", "wild"))
    assert list(both.index) == list(calm.index)
    np.testing.assert_allclose(both.typical_ratio, calm.typical_ratio, rtol=0.03)
    assert np.ptp(both.typical_ratio) > 3 * np.ptp(both.relative_mase)


def test_volume_weighted_and_squared_measures_equal_their_definitions(store, tmp_path):
    data = monthly()
    for month in ("2020-12-01", "2021-04-01"):
        store.run(file_job(tmp_path, data[data.period <= month], horizon=2))
    squares = (
        data.groupby("series")
        .value.diff()
        .pow(2)
        .groupby(data.series)
        .transform(lambda s: s.expanding().mean())
    )
    cases = store.read("errors").merge(data.assign(scale=squares).rename(columns={"period": "origin"}))
    cases = cases.assign(size=cases.error.abs(), squared=cases.error**2 / cases.scale)

    def measures(keys):
        means = cases.groupby(keys)[["size", "actual", "squared", "error"]].mean()
        return means.assign(wape=means["size"] / means.actual, rmsse=means.squared**0.5)

    keys = ["series", "method", "step"]
    accuracy = store.read("accuracy").set_index(keys)
    np.testing.assert_allclose(accuracy[["wape", "rmsse"]], measures(keys)[["wape", "rmsse"]])
    overall = measures("method").assign(rmsse=measures(["method", "series"]).rmsse.groupby("method").mean())
    expected = overall.assign(bias=overall.error, bias_share=overall.error / overall.actual)
    columns = ["wape", "rmsse", "bias", "bias_share"]
    assert_frame_equal(store.read("leaderboard").set_index("method").sort_index()[columns], expected[columns])
