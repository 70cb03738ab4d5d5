import numpy as np
import pandas as pd
import pytest

from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.direct import ALPHAS
from forecomb_db.models.registry import make_model

TIME = np.arange(80)
Y = 100 + 0.3 * TIME + 10 * np.sin(TIME * np.pi / 6) + np.random.default_rng(0).normal(size=80)


def forecast(name, y=Y, horizon=12, **options):
    return make_model(name, options).forecast(Task(y, horizon))


@pytest.mark.parametrize(("name", "drift"), [("ses", 0.0), ("theta", np.polyfit(TIME, Y, 1)[0] / 2)])
def test_each_step_takes_the_alpha_with_the_least_error_at_that_step(name, drift):
    rest = pd.Series(Y - drift * TIME)
    found, chosen = forecast(name, multistep="direct"), set()
    for step in range(1, 13):
        errors = {a: rest - rest.ewm(alpha=a, adjust=False).mean().shift(step) for a in ALPHAS.tolist()}
        alpha = min(errors, key=lambda a: (errors[a] ** 2).sum())
        expected = forecast(name, alpha=alpha)
        assert found.mean[step - 1] == pytest.approx(expected.mean[step - 1])
        assert found.variance[step - 1] == pytest.approx(expected.variance[step - 1])
        chosen.add(alpha)
    assert len(chosen) > 2


def test_theta_with_a_fixed_alpha_is_the_mean_of_its_two_lines():
    line = np.polyval(np.polyfit(TIME, Y, 1), np.arange(92))
    smoothed = pd.Series(2 * Y - line[:80]).ewm(alpha=0.5, adjust=False).mean().iloc[-1]
    np.testing.assert_allclose(forecast("theta", alpha=0.5).mean, (line[80:] + smoothed) / 2)


@pytest.mark.parametrize("name", ["ses", "theta"])
def test_a_short_history_serves_any_horizon_or_is_sat_out(name):
    assert np.isfinite(forecast(name, Y[:3], 50, multistep="direct").mean).all()
    with pytest.raises(Unsuitable, match="3 observations"):
        forecast(name, Y[:2], multistep="direct")
