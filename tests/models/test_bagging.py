import numpy as np
import pytest

from forecomb_db.models.bagging import BaggedEts, bootstrapped, guerrero_power, moving_blocks
from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.ets import Ets

SIGNAL = (50 + 0.5 * np.arange(88)) * np.resize([1.2, 0.9, 1.0, 0.9], 88)
Y = SIGNAL[:80] * np.exp(np.random.default_rng(0).normal(0, 0.02, 80))


def test_blocks_are_unbroken_runs_that_reach_every_value():
    rows = moving_blocks(np.arange(50.0), 8, 200, np.random.default_rng(1))
    assert rows.shape == (200, 50)
    assert set(rows.ravel()) == set(range(50))
    for row in rows:
        breaks = np.flatnonzero(np.diff(row) != 1)
        assert (np.diff(breaks) % 8 == 0).all()


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_guerrero_finds_the_power_that_steadies_the_spread(power):
    level = np.linspace(100, 1000, 30).repeat(4)
    y = level + 0.1 * level ** (1 - power) * np.resize([1, -1, 2, -2], 120)
    assert guerrero_power(y, 4) == pytest.approx(power)


def test_versions_share_the_signal_and_the_size_of_the_noise():
    versions = bootstrapped(Y, 4, 200, np.random.default_rng(2))
    assert versions.mean(axis=0) == pytest.approx(SIGNAL[:80], rel=0.04)
    assert np.log(versions).std(axis=0).mean() == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize("season", [1, 4])
def test_versions_of_a_wild_positive_series_stay_positive(season):
    rng = np.random.default_rng(3)
    assert (bootstrapped(rng.uniform(0.01, 10, 60), season, 100, rng) > 0).all()


def test_forecasts_the_signal_and_stores_no_more_than_ets():
    task = Task(Y, 8, (4,))
    forecast = BaggedEts(samples=20).forecast(task)
    assert forecast.mean == pytest.approx(SIGNAL[80:], rel=0.03)
    assert (forecast.state == Ets().forecast(task).state).all()


def test_the_seed_alone_decides_the_randomness():
    first, again, other = (BaggedEts(samples=9).forecast(Task(Y, 4, (4,), seed=s)).mean for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_a_short_series_sits_out():
    with pytest.raises(Unsuitable, match="needs 8 observations"):
        BaggedEts().forecast(Task(Y[:7], 1))
