"""When a model is searched, refitted or only filtered, and what becomes of a bad forecast."""

import numpy as np
import pytest

from forecomb_db.models.base import Forecast, Model, Unsuitable, pack, unpack
from forecomb_db.models.replay import SEARCH_EVERY, Memory, Replay

Y = 10 + np.sin(np.arange(200.0))
SEARCH, REFIT, FILTER = 1, 2, 3


class Telling(Model):
    """Forecasts what it was asked to do, and cannot read a state but its own."""

    def forecast(self, task):
        if task.state is not None and len(task.state) != 1:
            raise IndexError("not my state")
        work = SEARCH if task.state is None else REFIT if task.refit else FILTER
        return Forecast(np.full(task.horizon, float(work)), state=np.array([float(task.origin)]))


def answering(answer):
    class Answering(Model):
        def forecast(self, task):
            return Forecast(np.array(answer(task), float))

    return Answering()


def raising(error):
    def answer(task):
        raise error

    return answering(answer)


def work(origins, memory=None, **settings):
    return [o.forecast.mean[0] for o in Replay(Telling(), 1, **settings).run(Y, origins, memory=memory)]


def outcome(model, y=Y, horizon=1, **settings):
    return next(Replay(model, horizon, **settings).run(np.array(y, float), [len(y) - 1]))


def test_searches_on_a_schedule_and_refits_in_between():
    assert work(range(100, 100 + 2 * SEARCH_EVERY)) == 2 * ([SEARCH] + [REFIT] * (SEARCH_EVERY - 1))


def test_only_filters_between_refits():
    assert work(range(100, 107), refit_every=3) == [SEARCH, FILTER, FILTER, REFIT, FILTER, FILTER, REFIT]


def test_a_search_waits_for_the_next_refit():
    assert work(range(100, 131), refit_every=30) == [SEARCH] + [FILTER] * 29 + [SEARCH]


def test_a_young_series_is_searched_again_once_it_is_half_as_long_again():
    done = work(range(11, 27))
    assert [11 + i for i, kind in enumerate(done) if kind == SEARCH] == [11, 16, 24]


def test_skipped_origins_count_towards_the_schedule():
    assert work([100, 102, 110, 150], refit_every=5) == [SEARCH, FILTER, REFIT, SEARCH]


def test_a_reissue_repeats_the_estimation_of_its_origin():
    assert work([100, 100, 101, 101], refit_every=5) == [SEARCH, REFIT, FILTER, FILTER]


@pytest.mark.parametrize("cut", [101, 104, 124, 125])
def test_the_schedule_survives_an_interruption(cut):
    *_, last = Replay(Telling(), 1, refit_every=4).run(Y, range(100, cut))
    resumed = work(range(cut, 140), last.memory, refit_every=4)
    assert resumed == work(range(100, 140), refit_every=4)[cut - 100 :]


def test_the_job_sets_how_often_to_search():
    assert work(range(150, 191), search_every=40) == [SEARCH] + [REFIT] * 39 + [SEARCH]


@pytest.mark.parametrize(("first", "every"), [(30, 1), (60, 3), (150, 6)])
def test_a_young_series_can_be_refitted_sooner(first, every):
    done = work(range(first, first + 8), refit_every=6, refit_young=True)
    assert done.index(REFIT) == every


def test_a_window_keeps_its_start_until_the_next_search():
    class Window(Model):
        def forecast(self, task):
            return Forecast(np.array([task.y[0], task.y[-1]]), state=np.ones(1))

    outcomes = Replay(Window(), 2, max_train=60, search_every=3).run(np.arange(200.0), range(100, 105))
    found = [list(outcome.forecast.mean) for outcome in outcomes]
    assert found == [[41, 100], [41, 101], [41, 102], [44, 103], [44, 104]]


def changed(place, by):
    return Y[:102] + by * (np.arange(102) == place)


@pytest.mark.parametrize(
    ("y", "origin", "expected"),
    [
        pytest.param(Y[:102], 101, FILTER, id="grew"),
        pytest.param(changed(100, 0.5), 101, REFIT, id="last value revised"),
        pytest.param(changed(3, 1e-9), 101, REFIT, id="old value revised"),
        pytest.param(Y[:102] * 1.001, 101, REFIT, id="all revised slightly"),
        pytest.param(changed(100, 50), 101, SEARCH, id="last value wild"),
        pytest.param(Y[:102] * 1.2, 101, SEARCH, id="restated"),
        pytest.param(np.roll(Y[:102], 2), 101, SEARCH, id="other phase"),
        pytest.param(np.append(Y[:20], Y[:102]), 101, SEARCH, id="older values added"),
        pytest.param(Y[5:102], 101, SEARCH, id="first values dropped"),
        pytest.param(Y[:102], 102, SEARCH, id="same values a period later"),
        pytest.param(Y[:100], 99, SEARCH, id="last value withdrawn"),
    ],
)
def test_a_state_serves_only_the_history_that_it_saw(y, origin, expected):
    replay = Replay(Telling(), 1, refit_every=10)
    memory = replay.at(100, Y[:101], "", None, None).memory
    assert replay.at(origin, y, "", memory, None).forecast.mean[0] == expected


