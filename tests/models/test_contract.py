"""What every registered model must do, whatever the series."""

import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

from forecomb_db.core.calendar import Calendar
from forecomb_db.core.series import Series
from forecomb_db.models.base import Lesson, Task
from forecomb_db.models.drivers.boosted import Boosted
from forecomb_db.models.pooled import Pooled
from forecomb_db.models.registry import BUILT_IN, make_model, model_class
from forecomb_db.models.replay import Replay

SEASONS = {
    "yearly": (),
    "quarterly": (4,),
    "monthly": (12,),
    "weekly": (52.18,),
    "daily": (7,),
    "business_daily": (5,),
    "hourly": (24, 168),
    "15min": (96, 672),
}
REQUIRED_OPTIONS = {"statsforecast": {"class": "RandomWalkWithDrift"}}

# A model may sit out only where it is listed. Multiplicative terms and logarithms need positive values.
NEEDS_POSITIVE = {"damped_log", "hw_damped_log", "dshw", "taylor", "naive2", "hybrid_theta"}
NEEDS_NO_NEGATIVE = {"croston", "tsb", "adida", "imapa", "slow"}
NEEDS_SALES = {"regression"}
# Its trees were grown on other series, with another season and more noise.
TAUGHT_ELSEWHERE = {"boosted"}
IGNORES_SEASON = TAUGHT_ELSEWHERE | {
    "slow",
    "naive",
    "naive_trend",
    "ma",
    "ses",
    "damped",
    "damped_log",
    "taylor",
    "polynomial",
    "croston",
    "tsb",
    "adida",
    "imapa",
    "statsforecast",
}


def ordinary(size, seasons=(12,)):
    """Positive, with a trend, seasons and noise."""
    random, time = np.random.default_rng(size), np.arange(size)
    waves = sum(8 * np.sin(2 * np.pi * time / season) for season in seasons)
    return 100 + 20 * time / size + waves + random.normal(0, 0.3, size).cumsum() + random.normal(0, 1, size)


@cache
def learnt_from_ordinary_series(model):
    job = [Series(str(size), -size, ordinary(size)) for size in range(40, 60)]
    return model().learn(Lesson(job, len(job), 0, 6, (12,)))


@cache
def learnt_from_hourly_series():
    job = [Series(str(size), -size, ordinary(size, (24, 168))) for size in range(400, 403)]
    return Boosted().learn(Lesson(job, len(job), 0, 6, (24, 168), Calendar("hourly")))


class TaughtPooled(Pooled):
    def forecast(self, task):
        return super().forecast(replace(task, learnt=learnt_from_ordinary_series(Pooled)))


class TaughtBoosted(Boosted):
    def forecast(self, task):
        hourly = task.frequency == "hourly"
        learnt = learnt_from_hourly_series() if hourly else learnt_from_ordinary_series(Boosted)
        return super().forecast(replace(task, learnt=learnt))


TAUGHT = {"pooled": TaughtPooled, "boosted": TaughtBoosted}


@pytest.fixture(params=BUILT_IN)
def replay(request):
    """The model in a monthly job, or else in the first kind of job that it does not object to."""
    name = request.param
    if name == "prophet" and find_spec("prophet") is None:
        pytest.skip("needs the prophet extra")
    model = TAUGHT[name]() if name in TAUGHT else make_model(name, REQUIRED_OPTIONS.get(name))
    # Two short seasons keep the models that need two quick.
    for frequency, seasons in [("monthly", (12,)), ("hourly", (4, 12))]:
        if model.objection(frequency, seasons) is None:
            return Replay(model, 6, seasons, frequency, name)
    pytest.fail(f"{name} objects to every job")


def run(replay, y, origins=None, memory=None):
    """The outcomes, each of which must be a sound forecast or a reasoned refusal."""
    y = np.array(y, float)
    untouched = y.copy()
    outcomes = list(replay.run(y, origins or [len(y) - 1], series="s", memory=memory))
    np.testing.assert_array_equal(y, untouched, "the model wrote to its input")
    for outcome in outcomes:
        forecast = outcome.forecast
        if forecast is None:
            assert outcome.problem[0] in ("unsuitable", "absurd"), (outcome.origin, outcome.problem)
            assert outcome.problem[1]
            continue
        assert forecast.mean.dtype == forecast.state.dtype == np.float64
        assert forecast.state.ndim == 1
        if forecast.variance is not None:
            assert forecast.variance.shape == (replay.horizon,)
            assert np.isfinite(forecast.variance).all() and forecast.variance.min() >= 0
    return outcomes


