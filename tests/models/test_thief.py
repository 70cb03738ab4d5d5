import numpy as np
import pytest
from scipy.linalg import block_diag

from forecomb_db.errors import InputError
from forecomb_db.models.base import Task
from forecomb_db.models.ets import Ets
from forecomb_db.models.registry import make_model

Y = 50 + np.random.default_rng(0).normal(size=63).cumsum() + np.resize([3.0, 0, -4, 1], 63)


@pytest.mark.parametrize(("size", "widths"), [(63, [1, 2, 3, 4, 6, 12]), (11, [1, 2, 3, 4])])
def test_equals_weighted_least_squares_on_the_levels_that_can_be_forecast(size, widths):
    y = Y[:size]
    summing = np.vstack([block_diag(*[np.ones(width)] * (12 // width)) for width in widths])
    # The mean of the last two sums of each width, which end at the origin.
    base = np.concatenate([np.full(12 // width, y[-2 * width :].sum() / 2) for width in widths])
    weighted = summing.T / summing.sum(axis=1)
    expected = np.linalg.solve(weighted @ summing, weighted @ base)
    found = make_model("thief", {"base": {"method": "ma", "window": 2}}).forecast(Task(y, 15, (12,)))
    np.testing.assert_allclose(found.mean, np.resize(expected, 15))


def test_coherent_forecasts_are_left_alone():
    y = np.resize(Y[:12], 55)
    np.testing.assert_allclose(
        make_model("thief", {"base": "tslm"}).forecast(Task(y[:41], 14, (12,))).mean, y[41:]
    )


def test_each_level_gets_its_seasons_and_its_own_state(monkeypatch):
    tasks, states, forecast = [], [], Ets.forecast

    def watched(self, task):
        tasks.append(task)
        states.append((found := forecast(self, task)).state)
        return found

    monkeypatch.setattr(Ets, "forecast", watched)
    model = make_model("thief_ets")
    first = model.forecast(Task(Y[:62], 1, (4,)))
    model.forecast(Task(Y, 1, (4,), state=first.state, refit=False))
    assert [(task.seasons, task.refit) for task in tasks[3:]] == [((4,), False), ((2,), True), ((), False)]
    assert all(np.array_equal(task.state, state) for task, state in zip(tasks[3:], states, strict=False))
    monkeypatch.setattr(Ets, "state_version", Ets.state_version + 1)
    model.forecast(Task(Y, 1, (4,), state=first.state))
    assert [task.state for task in tasks[6:]] == [None] * 3


@pytest.mark.parametrize(
    ("base", "words"),
    [("etz", "Did you mean 'ets'"), ({"window": 2}, "`method`"), ({"method": "ma", "window": 0}, "window")],
)
def test_a_bad_base_is_refused(base, words):
    with pytest.raises(InputError, match=f"model 'thief': base: .*{words}"):
        make_model("thief", {"base": base})


def test_objects_without_a_season():
    assert "season" in make_model("thief").objection("yearly", ())
