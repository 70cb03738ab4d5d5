import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, backtest
from tests.support import file_job, monthly

NAMES = {"series": "unique_id", "period": "ds", "value": "y"}


def test_backtest_gives_the_numbers_of_a_run(store, tmp_path):
    data = monthly(series=4).drop(index=33)
    models = ["ets", "naive", "snaive"]
    combiners = ["var_8", {"method": "mean", "screen": {"top": 2, "by": "job"}}]
    forecast = {"models": models, "min_train": 20, "backfill": 15}
    store.run(file_job(tmp_path, data, horizon=2, forecast=forecast, combine={"combiners": combiners}))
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
