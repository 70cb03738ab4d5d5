import os

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, Job, backtest, forecast
from tests.support import CHEAP_MODELS, file_job, forecomb, monthly

NAMES = {"series": "unique_id", "period": "ds", "value": "y"}


def test_backtest_gives_the_numbers_of_a_run(store, tmp_path):
    data = monthly(series=4).drop(index=33)
    models = ["ets", "naive", "snaive"]
    combiners = ["var_8", {"method": "mean", "screen": {"top": 2, "by": "job"}}]
    keys = {"models": models, "min_train": 20, "backfill": 15}
    store.run(file_job(tmp_path, data, horizon=2, forecast=keys, combine={"combiners": combiners}))
    stored = store.read("errors").pivot(
        index=["series", "origin", "period", "actual"], columns="method", values="forecast"
    )
    result = backtest(data.rename(columns=NAMES).sample(frac=1, random_state=0), models, combiners, 2, 20, 15)
    assert list(result.columns) == ["unique_id", "ds", "cutoff", "y", *models, "var_8", "mean"]
    result = result.set_index(["unique_id", "cutoff", "ds", "y"]).sort_index()
    assert list(result.index) == list(stored.index)
    np.testing.assert_array_equal(result, stored[result.columns])


@pytest.mark.parametrize("ds", [[1, 2, 3, 4, 5], list(pd.date_range("2020-01-31", periods=5, freq="ME"))])
def test_the_frames_own_labels_come_back(ds):
    result = backtest(
        pd.DataFrame({"unique_id": 7, "ds": ds, "y": [1, 2, 4, 8, 16]}), ["naive"], [], min_train=3
    )
    assert result.values.tolist() == [[7, ds[3], ds[2], 8, 4], [7, ds[4], ds[3], 16, 8]]


def test_bad_frames_are_refused():
    data = monthly(series=1).rename(columns=NAMES)
    with pytest.raises(InputError, match="lacks y"):
        backtest(data.drop(columns="y"))
    with pytest.raises(InputError, match="series 's0' has two values"):
        backtest(pd.concat([data, data.assign(y=1)]), ["naive"])
    with pytest.raises(InputError, match="Did you mean 'ets'"):
        backtest(data, ["etz"])


@pytest.mark.parametrize(("season", "models"), [(None, 3), (12, 6), (24, 6)])
def test_whole_numbers_get_their_seasons_defaults_however_large(season, models):
    y = 50 + 10 * np.sin(np.arange(60) * np.pi / 6) + np.random.default_rng(0).normal(size=60)
    result = backtest(
        pd.DataFrame({"unique_id": 1, "ds": range(9000, 9060), "y": y}), backfill=2, season=season
    )
    assert list(result.ds) == [9058, 9059] and result.shape[1] == 4 + models + 2
    assert result.auto.notna().all()


def test_forecast_and_backtest_take_a_jobs_keys_and_equal_its_first_run(store, tmp_path):
    data = monthly().drop(index=[30, 118, 119])
    keys = {"horizon": 3, "source": {"missing": "zero"}}
    store.run(file_job(tmp_path, data, forecast={"ceiling": 170}, combine={"quantiles": [0.975]}, **keys))
    keys |= {"models": CHEAP_MODELS, "combiners": ["var_12", "mean"], "min_train": 14, "backfill": "all"}
    keys |= {"ceiling": 170, "quantiles": [0.975]}
    quantiles = store.read("quantiles").pivot(
        index=["series", "origin", "period"], columns="quantile", values="value"
    )
    latest, ours = store.read("latest_forecasts"), forecast(data, **keys)
    bounds = ["value", "lo_80", "hi_80", "lo_95", "hi_95"]
    assert (
        ours[["unique_id", "ds", *bounds]].values.tolist()
        == latest[["series", "period", *bounds]].values.tolist()
    )
    assert list(ours.columns[-3:]) == ["q80", "q90", "q97.5"]
    np.testing.assert_array_equal(ours.iloc[:, 7:], quantiles.xs(data.period.max(), level="origin"))
    replayed = backtest(data.rename(columns=NAMES), **keys).set_index(["unique_id", "cutoff", "ds"])
    assert len(replayed) == len(store.read("errors", method="mean")) and (replayed.y == 0).any()
    np.testing.assert_array_equal(replayed.iloc[:, -10:], quantiles.loc[replayed.index])


def test_the_command_prints_a_first_runs_leaderboard_and_needs_no_store(store, tmp_path):
    data = monthly()
    honest = data.value + np.random.default_rng(1).normal(0, 6, len(data))
    rows = [data.assign(method="planner", value=honest)[20:], data.assign(method="copied")]
    pd.concat(rows).to_csv(tmp_path / "others.csv", index=False)
    data.to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "sales.toml").write_text(
        'horizon = 2\nsource.file = "sales.csv"\nforecast.models = ["naive", "ma"]\n[[external]]\nfile = "others.csv"'
    )
    environment = os.environ | {"FORECOMB_HOME": str(tmp_path / "home"), "FORECOMB_DATABASE_URL": ""}
    done = forecomb("backtest", tmp_path / "sales.toml", "--set", "forecast.backfill=5", env=environment)
    assert done.returncode == 0 and "hindsight" in done.stderr and not (tmp_path / "home").exists()
    store.run(Job(tmp_path / "sales.toml", **{"forecast.backfill": 5}))
    board, printed = store.read("leaderboard"), [line.split() for line in done.stdout.splitlines()[5:]]
    assert [line[:4] for line in printed] == board[["rank", "method", "kind", "n"]].astype(
        str
    ).values.tolist()
    np.testing.assert_allclose([float(line[4]) for line in printed], board.mase, atol=1e-3)
