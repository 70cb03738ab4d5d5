"""The test that keeps absurd forecasts out of combinations."""

import numpy as np

from forecomb_db.core.arrays import Floats

TIMES_LARGEST = 20


def absurd(values: Floats, history: Floats) -> str | None:
    """Why a forecast is absurd beside the history up to its origin, or None. NaN steps are ignored."""
    largest = float(np.abs(history).max(initial=0.0))
    extreme = float(np.fmax.reduce(np.abs(values)))
    # A history of zeros says nothing about the size of what comes next.
    if largest > 0 and extreme > TIMES_LARGEST * largest:
        return f"gave a value of size {extreme:.6g}, over {TIMES_LARGEST} times the largest actual ({largest:.6g})"
    return None
