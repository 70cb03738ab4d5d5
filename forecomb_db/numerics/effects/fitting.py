"""Estimate the calendar's effects on one series. Each function gives None where it finds none."""

import numpy as np
from scipy.ndimage import median_filter

from forecomb_db.core.arrays import Bools, Floats, Ints, median
from forecomb_db.numerics.effects.cycle import find_cycle
from forecomb_db.numerics.effects.dates import WEEKS, YEAR, dates_of
from forecomb_db.numerics.effects.days import monthly_effects, robust_spread, sharpened, yearly_effects
from forecomb_db.numerics.effects.factors import Effects, OffSeasonEffects

FEWEST_YEARS, FEWEST_DAYS = 1.2, 75
# The least value plus the shift, as a share of the mean: from effects that multiply to effects that add.
LOWEST_SHARES = np.array([0.03, 0.15, 0.6, 20.0])
# In log-likelihood, for each step along those shares. Without growth, the data barely tell them apart.
ADDING_PENALTY = 1.5
DAILY_LOWEST_SHARE = 0.25
# A day without sales counts as this share of the mean.
EMPTY_DAY = 0.02
LOCAL_DAYS, LOCAL_WEEKS = 29, 11
# An off season is expected to bring less than this share of the mean, for at least this share of the time.
OFF_SEASON_SHARE = 0.1
# It has at most this share of the sales. Without one, a series may have this share of zeros.
OFF_SEASON_SALES, MOST_ZEROS = 0.15, 0.4
# Last year's level counts as much as a value whose factor is this.
STAND_IN = 1.0


def yearly_pattern(y: Floats, known: Bools, places: Ints, length: int, year: float) -> Effects | None:
    """For `year` periods a year. `places` says in which of the year's `length` parts each is, and outruns `y`."""
    seen = y[known]
    if len(seen) < max(FEWEST_YEARS * year, year + 3) or _constant(seen):
        return None
    fitted = slice(int(known.argmax()), len(y))
    shifts = np.unique(np.maximum(LOWEST_SHARES * np.abs(seen).mean() - seen.min(), 0.0))
    logs = np.log(np.where(known, y, seen.mean())[fitted, None] + shifts)
    jacobians = -logs[known[fitted]].mean(axis=0) * (len(seen) - 2) - ADDING_PENALTY * np.arange(len(shifts))
    # Small counts often repeat exactly by chance.
    rounding = 0.0 if (seen % 1).any() else np.exp(-2 * logs[known[fitted]]).sum(axis=0) / 12
    if length != year:
        places = _aligned(places, fitted, _departures(logs[:, 0], LOCAL_WEEKS) * known[fitted], length)
    cycle = find_cycle(logs, known[fitted].astype(float), places[fitted], length, jacobians, rounding)
    if cycle is None:
        return None
    rows, effects = np.flatnonzero(known), cycle.pattern[places]
    left = logs[known[fitted], cycle.scale] - effects[rows]
    found = Effects(np.exp(effects), shifts[cycle.scale], robust_spread(np.diff(left)), cycle.flexibility)
    return _with_off_season(found, seen, left, rows, round(year))


def daily_patterns(y: Floats, doubted: Bools, days: Ints, week: int) -> Effects | None:
    """The year's shape, and the days of the month and of the year that stand out. `days` outruns `y`.

    `y` is NaN in gaps. Doubted values stay out of the year's shape, but may turn out to be holidays.
    """
    dates = dates_of(days)
    rows = _open_days(y, dates.weekdays[: len(y)])
    seen = y[rows]
    if np.count_nonzero(~doubted[rows]) < FEWEST_DAYS or not seen[~doubted[rows]].any():
        return None
    size, low = np.abs(seen[~doubted[rows]]).mean(), np.quantile(seen, 0.05)
    shift = max((DAILY_LOWEST_SHARE if low >= 0 else LOWEST_SHARES[-1]) * size - low, 0.0)
    logs = np.log(np.maximum(seen + shift, EMPTY_DAY * size))
    weekdays, departures = dates.weekdays[rows], _departures(logs, 21)
    for weekday in np.unique(weekdays):
        logs[weekdays == weekday] -= median(departures[weekdays == weekday])

    effects = monthly_effects(_departures(logs, LOCAL_DAYS), rows, dates)
    if days[rows[-1]] - days[rows[0]] >= FEWEST_YEARS * YEAR:
        trusted = ~doubted[rows]
        shape = _year_shape((logs - effects[rows])[trusted], rows[trusted], days)
        effects += shape
        if shape.any():
            effects += sharpened(shape, _departures(logs - effects[rows], LOCAL_DAYS), rows, dates, week)
        effects += yearly_effects(_departures(logs - effects[rows], LOCAL_DAYS), rows, dates)
    if not effects.any():
        return None
    left = logs - effects[rows]
    found = Effects(np.exp(effects), shift, robust_spread(np.diff(left)), week=week, least=EMPTY_DAY * size)
    return _with_off_season(found, seen, left, rows, min(len(y), WEEKS * week))


