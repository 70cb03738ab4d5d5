"""Bounds and quantiles beside an overridden value. The store's functions `narrowing` and `moved` do the same."""

import numpy as np

from forecomb_db.core.arrays import Floats


def moved(bounds: Floats, model: Floats, value: Floats, lowest: Floats, highest: Floats) -> Floats:
    """A distribution moves with its value. Towards a limit it narrows in proportion, and so never crosses it.

    The arrays broadcast. A limit is infinite where there is none, and `value` NaN where nothing moves.
    """
    limit = np.where(value < model, lowest, highest)
    with np.errstate(invalid="ignore", divide="ignore"):
        towards = np.isfinite(limit) & ((limit - model) * (value - model) > 0)
        narrowing = np.where(towards, np.maximum((value - limit) / (model - limit), 0), 1)
    shifted = np.clip(
        value + (bounds - model) * narrowing, np.minimum(lowest, value), np.maximum(highest, value)
    )
    return np.where(np.isnan(value), bounds, shifted)
