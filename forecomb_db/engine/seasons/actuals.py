"""What cleaning doubted may be a holiday, which only other years can show."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.reasons import BEFORE_SHIFT, KEPT, OUTLIER, SHOCK, STOCK_OUT


def with_doubts(cleaned: Cleaned | None, targets: Floats) -> Floats:
    """A cleaned history with its doubted values put back, and NaN in its gaps. `targets` end where it does."""
    if cleaned is None:
        return targets
    y = cleaned.history
    targets = targets[len(targets) - len(y) :]
    if cleaned.reasons is None:
        return targets
    reasons = cleaned.reasons[cleaned.first :]
    moved = reasons == BEFORE_SHIFT
    believed, doubted = (
        moved | (reasons == KEPT),
        (reasons == OUTLIER) | (reasons == STOCK_OUT) | (reasons == SHOCK),
    )
    if moved.any():
        # A doubted value is brought to the present level as the believed one before it was.
        before = np.maximum.accumulate(np.where(believed & (targets > 0), np.arange(len(y)), 0))
        ratios = np.divide(y[before], targets[before], np.ones(len(y)), where=targets[before] > 0)
        targets = targets * ratios
    return np.where(believed, y, np.where(doubted, targets, np.nan))