def _with_off_season(effects: Effects, seen: Floats, left: Floats, rows: Ints, span: int) -> Effects | None:
    """The same effects, in the form that suits an off season if they have one. `left` is the logs without them.

    None for a slow seller, whose zeros come at any time: its typical value is zero, and no factor scales that.
    """
    if not effects.shift or np.quantile(seen, 0.05) < 0:
        return effects
    level = median((seen + effects.shift) / effects.factors[rows])
    expected = np.maximum(level * effects.factors - effects.shift, 0.0)
    mean = expected[rows].mean()
    off = expected[rows] <= min(OFF_SEASON_SHARE * mean, effects.shift)
    if off.mean() < OFF_SEASON_SHARE:
        return None if np.mean(seen == 0) > MOST_ZEROS else effects
    if seen[off].sum() > OFF_SEASON_SALES * seen.sum():
        return None
    in_season = left[expected[rows] > mean / 2]
    noise = robust_spread(np.diff(in_season)) if len(in_season) > 1 else effects.noise
    return OffSeasonEffects(
        expected / mean + STAND_IN, STAND_IN, noise, effects.flexibility, effects.week, span=span
    )


def _aligned(places: Ints, fitted: slice, departures: Floats, length: int) -> Ints:
    """Weeks drift through the year, so a peak may fall a week earlier or later, and would count as two accidents.

    An earlier year moves by a place if it then matches the last one far better.
    """
    places, last, moves = places.copy(), np.zeros(length), np.array([0, -1, 1])
    own = places[fitted]
    last[own[-length:]] = departures[-length:]
    for end in range(len(own) - length, 0, -length):
        year = slice(max(end - length, 0), end)
        misses = ((departures[year] - last[(own[year] + moves[:, None]) % length]) ** 2).sum(axis=1)
        if misses.min() < misses[0] / 4:
            own[year] = (own[year] + moves[misses.argmin()]) % length
    return places


def _open_days(y: Floats, weekdays: Ints) -> Ints:
    """The known days, but for weekdays that are nearly always zero while others are not."""
    known = ~np.isnan(y)
    used = np.bincount(weekdays, known & (y != 0), 7) / np.maximum(np.bincount(weekdays, known, 7), 1)
    return np.flatnonzero(known & (used >= 0.2 * used.max())[weekdays])


def _year_shape(logs: Floats, rows: Ints, days: Ints) -> Floats:
    """Fitted to weekly means, which single days barely move, and interpolated between the weeks."""
    departures, limit = _departures(logs, 7), 2.0 * robust_spread(np.diff(logs))
    calm = logs - departures + np.clip(departures, -limit, limit)
    times = days * (WEEKS / YEAR)
    weeks = np.floor(times[rows]).astype(np.int64)
    counts = np.bincount(weeks - weeks[0])
    means = np.where(counts, np.bincount(weeks - weeks[0], calm) / np.maximum(counts, 1), calm.mean())
    cycle = None
    if np.count_nonzero(counts) >= FEWEST_YEARS * WEEKS and not _constant(np.exp(means)):
        places = (weeks[0] + np.arange(len(counts))) % WEEKS
        cycle = find_cycle(means[:, None], counts / counts.max(), places, WEEKS)
    if cycle is None:
        return np.zeros(len(days))
    return np.interp(times, np.arange(WEEKS) + 0.5, cycle.pattern, period=WEEKS)


def _departures(values: Floats, width: int) -> Floats:
    """From the running median."""
    return values - median_filter(values, width, mode="reflect")


def _constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())
