"""`unit_of` and `in_units` of `models.base`, for kernels to call."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel, unfused


@kernel
def unit_of(y: Floats) -> float:
    total = 0.0
    for t in range(len(y)):
        total += abs(y[t])
    return total / len(y) if total > 0 else 1.0


@unfused
def in_units(y: Floats, unit: float) -> Floats:
    rounded = np.empty(len(y))
    for t in range(len(y)):
        scaled = y[t] / unit
        spread = scaled * (2.0**17 + 1.0)
        rounded[t] = spread - (spread - scaled)
    return rounded
