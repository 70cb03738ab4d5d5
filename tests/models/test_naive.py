import numpy as np
import pandas as pd
import pytest

from benchmarks.datasets import DATA_SETS
from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.registry import make_model
from tests.data import data_file

Y = 50 + np.random.default_rng(0).normal(size=60).cumsum()


def forecast(name, y, horizon, seasons=(), **options):
    return make_model(name, options).forecast(Task(np.array(y, float), horizon, seasons))


@pytest.mark.parametrize(("name", "peer"), [("naive", "Naive"), ("snaive", "SeasonalNaive")])
def test_random_walks_agree_with_statsforecast(name, peer):
    ours, theirs = forecast(name, Y, 30, (12,)), forecast("statsforecast", Y, 30, (12,), **{"class": peer})
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-6)
    np.testing.assert_allclose(ours.variance, theirs.variance, rtol=1e-4)


def test_snaive_takes_the_shortest_season_unless_told():
    assert list(forecast("snaive", range(10), 3, (2, 4)).mean) == [8, 9, 8]
    assert list(forecast("snaive", range(10), 3, (2, 4), season="longest").mean) == [6, 7, 8]


def test_naive_trend_has_the_variance_of_a_twice_summed_walk():
    found = forecast("naive_trend", [0, 1, 3, 4], 3)
    assert (list(found.mean), list(found.variance)) == ([5, 6, 7], [1, 5, 14])


def test_naive2_continues_a_multiplicative_season():
    y = np.resize([8.0, 12, 14, 6], 30)
    np.testing.assert_allclose(forecast("naive2", y, 3, (4,)).mean, [14, 6, 8])
    with pytest.raises(Unsuitable, match="positive"):
        forecast("naive2", y - 10, 3, (4,))


@pytest.mark.parametrize("name", ["m4_hourly", "m4_monthly", "m4_quarterly", "m4_weekly"])
def test_naive2_gives_the_official_m4_forecasts(name):
    data, path = DATA_SETS[name], data_file("m4_naive2_forecasts.csv.gz")
    official = pd.read_csv(path).set_index(["unique_id", "step"])["yhat"].sort_index()
    seasons = (data.scoring_season,) if data.scoring_season > 1 else ()
    series = data.series(path.parent)
    ours = [forecast("naive2", y[: -data.horizon], data.horizon, seasons).mean for y in series.values()]
    np.testing.assert_allclose(np.concatenate(ours), official.loc[list(series)], rtol=1e-6)


def test_moving_average_is_flat_or_iterated():
    assert list(forecast("ma", [9, 0, 4], 3, window=2).mean) == [2, 2, 2]
    assert list(forecast("ma", [9, 0, 4], 3, window=2, multistep="iterated").mean) == [2, 3, 2.5]


def test_moving_average_searches_a_window_for_each_step():
    y = pd.Series(Y + np.random.default_rng(1).normal(0, 2, 60))

    def error(window, step):
        return ((y - y.rolling(window).mean().shift(step))[23 + step :] ** 2).sum()

    windows = [min(range(1, 25), key=lambda window: error(window, step)) for step in range(1, 9)]
    assert len(set(windows)) > 1
    np.testing.assert_allclose(forecast("ma", y, 8, window="search").mean, [y[-w:].mean() for w in windows])