def directly(replay, y, **settings):
    """The model's own answer. A replay would hide a failure behind a search, a clip or a shortcut."""
    with warnings.catch_warnings(action="error" if replay.model.compiled else "ignore"):
        return replay.model.forecast(Task(y, replay.horizon, replay.seasons, replay.frequency, **settings))


def answer(replay, y, excused):
    """The forecast; None only from an excused model that says why it sits out."""
    (outcome,) = run(replay, y)
    assert outcome.problem is None or (replay.name in excused and outcome.problem[0] == "unsuitable")
    return outcome.forecast


def required(replay, y):
    (outcome,) = run(replay, y)
    assert outcome.problem is None
    return outcome.forecast


@pytest.mark.parametrize(("value", "size"), [(7, 100), (0, 24)])
def test_a_constant_series_stays_constant(replay, value, size):
    forecast = required(replay, [value] * size)
    assert (forecast.mean == value).all() and not forecast.variance.any()


def test_a_nearly_constant_series_stays_so(replay):
    # A replay answers for an exact constant without asking the model.
    y = 7 + np.random.default_rng(0).normal(0, 1e-3, 60)
    np.testing.assert_allclose(
        directly(replay, y).mean, 7, atol=0.5 if replay.name in TAUGHT_ELSEWHERE else 0.03
    )


@pytest.mark.parametrize("position", [0, 10, 25])
def test_a_single_sale_gives_a_small_forecast(replay, position):
    y = np.zeros(26)
    y[position] = 2
    if forecast := answer(replay, y, NEEDS_POSITIVE | NEEDS_SALES):
        # A model that follows the last change may run on from a sale in the last period.
        assert 0 <= forecast.mean.min() <= forecast.mean.max() <= (40 if position == 25 else 4)


def test_a_young_series_gets_a_forecast_or_a_reason_at_every_length(replay):
    outcomes = run(replay, ordinary(40), [*range(10), 11, 12, 23, 24, 25, 39])
    assert outcomes[-1].problem is None


@pytest.mark.parametrize("y", [[0], [0, 0, 0], [5, 5], [-1, 1], [0, 0, 0, 1, 0], np.arange(30), [1, 2] * 15])
def test_series_without_noise_break_nothing(replay, y):
    (outcome,) = run(replay, y)
    if outcome.forecast is None:
        assert outcome.problem[0] == "unsuitable"
        assert len(y) <= 5 or (min(y) == 0 and replay.name in NEEDS_POSITIVE)
    else:
        slack = 0.5 if replay.name in TAUGHT_ELSEWHERE else 1e-6
        assert np.abs(outcome.forecast.mean - y[-1]).max() <= 7 * np.ptp(y) + slack


def test_a_fall_stops_at_zero(replay):
    forecast = required(replay, np.linspace(400, 10, 40) + np.random.default_rng(0).normal(0, 1, 40))
    assert 0 <= forecast.mean.min() <= forecast.mean[0] < 130


def test_negative_values_are_forecast_unclipped_or_sat_out(replay):
    if forecast := answer(replay, ordinary(60) - 300, NEEDS_POSITIVE | NEEDS_NO_NEGATIVE):
        assert abs(forecast.mean[0] - (ordinary(60)[-1] - 300)) < 15


def test_forecasts_are_in_proportion_to_the_data(replay):
    replay, y, origins = replace(replay, refit_every=2), ordinary(60), range(57, 60)
    plain = run(replay, y, origins)
    for factor in (1e-6, 1e12):
        for expected, found in zip(plain, run(replay, y * factor, origins), strict=True):
            np.testing.assert_allclose(found.forecast.mean / factor, expected.forecast.mean, rtol=1e-6)
            if expected.forecast.variance is not None:
                variance = found.forecast.variance / factor**2
                np.testing.assert_allclose(variance, expected.forecast.variance, rtol=1e-5)


