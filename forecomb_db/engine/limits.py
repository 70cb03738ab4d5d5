"""The range in which a series' forecasts and bounds must lie. Arrays run over the panel's rows."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.guard import TIMES_LARGEST
from forecomb_db.core.panel import Panel
from forecomb_db.job.plan import Plan


def floors(plan: Plan, panel: Panel) -> Floats:
    """Zero where forecasts are clipped, else minus infinity."""
    if plan.nonnegative is None:
        return np.where(panel.count(panel.filled < 0) == 0, 0.0, -np.inf)
    return np.full(panel.spans.size, 0.0 if plan.nonnegative else -np.inf)


def largest_sizes(plan: Plan, panel: Panel) -> Floats:
    """Beyond this size a forecast is absurd."""
    largest = panel.spans.accumulate(np.maximum, np.abs(panel.filled))
    return np.where((largest > 0) & plan.guard, TIMES_LARGEST * largest, np.finfo(float).max)
