import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.damped import Damped, DampedHoltWinters, DampedHoltWintersLog, DampedLog

_rng = np.random.default_rng(0)
TREND = 50 + np.cumsum(0.5 + _rng.normal(0, 0.5, 80)) + _rng.normal(0, 0.5, 80)
SEASONAL = TREND + np.resize([4.0, -1.0, 0.0, -3.0], 80)


@pytest.mark.parametrize(
    ("model", "y", "season"), [(Damped(), TREND, None), (DampedHoltWinters(), SEASONAL, "add")]
)
def test_forecasts_as_statsmodels_does(model, y, season):
    reference = ETSModel(pd.Series(y), trend="add", damped_trend=True, seasonal=season, seasonal_periods=4)
    expected = reference.fit(disp=False).forecast(8).to_numpy()
    assert model.forecast(Task(y, 8, (4,))).mean == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("plain", "log"), [(Damped(), DampedLog()), (DampedHoltWinters(), DampedHoltWintersLog())]
)
def test_a_log_model_gives_the_median_and_variance_of_a_lognormal(plain, log):
    inner = plain.forecast(Task(np.log(SEASONAL), 8, (4,)))
    expected = lognorm(np.sqrt(inner.variance), scale=np.exp(inner.mean))
    forecast = log.forecast(Task(SEASONAL, 8, (4,)))
    assert forecast.mean == pytest.approx(expected.median(), rel=1e-3)
    assert forecast.variance == pytest.approx(expected.var(), rel=1e-2)


def test_a_log_model_keeps_its_parameters_without_a_refit():
    state = DampedLog().forecast(Task(TREND[:70], 1)).state
    assert (DampedLog().forecast(Task(TREND, 1, state=state, refit=False)).state[2:] == state[2:]).all()


@pytest.mark.parametrize(
    ("model", "task", "reason"),
    [
        (DampedLog(), Task(TREND - 60, 1), "positive"),
        (DampedHoltWinters(), Task(TREND, 1), "needs a season"),
        (DampedHoltWinters(), Task(TREND[:23], 1, (12,)), "needs 24 observations"),
    ],
)
def test_sits_out_with_a_reason(model, task, reason):
    with pytest.raises(Unsuitable, match=reason):
        model.forecast(task)
