import numpy as np
import pytest

from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.dshw import DoubleSeasonalHoltWinters, kernels

MODEL, SEASONS = DoubleSeasonalHoltWinters(), (4, 12)
TRUTH = np.array([0.1, 0.02, 0.15, 0.25, 0.5])
SHORT = np.array([0.8, 1.1, 1.3, 0.8])


def run(x, innovations):
    """Taylor's equations, driven by the innovations, from a level of 100."""
    alpha, beta, delta, omega, phi = x
    level, slope, error, short, long, values = 100.0, 0.0, 0.0, list(SHORT), [1.0] * 12, []
    for innovation in innovations:
        d, w = short[-4], long[-12]
        error = phi * error + innovation
        y = (level + slope) * d * w + error
        updated = alpha * y / (d * w) + (1 - alpha) * (level + slope)
        level, slope = updated, beta * (updated - level) + (1 - beta) * slope
        short.append(delta * y / (level * w) + (1 - delta) * d)
        long.append(omega * y / (level * d) + (1 - omega) * w)
        values.append(y)
    ahead = np.arange(1, 31)
    indices = np.resize(short[-4:], 30) * np.resize(long[-12:], 30)
    return np.array(values), (level + ahead * slope) * indices + phi**ahead * error


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, size)


def test_filter_and_forecasts_equal_taylors_equations():
    innovations = noise(101)
    y, expected = run(TRUTH, innovations)
    data, out = (y, 100.0, SHORT, 12), np.empty((101, 8))
    kernels.residuals(data, np.tile(TRUTH[:, None], 8), out)
    np.testing.assert_allclose(out, np.tile(innovations[:, None], 8), atol=1e-9)
    mean, variance = kernels.predict(data, TRUTH, 30)
    np.testing.assert_allclose(mean, expected)
    assert variance == pytest.approx(np.mean(innovations**2))


def test_a_simulated_process_gives_its_parameters_back():
    forecast = MODEL.forecast(Task(run(TRUTH, noise(4000))[0], 1, SEASONS))
    np.testing.assert_allclose(forecast.state, TRUTH, atol=0.05)


def test_variances_are_near_those_of_simulated_futures():
    past = noise(600)
    forecast = MODEL.forecast(Task(run(TRUTH, past)[0], 14, SEASONS, state=TRUTH, refit=False))
    futures = [run(TRUTH, np.r_[past, noise(14, seed)])[0][-14:] for seed in range(1, 300)]
    np.testing.assert_allclose(forecast.variance, np.var(futures, axis=0), rtol=0.35)


def test_an_update_keeps_the_parameters_and_a_refit_nears_a_fresh_search():
    y = run(TRUTH, noise(400))[0]
    state = MODEL.forecast(Task(y[:300], 1, SEASONS)).state
    np.testing.assert_array_equal(MODEL.forecast(Task(y, 1, SEASONS, state=state, refit=False)).state, state)
    refitted, fresh = (MODEL.forecast(Task(y, 1, SEASONS, state=start)).state for start in (state, None))
    np.testing.assert_allclose(refitted, fresh, atol=0.01)
    assert abs(refitted - state).max() > 0.01


@pytest.mark.parametrize("seasons", [(), (12,), (7, 30), (7, 365.25), (2.5, 5), (2, 4, 8)])
def test_it_objects_to_all_but_two_nested_seasons(seasons):
    assert MODEL.objection("hourly", (24, 168)) is None
    assert "two whole seasons" in MODEL.objection("hourly", seasons)
    with pytest.raises(Unsuitable, match="two whole seasons"):
        MODEL.forecast(Task(np.ones(800), 1, seasons))


@pytest.mark.parametrize(("y", "reason"), [(np.ones(23), "at least 24"), (np.arange(50.0), "positive")])
def test_it_sits_out_short_and_non_positive_series(y, reason):
    with pytest.raises(Unsuitable, match=reason):
        MODEL.forecast(Task(y, 1, SEASONS))
