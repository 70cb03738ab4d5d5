"""Whether a surprising value is in fact usual: it comes every year, month or week, or just often."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.clean.reasons import OUTLIER
from forecomb_db.engine.clean.track import BACK, ERROR, LEVEL, SCALE, SEASON
from forecomb_db.numerics.jit import kernel

EPISODES_IF_USUAL = 4
LARGEST_GROWTH = np.log(4.0)
"""A peak may be this much higher than it was another time, and still be the same peak."""
LARGEST_SEEN_ONCE = np.log(6.0)
SUSPICIOUS_SIZE = np.log(40.0)
"""Beyond this a peak must recur more exactly, or two typing errors would vouch for each other."""
FEWEST_REPEATED = 3
"""Until so many periods have come round again the models find no season, and a peak lifts all their forecasts."""
MOST_MONTHS, MOST_WEEKS = 14, 54
OFTEN = -1.0


@kernel
def values_in(span: int, values: int, periods: int) -> int:
    """How many values make `span` periods. Two days of a shop's hours hold far fewer than two days have."""
    return max(min(span, 8), int(span * values / periods + 0.5))


@kernel
def is_repeat(size: float, other: float, needed: float, logs: bool) -> bool:
    """Whether a departure of `other` in the same direction accounts for one of `size`.

    Where more repeats are `needed`, because there are more chances of one, each must also be more alike.
    """
    return other >= (0.5 if needed == 1 else 0.65) * size and (not logs or size - other < LARGEST_GROWTH)


@kernel
def may_be_season(size: float, t: int, count: int, year: float) -> bool:
    """Whether a modest peak, well in the past, fell at a time of year that the history covers only once."""
    return 0 < size < LARGEST_SEEN_ONCE and 0 < count - year <= t < min(year, count - year / 4)


@kernel
def recurs_at(
    track: Floats, t: int, first: int, count: int, repeats: Floats, reach: int, logs: bool
) -> float:
    """The lag at which the error of period `t` recurs within `count` periods, else `OFTEN`, else 0.

    `first` is where the run of surprises began. Peaks that come often within `reach` are such as promotions.
    """
    sign, size = 1.0 if track[ERROR, t] > 0 else -1.0, abs(track[ERROR, t])
    suspicious = logs and size > SUSPICIOUS_SIZE
    for row in range(len(repeats)):
        lag, slack, needed = repeats[row, 0], int(repeats[row, 1]), repeats[row, 2]
        if count < lag + FEWEST_REPEATED:
            continue
        earliest, most_turns = int(repeats[row, 3]), 2
        if suspicious:
            slack, most_turns = slack * (lag > 13), int(needed)
        found = possible = 0
        for turns in range(-most_turns, most_turns + 1):
            centre = t + int(np.rint(turns * lag))
            seen = matched = False
            for other in range(max(centre - slack, earliest), min(centre + slack + 1, count)):
                if not (first <= other <= t or np.isnan(track[ERROR, other]) or turns == 0):
                    # That time, the level may have followed the first periods of the peak.
                    followed = sign * (track[LEVEL, other] - track[LEVEL, max(other - (t - first), earliest)])
                    matched |= is_repeat(size, sign * track[ERROR, other] + max(followed, 0.0), needed, logs)
                    seen |= other == centre
            possible += seen or matched
            found += matched
        if found and (found >= needed or (found == possible and not suspicious)):
            return lag
    episodes, last = 0, -3
    for other in range(max(t - reach, 0), min(t + reach + 1, count)):
        error = track[ERROR, other]
        if (
            sign > 0
            and error > 2 * track[SCALE, other]
            and is_repeat(size, error, float(EPISODES_IF_USUAL), logs)
        ):
            episodes += other > last + 2
            last = other
    return OFTEN if episodes >= EPISODES_IF_USUAL else 0.0


@kernel
def has_moved(track: Floats, t: int, count: int, year: float) -> bool:
    """Whether period `t` and a neighbour have changed places in the season, as around Easter.

    Weeks drift through the year, so for them it is enough that `t` is like its neighbour's place.
    """
    for other in range(max(t - 1, 0), min(t + 2, count)):
        step = track[SEASON, other] - track[SEASON, t]
        if MOST_MONTHS < year < MOST_WEEKS and abs(track[ERROR, t] - step) < BACK * min(abs(step), 1.0):
            return True
        if max(abs(track[ERROR, t] - step), abs(track[ERROR, other] + step)) < BACK * abs(step):
            return not np.isnan(track[ERROR, other])
    return False


@kernel
def mark_outliers(
    track: Floats, suspect_until: Ints, repeats: Floats, reach: int, year: float, logs: bool, reasons: Ints
) -> None:
    """The suspects that no other period, earlier or later, shows to be usual."""
    count, first = len(reasons), len(reasons)
    for t in range(count):
        if suspect_until[t] <= count:
            first = first if np.isnan(track[ERROR, t]) else count
            continue
        first = min(first, t)
        seen_once = logs and may_be_season(track[ERROR, t], t, count, year)
        if not (
            seen_once
            or has_moved(track, t, count, year)
            or recurs_at(track, t, first, count, repeats, reach, logs)
        ):
            reasons[t] = OUTLIER
