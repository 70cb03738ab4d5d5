"""Estimate the regression's coefficients, robustly, on the scale that suits the series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.drivers.links import Link, linked, links_for
from forecomb_db.models.drivers.ridge import Ridge, Walk
from forecomb_db.models.drivers.terms import Term

WANDERINGS = (0.05, 0.005, 0.5)
"""The variances tried for a step of the level. The first is the likeliest."""
COUNT_WANDERING = 0.002
COUNT_NOISE = 0.01
"""Priors are in units of the noise. Rare sales are far noisier than this, but their effects are no larger."""
ROUNDS, COUNT_ROUNDS = 2, 5
LARGEST_COUNT = 30
HUBER = 1.5
STEP_TAILS = 8.0
ADDING_NEEDS = 3.0
"""In logarithms of the evidence. Effects that multiply are the safer guess, as they keep pace with growth."""


@dataclass(frozen=True, slots=True)
class Estimate:
    link: Link
    coefficients: Floats
    """For every column of the terms."""


def estimate(terms: Sequence[Term], y: Floats) -> Estimate:
    """`y` has a mean size of 1, and NaN in its gaps."""
    known = ~np.isnan(y)
    links, matrix = (
        links_for(y[known]),
        np.hstack([np.empty((len(y), 0)), *(term.matrix() for term in terms)]),
    )
    used = np.ptp(matrix[known], axis=0) > 0
    coefficients, link = np.zeros(len(used)), links[0]
    if used.any():
        freedom = int(known.sum()) - 1
        if link == Link.COUNT:
            noise = max(float(np.mean(np.diff(y[known].clip(0, LARGEST_COUNT)) ** 2)) / 2, COUNT_NOISE)
            ridge = Ridge(terms, used, freedom, COUNT_NOISE / noise)
            coefficients[used] = _counts(ridge, matrix[:, used], y, COUNT_WANDERING / max(noise, 1))
        else:
            link, coefficients[used] = _robust(Ridge(terms, used, freedom), matrix[:, used], y, links)
    return Estimate(link, coefficients)


def _robust(ridge: Ridge, matrix: Floats, y: Floats, links: list[Link]) -> tuple[Link, Floats]:
    width = matrix.shape[1]
    targets = np.column_stack([linked(link, y, 1.0) for link in links])
    known = ~np.isnan(targets[:, 0])
    jacobians = [
        ADDING_NEEDS - targets[known, at].sum() if link == Link.LOG else 0 for at, link in enumerate(links)
    ]
    targets = np.where(known[:, None], targets - targets[known].mean(axis=0), 0.0)
    # Not the plain variance, which one wild value would decide.
    variances = np.maximum(np.median(np.abs(targets[known]), axis=0) ** 2, 1e-12)
    columns, weights = np.asfortranarray(np.hstack([matrix, targets])), 1.0 * known

    def walk_with(wandering: float) -> Walk:
        return Walk(columns, weights, np.full(len(y) - 1, 1 / wandering))

    walk = walk_with(WANDERINGS[0])
    ridge.learn(ridge.solve(walk, width, variances[0]))
    evidence = [
        ridge.solve(walk, width + at, variances[at]).evidence + jacobians[at] for at in range(len(links))
    ]
    chosen = int(np.argmax(evidence))
    target, variance = width + chosen, variances[chosen]
    ridge.learn(ridge.solve(walk, target, variance))
    wandering, solution = WANDERINGS[0], ridge.solve(walk, target, variance)
    for other in WANDERINGS[1:]:
        rival = walk_with(other)
        if (better := ridge.solve(rival, target, variance)).evidence > solution.evidence:
            wandering, walk, solution = other, rival, better
            break
    for _ in range(ROUNDS):
        mixture = np.append(-solution.coefficients, np.arange(len(links)) == chosen)
        level = walk.levels @ mixture
        residuals = np.abs(columns @ mixture - level)
        spread = max(1.4826 * np.median(residuals[known]), 0.3 * np.sqrt(solution.noise))
        weights = known * np.minimum(1.0, HUBER * spread / np.maximum(residuals, 1e-300))
        # A step that stands out is a change of level, and is let through.
        steps = np.diff(level) ** 2 / (wandering * spread**2)
        walk = Walk(
            columns, weights, np.minimum(1.0, (STEP_TAILS + 1) / (STEP_TAILS + 10 * steps)) / wandering
        )
        for _ in range(2):
            ridge.learn(solution)
            solution = ridge.solve(walk, target, variance)
    return links[chosen], solution.coefficients


def _counts(ridge: Ridge, matrix: Floats, y: Floats, wandering: float) -> Floats:
    """Quasi-Poisson, by iteratively reweighted least squares."""
    known, width = ~np.isnan(y), matrix.shape[1]
    y, logs = np.where(known, y, 0.0).clip(0, LARGEST_COUNT), np.zeros(len(y))
    for _ in range(COUNT_ROUNDS):
        means = np.exp(logs)
        columns = np.column_stack([matrix, logs + np.minimum(y / means - 1, 20.0)])
        walk = Walk(columns, known * means, np.full(len(y) - 1, 1 / wandering))
        ridge.learn(ridge.solve(walk, width, 1.0))
        coefficients = ridge.solve(walk, width, 1.0).coefficients
        fitted = matrix @ coefficients + walk.levels @ np.append(-coefficients, 1.0)
        logs = np.clip(fitted, logs - 1, logs + 1)
    return coefficients
