"""Combiners that have no oracle file, against libraries or a plain statement of their formula."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn import linear_model

from forecomb_db.combiners import penalised
from forecomb_db.combiners.history import Fallback
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.online import RATES
from tests.combiners.histories import history_of, run, simulated

SEEDS = range(4)


def case(entry, seed, members=5, window=24):
    """The window's actuals and forecasts, the forecasts to combine, and our weights, value and parameter."""
    actuals, predictions = simulated(seed, window + 1, members)
    result = run(entry, history_of(actuals, predictions), window)
    assert result.fallbacks[0, 0] == Fallback.NONE
    ours = result.weights[0, 0], result.values[0, 0], result.parameters[0, 0]
    return actuals[:-1], predictions[:-1, 0], predictions[-1, 0], *ours


def mean_smape(actuals, forecasts):
    return (200 * np.abs(actuals - forecasts) / (np.abs(actuals) + np.abs(forecasts))).mean(axis=-1)


@pytest.mark.parametrize("members", range(1, 12))
@pytest.mark.parametrize("p", [0.0, 0.1, 0.25, 0.49])
def test_trimming_and_winsorising(members, p):
    *_, latest, _, value, share = case({"method": "trim", "p": p}, members, members)
    assert (value, share) == (pytest.approx(stats.trim_mean(latest, p)), p)
    *_, value, _ = case({"method": "winsor", "p": p}, members, members)
    assert value == pytest.approx(latest.clip(*np.quantile(latest, [p, 1 - p])).mean())


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reported_share_is_the_smallest_best_one(seed):
    y, past, *_, share = case("trim_opt", seed, members=9)
    losses = [((y - stats.trim_mean(past, p / 100, axis=1)) ** 2).sum() for p in range(50)]
    assert share == np.argmin(losses) / 100


@pytest.mark.parametrize(("members", "window"), [(5, 24), (11, 24), (11, 4)])
@pytest.mark.parametrize("seed", SEEDS)
def test_simplex_weights_meet_the_conditions_for_a_minimum(seed, members, window):
    y, past, _, weights, *_ = case(f"lsncecnn_{window}", seed, members, window)
    errors = y[:, None] - past
    gradient = errors.T @ errors @ weights
    assert gradient.min() >= gradient @ weights - 1e-9


def test_collinear_members_get_the_least_norm():
    actuals, predictions = simulated(length=25, members=3)
    past = np.c_[predictions[:, 0], predictions[:, 0, :2].mean(axis=1)]
    history, x, y = history_of(actuals, past), past[:-1], actuals[:-1]
    assert_allclose(run("lsnc", history, 24).weights[0, 0], np.linalg.pinv(x, 1e-10) @ y, 1e-7)
    assert_allclose(run("ols", history, 24).weights[0, 0], np.linalg.pinv(x - x.mean(0), 1e-10) @ y, 1e-7)


@pytest.mark.parametrize(("members", "window"), [(5, 24), (11, 10)])
@pytest.mark.parametrize(("method", "l1_ratio"), [("ridge", 0.0), ("enet", 0.5), ("lasso", 1.0)])
@pytest.mark.parametrize("seed", range(2))
def test_penalised_regressions_match_scikit_learn(seed, method, l1_ratio, members, window, monkeypatch):
    drawn, draw = [], penalised.folds
    monkeypatch.setattr(penalised, "folds", lambda training: drawn.append(draw(training)) or drawn[-1])
    y, past, _, weights, _, penalty = case(f"{method}_{window}", seed, members, window)
    folds, x, target = drawn[0][0], stats.zscore(past), stats.zscore(y)
    assert np.ptp(np.bincount(folds)) <= 1 and folds.max() == 4

    def fitted(rows, alpha):
        if method == "ridge":
            return linear_model.Ridge(alpha * rows.sum()).fit(x[rows], target[rows])
        model = linear_model.ElasticNet(alpha, l1_ratio=l1_ratio, tol=1e-11, max_iter=10**6)
        return model.fit(x[rows], target[rows])

    def loss(alpha):
        tests = [folds == fold for fold in range(5)]
        return sum(((fitted(~test, alpha).predict(x[test]) - target[test]) ** 2).sum() for test in tests)

    assert penalty == min(penalised.penalties(l1_ratio), key=loss)
    assert_allclose(weights, fitted(folds >= 0, penalty).coef_ * y.std() / past.std(axis=0), atol=1e-5)


