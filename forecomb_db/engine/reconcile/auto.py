"""The default: a blend of bottom-up, OLS and MinT at several shrinkages, by how each does on the stored errors.

One-step errors flatter the items. At later steps their small biases add up where their noise does not. So MinT's
variances are divided by the root of each total's number of items, and the two extremes have handicaps.
"""

from collections.abc import Iterator

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.engine.reconcile.problem import Problem
from forecomb_db.engine.reconcile.projection import Projection

COVARIANCE_SHARES = (0.0, 0.15, 0.3, 0.5)
LARGEST_ERROR = 2.5
"""In root mean squares of its series, so that one shock does not decide."""
STEEPNESS = 4.0
"""A candidate's weight falls with its loss to this power, for each period of errors."""
BOTTOM_UP_HANDICAP, OLS_HANDICAP = 1.05, 0.97
TOLERANCE = 1e-6
YOUNG_PERIODS = 6
"""How long a total's models take to learn of a new item."""
SURPRISE = 4.0
"""In usual one-step gaps between a total and its items, times the root of the step."""
LARGEST_MOVE = 0.5
"""As a share of an item's own forecast. Past errors say little of an item out of season, or beside a wild one."""


def blended_moves(problem: Problem) -> Floats:
    """Item × step."""
    steps, periods = problem.values.shape[1], problem.errors.shape[1]
    errors = np.nan_to_num(problem.errors)
    largest = LARGEST_ERROR * np.sqrt(problem.mean_squares(errors))[:, None]
    np.clip(errors, -largest, largest, out=errors)
    sizes = np.append(np.ones(problem.items), problem.matrix @ np.ones(problem.items))
    candidates, losses = [], []
    for handicap, moves in _candidates(problem, errors, sizes):
        candidates.append(moves[:, :steps].copy())
        losses.append(handicap * _loss(problem, sizes, errors[: problem.items] + moves[:, steps:]))
    weights = np.nan_to_num((min(losses) / np.array(losses)) ** (STEEPNESS * periods), nan=1.0)
    blend = sum(weight * own for weight, own in zip(weights / weights.sum(), candidates, strict=True))
    room = np.where(problem.floors[:, None] >= 0, LARGEST_MOVE * problem.values[: problem.items], np.inf)
    return np.clip(blend, -room, room)


def _candidates(problem: Problem, errors: Floats, sizes: Floats) -> Iterator[tuple[float, Floats]]:
    """Each one's handicap, and its moves: for the steps, and then for the past periods as further columns."""
    items, periods, past = problem.items, errors.shape[1], problem.gaps(errors)
    gaps = np.hstack([_believed(problem.forecast_gaps, past), past])
    yield BOTTOM_UP_HANDICAP, np.zeros((items, gaps.shape[1]))

    usual = problem.or_scales(problem.mean_squares(errors)) / np.sqrt(sizes)
    variances = usual + np.append(np.zeros(items), _launched(problem) ** 2)
    # All alike, but for a series that has never missed, and a total with a new item.
    alike = np.divide(variances, usual, np.sign(variances), where=usual > 0)
    projection = Projection(problem.matrix, alike, TOLERANCE)
    yield OLS_HANDICAP, projection.moves(projection.solve(gaps))

    projection, factors = (
        Projection(problem.matrix, variances, TOLERANCE),
        errors / np.sqrt(periods * np.sqrt(sizes))[:, None],
    )
    factor_gaps = problem.gaps(factors)
    solved = projection.solve(np.hstack([gaps, factor_gaps]))
    products, moves = factor_gaps.T @ solved, projection.moves(solved[:, :-periods])
    responses = projection.moves(solved[:, -periods:]) + factors[:items]
    del factors, solved
    for share in COVARIANCE_SHARES:
        yield 1.0, moves - responses @ _loadings(products, share) if share else moves


def _launched(problem: Problem) -> Floats:
    """By total: the forecast of its new items, which its own forecast may well lack."""
    young = problem.counts[: problem.items] < min(YOUNG_PERIODS, problem.errors.shape[1] / 2)
    return problem.matrix @ np.where(young, problem.values[: problem.items, 0], 0)


def _believed(gaps: Floats, past: Floats) -> Floats:
    """A gap far beyond the usual fades out. The items then know what their total does not, such as a promotion."""
    limits = SURPRISE * np.sqrt((past**2).mean(axis=1, keepdims=True) * np.arange(1, gaps.shape[1] + 1))
    return gaps * np.divide(limits, np.abs(gaps), np.ones_like(gaps), where=np.abs(gaps) > limits) ** 3


def _loadings(products: Floats, share: float) -> Floats:
    """Period × column, by Woodbury's identity. Each past period is reconciled without its own errors."""
    periods = len(products)
    inverse = np.linalg.inv(np.eye(periods) * (1 - share) / share + products[:, -periods:])
    loadings = inverse @ products[:, :-periods]
    loadings[:, -periods:] -= inverse * (loadings[:, -periods:].diagonal() / inverse.diagonal())
    return loadings


def _loss(problem: Problem, sizes: Floats, of_items: Floats) -> float:
    """The sum of the scaled root mean squared errors. A total counts once for each item, so all levels count alike."""
    errors = np.vstack([of_items, problem.matrix @ of_items])
    errors[np.isnan(problem.errors)] = 0
    return float(np.nansum(sizes * np.sqrt(problem.mean_squares(errors) / problem.scales)))
