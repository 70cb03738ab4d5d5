"""Least squares with weights that are non-negative and sum to one."""

from contextlib import suppress

import numpy as np

from forecomb_db.combiners.base import FEWEST_ERRORS, Fit, Trained, Training
from forecomb_db.combiners.weights import normalised, shared_among_twins, squared_error


class SimplexLeastSquares(Trained):
    """Least squares with non-negative weights that sum to one."""

    def errors_needed(self, members: int, window: int) -> int:
        return min(max(members, FEWEST_ERRORS), window)

    def fit(self, training: Training) -> Fit:
        from scipy.optimize import nnls

        # With errors E, the u ≥ 0 that minimises |Eu|² + c²(Σu − 1)² is a multiple of the answer for any
        # c > 0, so one exact non-negative solve is enough. Unit columns make it the same at every scale.
        sizes = np.sqrt(squared_error(training.errors))[:, None, :]
        shrink = sizes.min(axis=2, keepdims=True) / sizes
        systems = np.concatenate([training.errors / sizes, shrink], axis=1)
        target = np.zeros(systems.shape[1])
        target[-1] = 1.0
        solutions = np.full(training.latest.shape, np.nan)
        for case, system in enumerate(systems):
            with suppress(RuntimeError, ValueError):
                solutions[case] = nnls(system, target, maxiter=30 * system.shape[1])[0]
        return Fit(shared_among_twins(normalised(solutions * shrink[:, 0]), training.errors))
