"""The textbook's methods: bottom-up, and least squares under three estimates of the errors' covariance."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.engine.reconcile.auto import blended_moves
from forecomb_db.engine.reconcile.problem import FEWEST_ERRORS, Problem
from forecomb_db.engine.reconcile.projection import Projection
from forecomb_db.job.hierarchy import Reconciler

LEAST_SHRINKAGE = 1e-6


def reconciled_items(method: Reconciler, problem: Problem) -> Floats:
    """Item × step."""
    if method != "ols":
        problem = problem.with_totals(problem.counts[problem.items :] >= FEWEST_ERRORS)
    if method == "bottom_up" or len(problem.values) == problem.items:
        return problem.moved(0.0)
    return problem.moved({"ols": _ols, "wls": _wls, "mint": _mint, "auto": blended_moves}[method](problem))


def _ols(problem: Problem) -> Floats:
    return _by_variances(problem, np.ones(len(problem.values)))


def _wls(problem: Problem) -> Floats:
    return _by_variances(problem, problem.or_scales(problem.mean_squares(np.nan_to_num(problem.errors))))


def _by_variances(problem: Problem, variances: Floats) -> Floats:
    projection = Projection(problem.matrix, variances)
    return projection.moves(projection.solve(problem.forecast_gaps))


def _mint(problem: Problem) -> Floats:
    """Wickramasuriya, Athanasopoulos and Hyndman (2019), with the covariance shrunk towards its diagonal."""
    counts, periods = problem.counts, problem.errors.shape[1]
    centred = np.nan_to_num(problem.errors - (np.nansum(problem.errors, axis=1) / counts)[:, None])
    centred[counts < FEWEST_ERRORS] = 0
    squares, shrinkage = np.einsum("ij,ij->i", centred, centred), _shrinkage(centred)
    share = (1 - shrinkage) / (periods - 1)
    projection = Projection(problem.matrix, problem.or_scales(squares / (counts - 1) - share * squares))
    # Woodbury's identity, for the factors U.
    factors = np.sqrt(share) * centred
    gaps = problem.gaps(factors)
    solved, solved_factors = np.split(
        projection.solve(np.hstack([problem.forecast_gaps, gaps])), [problem.values.shape[1]], axis=1
    )
    loadings = np.linalg.solve(np.eye(periods) + gaps.T @ solved_factors, gaps.T @ solved)
    return projection.moves(solved - solved_factors @ loadings) - factors[: problem.items] @ loadings


def _shrinkage(centred: Floats) -> float:
    """Schäfer and Strimmer's (2005). Its sums over pairs of series are taken over pairs of periods instead."""
    periods, sizes = centred.shape[1], np.sqrt(np.einsum("ij,ij->i", centred, centred))
    unit = centred / np.where(sizes > 0, sizes, 1)[:, None]
    products = unit.T @ unit
    correlations = (products**2).sum() - np.count_nonzero(sizes)
    unit *= unit
    squares = (products.diagonal() ** 2).sum() - np.einsum("ij,ij->", unit, unit)
    if correlations <= 0:
        return 1.0
    return float(np.clip((periods * squares / correlations - 1) / (periods - 1), LEAST_SHRINKAGE, 1))
