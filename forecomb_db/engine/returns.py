"""Whether a series' negative values are returns, or it can really be negative, as a profit or a temperature."""

import numpy as np

from forecomb_db.core.arrays import Bools, Floats

RARE_SHARE = 0.05
SUDDEN, SUDDEN_SHARE = 4.0, 0.15
"""Returns may be this common, if each falls this many times further than the series usually moves."""


def only_returns(y: Floats) -> Bools:
    """By period, from the values up to it. `y` may be NaN."""
    negative, observations = y < 0, np.arange(1, len(y) + 1)
    before, counts = np.append(np.nan, y[:-1]), negative.cumsum()
    # Returns are few and stand alone. A series that can be negative stays so for a while.
    in_a_row = (negative & (before < 0)).cumsum()
    rare = (counts <= np.maximum(RARE_SHARE * observations, 1)) & (4 * in_a_row < counts)

    usual = (y >= 0) & (before >= 0)
    moves = np.where(usual, np.abs(y - before), 0.0).cumsum()
    sudden = negative & (before >= 0) & ((before - y) * usual.cumsum() >= SUDDEN * moves)
    slow_seller = (4 * (y == 0).cumsum() >= observations) & ((y % 1 > 0).cumsum() == 0)
    unexplained = negative & ~(sudden | np.append(False, sudden[:-1]) | slow_seller)
    return rare | ((counts <= np.maximum(SUDDEN_SHARE * observations, 2)) & (unexplained.cumsum() == 0))
