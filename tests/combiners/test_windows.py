"""Which errors and members a combiner learns from, and screening."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from forecomb_db.combiners import apply
from forecomb_db.combiners.history import Fallback
from forecomb_db.combiners.job_errors import JobErrors, in_holdout
from tests.combiners.histories import history_of, run, simulated

NAMES = [f"series {n}" for n in range(2000)]
HELD_OUT, OTHER = next(filter(in_holdout, NAMES)), next(name for name in NAMES if not in_holdout(name))


def inverse_mse(actuals, predictions):
    inverse = 1 / ((actuals[:, None] - predictions) ** 2).mean(axis=0)
    return inverse / inverse.sum()


def off_by(errors, series="s", start=100, length=30):
    """A history whose members miss by the given amounts, by member or by period and member."""
    return history_of(np.full(length, 50.0), np.full((length, 1), 50.0) + errors, series=series, start=start)


def taking_part(by, history, job_errors, row=20, top=1, **screen):
    result = run({"method": "mean", "screen": {"top": top, "by": by, **screen}}, history, row, job_errors)
    return "".join(np.array(history.members)[~np.isnan(result.weights[0, 0])])


def test_each_step_learns_from_its_own_errors_up_to_the_origin():
    actuals, predictions = simulated(horizon=3)
    result = run("var_10", history_of(actuals, predictions), 30)
    for step in range(3):
        assert_allclose(result.weights[0, step], inverse_mse(actuals[20:30], predictions[20:30, step]))
    assert (result.n_train == 10).all()


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"train_on": "one_step", "window": 5}, [0, 0, 0, 0, 0]),
        ({"train_on": "validation"}, [0, 1, 2, 3]),
        ({"train_on": "validation", "window": 3}, [0, 1, 2]),
        ({"train_on": "validation", "window": 6}, [2, 3, 0, 1, 2, 3]),
    ],
)
def test_steps_can_share_their_errors(options, steps):
    actuals, predictions = simulated(horizon=4)
    periods = np.arange(30 - len(steps), 30)
    weights = run({"method": "var", **options}, history_of(actuals, predictions), 30).weights[0]
    assert_allclose(weights, [inverse_mse(actuals[periods], predictions[periods, steps])] * 4)


def test_a_gap_shortens_the_window_and_does_not_move_it():
    actuals, predictions = simulated()
    actuals[25] = np.nan
    result, periods = run("var_10", history_of(actuals, predictions), 30), np.r_[20:25, 26:30]
    assert result.n_train[0, 0] == 9
    assert_allclose(result.weights[0, 0], inverse_mse(actuals[periods], predictions[periods, 0]))


@pytest.mark.parametrize(
    ("entry", "first"),
    [("var_24", 3), ("ols_24", 10), ("ols_6", 6), ({"method": "var", "min_errors": 24}, 24)],
)
def test_training_starts_once_there_are_enough_errors(entry, first):
    fallbacks = run(entry, history_of(*simulated()), np.arange(30)).fallbacks[:, 0]
    assert_array_equal(fallbacks, np.where(np.arange(30) < first, Fallback.MEAN_SHORT_HISTORY, Fallback.NONE))


@pytest.mark.parametrize(("errors", "n_train", "joins"), [(0, 24, False), (17, 24, False), (18, 18, True)])
def test_a_new_member_joins_once_it_has_most_of_the_window(errors, n_train, joins):
    actuals, predictions = simulated()
    predictions[: 30 - errors, :, 0] = np.nan
    result = run("ols_24", history_of(actuals, predictions), 30)
    assert (result.n_train[0, 0], result.fallbacks[0, 0]) == (n_train, Fallback.NONE)
    assert np.isfinite(result.weights[0, 0]).tolist() == [joins, True, True, True]


def test_members_with_alternate_holes_leave_rows_to_train_on():
    actuals, predictions = simulated()
    predictions[1:30:2, :, 0] = predictions[0:30:2, :, 1] = np.nan
    result = run("var_24", history_of(actuals, predictions), 30)
    assert_allclose(result.weights[0, 0, 2:], inverse_mse(actuals[6:30], predictions[6:30, 0, 2:]))


def test_only_the_named_members_take_part():
    history = history_of(*simulated())
    result = run({"method": "mean", "members": ["d", "b"]}, history, 5)
    assert_array_equal(result.weights[0, 0], [np.nan, 0.5, np.nan, 0.5])


def test_batches_do_not_show(monkeypatch):
    history, rows = history_of(*simulated(horizon=3)), np.arange(38)
    whole = run("ols", history, rows)
    monkeypatch.setattr(apply, "CELLS_PER_BATCH", 500)
    assert_array_equal(run("ols", history, rows).values, whole.values)


def test_the_holdout_is_about_a_fifth():
    assert sum(map(in_holdout, NAMES)) / len(NAMES) == pytest.approx(0.2, abs=0.025)


def test_each_kind_of_screen_ranks_on_its_own_series():
    own = off_by([3, 2, 1])
    job_errors = JobErrors.collect([off_by([1, 2, 3], HELD_OUT), off_by([9, 1, 9], OTHER)])
    job_errors = pickle.loads(pickle.dumps(job_errors))
    assert [taking_part(by, own, job_errors) for by in ("holdout", "job", "series")] == ["a", "b", "c"]


@pytest.mark.parametrize("by", ["holdout", "job"])
def test_screening_sees_no_later_period_of_any_series(by):
    early, late = off_by([1, 2], HELD_OUT, start=80), off_by([900, 1], HELD_OUT, start=120)
    job_errors = JobErrors.collect([early, late])
    assert [taking_part(by, off_by([1, 1]), job_errors, row) for row in (20, 21)] == ["a", "b"]


def test_a_screening_window_forgets():
    history = off_by(np.where(np.arange(30)[:, None] < 15, [1, 9], [2, 1]))
    assert taking_part("series", history, None) == "a"
    assert taking_part("series", history, None, window=5) == "b"


def test_a_member_gains_nothing_by_missing_the_hard_periods():
    errors = np.where(np.arange(30)[:, None] % 2, [10, np.nan, 12], [1, 1.5, 1.2])
    assert taking_part("series", off_by(errors), None, top=2) == "ac"


def test_screening_keeps_ties_and_replaces_a_failed_member():
    history = off_by([1, -1, 2, 3])
    assert taking_part("series", history, None) == "ab"
    history.forecasts[20, 0, :2] = np.nan
    assert taking_part("series", history, None) == "c"


@pytest.mark.parametrize("job_errors", [JobErrors.collect([]), JobErrors.collect([off_by([1, 2], OTHER)])])
def test_without_errors_to_rank_by_every_member_takes_part(job_errors):
    result = run({"method": "mean", "screen": {"top": 1, "by": "holdout"}}, off_by([1, 2]), 20, job_errors)
    assert (result.values[0, 0], result.fallbacks[0, 0]) == (51.5, Fallback.UNSCREENED)


def test_job_errors_are_in_proportion_to_mase_in_any_order():
    histories = []
    for n in range(70):
        history = history_of(*simulated(n, length=12, horizon=2), series=NAMES[n], start=n % 7)
        histories.append(replace(history, scales=np.random.default_rng(n).uniform(1, 3, 13)))
    totals = sum(
        np.abs(h.actuals[t + step + 1] - h.forecasts[t, step]) / h.scales[t]
        for h in histories
        for step in range(2)
        for t in range(10 - h.spans.starts[0] - step)
    )
    forwards, backwards = (
        JobErrors.collect(order).everything.relative("mase", "abcd", np.array([10]))[0]
        for order in (histories, histories[::-1])
    )
    assert_array_equal(forwards, backwards)
    assert_allclose(forwards / forwards.sum(), totals / totals.sum(), 1e-7)
