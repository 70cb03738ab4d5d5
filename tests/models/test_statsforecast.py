import numpy as np
import pytest
from statsforecast import ces, models

from forecomb_db.models.base import Task, Unsuitable
from forecomb_db.models.registry import make_model
from forecomb_db.models.statsforecast.ces import impulse_response

RANDOM = np.random.default_rng(0)
Y = (100 + RANDOM.normal(0.3, 1, 70).cumsum()) * np.resize([0.8, 1.1, 1.3, 0.8], 70)
DEMAND = RANDOM.poisson(0.4, 50) * 3.0


@pytest.mark.parametrize(
    ("name", "y", "peer"),
    [
        ("ces", Y, models.AutoCES(4, model="F")),
        ("ces", Y / np.resize([0.8, 1.1, 1.3, 0.8], 70), models.AutoCES(4, model="N")),
        ("dotm", Y, models.DynamicOptimizedTheta(4)),
        ("dotm", Y - 100, models.DynamicOptimizedTheta(4)),
        ("croston", DEMAND, models.CrostonClassic()),
        ("tsb", DEMAND, models.TSB(0.1, 0.1)),
        ("adida", DEMAND, models.ADIDA()),
        ("imapa", DEMAND, models.IMAPA()),
    ],
)
def test_adapters_give_the_forecasts_of_the_library(name, y, peer):
    found = make_model(name).forecast(Task(y, 9, (4,)))
    np.testing.assert_allclose(found.mean, peer.forecast(y, 9)["mean"], atol=0.005 * y.std())


def test_ces_can_leave_out_the_season():
    found = make_model("ces", {"seasonal": False}).forecast(Task(Y, 9, (4,)))
    np.testing.assert_allclose(found.mean, models.AutoCES().forecast(Y, 9)["mean"], atol=0.005 * Y.std())


@pytest.mark.parametrize("name", ["ces", "dotm"])
def test_kept_parameters_repeat_the_forecast(name):
    model = make_model(name)
    first = model.forecast(Task(Y, 9, (4,)))
    again = model.forecast(Task(Y, 9, (4,), state=first.state, refit=False))
    later = model.forecast(Task(np.append(Y, 150), 9, (4,), state=first.state, refit=False))
    np.testing.assert_allclose(again.mean, first.mean)
    np.testing.assert_allclose(later.state, first.state)


@pytest.mark.parametrize("seasonality", "NSF")
def test_ces_impulse_response_is_that_of_the_library_filter(seasonality):
    parameters = (1.4, 0.97, 1.2, 0.95)
    y = np.tile(Y, 8)  # long enough to forget the start, which backcasting makes depend on the end

    def forecast(last):
        fit = ces.auto_ces(np.append(y, last), 4, seasonality, *parameters)
        return ces.forecast_ces(fit, 13)["mean"]

    response = impulse_response(seasonality, np.array(parameters), 4, 14)
    np.testing.assert_allclose(response[1:], forecast(101) - forecast(100), atol=1e-4)


def test_dotm_variance_is_near_that_of_the_simulated_intervals():
    y = 100 + np.random.default_rng(2).normal(size=200).cumsum()
    simulated = make_model("statsforecast", {"class": "DynamicOptimizedTheta"}).forecast(Task(y, 8))
    assert make_model("dotm").forecast(Task(y, 8)).variance == pytest.approx(simulated.variance, rel=0.4)


def test_demand_models_sit_out_negative_values():
    with pytest.raises(Unsuitable, match="zero or more"):
        make_model("croston").forecast(Task(DEMAND - 1, 1))


@pytest.mark.parametrize(
    ("options", "peer"),
    [
        ({"class": "WindowAverage", "window_size": 5}, models.WindowAverage(5)),
        ({"class": "SeasonalNaive"}, models.SeasonalNaive(4)),
        ({"class": "SeasonalNaive", "season_length": 3}, models.SeasonalNaive(3)),
        ({"class": "ARIMA", "order": [1, 1, 0]}, models.ARIMA((1, 1, 0), 4)),
        ({"class": "MSTL"}, models.MSTL([4, 12])),
        ({"class": "MFLES"}, models.MFLES([4, 12])),
    ],
)
def test_any_class_gets_its_arguments_and_the_seasons(options, peer):
    model = make_model("statsforecast", options)
    assert model.objection("monthly", (4, 12)) is None
    np.testing.assert_allclose(model.forecast(Task(Y, 5, (4, 12))).mean, peer.forecast(Y, 5)["mean"], 1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"class": "AutoEts"}, "Did you mean 'AutoETS'"),
        ({"class": "mfles"}, "Did you mean 'MFLES'"),
        ({"class": "np"}, "no class 'np'"),
        ({"class": "WindowAverage", "windowsize": 3}, "Did you mean 'window_size'"),
        ({"class": "WindowAverage", "window_size": "wide"}, "'window_size': should be a valid integer"),
        ({"class": "WindowAverage"}, "window_size"),
    ],
)
def test_a_bad_class_or_argument_is_objected_to(options, words):
    assert words in make_model("statsforecast", options).objection("monthly", (12,))


def test_a_series_too_short_for_the_class_is_sat_out():
    with pytest.raises(Unsuitable, match="AutoETS"):
        make_model("statsforecast", {"class": "AutoETS"}).forecast(Task(Y[:3], 1))
