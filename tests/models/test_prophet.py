import numpy as np
import pytest

from forecomb_db.models import prophet
from forecomb_db.models.base import Task, in_units, unit_of

TIME = np.arange(80)
Y = 100 + np.abs(TIME - 30) + 5 * np.sin(TIME * np.pi / 6) + np.random.default_rng(0).normal(size=80)


@pytest.mark.parametrize("seasons", [(), (12,), (4, 13.5, 50)])
def test_stored_numbers_give_the_forecast_of_the_package(seasons):
    pytest.importorskip("prophet")
    peer = prophet.fitted_prophet(in_units(Y, unit_of(Y)), seasons)
    np.random.seed(0)
    expected = unit_of(Y) * peer.predict(peer.make_future_dataframe(30, "h", False)).filter(like="yhat")
    found = prophet.Prophet().forecast(Task(Y, 30, seasons))
    np.testing.assert_allclose(found.mean, expected["yhat"], rtol=1e-7)
    # The package simulates its 80% interval, and the trend's share of it is not normal.
    width = expected["yhat_upper"] - expected["yhat_lower"]
    np.testing.assert_allclose(2 * 1.2816 * np.sqrt(found.variance), width, rtol=0.25)


def test_is_quiet_and_needs_no_fit_between_refits(capfd, caplog, monkeypatch):
    pytest.importorskip("prophet")
    first = prophet.Prophet().forecast(Task(Y[:77], 6, (12,), origin=76))
    monkeypatch.delattr(prophet, "fitted_prophet")
    later = prophet.Prophet().forecast(Task(Y, 3, (12,), state=first.state, refit=False, origin=79))
    np.testing.assert_allclose(later.mean, first.mean[3:])
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_says_what_to_install(monkeypatch):
    monkeypatch.setattr(prophet, "find_spec", lambda name: None)
    assert "forecomb-db[prophet]" in prophet.Prophet().objection("monthly", (12,))
