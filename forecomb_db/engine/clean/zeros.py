"""What a run of zeros means: a stock-out, an off season, a product's end, or just a slow seller."""

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.engine.clean.reasons import CLOSED, ENDED, KEPT, OUTLIER, STOCK_OUT
from forecomb_db.engine.clean.track import ERROR, EXPECTED, SCALE
from forecomb_db.numerics.jit import kernel

FEW_UNITS, MANY_UNITS = 4.0, 10.0
REGULAR = 0.85
"""The share of a seasonal product's sales, and of its zeros, that come again a year later."""
PARTLY_OUT = np.log(1.4)
EVIDENCE_OF_END = 8.0
"""The log of the odds against a run of zeros having come by chance."""


@kernel
def is_seasonal(y: Floats, year_before: Ints, end: int, by_date: bool) -> bool:
    """Whether sales and zeros came at the same times in the two years before `end`. Some holidays may move."""
    sold = sold_again = empty = empty_again = 0
    for t in range(max(year_before[end], 0), end):
        if year_before[t] >= 0 and not np.isnan(y[t]):
            then = y[year_before[t]]
            sold, sold_again = sold + (then > 0), sold_again + (then > 0 and y[t] > 0)
            empty, empty_again = empty + (then <= 0), empty_again + (then <= 0 and y[t] <= 0)
    if sold_again < REGULAR * (sold + 0.3):
        return False
    return empty_again >= REGULAR * empty or (by_date and sold_again >= 0.95 * sold)


@kernel
def is_unlikely(y: Floats, t: int, units: float, sd: float, sales: int, stops: float) -> bool:
    """Whether a zero at `t` is no ordinary value, where `stops` of the latest `sales` were followed by one."""
    if sales < 3:
        # Too little came before, so the next values decide.
        first = t + 1 + (t + 1 < len(y) and y[t + 1] <= 0)
        for later in range(first, first + 6):  # noqa: SIM110 (numba has no `all` of a generator)
            if later >= len(y) or y[later] < MANY_UNITS:
                return False
        return True
    if units < FEW_UNITS or stops > sales * (0.1 if units >= MANY_UNITS else 0.02):
        return False
    return sd < 0.5 or (sales >= 12 and stops < 0.5)


@kernel
def judge_zeros(
    y: Floats,
    track: Floats,
    telling: Floats,
    lead: int,
    year_before: Ints,
    year_after: Ints,
    ending: int,
    reach: int,
    by_date: bool,
    reasons: Ints,
    doubted_at_once: Bools,
) -> None:
    """Writes the last two where `y` is zero or less. `y` starts with a sale, and is NaN in gaps.

    The `lead` zeros before it may have been an off season. With `by_date`, a few days without sales on the
    same dates as in another year are closed. `telling`, unless empty, weighs each period of a run.
    """
    n, t = len(y), 0
    sales = sales_when_ended = longest = 0
    stops = share_zero = 0.0
    whole = True
    while t < n:
        if not y[t] <= 0:
            if y[t] > 0:
                sales += 1
                stops -= stops / reach if sales > reach else 0.0
                share_zero -= share_zero / min(t + 1, reach)
                whole = whole and y[t] == np.floor(y[t])
            t += 1
            continue
        start, units = t, np.exp(track[EXPECTED, t]) if whole else np.inf
        unlikely = is_unlikely(y, t, units, track[SCALE, t], min(sales, reach), stops)
        seasonal = units >= FEW_UNITS and is_seasonal(y, year_before, t, by_date) and stops < 0.4 * sales
        zeros = usual = unusual = like_lead = 0
        while t < n and not y[t] > 0:
            if y[t] <= 0:
                earlier, later = year_before[t], year_after[t]
                while earlier >= start:
                    earlier = year_before[earlier]
                before, after = y[earlier] if earlier >= 0 else np.nan, y[later] if later < n else np.nan
                zeros += 1
                like_lead += -lead <= earlier < 0
                usual += before <= 0 or (after <= 0 and t - start < later - t and year_after[start] > t)
                unusual += before > 0 or (np.isnan(before) and after > 0)
                short = by_date and t - start < ending
                doubted_at_once[t] = (unlikely and (short or not before <= 0)) or (seasonal and before > 0)
            t += 1

        length = int(telling[start:t].sum()) if len(telling) else t - start
        usual += like_lead if length >= ending and t < n else 0
        off_season = 2 * usual >= zeros and year_after[start] > t
        chance = max(share_zero, 0.5 / (min(sales, reach) + 1))
        ended = length >= ending and length > 1.5 * longest and not off_season
        ended &= unlikely or (sales > 3 and -zeros * np.log(chance) > EVIDENCE_OF_END)
        ended |= (unlikely or seasonal) and unusual * length >= ending * zeros
        # A stray sale or two after the end is no comeback.
        ended |= sales_when_ended > 0 and sales - sales_when_ended < min(ending, 3)
        reason = KEPT
        if ended and t == n:
            reason = ENDED
        elif off_season:
            reason = CLOSED if unlikely and by_date and length < ending else KEPT
        elif unlikely or (seasonal and 2 * unusual > zeros):
            reason = STOCK_OUT
        for at in range(start, t):
            if y[at] <= 0:
                reasons[at] = OUTLIER if y[at] < 0 and reason == STOCK_OUT else reason
                share_zero += (reason == KEPT) * (1 - share_zero) / min(at + 1, reach)
        if reason == STOCK_OUT and not by_date:
            # Stock seldom runs out, or comes back, just as a period ends.
            for at in (start - 1, t):
                if 0 <= at < n and track[ERROR, at] < -max(PARTLY_OUT, 2 * track[SCALE, at]):
                    reasons[at] = STOCK_OUT
        stops += 1
        sales_when_ended = sales if ended and reason != KEPT else 0
        longest = max(longest, length * (reason == KEPT))


def keep_first_nights(y: Floats, calendar: Calendar, reasons: Ints) -> None:
    """Until a week has shown the opening hours, a zero that recurs a day apart is no stock-out."""
    if calendar.within_day and len(y) <= 7 * (day := DAY // calendar.seconds):
        twice = np.flatnonzero((y[day:] == 0) & (y[:-day] == 0))
        nights = np.union1d(twice, twice + day)
        reasons[nights[reasons[nights] == STOCK_OUT]] = KEPT


def is_before_launch(y: Floats, launch: int, year: float, reach: int) -> bool:
    """Whether the zeros before the first sale at `launch` are no history, rather than a lull or an off season."""
    lead, since = np.flatnonzero(y[:launch] <= 0), y[launch : launch + reach]
    since = since[~np.isnan(since)]
    a_year_on = lead + round(year)
    if launch < a_year_on[0] and a_year_on[-1] < len(y) and np.mean(y[a_year_on] <= 0) >= REGULAR:
        return False
    share_zero = np.count_nonzero(since == 0) / len(since)
    if share_zero <= 0.1 and (len(since) >= 6 or since[0] % 1 or abs(since).min() >= FEW_UNITS):
        return True
    return len(since) >= 12 and bool(-len(lead) * np.log(max(share_zero, 0.1)) > EVIDENCE_OF_END)
