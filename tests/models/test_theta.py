import numpy as np
import pytest
from statsmodels.tsa.seasonal import seasonal_decompose

from forecomb_db.models.base import Task
from forecomb_db.models.ets import Ses
from forecomb_db.models.seasonal import is_seasonal, seasonal_indices
from forecomb_db.models.theta import Theta
from forecomb_db.numerics.theta import adjust
from tests.models.test_ets import r_forecasts

PATTERN = np.array([3.0, -1.0, 0.0, -2.0])


def test_agrees_with_r():
    histories, _, expected = r_forecasts("theta")
    ours = np.array([Theta().forecast(Task(y, 18, (12,))).mean for y in histories])
    gaps = np.sort(np.abs(ours / expected - 1).max(axis=1))
    # One series has two local minima, and R stops in the other.
    assert gaps[-2] < 2e-3
    assert np.median(gaps) < 1e-5


@pytest.mark.parametrize("season", [4, 7])
@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_seasonal_indices_equal_statsmodels(season, kind):
    y = np.random.default_rng(0).uniform(5, 9, 45)
    expected = seasonal_decompose(y, kind, period=season).seasonal[:season]
    assert seasonal_indices(y, season, kind == "multiplicative") == pytest.approx(expected)


def test_the_seasonality_test_uses_bartletts_limits():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(50):
        y = np.resize(PATTERN, 40) + rng.normal(0, 2.5, 40)
        centred = y - y.mean()
        r = np.array([centred[lag:] @ centred[:-lag] for lag in (1, 2, 3, 4)]) / (centred @ centred)
        verdicts.append(is_seasonal(y, 4))
        assert verdicts[-1] == (abs(r[3]) > 1.645 * np.sqrt((1 + 2 * sum(r[:3] ** 2)) / 40))
    assert set(verdicts) == {True, False}


def test_a_season_that_crosses_zero_is_taken_as_additive():
    y = np.resize(PATTERN, 40) + np.random.default_rng(2).normal(0, 0.05, 40)
    assert Theta().forecast(Task(y, 4, (4,))).mean == pytest.approx(PATTERN, abs=0.1)


def test_without_adjustment_it_is_smoothing_plus_half_the_slope():
    y = 20 + np.resize(PATTERN, 40) + 0.1 * np.arange(40)
    forecast = Theta(seasonal=False).forecast(Task(y, 4, (4,)))
    assert np.diff(forecast.mean) == pytest.approx([np.polyfit(np.arange(40), y, 1)[0] / 2] * 3)
    assert forecast.variance == pytest.approx(Ses().forecast(Task(y, 4)).variance)


@pytest.mark.parametrize("season", [1, 4, 7, 12])
@pytest.mark.parametrize(("level", "wave"), [(50, 8), (0, 8), (50, 0)])
def test_the_compiled_adjustment_equals_the_plain_one(season, level, wave):
    time = np.arange(70)
    y = level + wave * np.cos(2 * np.pi * time / season) + np.random.default_rng(season).normal(size=70)
    adjusted, factors, shifts, drift = adjust(y[:61].copy(), season, 9)
    times, plus = np.ones(70), np.zeros(70)
    if is_seasonal(y[:61], season):
        (times if level else plus)[:] = seasonal_indices(y[:61], season, level > 0)[time % season]
    np.testing.assert_allclose(adjusted, ((y - plus) / times)[:61], atol=1e-12)
    np.testing.assert_allclose([factors, shifts], [times[61:], plus[61:]], atol=1e-12)
    assert drift == pytest.approx(np.polyfit(time[:61], adjusted, 1)[0] / 2)
