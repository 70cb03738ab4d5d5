import numpy as np
import pytest
from statsmodels.tsa.seasonal import STL

from forecomb_db.models import stl
from forecomb_db.models.base import Task
from forecomb_db.models.registry import make_model

TIME = np.arange(160)
CLEAN = 100 + np.resize([3.0, 0, -4, 1], 160) + 6 * np.sin(2 * np.pi * TIME / 14)
Y = CLEAN + np.random.default_rng(0).normal(0, 0.2, 160)


def test_adds_the_last_cycle_to_the_forecast_of_the_rest():
    season = STL(Y[:101], 4, seasonal=11, seasonal_deg=0).fit(inner_iter=2, outer_iter=0).seasonal
    found = make_model("mstl", {"base": "naive"}).forecast(Task(Y[:101], 6, (4,)))
    np.testing.assert_allclose(found.mean, Y[100] - season[-1] + np.resize(season[-4:], 6))


def test_two_seasons_stay_in_phase_between_refits_without_a_decomposition(monkeypatch):
    model = make_model("mstl")
    first = model.forecast(Task(Y[:131], 20, (4, 14)))
    monkeypatch.delattr(stl, "seasonal_components")
    later = model.forecast(Task(Y[:140], 20, (4, 14), state=first.state, refit=False))
    assert first.mean == pytest.approx(CLEAN[131:151], abs=0.6)
    assert later.mean == pytest.approx(CLEAN[140:], abs=0.6)


def test_a_season_too_long_for_the_history_is_left_out():
    both, one = (make_model("mstl").forecast(Task(Y[:28], 5, seasons)) for seasons in [(4, 14), (4,)])
    np.testing.assert_array_equal(both.mean, one.mean)


def test_objects_without_a_season():
    assert "season" in make_model("stl_ets").objection("yearly", ())
