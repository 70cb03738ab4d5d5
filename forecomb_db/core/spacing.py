"""The frequency that the spacing of a source's times shows."""

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import Times
from forecomb_db.core.fiscal import week_pattern
from forecomb_db.core.frequencies import DAY, FISCAL, MONTHS, frequency_name

FEWEST_GAPS = 4
"""Needed to believe in an unusual frequency."""
_SPANS_IN_DAYS = {"weekly": (6, 8), "monthly": (27, 35), "quarterly": (84, 98), "yearly": (360, 372)}


def infer_frequency(series: Ints, times: Times) -> str | None:
    """The frequency that the spacing within series shows, or None if it shows none."""
    order = np.lexsort((times, series))
    series, times = series[order], times[order]
    neighbours = (np.diff(series) == 0) & (np.diff(times) > np.timedelta64(0))
    if not neighbours.any():
        return infer_frequency(np.zeros_like(series), times) if len(set(series)) > 1 else None
    seconds = np.diff(times.astype(np.int64))[neighbours]
    gaps = np.round(seconds / DAY).astype(np.int64)

    def common(shortest: float, longest: float) -> bool:
        return bool(np.mean((seconds >= shortest * DAY) & (seconds <= longest * DAY)) >= 0.2)

    if common(0, 0.5):
        return _within_day(seconds)
    dates = np.unique(times.astype("datetime64[D]"))
    if np.median(gaps) >= 27 and _on_one_day_of_the_month(dates):
        months = np.diff(times.astype("datetime64[M]").astype(np.int64))[neighbours]
        step = int(np.gcd.reduce(months))
        usual = step in MONTHS.values() or (len(gaps) >= FEWEST_GAPS and np.mean(months == step) >= 0.5)
        return frequency_name(months=step) if step and usual else None
    if len(dates) > FEWEST_GAPS:
        if _is_fiscal(dates.astype(np.int64)):
            return FISCAL
        if days := _step_in_days(dates.astype(np.int64), gaps):
            return frequency_name(seconds=days * DAY)
    if common(0.51, 5) or (common(0.51, 25) and np.mean(gaps % 7 == 0) < 0.5):
        if not (gaps == 1).any():
            return "daily" if _on_opening_days(dates.astype(np.int64)) else None
        return "business_daily" if np.is_busday(dates).all() and len(dates) >= 10 else "daily"
    spans = _SPANS_IN_DAYS | (
        {"2 months": (56, 65), "6 months": (175, 190)} if len(gaps) >= FEWEST_GAPS else {}
    )
    return next((name for name, span in spans.items() if common(*span)), None)


def _within_day(seconds: Ints) -> str | None:
    values, counts = np.unique(seconds[seconds <= DAY // 2], return_counts=True)
    usual = int(values[counts.argmax()])
    # Events that are stamped to the minute are not a series of minutes.
    if usual == 60 and counts.max() < 0.2 * len(seconds):
        return None
    if usual % 60 == 0 and DAY % usual == 0 and np.mean(seconds % usual == 0) >= 0.9:
        return frequency_name(seconds=usual)
    # Readings at the same few times of each day, such as 8:00, 12:00 and 18:00.
    step = int(np.gcd.reduce(np.append(values, DAY)))
    recurring = len(values) <= 4 and counts.min() >= FEWEST_GAPS
    return frequency_name(seconds=step) if recurring and step % 900 == 0 else None


def _on_one_day_of_the_month(dates: Times) -> bool:
    """On a month's edge, on its 15th, say, or on its first Monday or last Friday."""
    months = dates.astype("datetime64[M]")
    since_start = (dates - months).astype(np.int64)
    until_end = ((months + 1) - dates).astype(np.int64) - 1
    if ((since_start == 0) | (until_end == 0)).all() or np.ptp(since_start) == 0:
        return True
    one_weekday = np.ptp(dates.astype(np.int64) % 7) == 0
    same_week = np.ptp(since_start // 7) == 0 or until_end.max() < 7
    return bool(one_weekday and same_week and len(dates) > FEWEST_GAPS)


def _is_fiscal(days: Ints) -> bool:
    """Whether these are 4-4-5 or its kin, or months of whole weeks in no fixed order."""
    return week_pattern(days) is not None or bool(np.isin(np.diff(days), (28, 35)).all())


def _step_in_days(days: Ints, gaps: Ints) -> int | None:
    """A step of several days that most gaps have. A holiday may have moved a few dates off it."""
    values, counts = np.unique(gaps, return_counts=True)
    step = int(np.gcd.reduce(values))
    if step > 1 and np.mean(gaps == step) >= 0.3:
        return step
    step = int(values[counts.argmax()])
    if not 7 < step < 27 or counts.max() < 0.5 * len(gaps):
        return None
    off = (days - np.bincount(days % step).argmax() + step // 2) % step - step // 2
    return step if np.mean(off == 0) >= 0.8 and np.abs(off).max() <= 3 else None


def _on_opening_days(days: Ints) -> bool:
    """Whether nearly every week has the same few weekdays, such as Monday, Wednesday and Friday."""
    weeks, counts = np.ptp(days) / 7, np.bincount(days % 7)
    regular = counts[counts >= 0.7 * weeks]
    return bool(weeks >= 3 and len(regular) >= 2 and regular.sum() >= 0.9 * len(days))
