"""The methods of reconciling, against hierarchicalforecast and on awkward problems."""

from dataclasses import replace

import numpy as np
import pytest
from hierarchicalforecast.methods import BottomUp, MinTrace
from scipy.sparse import csr_array

from forecomb_db.engine.reconcile import projection
from forecomb_db.engine.reconcile.methods import reconciled_items
from forecomb_db.engine.reconcile.problem import Problem

METHODS = ("bottom_up", "ols", "wls", "mint", "auto")
THEIRS = {"ols": "ols", "wls": "wls_var", "mint": "mint_shrink"}


def reference(method, matrix, values, errors):
    """Item × step. Their nodes have the totals first."""
    items = matrix.shape[1]
    summing, values, errors = (
        np.vstack([matrix, np.eye(items)]),
        *(np.roll(x, -items, 0) for x in (values, errors)),
    )
    reconciler = BottomUp() if method == "bottom_up" else MinTrace(THEIRS[method])
    found = reconciler(S=summing, y_hat=values, y_insample=errors, y_hat_insample=np.zeros_like(errors))
    return found["mean"][-items:]


def crossed(seed, periods=20):
    """Regions of stores, crossed with products; some pairs are absent. Errors share two factors."""
    random = np.random.default_rng(seed)
    store, product = np.nonzero(random.random((7, 5)) < 0.8)
    region = store // 3
    levels = (0 * store, region, store, product, region * 5 + product)
    matrix = np.vstack([np.unique(level)[:, None] == level for level in levels]).astype(float)
    summing, sizes = np.vstack([np.eye(len(store)), matrix]), random.lognormal(4, 1, len(store))
    shared = random.normal(size=(len(store), 2)) @ random.normal(size=(2, periods))
    totals = summing @ sizes
    errors = summing @ (sizes[:, None] * 0.05 * (shared + random.normal(size=shared.shape)))
    errors += np.sqrt(totals)[:, None] * random.normal(0.1, 0.3, errors.shape)
    values = totals[:, None] * random.normal(1, 0.05, (len(totals), 3))
    limit = np.full(len(store), np.inf)
    scales = (0.1 * totals) ** 2
    return Problem(csr_array(matrix), values, np.zeros(values.shape, bool), errors, scales, -limit, limit)


@pytest.mark.parametrize("most_dense", [0, 600])
@pytest.mark.parametrize("method", METHODS[:-1])
def test_each_fixed_method_equals_hierarchicalforecast(method, most_dense, monkeypatch):
    monkeypatch.setattr(projection, "MOST_DENSE", most_dense)
    for seed, periods in enumerate([5, 20, 60]):
        problem = crossed(seed, periods)
        expected = reference(method, problem.matrix.toarray(), problem.values, problem.errors)
        np.testing.assert_allclose(reconciled_items(method, problem), expected, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_forecasts_that_add_up_are_left_alone_and_units_do_not_matter(method):
    problem = crossed(3)
    items = problem.values[: problem.items]
    coherent = replace(problem, values=np.vstack([items, problem.matrix @ items]))
    np.testing.assert_allclose(reconciled_items(method, coherent), items, rtol=1e-12)
    for unit in (1e-9, 1e12):
        other = replace(
            problem,
            values=problem.values * unit,
            errors=problem.errors * unit,
            scales=problem.scales * unit**2,
        )
        np.testing.assert_allclose(
            reconciled_items(method, other) / unit, reconciled_items(method, problem), 1e-7
        )


@pytest.mark.parametrize("method", METHODS)
def test_awkward_problems_get_finite_values_within_the_limits(method):
    for seed in range(30):
        random, problem = np.random.default_rng(seed), crossed(seed, periods=seed % 7)
        errors, values, nodes = problem.errors, problem.values, len(problem.values)
        errors[random.random(errors.shape) < random.choice([0, 0.3, 0.9])] = np.nan
        errors[random.random(nodes) < random.choice([0, 0.3, 1])] = 0
        problem.scales[random.random(nodes) < 0.2] = np.nan
        closed = random.random(values.shape) < 0.1
        values[closed], values[problem.items] = 0, 0.01
        problem = replace(
            problem, certain=closed, floors=np.zeros(problem.items), ceilings=np.full(problem.items, 300.0)
        )
        with np.errstate(all="ignore"):
            found = reconciled_items(method, problem)
        assert ((found >= 0) & (found <= 300)).all() and not found[closed[: problem.items]].any(), seed


@pytest.mark.parametrize("event", ["launch", "promotion"])
def test_what_one_item_knows_and_its_totals_do_not_leaves_the_others_alone(event):
    problem = crossed(4, periods=30)
    usual, values, errors = reconciled_items("auto", problem), problem.values.copy(), problem.errors.copy()
    if event == "launch":
        errors[0] = np.nan
    values[0, slice(None) if event == "launch" else 1] += problem.values[problem.items, 0]
    others = problem.values[1 : problem.items].sum(axis=0)
    changed = replace(problem, values=values, errors=errors)
    found = reconciled_items("auto", changed)
    np.testing.assert_allclose(found[0], values[0], rtol=0.1)
    assert np.abs(found[1:].sum(axis=0) - usual[1:].sum(axis=0)).max() < 0.05 * others.min()
    assert (reconciled_items("ols", changed)[1:].sum(axis=0) < 0.9 * others).any()


def test_auto_leans_on_whichever_level_has_been_right():
    random, matrix = np.random.default_rng(0), csr_array(np.ones((1, 10)))
    values, limit = np.append(np.full(10, 10.0), 110)[:, None], np.full(10, np.inf)
    noise = random.normal(size=(10, 40))
    found = {}
    for right, of_total in (("total", 0.1 * random.normal(size=40)), ("items", 30 * random.normal(size=40))):
        errors = np.vstack([noise, of_total])
        problem = Problem(matrix, values, values < 0, errors, np.append(np.ones(10), 10), -limit, limit)
        found[right] = reconciled_items("auto", problem).sum()
    assert found["total"] > 109 and found["items"] < 101
