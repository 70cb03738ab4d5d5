import numpy as np
import pytest

from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.ges import GeneralisedSmoothing, kernels

MODEL = GeneralisedSmoothing()
TRUTH = np.array([0.9, 0.02, 0.1, 0.98, 0.5, 0.3, 10.0, 47.0, 52.0, 55.0, 46.0])


def matrices(x):
    """w, F, g and the first state, with a whole season of s as states of lag 1, oldest first."""
    size = len(x) - 6
    transition, gain = np.eye(size, k=1), np.zeros(size)
    transition[0, :2], transition[-1, :2] = x[0:2], x[2:4]
    gain[[0, -1]] = x[4:6]
    return np.r_[1, 1, np.zeros(size - 2)], transition, gain, x[6:]


def run(x, innovations):
    w, transition, gain, state = matrices(x)
    y = []
    for innovation in innovations:
        y.append(w @ state + innovation)
        state = transition @ state + gain * innovation
    return np.array(y)


def noise(size):
    return np.random.default_rng(0).normal(size=size)


@pytest.mark.parametrize("x", [TRUTH, TRUTH[:8]], ids=["seasonal", "no season"])
def test_filter_forecasts_and_variances_equal_the_state_space_form(x):
    innovations = noise(101)
    y, expected = np.split(run(x, np.r_[innovations, np.zeros(15)]), [101])
    out = np.empty((101, 8))
    kernels.residuals(y, np.tile(x[:, None], 8), out)
    np.testing.assert_allclose(out, np.tile(innovations[:, None], 8), atol=1e-9)
    mean, variance = kernels.predict(y, x, 15)
    response = run(x, np.eye(15)[0]) - run(x, np.zeros(15))
    np.testing.assert_allclose(mean, expected)
    np.testing.assert_allclose(variance, innovations @ innovations / (101 - len(x)) * np.cumsum(response**2))


@pytest.mark.parametrize("season", [1, 2, 12])
def test_forecastability_agrees_with_the_eigenvalues(season):
    verdicts = []
    for x in np.random.default_rng(1).uniform(0, 1.5, (200, 7 + season)):
        w, transition, gain, _ = matrices(x)
        verdicts.append(np.abs(np.linalg.eigvals(transition - np.outer(gain, w))).max() < 1.001)
        assert kernels.forecastable(x[:, None].copy(), 0, 1.001) == verdicts[-1]
    assert 10 < sum(verdicts) < 190


def test_a_simulated_process_gives_its_parameters_back():
    forecast = MODEL.forecast(Task(run(TRUTH, noise(4000)), 1, (4,)))
    np.testing.assert_allclose(forecast.state[1:7], TRUTH[:6], atol=0.05)
    assert forecast.variance[0] == pytest.approx(1, rel=0.05)


def test_an_update_keeps_the_parameters_and_a_refit_improves_them():
    y = run(TRUTH, noise(200))
    state = MODEL.forecast(Task(y[:100], 1, (4,))).state
    updated, refitted = (
        MODEL.forecast(Task(y, 1, (4,), state=state, refit=refit)) for refit in (False, True)
    )
    np.testing.assert_array_equal(updated.state, state)
    assert refitted.variance[0] < updated.variance[0]


def test_short_series_lose_the_season_and_then_sit_out():
    y = run(TRUTH, noise(20))
    np.testing.assert_array_equal(MODEL.forecast(Task(y, 3, (12,))).mean, MODEL.forecast(Task(y, 3)).mean)
    with pytest.raises(Unsuitable, match="at least 12"):
        MODEL.forecast(Task(y[:11], 1))
