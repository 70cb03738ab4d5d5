"""A level that is a random walk with drift. Variances are in units of the noise's."""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from forecomb_db.core.arrays import Floats


class Level:
    """Takes the random walk and its drift out of some columns, by generalised least squares."""

    def __init__(self, columns: Floats, weights: Floats, stiffness: Floats) -> None:
        """`stiffness` is the inverse variance of each of the level's steps."""
        both = np.column_stack([columns, np.linspace(-1.0, 1.0, len(columns))])
        diagonal = weights.copy()
        diagonal[1:] += stiffness
        diagonal[:-1] += stiffness
        pivots, multipliers, _ = dpttrf(diagonal, -stiffness)
        weighted = weights[:, None] * both
        self._levels = dpttrs(pivots, multipliers, weighted)[0]
        self._departures = both - self._levels
        products = weighted.T @ self._departures
        self._drifts = products[-1, :-1] / products[-1, -1]
        self.products = products[:-1, :-1] - np.outer(self._drifts, products[-1, :-1])
        self.log_determinant = np.log(pivots).sum() - np.log(stiffness).sum() + np.log(products[-1, -1])

    def split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The noise and the level's steps in a combination of the columns."""
        mixed = np.append(coefficients, -self._drifts @ coefficients)
        return self._departures @ mixed, np.diff(self._levels @ mixed)
