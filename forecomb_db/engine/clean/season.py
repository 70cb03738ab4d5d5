"""A strong yearly season, as the years agree on it, so that a peak can be told from an event.

It is read from the changes between neighbouring periods. An outlier spoils only two of those, and a change of
level one.
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.clean.track import GROSS, OFF_SEASON
from forecomb_db.engine.clean.zeros import MANY_UNITS
from forecomb_db.numerics.jit import kernel

MOST_YEARS = 5
MOST_DISPUTES = 10
GROWTH_PENALTY = 4.0
"""Where the years disagree, the smoothest season wins. A year's squared growth counts this many times a step's."""
LEAST_RANGE = np.log(1.25)
LEAST_TOLERANCE = 0.15
SD_OVER_MEDIAN = 1.4826


@kernel
def ordered(values: Floats, count: int) -> None:
    """Sorts the first `count`. They are few, and NumPy's sort takes seconds to compile."""
    for at in range(1, count):
        value, to = values[at], at
        while to and values[to - 1] > value:
            values[to], to = values[to - 1], to - 1
        values[to] = value


@kernel
def noise_of(x: Floats, lag: int, year: int) -> float:
    """The standard deviation of a change over `lag` periods, from how it differs between years."""
    sizes, count = np.empty(len(x)), 0
    for t in range(year + lag, len(x)):
        sizes[count] = abs(x[t] - x[t - lag] - x[t - year] + x[t - year - lag])
        count += not np.isnan(sizes[count])
    ordered(sizes, count)
    return SD_OVER_MEDIAN * sizes[(count - 1) // 2] / np.sqrt(2) if count > 1 else 1.0


@kernel
def step_choices(steps: Floats, count: int, tolerance: float, choices: Floats) -> None:
    """Writes two readings of one step of the season, which are equal unless the years are split."""
    ordered(steps, count)
    low, high = steps[(count - 1) // 2], steps[count // 2]
    for side in range(2):
        centre = (low + high) / 2 if high - low <= tolerance else high if side else low
        total = near = 0.0
        for step in steps[:count]:
            if abs(step - centre) <= tolerance:
                total, near = total + step, near + 1
        choices[side] = total / near


@kernel
def settle(choices: Floats) -> None:
    """Puts the likeliest reading of each step in the first column."""
    disputed, count, growth = np.zeros(MOST_DISPUTES, np.int64), 0, 0.0
    for slot in range(len(choices)):
        if choices[slot, 0] != choices[slot, 1] and count < MOST_DISPUTES:
            disputed[count], count = slot, count + 1
        else:
            choices[slot, 0] = (choices[slot, 0] + choices[slot, 1]) / 2
            growth += choices[slot, 0]
    best, least = 0, np.inf
    for sides in range(1 << count):
        total, squares = growth, 0.0
        for at in range(count):
            step = choices[disputed[at], sides >> at & 1]
            total, squares = total + step, squares + step * step
        if squares + GROWTH_PENALTY * total * total < least:
            best, least = sides, squares + GROWTH_PENALTY * total * total
    for at in range(count):
        choices[disputed[at], 0] = choices[disputed[at], best >> at & 1]


@kernel
def years_agree(x: Floats, lag: int, year: int) -> bool:
    """Whether the changes over `lag` periods repeat by more than their noise. A lone event adds nothing."""
    total = pairs = 0.0
    for t in range(year + lag, len(x)):
        now, then = x[t] - x[t - lag], x[t - year] - x[t - year - lag]
        if not np.isnan(now - then):
            total, pairs = total + np.sign(now * then) * min(now * now, then * then), pairs + 1
    return total > noise_of(x, lag, year) ** 2 * (0.3 * pairs + 40 / pairs)


@kernel
def departure(x: Floats, t: int) -> float:
    """How far a value lies from its neighbours."""
    before, after = x[t - 1] if t else np.nan, x[t + 1] if t + 1 < len(x) else np.nan
    return abs(x[t] - (after if np.isnan(before) else before if np.isnan(after) else (before + after) / 2))


@kernel
def mend_pairs(x: Floats, year: int, tolerance: float) -> None:
    """Where two years differ at one period alone, and no third decides, the value that stands out gives way."""
    places, count = np.empty(len(x), np.int64), 0
    for t in range(year, len(x)):
        places[count] = t
        count += not np.isnan(x[t] - x[t - year])
    for at in range(count if count > 2 else 0):
        t, one, other = places[at], places[at - 1 if at else 2], places[at + 1 if at + 1 < count else at - 2]
        own, first, second = x[t] - x[t - year], x[one] - x[one - year], x[other] - x[other - year]
        excess = own - (first + second) / 2
        if t < 2 * year and t + year >= len(x) and abs(excess) > tolerance + 2 * abs(first - second):
            if departure(x, t - year) > departure(x, t):
                x[t - year] += excess
            else:
                x[t] -= excess


@kernel
def strong_season(x: Floats, y: Floats, slots: Ints, effects: Floats) -> bool:
    """Writes the log of each slot's factor, if the season is strong. `x` is the log of `y`, and is overwritten."""
    length = len(effects)
    sold, empty, after = np.zeros(length, np.int64), np.zeros(length, np.int64), np.zeros(length, np.int64)
    units = 0.0
    for t in range(len(x)):
        sold[slots[t]] += y[t] > 0
        empty[slots[t]] += y[t] == 0
        units += y[t] if y[t] > 0 else 0.0
    live, size, sales, zeros = np.zeros(length, np.int64), 0, 0, 0
    for slot in range(length):
        effects[slot] = OFF_SEASON
        if sold[slot] >= empty[slot]:
            live[size], size, sales, zeros = slot, size + 1, sales + sold[slot], zeros + empty[slot]
    if size < 2 or 3 * zeros > sales:
        return False
    # An off season that every year keeps is evidence enough, unless sales are so few that it may be chance.
    off_season = size < 0.8 * length and 4 * zeros <= sales and units >= MANY_UNITS * sales
    if not (off_season or years_agree(x, max(1, size // 6), length)):
        return False
    tolerance = max(3 * np.sqrt(2) * noise_of(x, 1, length), LEAST_TOLERANCE)
    mend_pairs(x, length, tolerance)
    for at in range(size):
        after[live[at - 1 if at else size - 1]] = live[at]
    steps, counts, before = np.empty((length, MOST_YEARS + 2)), np.zeros(length, np.int64), -1
    for t in range(len(x)):
        slot = slots[t]
        if sold[slot] >= empty[slot]:
            if before >= 0 and after[slots[before]] == slot and not np.isnan(x[t] - x[before]):
                steps[slot, counts[slot]] = x[t] - x[before]
                counts[slot] += 1
            before = t

    choices, unknown = np.zeros((size, 2)), 0
    for at in range(size):
        slot = live[at]
        unknown += counts[slot] == 0
        if counts[slot]:
            step_choices(steps[slot], counts[slot], tolerance, choices[at])
    settle(choices)
    growth = choices[:, 0].sum()
    for at in range(size):
        step, following = choices[at, 0], (at + 1) % size
        if counts[live[at]] == 0:
            choices[at, 0] = -growth / unknown
        elif counts[live[at]] == 1 and not unknown and abs(step - growth) < 0.35 * abs(step) > 0.15:
            # A step that only one year shows, and that is all of that year's growth, is a change of level.
            choices[at, 0], growth = step - growth, 0.0
        elif sold[live[at]] == 1 and step * choices[following, 0] < 0:
            # Nor does one year alone vouch for a huge peak.
            height = np.sign(step) * min(abs(step), abs(choices[following, 0]))
            if abs(height) > GROSS:
                choices[at, 0], choices[following, 0] = step - height, choices[following, 0] + height
    effect, drift, mean = 0.0, choices[:, 0].sum() / size, 0.0
    for at in range(size):
        effect += choices[at, 0] - drift
        effects[live[at]], mean = effect, mean + effect / size
    lowest = highest = 0.0
    for at in range(size):
        effects[live[at]] -= mean
        lowest, highest = min(lowest, effects[live[at]]), max(highest, effects[live[at]])
    return size < length or highest - lowest > LEAST_RANGE
