"""The default combiner against its formula, worked by hand."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from tests.combiners.histories import history_of, run


def weights(offsets, row, latest=(0, 0, 0), members=("a", "b", "c"), entry="auto"):
    predictions = np.full((40, 3), 100.0) + offsets
    predictions[row] = 100.0 + np.array(latest)
    history = replace(history_of(np.full(40, 100.0), predictions), members=members)
    return run(entry, history, row).weights[0, 0]


def test_weights_grow_steeper_with_the_number_of_errors():
    assert_allclose(weights([1, -2, 2], 12), np.array([4, 1, 1]) / 6)
    assert_allclose(weights([1, -2, 2], 30), np.array([8, 1, 1]) / 10)


def test_the_pooled_model_counts_three_times():
    assert_allclose(weights([1, -1, 1], 30, members=("a", "pooled", "z")), [0.2, 0.6, 0.2])


def test_a_forecast_three_typical_errors_from_the_median_loses_half_its_weight():
    assert_allclose(weights([1, -1, 1], 30, latest=(0, 0, 3)), [0.4, 0.4, 0.2])


def test_a_wild_member_with_a_good_record_barely_moves_the_result():
    assert weights([1, -1, 1], 30, latest=(0, 0, 1000))[2] * 1000 < 0.01


def test_the_pooled_model_takes_part_as_soon_as_it_forecasts_and_a_stranger_does_not():
    offsets = np.tile([1.0, np.nan, -1.0], (40, 1))
    assert_allclose(weights(offsets, 30, members=("a", "pooled", "z")), [0.2, 0.6, 0.2])
    assert_allclose(np.nan_to_num(weights(offsets, 30)), [0.5, 0, 0.5])


def led(offsets, row, latest=(0, 0, 0), members=("a", "b", "c")):
    return weights(offsets, row, latest, members, {"method": "auto", "leaders": ["a"]})


def test_a_leader_counts_twelve_times_until_another_proves_far_better():
    assert_allclose(led([1, -1, 1], 30), np.array([12, 1, 1]) / 14)
    lead = 4 ** (2 * (1 + np.log(4)))
    assert_allclose(led([4, -1, 4], 30), np.array([12, lead, 1]) / (13 + lead))


def test_a_leader_may_stand_apart_but_not_run_wild():
    assert_allclose(led([1, -1, 1], 30, latest=(30, 0, 0)), [0.75, 0.125, 0.125])
    assert led([1, -1, 1], 30, latest=(1e5, 0, 0))[0] * 1e5 < 0.06


def test_the_leaders_stand_in_while_there_are_no_errors_except_for_a_slow_mover():
    assert_allclose(np.nan_to_num(led([1, -1, 1], 0)), [1, 0, 0])
    assert_allclose(led([1, -1, 1], 0, members=("a", "b", "slow")), 1 / 3)