def test_a_wild_value_that_is_put_right_leaves_no_trace():
    replay = Replay(Telling(), 1, refit_every=10)
    memory = replay.at(100, changed(100, 1e6)[:101], "", None, None).memory
    assert replay.at(101, Y[:102], "", memory, None).forecast.mean[0] == SEARCH


def test_a_change_before_the_window_is_none():
    replay = Replay(Telling(), 1, refit_every=10, max_train=60)
    memory = replay.at(100, Y[:101], "", None, None).memory
    assert replay.at(101, np.append(Y[:20], changed(3, 50)), "", memory, None).forecast.mean[0] == FILTER


@pytest.mark.parametrize(
    ("seen", "max_train", "expected"), [(None, None, FILTER), (None, 60, SEARCH), (b"damaged", None, SEARCH)]
)
def test_a_state_with_no_record_describes_the_whole_history(seen, max_train, expected):
    memory = Memory(np.ones(1), 100, 100, seen)
    assert work([101], memory, refit_every=10, max_train=max_train) == [expected]


def test_unreadable_state_is_rebuilt_by_a_search():
    (found,) = Replay(Telling(), 1).run(Y, [101], memory=Memory(np.zeros(3), 100, 100))
    assert (found.forecast.mean[0], found.problem) == (SEARCH, None)
    assert (found.memory.searched, found.memory.refitted, list(found.memory.state)) == (101, 101, [101])


def test_a_model_sees_nothing_after_the_origin():
    replay = Replay(answering(lambda task: [len(task.y), task.y[-1], task.origin]), 3, guard=False)
    (found,) = replay.run(Y, [1020], start=1000)
    assert list(found.forecast.mean) == [21, Y[20], 1020]


def test_the_seed_depends_on_series_method_and_origin_alone():
    def seed(series="a", name="m", origin=50, y=Y):
        replay = Replay(answering(lambda task: [task.seed]), 1, name=name, guard=False)
        return next(replay.run(y, [origin], series=series)).forecast.mean[0]

    assert seed() == seed(y=2 * Y)
    assert len({seed(), seed(series="b"), seed(name="n"), seed(origin=51)}) == 4


@pytest.mark.parametrize(
    ("model", "kind", "words"),
    [
        (raising(Unsuitable("too short")), "unsuitable", "too short"),
        (raising(ZeroDivisionError("oops")), "failed", "ZeroDivisionError: oops"),
        (answering(lambda task: [1, 2]), "failed", "2 values for 1 steps"),
        (answering(lambda task: [np.nan]), "not_finite", "not finite"),
        (answering(lambda task: [-np.inf]), "not_finite", "not finite"),
        (answering(lambda task: [1e14]), "absurd", "1e+14"),
        (answering(lambda task: [-1e14]), "absurd", "1e+14"),
    ],
)
def test_a_bad_answer_becomes_a_problem(model, kind, words):
    found = outcome(model)
    assert (found.forecast, found.memory, found.problem[0]) == (None, None, kind)
    assert words in found.problem[1]


def test_a_failure_at_one_origin_leaves_the_next_alone():
    model = answering(lambda task: [np.nan if task.origin == 101 else 5])
    assert [o.forecast is None for o in Replay(model, 1).run(Y, [100, 101, 102])] == [False, True, False]


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_trouble_with_the_process_is_not_blamed_on_the_series(error):
    with pytest.raises(error):
        outcome(raising(error()))


def test_the_guard_can_be_switched_off():
    assert outcome(answering(lambda task: [1e14]), guard=False).forecast.mean[0] == 1e14


@pytest.mark.parametrize(
    ("y", "nonnegative", "expected"),
    [([3, 0], None, 0), ([3, -1], None, -2), ([3, -1], True, 0), ([3, 0], False, -2)],
)
def test_clipping_at_zero(y, nonnegative, expected):
    found = outcome(answering(lambda task: [1, -2]), y, horizon=2, nonnegative=nonnegative)
    assert list(found.forecast.mean) == [1, expected]


def test_a_constant_series_is_answered_without_the_model():
    forecast = outcome(raising(ZeroDivisionError()), [7] * 10, horizon=2).forecast
    assert (list(forecast.mean), list(forecast.variance)) == ([7, 7], [0, 0])


def test_so_is_one_whose_window_is_constant():
    assert outcome(raising(ZeroDivisionError()), [3] + [0] * 10, max_train=10).forecast.mean == [0]


def test_packed_states_come_back():
    parts = unpack(pack([np.array([1.0, 2.0]), None, np.empty(0), np.array([3.0])]))
    assert [None if part is None else list(part) for part in parts] == [[1, 2], None, [], [3]]
