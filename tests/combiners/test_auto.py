"""The default combiner against its formula, worked by hand."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from tests.combiners.histories import history_of, run


def weights(offsets, row, latest=(0, 0, 0), members=("a", "b", "c")):
    predictions = np.full((40, 3), 100.0) + offsets
    predictions[row] = 100.0 + np.array(latest)
    history = replace(history_of(np.full(40, 100.0), predictions), members=members)
    return run("auto", history, row).weights[0, 0]


def test_weights_grow_steeper_with_the_number_of_errors():
    assert_allclose(weights([1, -2, 2], 12), np.array([4, 1, 1]) / 6)
    assert_allclose(weights([1, -2, 2], 30), np.array([8, 1, 1]) / 10)


def test_the_pooled_model_counts_three_times():
    assert_allclose(weights([1, -1, 1], 30, members=("a", "pooled", "z")), [0.2, 0.6, 0.2])


def test_a_forecast_three_typical_errors_from_the_median_loses_half_its_weight():
    assert_allclose(weights([1, -1, 1], 30, latest=(0, 0, 3)), [0.4, 0.4, 0.2])


def test_a_wild_member_with_a_good_record_barely_moves_the_result():
    assert weights([1, -1, 1], 30, latest=(0, 0, 1000))[2] * 1000 < 0.01
