"""The eigenvector combinations of Hsiao and Wan."""

from typing import ClassVar

import numpy as np

from forecomb_db.combiners.base import FEWEST_ERRORS, Fit, Trained, Training
from forecomb_db.combiners.linear import centred
from forecomb_db.combiners.weights import at_most, first_least, normalised, squared_error
from forecomb_db.core.arrays import Bools, Floats

# Eigenvalues are known only to within this share of the errors' total square.
RESOLUTION = 1e-13
# An eigenvector whose entries sum to less cannot be scaled into weights.
SMALLEST_SUM = 1e-6


class Eigenvector(Trained):
    """The eigenvector of the error matrix that, scaled to sum to one, has the least squared error."""

    convex: ClassVar[bool] = False
    bias_corrected: ClassVar[bool] = False
    trimmed: ClassVar[bool] = False

    def errors_needed(self, members: int, window: int) -> int:
        return max(members + self.bias_corrected, min(FEWEST_ERRORS, window))

    def fit(self, training: Training) -> Fit:
        errors, biases = training.errors, np.zeros(training.latest.shape)
        losses = squared_error(errors)
        if self.bias_corrected:
            errors, biases = centred(errors, training.known)
        # Case × candidate × member: the best one, two, … members, or all of them alone.
        limits = np.sort(losses, axis=1)[:, 0 if self.trimmed else -1 :, None]
        kept = at_most(losses[:, None, :], limits)
        candidates = _weights(errors.mT @ errors, kept, (kept * losses[:, None, :]).sum(axis=2))
        chosen = np.arange(len(kept)), first_least(np.abs(candidates @ errors.mT).sum(axis=2))
        weights = candidates[chosen]
        size = kept[chosen].sum(axis=1).astype(float) if self.trimmed else np.nan
        return Fit(weights, (weights * biases).sum(axis=1), size)


def _weights(products: Floats, kept: Bools, totals: Floats) -> Floats:
    values, vectors = np.linalg.eigh(products[:, None] * (kept[..., :, None] & kept[..., None, :]))
    vectors = vectors * kept[..., :, None]
    sums = vectors.sum(axis=2)
    # A repeated eigenvalue has a whole space of vectors; the best is the projection of equal weights on it.
    resolution = RESOLUTION * totals[..., None]
    same = np.abs(values[..., :, None] - values[..., None, :]) <= resolution[..., None]
    squared_sums = (same * sums[..., None, :] ** 2).sum(axis=3)
    losses = np.where(squared_sums > SMALLEST_SUM**2, np.maximum(values, resolution) / squared_sums, np.inf)
    space = np.take_along_axis(same, first_least(losses)[..., None, None], axis=2)
    return normalised((vectors * (space * sums[..., None, :])).sum(axis=3))


class CorrectedEigenvector(Eigenvector):
    """The eigenvector combination of the centred errors, with an intercept for their bias."""

    bias_corrected: ClassVar[bool] = True


class TrimmedEigenvector(Eigenvector):
    """The eigenvector combination of the best few members."""

    trimmed: ClassVar[bool] = True


class TrimmedCorrectedEigenvector(CorrectedEigenvector):
    """The bias-corrected eigenvector combination of the best few members."""

    trimmed: ClassVar[bool] = True
