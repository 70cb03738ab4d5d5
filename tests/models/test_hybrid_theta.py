import numpy as np
import pytest
from statsmodels.tsa.seasonal import seasonal_decompose

from forecomb_db.models.base import Task
from forecomb_db.models.hybrid_theta import shrunken_indices, trend_curves
from forecomb_db.models.registry import make_model

TIME = np.arange(1.0, 47)
CURVES = [3 + 2 * TIME, 3 + 2 * np.log(TIME), 3 - 2 / TIME, 3 * 1.05**TIME, 3 * TIME**0.7]


@pytest.mark.parametrize("row", range(5))
def test_each_curve_is_recovered_and_continued_at_half_its_pace(row):
    curve = CURVES[row]
    np.testing.assert_allclose(trend_curves(curve[:40], 46)[row], curve)
    found = make_model("hybrid_theta").forecast(Task(curve[:40], 6))
    np.testing.assert_allclose(found.mean, (curve[39] + curve[40:]) / 2, rtol=0.003)


def test_shrinkage_brings_noisy_indices_nearer_the_truth_and_leaves_exact_ones():
    truth = 1 + 0.05 * np.sin(2 * np.pi * np.arange(12) / 12)
    np.testing.assert_allclose(shrunken_indices(np.tile(truth, 4), 12), truth)
    samples = np.tile(truth, 4) * np.random.default_rng(0).normal(1, 0.1, (30, 48))
    classical = [seasonal_decompose(y, "multiplicative", period=12).seasonal[:12] for y in samples]
    shrunken = [shrunken_indices(y, 12) for y in samples]
    assert np.mean((shrunken - truth) ** 2) < 0.6 * np.mean((classical - truth) ** 2)
