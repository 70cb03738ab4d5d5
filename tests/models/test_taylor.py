from itertools import product

import numpy as np
from statsmodels.tsa.holtwinters import Holt

from forecomb_db.models.base import Task
from forecomb_db.models.registry import make_model

Y = 50 * np.exp(np.random.default_rng(0).normal(0.02, 0.05, 25).cumsum())


def test_fixed_parameters_agree_with_statsmodels():
    known = {"initialization_method": "known", "initial_level": Y[0], "initial_trend": 1.0}
    peer = Holt(Y, exponential=True, damped_trend=True, **known)
    expected = peer.fit(0.5, 0.5, damping_trend=0.5, optimized=False).forecast(6)
    found = make_model("taylor", {"parameters": "fixed"}).forecast(Task(Y, 6))
    np.testing.assert_allclose(found.mean, expected)


def test_the_search_takes_the_least_error_of_each_step():
    def paths(alpha, gamma, phi, step):
        level, growth, forecasts = Y[0], 1.0, []
        for value in Y:
            previous, level = level, alpha * value + (1 - alpha) * level * growth**phi
            growth = gamma * level / previous + (1 - gamma) * growth**phi
            forecasts.append(level * growth ** sum(phi**i for i in range(1, step + 1)))
        return np.array(forecasts)

    def best(step):
        candidates = [paths(*point, step) for point in product(np.arange(1, 10) / 10, repeat=3)]
        return min(candidates, key=lambda path: np.sum((Y[step:] - path[:-step]) ** 2))[-1]

    found = make_model("taylor", {"multistep": "direct"}).forecast(Task(Y, 4))
    np.testing.assert_allclose(found.mean[[0, 3]], [best(1), best(4)])
    np.testing.assert_allclose(make_model("taylor").forecast(Task(Y, 4)).mean[0], best(1))
