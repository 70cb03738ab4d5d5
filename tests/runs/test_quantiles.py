"""Whole distributions: their shape, their calibration, their totals and their limits."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forecomb_db import InputError, backtest, forecast
from forecomb_db.engine.distribution.shapes import negative_binomial
from tests.support import file_job, frame, monthly, sql

DECILES = [f"q{at}0" for at in range(1, 10)]
SMOOTHED = {"models": [{"method": "ma", "window": 12}], "combiners": ["mean"]}


def panel(values, start="2005-01-01", freq="MS"):
    ds = pd.date_range(start, periods=np.shape(values)[1], freq=freq)
    return pd.concat(pd.DataFrame({"unique_id": at, "ds": ds, "y": y}) for at, y in enumerate(values))


@pytest.mark.parametrize("noise", ["normal", "heavy"])
@pytest.mark.parametrize("wanders", [True, False])
def test_quantiles_hold_their_share_at_any_size_and_step(noise, wanders):
    random = np.random.default_rng(1)
    shocks = random.normal(size=(150, 120)) if noise == "normal" else random.standard_t(4, (150, 120))
    values = (shocks.cumsum(axis=1) if wanders else shocks) * 10.0 ** random.uniform(-3, 6, (150, 1))
    keys = {"models": ["naive"], "combiners": []} if wanders else SMOOTHED
    result = backtest(panel(values), horizon=6, backfill=90, quantiles=[0.025, 0.975], **keys)
    result = result[result.cutoff > "2010"]
    for _, cases in result.groupby((result.ds - result.cutoff).dt.days > 100):
        assert cases.y.between(cases.q10, cases.q90).mean() == pytest.approx(0.8, abs=0.04)
        assert cases.y.between(cases["q2.5"], cases["q97.5"]).mean() == pytest.approx(0.95, abs=0.03)


def test_the_negative_binomial_is_scipys():
    random, probabilities = np.random.default_rng(0), np.array([0.025, 0.1, 0.5, 0.9, 0.99])
    means, dispersions = 10 ** random.uniform(-2, 3, 500), random.uniform(1.01, 8, 500)
    found = negative_binomial(means, dispersions, np.ones(500, bool), probabilities)
    exact = stats.nbinom.ppf(probabilities, (means / (dispersions - 1))[:, None], 1 / dispersions[:, None])
    np.testing.assert_array_equal(found[means <= 30], exact[means <= 30])
    np.testing.assert_allclose(found, exact, atol=2)


@pytest.mark.parametrize("seed", range(3))
def test_quantiles_never_cross_and_are_whole_where_the_series_counts(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(10 ** random.uniform(-1.5, 3, (20, 1)) * random.gamma(2, 0.5, (20, 50)))
    result = forecast(panel([*counts, *(counts * 0.37), *(counts - 3.5)]), 5, **SMOOTHED)
    assert (np.diff(result[["lo_95", *DECILES[:5]]]) >= 0).all()
    assert (np.diff(result[[*DECILES[4:], "hi_95"]]) >= 0).all()
    assert (result[result.unique_id < 20][DECILES] % 1 == 0).all(axis=None)
    assert result[result.unique_id < 40].lo_95.min() >= 0 > result.lo_95.min()


def test_the_spread_follows_the_level_and_is_skewed():
    wave = np.resize([1.0] * 11 + [8.0], 96) * np.random.default_rng(0).lognormal(0, 0.25, (20, 96))
    result = forecast(panel(100 * wave), 12, models=["hw_damped_log"])
    widths = (result.hi_80 - result.lo_80).groupby(result.ds.dt.month).median()
    assert widths[12] > 3 * widths[11]
    assert (result.hi_95 - result.value > result.value - result.lo_95).all()


def test_the_spread_follows_a_noisy_weekday_at_the_same_level():
    noise = np.resize([1.0] * 5 + [6, 1], 210) * np.random.default_rng(0).normal(size=(10, 210))
    result = forecast(panel(100 + noise, "2024-01-01", "D"), 7, backfill=70, **SMOOTHED)
    widths = (result.hi_80 - result.lo_80).groupby(result.ds.dt.dayofweek).median()
    assert widths[5] > 1.8 * widths[4]


def test_a_shock_soon_fades_and_never_reaches_another_series():
    calm = 1000 + np.random.default_rng(0).normal(0, 30, (2, 80))
    shocked = calm.copy()
    shocked[1, 60] *= 100
    keys = {"models": [{"method": "ma", "window": 2}], "combiners": []}
    plain, after = (forecast(panel(values), 3, **keys) for values in (calm, shocked))
    assert plain[:3].equals(after[:3])
    assert ((after.hi_80 - after.lo_80) < 2 * (plain.hi_80 - plain.lo_80)).all()
    assert plain[:3].equals(forecast(panel(calm[:1]), 3, **keys))


def test_totals_allow_for_errors_that_move_together(store, tmp_path):
    shocks = np.random.default_rng(0).normal(size=(2, 100))
    data = pd.concat([frame("noise", 100 + shocks[0]), frame("walk", 100 + shocks[1].cumsum())])
    store.run(file_job(tmp_path, data, horizon=9, forecast={"models": ["ses"]}))
    totals = store.read("latest_totals").pivot(index=["series", "steps"], columns="quantile", values="value")
    latest = store.read("latest_forecasts").set_index(["series", "step"])
    np.testing.assert_allclose(
        totals[[0.1, 0.9]].xs(1, level="steps"), latest[["lo_80", "hi_80"]].xs(1, level="step")
    )
    means = store.read("latest_totals", quantile=0.5)["mean"]
    np.testing.assert_allclose(means, latest.value.groupby("series").cumsum())
    shares = (totals[0.9] - totals[0.1]).xs(9, level="steps") / (latest.hi_80 - latest.lo_80).groupby(
        "series"
    ).sum()
    assert 1 / 3 < shares["noise"] < 0.6 < 0.75 < shares["walk"] <= 1


def test_quantile_loss_equals_its_definition(store, tmp_path):
    data = monthly()
    for month in ("2020-12-01", "2021-04-01"):
        store.run(file_job(tmp_path, data[data.period <= month], horizon=2, combine={"quantiles": [0.05]}))
    cases = store.read("quantiles").query("quantile > 0.05").merge(store.read("errors", method="var_12"))
    misses = (cases.actual - cases.value) * cases.scaled_error / cases.error.abs()
    loss = 2 * np.maximum(cases["quantile"] * misses, (cases["quantile"] - 1) * misses)
    accuracy = store.read("accuracy", method="var_12")
    np.testing.assert_allclose(accuracy.quantile_loss, loss.groupby([cases.series, cases.step]).mean())
    assert store.read("leaderboard", method="var_12").quantile_loss[0] == pytest.approx(loss.mean())


def test_slow_movers_add_up_unless_the_median_is_asked_for():
    random = np.random.default_rng(0)
    rates = random.uniform(0.1, 0.5, (40, 1))
    data = panel(random.poisson(rates, (40, 60)))
    means = forecast(data, 6, backfill=14)
    assert means.value.sum() == pytest.approx(6 * rates.sum(), rel=0.12)
    assert (means.q50 == 0).mean() > 0.9 and (means.q90 >= 1).mean() > 0.8
    medians = forecast(data, 6, backfill=14, point="median")
    assert medians.value.sum() < 0.8 * means.value.sum() and (medians.q90 >= 1).mean() > 0.8


def test_a_floor_and_a_ceiling_hold_for_every_number_at_once(store, tmp_path):
    data = pd.concat([frame("up", np.linspace(20, 89, 40)), frame("down", np.linspace(89, 20, 40))])
    keys = {"models": ["naive_trend"], "backfill": 0}
    store.run(file_job(tmp_path, data, horizon=12, forecast=keys))
    assert store.read("latest_forecasts").value.max() > 100
    store.run(file_job(tmp_path, data, horizon=12, forecast=keys | {"floor": 10, "ceiling": 90}))
    for view, column in [
        ("forecasts", "value"),
        ("quantiles", "value"),
        ("latest_forecasts", ["lo_95", "hi_95"]),
    ]:
        numbers = store.read(view)[column].to_numpy()
        assert (numbers.min(), numbers.max()) == (10, 90)
    with pytest.raises(InputError, match=r"floor \(5\) should be below ceiling \(1\)"):
        forecast(data, floor=5, ceiling=1)


def test_a_rare_return_allows_no_negative_sales_but_a_series_that_turns_negative_may_stay_so():
    falling = np.linspace(1000, 30, 60) + np.random.default_rng(0).normal(0, 10, 60)
    returned = np.where(np.arange(60) == 10, -20, falling)
    lowest = forecast(panel([returned, falling - 120]), 12).groupby("unique_id")[["value", "lo_95"]].min()
    assert (lowest.loc[0] == 0).all() and lowest.value[1] < -100


@pytest.mark.parametrize("unit", [1, 100])
def test_a_share_stays_under_its_limit_or_the_run_names_the_key(store, tmp_path, caplog, unit):
    shares = np.minimum(np.linspace(0.7, 0.995, 60) + np.random.default_rng(0).normal(0, 0.005, 60), 0.998)
    store.run(
        file_job(
            tmp_path, frame("share", unit * shares), horizon=12, forecast={"models": None, "backfill": 5}
        )
    )
    assert "`ceiling`" in caplog.text and len(store.read("alerts", kind="ceiling")) == 1
    assert (store.read("latest_forecasts").hi_95.max() <= unit) == (unit == 1)


def test_one_odd_series_gets_no_wild_interval_and_leaves_its_neighbour_alone():
    steady = 1000 + np.random.default_rng(0).normal(0, 30, 48)
    rent, dead = np.repeat([1000.0, 1030, 1060, 1100], 12), np.r_[steady[:40] / 3, np.zeros(8)]
    result = forecast(panel([steady, rent, dead]), 6)
    assert result.hi_95.max() < 1250
    assert result[:6].equals(forecast(panel([steady]), 6))


def test_the_manuals_reorder_point(store, tmp_path):
    page = (Path(__file__).parents[2] / "docs/quantiles.md").read_text()
    job, query = (re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("toml", "sql"))
    demand = np.random.default_rng(3).poisson(20, 60)
    frame("part", demand).to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "sales.toml").write_text(job)
    store.run(tmp_path / "sales.toml")
    [(series, reorder_point, safety_stock)] = sql(store.url, query)
    # Three periods of this demand are Poisson with mean 60, whose 95% quantile is 73.
    assert series == "part"
    assert 68 <= reorder_point <= 82
    assert 9 <= safety_stock <= 20
