"""Regressors that are heeded only once the series has moved when they did.

Any two things that drift look related, such as sales and an index of prices. And a number that has been recorded
for only part of a year would get the credit for that part's season, as would any in a few days of hours for the
shape of the day.
"""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.drivers.coding import Number
from forecomb_db.models.drivers.inputs import Drivers

QUICK = 0.5
"""A regressor drifts if its mean squared change over a cycle is under this share of its variance."""
PROOF = 3.0
"""In standard errors."""
BEND_NEEDS = 1.0
"""So many more for a response that rises on both sides, as the use of power does with cold and with heat."""
SELDOM, CYCLES_COMPARED = 0.25, 6
"""One that changes in under this share of cycles, like a list price, is judged by so many on each side."""
FEWEST_CHANGES, FEWEST_DAYS_OF_HOURS = 8, 14
OUTLYING = 3.0
"""In mean sizes: a change of the series counts as no more than this."""


def needs_proof(coding: Number, past: Drivers, column: int) -> bool:
    cycle, year = past.dates.cycle, past.calendar.periods_a_year
    values = past.table[: past.size, column]
    if coding.sparse or _follows_few_days(past, values):
        return not coding.sparse
    if past.size <= cycle:
        return False
    if past.size - np.isnan(values).argmin() < year < past.size:
        return True
    x = coding.coded(values, past.size)
    return bool(np.mean((x[cycle:] - x[:-cycle]) ** 2) < QUICK * x.var())


def proof(z: Floats, coding: Number, past: Drivers, column: int) -> float:
    """How clearly the series' changes follow the regressor's, in standard errors. `z` has NaN in its gaps."""
    cycle, values = past.dates.cycle, past.table[: past.size, column]
    z, x = z[(first := int(np.isnan(values).argmin())) :], coding.coded(values[first:], past.size)
    if len(z) < cycle + FEWEST_CHANGES or _follows_few_days(past, values):
        return 0.0
    if np.mean(x[cycle:] != x[:-cycle]) < SELDOM:
        return _slope(z, x, cycle, seldom=True)
    return max(_slope(z, x, cycle), _slope(z, np.abs(x), cycle) - BEND_NEEDS)


def _slope(z: Floats, x: Floats, cycle: int, seldom: bool = False) -> float:
    width = CYCLES_COMPARED * cycle if seldom else 1
    lag = max(width, cycle)
    levels, inputs = _running_means(z, width), _running_means(np.where(np.isnan(z), np.nan, x), width)
    changes, moves = levels[lag:] - levels[:-lag], inputs[lag:] - inputs[:-lag]
    changes, moves = changes[~np.isnan(changes)], moves[~np.isnan(changes)]
    if len(changes) < FEWEST_CHANGES:
        return 0.0
    changes, moves = changes - changes.mean(), moves - moves.mean()
    largest = OUTLYING * np.abs(changes).mean()
    changes = changes if seldom else changes.clip(-largest, largest)
    sizes = np.linalg.norm(changes) * np.linalg.norm(moves)
    if sizes < 1e-9:
        return 0.0
    correlation = float(changes @ moves / sizes)
    # Neighbouring changes overlap, and so count for less than their number.
    return abs(correlation) * (len(changes) / max(width, cycle**0.5) / max(1 - correlation**2, 1e-6)) ** 0.5


def _follows_few_days(past: Drivers, values: Floats) -> bool:
    young = past.calendar.within_day and past.size < FEWEST_DAYS_OF_HOURS * past.dates.cycle
    return young and bool(np.mean(np.diff(values) != 0) > SELDOM)


def _running_means(values: Floats, width: int) -> Floats:
    if width == 1:
        return values
    sums, counts = (np.append(0, each.cumsum()) for each in (np.nan_to_num(values), ~np.isnan(values)))
    seen = counts[width:] - counts[:-width]
    return np.where(seen > 0, sums[width:] - sums[:-width], np.nan) / np.maximum(seen, 1)
