"""Median regression of the actuals on the members' forecasts."""

import numpy as np

from forecomb_db.combiners.base import Fit, Training
from forecomb_db.combiners.linear import centred, negligible
from forecomb_db.combiners.regression import Regression
from forecomb_db.combiners.weights import fingerprint

NUDGE = 1e-9


class LeastAbsolute(Regression):
    """Least absolute deviations with an intercept."""

    def fit(self, training: Training) -> Fit:
        from forecomb_db.combiners.absolute_kernels import median_regression

        known = training.known[:, :, None]
        spread, means = centred(training.forecasts, training.known)
        targets, level = centred(training.actuals[:, :, None], training.known)
        # Principal components have full rank whatever the members are, and lead back to the least norm.
        scores, singular, directions = np.linalg.svd(spread, full_matrices=False)
        kept = singular > negligible(spread, training.forecasts)
        height = 1.0 / np.sqrt(training.counts)
        design = np.concatenate([known * height[:, None, None], scores * (known & kept[:, None, :])], axis=2)
        size = np.abs(targets).max(axis=1, keepdims=True)
        nudges = NUDGE * np.where(size > 0, size, 1.0) * known * fingerprint(known.shape[1])
        found = median_regression(design, targets[:, :, 0], nudges[:, :, 0])
        weights = (np.where(kept, found[:, 1:] / singular, 0.0)[:, None, :] @ directions)[:, 0]
        return Fit(weights, level[:, 0] + found[:, 0] * height - (weights * means).sum(axis=1))