def test_folds_are_seeded_by_series_name_and_origin():
    history, rows = history_of(*simulated(members=8)), np.arange(24, 40)
    chosen = run("lasso", history, rows).parameters
    assert (chosen == run("lasso", history, rows).parameters).all()
    assert (
        chosen != run("lasso", replace(history, names=np.array(["other"], object)), rows).parameters
    ).any()
    assert (
        chosen
        != run("lasso", replace(history, spans=replace(history.spans, starts=np.array([7]))), rows).parameters
    ).any()
    assert (chosen != run({"method": "lasso", "name": "other"}, history, rows).parameters).any()


@pytest.mark.parametrize("method", ["ls_aae_200", "lstw_aae_200"])
def test_arima_errors_carry_an_autocorrelated_residual_to_each_step(method):
    rng = np.random.default_rng(0)
    members, noise = rng.normal(50, 5, (203, 2)), rng.normal(0, 0.3, 203)
    noise[199] = 2.0
    for t in range(1, len(noise)):
        noise[t] += 0.7 * noise[t - 1]
    signal = 3 + members @ [0.6, 0.3]
    result = run(method, history_of(signal + noise, np.repeat(members[:, None], 3, axis=1)), 200)
    assert_allclose(result.weights[0], [[0.6, 0.3]] * 3, atol=0.03)
    assert_allclose(result.values[0], signal[200:] + noise[199] * 0.7 ** np.arange(1, 4), atol=0.35)


@pytest.mark.parametrize("seed", range(12))
def test_least_absolute_deviations_reach_the_minimum_among_tied_residuals(seed):
    counts = np.random.default_rng(seed).poisson(0.6, (25, 5)).astype(float)
    y, past = counts[:-1, 0], counts[:-1, 1:]
    result = run("lad", history_of(counts[:, 0], counts[:, 1:]), 24)
    best = linear_model.QuantileRegressor(alpha=0).fit(past, y)
    ours = np.abs(y - past @ result.weights[0, 0] - result.intercepts[0, 0]).sum()
    assert result.fallbacks[0, 0] == Fallback.NONE
    assert ours == pytest.approx(np.abs(y - best.predict(past)).sum(), rel=1e-8)


@pytest.mark.parametrize("size", [1, 2, 3, 9])
def test_complete_subsets(size):
    y, past, latest, _, value, _ = case({"method": "csr", "size": size}, size)
    subsets = map(list, itertools.combinations(range(5), min(size, 5)))
    fits = [linear_model.LinearRegression().fit(past[:, s], y).predict([latest[s]]) for s in subsets]
    assert value == pytest.approx(np.mean(fits), rel=1e-10)