def test_resuming_from_stored_state_equals_one_pass(replay):
    replay, y = replace(replay, refit_every=2), ordinary(60)
    memory = None
    for expected in run(replay, y, range(55, 60)):
        (found,) = run(replay, y[: expected.origin + 1], memory=memory)
        np.testing.assert_array_equal(found.forecast.mean, expected.forecast.mean)
        np.testing.assert_array_equal(found.forecast.variance, expected.forecast.variance)
        np.testing.assert_array_equal(found.memory.state, expected.memory.state)
        memory = replace(found.memory, state=np.frombuffer(found.memory.state.tobytes()).copy())


def wave(replay, first, end):
    """±8 about 100, with little noise."""
    time = np.arange(first, end)
    noise = np.random.default_rng(2).normal(0, 0.1, 400)[time]
    return 100 + 8 * np.sin(2 * np.pi * time / replay.seasons[-1]) + noise


def error_of(forecast, actuals):
    return np.abs(forecast.mean - actuals).mean()


def test_a_state_serves_a_history_that_was_revised_slightly_and_grew(replay):
    y, actuals = np.split(wave(replay, 0, 71), [65])
    state = directly(replay, y[:60], origin=59).state
    untouched, revised = state.copy(), y + np.random.default_rng(1).normal(0, 0.05, 65)
    fresh = error_of(directly(replay, revised, origin=64), actuals)
    assert fresh < 1.2 or replay.name in IGNORES_SEASON
    for refit in (True, False):
        forecast = directly(replay, revised, state=state, refit=refit, origin=64)
        assert error_of(forecast, actuals) < 1.1 * fresh + 0.5
    np.testing.assert_array_equal(state, untouched, "the model wrote to its state")


@pytest.mark.parametrize(("first", "factor"), [(20, 1.2), (20, 1.01), (3, 1.0), (27, 1.0)])
def test_a_history_that_was_restated_or_starts_elsewhere_is_forecast_as_if_afresh(replay, first, factor):
    replay = replace(replay, refit_every=14)
    memory = replay.at(84, wave(replay, 20, 85), "s", None, None).memory
    y, actuals = np.split(factor * wave(replay, first, 92), [-6])
    resumed, fresh = (replay.at(85, y, "s", each, None).forecast for each in (memory, None))
    assert error_of(resumed, actuals) < 1.1 * error_of(fresh, actuals) + 0.05


@pytest.mark.parametrize("horizon", [1, 50])
def test_any_horizon(replay, horizon):
    forecast = required(replace(replay, horizon=horizon, guard=False), ordinary(40))
    assert forecast.mean.shape == (horizon,)


@pytest.mark.parametrize("frequency", SEASONS)
def test_each_frequency_is_served_or_objected_to(replay, frequency):
    seasons = SEASONS[frequency]
    if objection := replay.model.objection(frequency, seasons):
        assert len(objection.split()) > 2
        return
    # Two of the longest season, except that a fortnight of quarter hours would take too long.
    y = ordinary(200 if frequency == "15min" else 2 * round(max(seasons, default=0)) + 30, seasons)
    (outcome,) = run(replace(replay, frequency=frequency, seasons=seasons), y)
    if outcome.forecast is None:
        assert (frequency, outcome.problem[0]) == ("15min", "unsuitable"), outcome.problem
    else:
        assert abs(outcome.forecast.mean[0] - y[-1]) < (20 if replay.name in IGNORES_SEASON | {"psf"} else 12)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_model_and_its_options_are_described(name):
    kind = model_class(name)
    assert kind.__doc__
    assert all(field.description for field in kind.model_fields.values())


def test_importing_the_models_imports_nothing_heavy():
    script = (
        "import sys; from forecomb_db.models.registry import BUILT_IN, model_class;"
        "[model_class(name) for name in BUILT_IN];"
        "print(*{'numba', 'statsforecast', 'statsmodels', 'scipy', 'sklearn', 'prophet'} & set(sys.modules))"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert loaded.stdout.split() == []
