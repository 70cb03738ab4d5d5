"""Holidays' effects are fitted over many years. Where they grow or fade, bring them to their recent size."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Floats, median, median_present
from forecomb_db.core.calendar import DAY
from forecomb_db.models.drivers.dates import WEEK
from forecomb_db.models.drivers.effects import effects_by_owner
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.links import Link
from forecomb_db.models.drivers.terms import HOLIDAYS, terms_of

if TYPE_CHECKING:
    from forecomb_db.models.drivers.fit import Fit

FEWEST_DAYS, FEWEST_HOLIDAYS = 2 * 365, 8
HALF_LIFE = 220
"""In days."""
WEEKS_BEFORE = 5
OUTLYING = 4.0
"""In median misses."""
LARGEST_CHANGE = 0.5


def with_recent_holidays(fit: "Fit", past: Drivers, remainder: Floats) -> "Fit":
    """All holiday effects times one factor, from how the latest holidays missed beside the weeks before them."""
    if past.calendar.seconds != DAY or past.size < FEWEST_DAYS or fit.link == Link.COUNT:
        return fit
    ordinary = np.isnan(past.holiday_on)
    days = np.flatnonzero(~ordinary)
    days = days[days >= WEEK * WEEKS_BEFORE]
    before = np.where(ordinary, remainder, np.nan)[days[:, None] - WEEK * np.arange(1, WEEKS_BEFORE + 1)]
    misses = remainder[days] - median_present(before)
    days, misses = days[~np.isnan(misses)], misses[~np.isnan(misses)]
    if len(days) < FEWEST_HOLIDAYS or not (effects := effects_by_owner(fit, past)[HOLIDAYS][days]).any():
        return fit
    limit, weights = OUTLYING * median(np.abs(misses)), 0.5 ** ((past.size - days) / HALF_LIFE)
    # No change counts as one more holiday of the usual size.
    change = (weights * effects) @ misses.clip(-limit, limit) / (weights @ effects**2 + np.mean(effects**2))
    factor = 1 + np.clip(change, -LARGEST_CHANGE, LARGEST_CHANGE)
    terms = terms_of(past, fit.codings, fit.holidays, fit.yearly)
    of_holidays = np.repeat([term.owner == HOLIDAYS for term in terms], [term.width for term in terms])
    return replace(fit, coefficients=np.where(of_holidays, factor, 1.0) * fit.coefficients)