@pytest.mark.parametrize("variant", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", SEEDS)
def test_eigenvectors(seed, variant):
    y, past, latest, _, value, _ = case(f"eigen{variant}", seed)
    ranked, fits = ((y[:, None] - past) ** 2).sum(axis=0).argsort(), []
    for count in range(1 if variant > 2 else 5, 6):
        errors = y[:, None] - past[:, ranked[:count]]
        bias = errors.mean(axis=0) * (variant in (2, 4))
        values, vectors = np.linalg.eig((errors - bias).T @ (errors - bias))
        vector = vectors[:, (values / vectors.sum(axis=0) ** 2).argmin()]
        weights = vector / vector.sum()
        fits.append((np.abs((errors - bias) @ weights).mean(), (latest[ranked[:count]] + bias) @ weights))
    assert value == pytest.approx(min(fits)[1], rel=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_nn3_schemes(seed):
    y, past, latest, weights, *_ = case("outperformance", seed, members=8, window=12)
    errors = np.abs(y[:, None] - past)
    assert_allclose(weights, np.bincount(errors.argmin(axis=1), minlength=8) / 12)
    losses = (errors**2).mean(axis=0)
    ranked = losses.argsort()
    assert case("best_share", seed, 8, 12)[4] == pytest.approx(latest[ranked[:6]].mean())
    for pools in (2, 3):
        splits = [np.split(ranked, cuts) for cuts in itertools.combinations(range(1, 8), pools - 1)]
        best = min(splits, key=lambda split: sum(losses[part].var() * len(part) for part in split))
        assert case(f"pool{pools}", seed, 8, 12)[4] == pytest.approx(latest[best[0]].mean())


@pytest.mark.parametrize(("sizes", "chosen"), [([1, 1.2, 1.5, 1.8, 1.9], 4), ([1, 1.2, 1.5, 2.2, 3], 3)])
def test_combeb_chooses_on_the_job_and_weighs_on_the_series(sizes, chosen):
    actuals, predictions = simulated(length=30, members=5, horizon=2)
    group = history_of(np.full(30, 100.0), np.full((30, 2, 5), 100.0) + sizes[::-1])
    weights = run("combeb", history_of(actuals, predictions), 25, JobErrors.collect([group])).weights[0]
    inverse = 1 / mean_smape(actuals[:25], predictions[:25, 0, -chosen:].T)
    assert np.isnan(weights[:, :-chosen]).all()
    assert_allclose(weights[:, -chosen:], [inverse / inverse.sum()] * 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_optimal_weights_come_close_to_the_least_validation_smape(seed):
    history = history_of(*simulated(seed, length=30, members=3, horizon=6))
    path, actuals = history.forecasts[14], history.actuals[15:21]
    grid = np.array([(a, b, 200 - a - b) for a in range(201) for b in range(201 - a)]) / 200
    weights = run("ow_ts", history, 20).weights[0]
    assert (weights == weights[0]).all()
    assert mean_smape(actuals, path @ weights[0]) <= 1.02 * mean_smape(actuals, grid @ path.T).min()
    fitted = (run("ow_tsp", history, 20).weights[0] * path).sum(axis=1)
    assert_allclose(fitted, actuals.clip(path.min(axis=1), path.max(axis=1)), atol=0.1)


def test_the_mase_threshold():
    history = history_of(np.full(20, 10.0), np.full((20, 4, 3), 10.0) + np.array([3, -5, 9]))
    history = replace(history, scales=history.scales * 2)

    def weights(**options):
        return run({"method": "mase_threshold", **options}, history, 12).weights[0, 0].tolist()

    assert weights() == [1, 0, 0]
    assert weights(threshold=2.6) == [0.5, 0.5, 0]
    assert weights(always=["c"]) == [0.5, 0, 0.5]
    nobody = run({"method": "mase_threshold", "threshold": 1}, history, 12)
    assert (nobody.fallbacks == Fallback.MEAN_NO_SOLUTION).all()
    assert_allclose(nobody.values, 10 + 7 / 3)


def replayed(y, past, rule):
    """The total loss and final weights of a rule from the regrets so far to weights."""
    unit = ((y[:, None] - past) ** 2).mean(axis=0).min()
    weights, regrets, loss = np.full(past.shape[1], 1 / past.shape[1]), [], 0.0
    for actual, forecasts in zip(y, past, strict=True):
        mixed = weights @ forecasts
        loss += (mixed - actual) ** 2
        regrets.append(2 * (mixed - actual) * (mixed - forecasts) / unit)
        weights = rule(np.array(regrets), weights)
    return loss, weights


@pytest.mark.parametrize(("method", "share"), [("ewa", 0.0), ("fixed_share", 0.05)])
@pytest.mark.parametrize("seed", SEEDS)
def test_exponential_weights(seed, method, share):
    y, past, _, weights, _, rate = case(method, seed)

    def at_rate(eta):
        return replayed(
            y, past, lambda r, w: (1 - share) * special.softmax(np.log(w) + eta * r[-1]) + share / 5
        )

    assert rate == min(RATES, key=lambda eta: at_rate(eta)[0])
    assert_allclose(weights, at_rate(rate)[1], atol=1e-5)


def polynomial(regrets, _):
    shares = regrets.sum(axis=0).clip(min=0) / ((regrets**2).max() + (regrets**2).sum(axis=0))
    return shares / shares.sum()


def bernstein(regrets, _):
    bounds = np.maximum.accumulate(np.abs(regrets).max(axis=1))[:, None]
    rates = np.minimum(0.5 / bounds, np.sqrt(np.log(5) / (regrets**2).cumsum(axis=0)))
    return special.softmax(np.log(rates[-1]) + rates[-1] * (regrets - rates * regrets**2).sum(axis=0))


@pytest.mark.parametrize(("method", "rule"), [("mlpol", polynomial), ("boa", bernstein)])
@pytest.mark.parametrize("seed", SEEDS)
def test_self_tuning_rules(seed, method, rule):
    y, past, _, weights, *_ = case(method, seed)
    assert_allclose(weights, replayed(y, past, rule)[1], atol=1e-5)


@pytest.mark.parametrize("method", ["ewa", "mlpol", "boa"])
def test_online_rules_approach_the_best_convex_weights(method):
    y, past, _, weights, *_ = case(f"{method}_2000", 0, window=2000)
    errors = y[:, None] - past
    best = optimize.nnls(np.vstack([errors, np.full(5, 1e5)]), np.append(np.zeros(len(y)), 1e5))[0]
    assert ((errors @ weights) ** 2).sum() < 1.03 * ((errors @ best) ** 2).sum()
