import numpy as np
import pytest
from scipy.stats import multivariate_normal

from forecomb_db.models.drivers.ridge import Ridge, Walk
from forecomb_db.models.drivers.terms import Term


def problem(seed, size=60):
    random = np.random.default_rng(seed)
    x = random.normal(size=(size, 5))
    y = x @ [2, -1, 0, 0.5, 0] + random.normal(size=size).cumsum() / 3 + random.normal(size=size)
    terms = [Term(0, 2.0, 2, values=x[:, :2]), Term(1, 0.3, 3, values=x[:, 2:])]
    weights, stiffness = random.uniform(0.2, 1, size), random.uniform(2, 20, size - 1)
    return x, y, terms, weights, stiffness


def solved(x, y, terms, weights, stiffness):
    ridge = Ridge(terms, np.ones(x.shape[1], bool), np.count_nonzero(weights) - 1)
    return ridge.solve(Walk(np.column_stack([x, y]), weights, stiffness), x.shape[1], 0.0)


@pytest.mark.parametrize("seed", range(5))
def test_the_coefficients_are_those_of_one_dense_least_squares_problem(seed):
    x, y, terms, weights, stiffness = problem(seed)
    weights[[0, 17, 18]] = 0
    size, priors = len(y), np.repeat([2.0, 0.3], [2, 3])
    # The unknowns are the coefficients and each period's level.
    design = np.block(
        [
            [np.sqrt(weights)[:, None] * np.hstack([x, np.eye(size)])],
            [np.diag(priors**-0.5), np.zeros((5, size))],
            [np.zeros((size - 1, 5)), np.sqrt(stiffness)[:, None] * np.diff(np.eye(size), axis=0)],
        ]
    )
    expected = np.linalg.lstsq(design, np.pad(np.sqrt(weights) * y, (0, size + 4)), rcond=None)[0]
    np.testing.assert_allclose(solved(x, y, terms, weights, stiffness).coefficients, expected[:5], rtol=1e-8)


def test_the_evidence_ranks_as_the_likelihood_of_the_differences_does():
    x, y, terms, weights, stiffness = problem(0)
    change, gaps = np.diff(np.eye(len(y)), axis=0), []
    for factor in (0.1, 1, 30):
        solution = solved(x, y, terms, weights, factor * stiffness)
        covariance = change @ (x * np.repeat([2.0, 0.3], [2, 3]) @ x.T + np.diag(1 / weights)) @ change.T
        covariance += np.diag(1 / (factor * stiffness))
        gaps.append(
            multivariate_normal(cov=solution.noise * covariance).logpdf(change @ y) - solution.evidence
        )
    np.testing.assert_allclose(gaps, gaps[0], rtol=1e-9)


def test_a_term_that_explains_nothing_is_shrunk_and_one_that_does_is_let_go():
    random = np.random.default_rng(1)
    x = random.normal(size=(300, 20))
    y = x[:, :10] @ np.full(10, 4.0) + random.normal(size=300)
    ridge = Ridge(
        [Term(0, 1.0, 10, values=x[:, :10]), Term(1, 1.0, 10, values=x[:, 10:])], np.ones(20, bool), 299
    )
    walk = Walk(np.column_stack([x, y]), np.ones(300), np.full(299, 1e4))
    for _ in range(5):
        ridge.learn(ridge.solve(walk, 20, 0.0))
    assert ridge.variances[0] == pytest.approx(16, rel=0.25)
    assert ridge.variances[-1] < 0.05
