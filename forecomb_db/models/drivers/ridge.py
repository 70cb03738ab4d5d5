"""Ridge regression beside a level that wanders, with the penalties that the data support.

The model is `value = level + columns × coefficients + noise`, where the level is a random walk. Variances are in
units of the noise's, and are chosen by marginal likelihood (MacKay's updates, drawn towards each term's prior).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dpttrf, dpttrs, dtrtri

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.models.drivers.terms import Term

PRIOR_COLUMNS = 0.5
"""A term's prior counts as this many well-measured coefficients."""
PEAK_TAILS = 2.0
LEAST_NOISE = 1e-6
"""Of the values' variance: no series is taken to be explained more exactly."""
LARGEST_VARIANCE = 1e6


class Walk:
    """The products of some columns with the random walk taken out, by generalised least squares."""

    def __init__(self, columns: Floats, weights: Floats, stiffness: Floats) -> None:
        """`stiffness` is the inverse variance of each of the level's steps."""
        diagonal = weights + np.append(stiffness, 0.0) + np.append(0.0, stiffness)
        pivots, multipliers, _ = dpttrf(diagonal, -stiffness)
        weighted = columns * weights[:, None]
        self.levels = dpttrs(pivots, multipliers, weighted)[0]
        self.products = weighted.T @ (columns - self.levels)
        self.log_determinant = float(np.log(pivots).sum() - np.log(stiffness).sum())


@dataclass(frozen=True, slots=True)
class Solution:
    coefficients: Floats
    determined: Floats
    """By column: how far the data, and not the prior, decide it."""
    noise: float
    evidence: float
    """The logarithm of the marginal likelihood."""


class Ridge:
    def __init__(self, terms: Sequence[Term], used: Bools, freedom: int, scale: float = 1.0) -> None:
        """`used` marks the terms' columns that are kept, and `freedom` counts the observations less one."""
        widths = [term.width for term in terms]
        self.groups = np.repeat(np.arange(len(terms)), widths)[used]
        self.peaked = np.array([term.peaked for term in terms], bool)[self.groups]
        self.priors = scale * np.array([term.prior for term in terms])
        self.variances, self.freedom = self.priors[self.groups], freedom

    def solve(self, walk: Walk, target: int, variance: float) -> Solution:
        """For the column `target` of the walk, whose values have that variance."""
        width, roots = len(self.groups), np.sqrt(self.variances)
        moments, total = walk.products[:width, target] * roots, walk.products[target, target]
        scaled = walk.products[:width, :width] * roots * roots[:, None] + np.eye(width)
        factor, failed = dpotrf(scaled, lower=True, clean=True)
        if failed:
            raise np.linalg.LinAlgError("the regression has no solution")
        solved = dpotrs(factor, moments, lower=True)[0]
        noise = max(total - moments @ solved, 0.0) / self.freedom + LEAST_NOISE * variance
        evidence = (
            -(self.freedom * np.log(noise) + walk.log_determinant) / 2 - np.log(factor.diagonal()).sum()
        )
        inverse = dtrtri(factor, lower=True)[0]
        return Solution(solved * roots, 1 - np.einsum("ij,ij->j", inverse, inverse), noise, float(evidence))

    def learn(self, solution: Solution) -> None:
        """Move each variance to what this solution suggests."""
        squares, determined = solution.coefficients**2 / solution.noise, solution.determined.clip(min=0)
        count = len(self.priors)
        typical = np.exp(
            np.bincount(self.groups, np.log(self.variances), count)
            / np.bincount(self.groups, None, count).clip(1)
        )[self.groups]
        # A peak says little of its term's other coefficients.
        modest = np.where(self.peaked, squares * np.minimum(typical / self.variances, 1.0), squares)
        shared = (np.bincount(self.groups, modest, count) + PRIOR_COLUMNS * self.priors * 0.2) / (
            np.bincount(self.groups, determined, count) + PRIOR_COLUMNS
        )
        own = (squares + PEAK_TAILS * shared[self.groups]) / (determined + PEAK_TAILS)
        self.variances = np.where(self.peaked, own, shared[self.groups]).clip(max=LARGEST_VARIANCE)
