import numpy as np
import pytest
from sklearn.linear_model import Ridge
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima_process import arma_generate_sample

from forecomb_db.models.base import Task
from forecomb_db.models.networks.elm import PENALTIES, ridge
from forecomb_db.models.networks.nnetar import autoregressive_order
from forecomb_db.models.networks.perceptrons import Perceptrons
from forecomb_db.models.registry import make_model

MODELS = [("nnetar", {}), ("mlp", {}), ("mlp", {"multistep": "direct"}), ("elm", {})]


def test_the_gradient_equals_finite_differences():
    random = np.random.default_rng(0)
    inputs, targets = random.normal(size=(3, 20)), random.normal(size=20)
    networks = Perceptrons(inputs=3, hidden=2, repeats=4, seed=0, stored=None)
    start = networks.weights.astype(float)

    def loss(weights):
        first, second, bias = weights[:24].reshape(4, 2, 3), weights[24:32].reshape(4, 2), weights[32:]
        errors = [second[i] @ np.tanh(first[i] @ inputs) + bias[i] - targets for i in range(4)]
        return (np.sum(np.square(errors)) + 0.3 * weights @ weights) / 2

    expected = [(loss(start + nudge) - loss(start - nudge)) / 2e-6 for nudge in 1e-6 * np.eye(len(start))]
    np.testing.assert_allclose(networks.gradient(inputs, targets, 0.3), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_order_has_the_least_aic(seed):
    y = arma_generate_sample([1, -0.5, 0, 0.3], [1, 0.5], 100, distrvs=np.random.default_rng(seed).normal)

    def aic(order):
        return 200 * np.log(yule_walker(y, order, method="mle", result_object=True).sigma) + 2 * order

    assert autoregressive_order(y) == min(range(1, 21), key=aic)


def test_ridge_takes_the_penalty_of_generalised_cross_validation():
    random = np.random.default_rng(0)
    features = random.normal(size=(30, 8))
    targets = features[:, 0] + random.normal(3, 1, 30)

    def criterion(penalty):
        hat = Ridge(penalty).fit(features, np.eye(30)).predict(features)
        return np.sum((targets - hat @ targets) ** 2) / (30 - np.trace(hat)) ** 2

    peer = Ridge(min(30 * PENALTIES, key=criterion)).fit(features, targets)
    np.testing.assert_allclose(ridge(features.T, targets), [*peer.coef_, peer.intercept_])


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_season_is_learnt(name, options):
    clean = 100 + 10 * np.sin(2 * np.pi * np.arange(108) / 12)
    y = clean[:100] + np.random.default_rng(0).normal(0, 0.3, 100)
    assert make_model(name, options).forecast(Task(y, 8, (12,))).mean == pytest.approx(clean[100:], abs=1.5)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_weights_stay_between_refits(name, options):
    model, y = make_model(name, options), np.random.default_rng(0).normal(size=60)
    first = model.forecast(Task(y[:59], 2, (12,)))
    kept = model.forecast(Task(y, 2, (12,), state=first.state, refit=False, seed=1))
    moved = model.forecast(Task(y, 2, (12,), state=first.state, seed=1))
    assert np.array_equal(kept.state, first.state) and not np.array_equal(moved.state, first.state)
