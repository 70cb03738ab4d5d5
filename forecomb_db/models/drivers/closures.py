"""The states in which a series is zero: `open` = 0, Christmas Day, Sundays."""

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.models.drivers.inputs import Drivers

# A rule is a key and its value. A key is a regressor's column, or one of these.
HOLIDAY, ANY_HOLIDAY, SLOT = -1, -2, -3
NO_RULES = np.empty((0, 2))
LEAST_SHARE = 0.9
"""Of the periods with sales, a closure takes away at least this."""
CHANCE, CHANCE_IF_RARE = 1e-5, 0.02
"""How unlikely the zeros must be by chance. One zero can show a rule only in a series that has no other."""


def find_closures(drivers: Drivers) -> Floats:
    """Rule × (key, value). The rule that explains most comes first, and each explains what those before do not."""
    size, rules = drivers.size, []
    zero, left = drivers.actuals == 0, ~np.isnan(drivers.actuals)
    left[: int((np.abs(drivers.actuals) > 0).argmax())] = False
    if not (zero & left).any():
        return NO_RULES
    keys = [*range(len(drivers.columns)), ANY_HOLIDAY, HOLIDAY, SLOT]
    states = {key: np.unique(state_of(drivers, key)[:size], return_inverse=True) for key in keys}
    while (zero & left).any():
        best, total, zeros = (0, 0, 0), left.sum(), (zero & left).sum()
        for key, (values, places) in states.items():
            counts, empty = (np.bincount(places[rows], minlength=len(values)) for rows in (left, zero & left))
            elsewhere = (zeros - empty + 0.5) / (total - counts + 1)
            chance = np.where(zeros - empty <= 10 * (key < 0) * (elsewhere < 0.01), CHANCE_IF_RARE, CHANCE)
            # Beside the other states, since a slow mover is nearly always zero in each of them.
            selling = (total - zeros - counts + empty) / np.maximum(total - counts, 1)
            shown = (selling > 0) & (counts - empty <= (1 - LEAST_SHARE) * selling * counts)
            shown &= (elsewhere**empty < chance) & ~np.isnan(values)
            if key >= 0 and not drivers.is_category(key):
                shown &= np.isin(values, (0, 1))
            if (found := empty * shown).max() > best[0]:
                best = found.max(), key, found.argmax()
        count, key, place = best
        if not count:
            break
        rules.append((key, states[key][0][place]))
        left &= states[key][1] != place
    return np.array(rules, float).reshape(-1, 2)


def closed_by(drivers: Drivers, rules: Floats) -> dict[int, Bools]:
    """By key: the periods that its rules close."""
    closed: dict[int, Bools] = {}
    for key in map(int, np.unique(rules[:, 0])):
        state = state_of(drivers, key)
        closed[key] = (state[:, None] == rules[rules[:, 0] == key, 1]).any(axis=1)
        if key >= 0 and drivers.dates.by_day and np.isnan(state[drivers.size :]).any():
            closed[key] |= np.isnan(state) & _usually(closed[key], drivers)
    return closed


def any_of(closed: dict[int, Bools], count: int) -> Bools:
    return np.any([np.zeros(count, bool), *closed.values()], axis=0)


def state_of(drivers: Drivers, key: int) -> Floats:
    if key >= 0:
        return drivers.table[:, key]
    if key == SLOT:
        dates = drivers.dates
        return dates.weekdays * 24.0 + dates.hours if dates.by_day else np.full(len(drivers.table), np.nan)
    return drivers.holiday_on if key == HOLIDAY else 0 * drivers.holiday_on


def _usually(closed: Bools, drivers: Drivers) -> Bools:
    """The periods ahead whose hour of the week has nearly always been closed, for when the plan does not say."""
    slots, size = state_of(drivers, SLOT).astype(np.int64), drivers.size
    shut, seen = (np.bincount(slots[:size], weights, 7 * 24) for weights in (closed[:size], None))
    return (shut > LEAST_SHARE * seen)[slots] & (np.arange(len(slots)) >= size)
