import numpy as np
import pytest
from scipy.optimize import least_squares

from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.least_squares import minimise


@kernel
def decay_residuals(y, parameters, out):
    for t in range(len(y)):
        for lane in range(out.shape[1]):
            out[t, lane] = y[t] - parameters[0, lane] * parameters[1, lane] ** t - parameters[2, lane]


@kernel
def fit_decay(y, x, lower, upper):
    return minimise(decay_residuals, y, x, lower, upper, len(y), 100, 1e-12)


@pytest.mark.parametrize("highest_rate", [0.99, 0.6])
def test_reaches_the_same_optimum_as_scipy_inside_and_on_a_bound(highest_rate):
    t = np.arange(40)
    y = 2 * 0.8**t + 0.5 + np.random.default_rng(0).normal(0, 0.05, 40)
    x, lower, upper = np.array([1, 0.3, 0]), np.array([-9, 0.0, -9]), np.array([9, highest_rate, 9])
    reference = least_squares(lambda p: y - p[0] * p[1] ** t - p[2], x, bounds=(lower, upper), xtol=1e-14)
    assert fit_decay(y, x, lower, upper) == pytest.approx(2 * reference.cost, rel=1e-7)
    assert x == pytest.approx(reference.x, abs=1e-4)
