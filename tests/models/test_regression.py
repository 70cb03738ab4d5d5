import numpy as np
import pytest
from statsmodels.api import OLS

from forecomb_db.models.base import Task
from forecomb_db.models.registry import make_model

Y = 50 + np.random.default_rng(0).normal(size=63).cumsum()


@pytest.mark.parametrize(("seasons", "dummies"), [((), 1), ((12,), 12), ((4, 12), 12), ((4, 48), 4)])
def test_tslm_is_least_squares_on_trend_and_dummies(seasons, dummies):
    time = np.arange(63 + 15)
    design = np.column_stack([time, np.eye(dummies)[time % dummies]])
    expected = OLS(Y, design[:63]).fit().get_prediction(design[63:])
    found = make_model("tslm").forecast(Task(Y, 15, seasons))
    np.testing.assert_allclose(found.mean, expected.predicted_mean)
    np.testing.assert_allclose(found.variance, expected.se_obs**2)


def test_tslm_does_not_slip_on_a_fractional_season():
    y = np.sin(2 * np.pi * np.arange(1100) / 52.18)
    assert make_model("tslm").forecast(Task(y[:1048], 52, (52.18,))).mean == pytest.approx(y[1048:], abs=0.08)


def test_polynomial_of_fixed_degree_is_least_squares():
    expected = np.polyval(np.polyfit(np.arange(63), Y, 4), np.arange(63, 68))
    np.testing.assert_allclose(make_model("polynomial", {"degree": 4}).forecast(Task(Y, 5)).mean, expected)


def test_polynomial_search_finds_a_cubic():
    y = np.linspace(-2, 3, 65) ** 3
    noisy = y[:60] + np.random.default_rng(0).normal(0, 0.01, 60)
    assert make_model("polynomial").forecast(Task(noisy, 5)).mean == pytest.approx(y[60:], rel=0.01)
