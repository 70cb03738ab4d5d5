"""The pooled model's trees, features and schedule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from forecomb_db.core.calendar import Calendar
from forecomb_db.core.series import Series
from forecomb_db.engine import learn as learning
from forecomb_db.job.plan import PlannedModel
from forecomb_db.job.planning import make_plan
from forecomb_db.job.spec import JobSpec
from forecomb_db.models.base import Lesson, Task
from forecomb_db.models.pooled import Pooled
from forecomb_db.models.pooled.boosting import grow
from forecomb_db.models.pooled.features import describe
from forecomb_db.models.pooled.trees import predict
from forecomb_db.models.replay import Replay


def checkpoints(starts, last, seasons=(12,)):
    model = PlannedModel("pooled", Replay(Pooled(), 1, seasons))
    return learning.Checkpoints(model, [f"s{at}" for at in range(len(starts))], np.array(starts), last)


@pytest.mark.parametrize("cases", [150, 900, 6000])
def test_the_trees_predict_what_scikit_learns_do(cases):
    random = np.random.default_rng(0)
    rows, unseen = random.normal(size=(cases, 10)), random.normal(0, 2, (300, 10))
    rows[:, :3], rows[:, 3], rows[:, 4] = rows[:, :3].round(), 1.0, rows[:, 4].clip(0)
    targets = (rows[:, 0] * rows[:, 4] + rows[:, 5] + random.normal(size=cases)).round(1)
    settings = {"min_samples_leaf": 100, "max_features": 0.3, "max_bins": 63, "random_state": 0}
    with threadpool_limits(1):
        booster = HistGradientBoostingRegressor("absolute_error", max_iter=8, **settings).fit(rows, targets)
        expected = booster.predict(unseen)
    found = predict(grow(rows, targets, 8), unseen, np.full(300, 5.0), np.full(300, 2.0))
    assert_allclose(found, 5 + 2 * expected, rtol=1e-12)


@pytest.mark.parametrize("level", [100.0, -100.0])
@pytest.mark.parametrize(("short", "long"), [(12, 12), (7, 7), (4, 12)])
def test_the_base_continues_an_exact_pattern(level, short, long):
    y = level + np.resize(np.random.default_rng(1).uniform(-30, 30, long), 130)
    rows, bases, units = describe(y[:100].copy(), np.arange(1, 31), short, long)
    assert_allclose(bases, y[100:], atol=0.5)
    assert np.isfinite(rows).all() and units.min() > 0


def test_it_learns_a_dynamic_that_its_base_lacks():
    random = np.random.default_rng(2)
    paths = np.zeros((260, 43))
    for t in range(1, 43):
        paths[:, t] = -0.8 * paths[:, t - 1] + random.normal(size=260)
    job = [Series(str(at), 0, 50 + path) for at, path in enumerate(paths[:60])]
    learnt = Pooled().learn(Lesson(job, len(job), 42, 3, ()))
    found = np.array([Pooled().forecast(Task(50 + path[:40], 3, learnt=learnt)).mean for path in paths[60:]])
    ideal = 50 + paths[60:, 39:40] * (-0.8) ** np.arange(1, 4)
    assert np.abs(found - ideal).mean() < 0.6 * np.abs(50 - ideal).mean()


@pytest.mark.parametrize("y", [np.ones(3), np.zeros(60), np.arange(10.0)])
def test_too_few_usable_cases_teach_nothing(y):
    y = np.append(y, 5.0)
    assert Pooled().learn(Lesson([Series("a", 0, y)] * 10, 10, len(y), 1, (12,))).size == 0


def test_checkpoints_start_cycles_and_ignore_later_series():
    early = checkpoints([5] * 100, 130).sizes
    assert list(early) == [24, 36, 48, 60, 72, 84, 96, 108, 120]
    later = checkpoints([5] * 100 + [85] * 9000, 500).sizes
    assert [item for item in later.items() if item[0] < 85] == list(early.items())[:6]
    assert checkpoints([5] * 10, 130).sizes == {}


def test_centuries_of_calendar_need_few_lessons():
    starts = np.random.default_rng(3).integers(-300, 50, 23_000)
    assert len(checkpoints(starts, 826, ()).sizes) < 100


def test_only_checkpoints_in_force_at_a_due_origin_are_served():
    assert checkpoints([5] * 100, 130).serving(np.array([[10, 23], [40, 48], [130, 130]])) == [36, 48, 120]


def test_the_sample_is_bounded_cut_off_and_ignores_later_series(monkeypatch):
    monkeypatch.setattr(learning, "MOST_SERIES", 5)
    monkeypatch.setattr(Pooled, "learn", lambda self, lesson: list(lesson.series))
    y = np.where(np.isin(np.arange(40), [23, 24]), np.nan, 1.0)
    plan = make_plan(JobSpec(name="job", source={"table": "none"}), Calendar("monthly"))
    few, many = (
        checkpoints(starts, 39).learn(plan, 24, lambda places: [Series(str(at), 0, y) for at in places])
        for starts in ([0] * 20, [0] * 20 + [25] * 500)
    )
    assert_array_equal([series.name for series in few], [series.name for series in many])
    assert [series.newest for series in few] == [22] * 5
