"""The days that stand out from their neighbours, month after month or year after year.

Tests are on the residuals' normal scores, so they hold for skewed and heavy-tailed noise, and one wild value
cannot pass them. Sizes are medians. Each function takes the residuals of some days, which `rows` places among
the dates, and gives an effect for all of the dates.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr, ndtri

from forecomb_db.core.arrays import Bools, Floats, Ints, median
from forecomb_db.numerics.effects.dates import Dates

# Of some 140 monthly rules, noise passes this score in about one series in fifty.
LEAST_SCORE = 3.8
MOST_RULES = 12
FEWEST_MONTHS = 4
HARMONICS = 4
# A harmonic's power over the noise's: one must pass the first, and each counts by its excess over the second.
FIRST_NOISE_MULTIPLE, NOISE_MULTIPLE = 7.0, 4.0
# Until one yearly date has been found, a false one would be the whole pattern.
FIRST_FALSE_DISCOVERIES, FALSE_DISCOVERIES = 0.05, 0.1
YEARLY_TURNS = 3
# A date is expected to depart from the year's shape by this share of the sharpest bend near it.
BEND_SHARE = 0.17
FORTNIGHT_AGREEMENT = 0.9


def monthly_effects(residuals: Floats, rows: Ints, dates: Dates) -> Floats:
    """Pay days, month ends and the like, one rule at a time; then the month's smooth shape."""
    rules = np.vstack([dates.monthly, _fortnightly(residuals, rows, dates)])
    seen = rules[:, rows].astype(float)
    counts = seen.sum(axis=1)
    weights = (counts >= FEWEST_MONTHS) / np.sqrt(np.maximum(counts, 1))
    effects = _every_day(residuals, rows, dates)
    for _ in range(MOST_RULES):
        left = residuals - effects[rows]
        scores = np.abs(seen @ _normal_scores(left)) * weights
        best = scores.argmax()
        if scores[best] < LEAST_SCORE:
            break
        effects += rules[best] * median(left[rules[best, rows]]) * (1 - (2 / scores[best]) ** 2)
        weights[best] = 0.0
    return effects + _month_shape(residuals - effects[rows], rows, dates)


def yearly_effects(residuals: Floats, rows: Ints, dates: Dates) -> Floats:
    """Fixed dates, weekdays of a month such as the fourth Thursday of November, and the days around Easter."""
    effects, kinds, noise = np.zeros(len(dates.days)), dates.yearly, robust_spread(residuals)
    for turn in range(YEARLY_TURNS):
        left = residuals - effects[rows]
        scores = _normal_scores(left)
        p_values = [_p_values(scores, labels[rows]) for labels in kinds]
        if not turn and not any(_discoveries(own, FIRST_FALSE_DISCOVERIES).any() for own in p_values):
            break
        passed = [np.where(_discoveries(own, FALSE_DISCOVERIES), own, 1.0) for own in p_values]
        # Rules overlap, as the fourth and the last Monday of May do. A day goes to the one with most evidence.
        owners = np.argmin([own[labels[rows]] for own, labels in zip(passed, kinds, strict=True)], axis=0)
        for kind, labels in enumerate(kinds):
            owned = np.bincount(labels[rows], np.where(owners == kind, 1, -1)) > 0
            if len(found := np.flatnonzero(owned & (passed[kind] < 1))):
                medians, counts = _medians(left, labels[rows], found)
                sizes = np.zeros(labels.max() + 1)
                sizes[found] = _shrunk(medians, noise**2 / counts)
                effects += sizes[labels]
    return effects


def sharpened(shape: Floats, residuals: Floats, rows: Ints, dates: Dates, week: int) -> Floats:
    """Where the year's shape by weeks bends sharply, each date's own values say which side of the bend it is on."""
    around = sliding_window_view(np.pad(shape, 2 * week, mode="edge"), 4 * week + 1)
    padded = np.pad(shape, week, mode="edge")
    bends = np.abs(padded[: -2 * week] - 2 * shape + padded[2 * week :])
    doubt = (BEND_SHARE * maximum_filter1d(bends, 2 * week + 1)) ** 2
    medians, counts = np.zeros((2, dates.in_year.max() + 1))
    seen = np.unique(dates.in_year[rows])
    medians[seen], counts[seen] = _medians(residuals, dates.in_year[rows], seen)
    doubt *= counts[dates.in_year]
    moved = medians[dates.in_year] * doubt / (doubt + robust_spread(residuals) ** 2 + 1e-12)
    return np.clip(moved, around.min(axis=1) - shape, around.max(axis=1) - shape)


def robust_spread(residuals: Floats) -> float:
    """The standard deviation, were they normal, from the median size."""
    return 1.4826 * float(median(np.abs(residuals)))


def _every_day(residuals: Floats, rows: Ints, dates: Dates) -> Floats:
    """An effect for each day of the month, if so many stand out that a few rules would not do."""
    labels = 1 + np.where(dates.until_last == 0, 30, dates.since_first)
    p_values = _p_values(_normal_scores(residuals), labels[rows])
    if _discoveries(p_values, FIRST_FALSE_DISCOVERIES).sum() < MOST_RULES:
        return np.zeros(len(labels))
    sizes, present = np.zeros(32), np.unique(labels[rows])
    sizes[present] = _medians(residuals, labels[rows], present)[0]
    return sizes[labels]


def _fortnightly(residuals: Floats, rows: Ints, dates: Dates) -> Bools:
    """Rules such as "every other Friday". Promotions alternate too, but slip, so nearly all must agree."""
    places = dates.days % 14
    above = np.bincount(places[rows], residuals > 0, 14) / np.maximum(
        np.bincount(places[rows], minlength=14), 1
    )
    steady = np.flatnonzero(above - np.roll(above, 7) >= FORTNIGHT_AGREEMENT)
    return places == np.append(steady, (steady + 7) % 14)[:, None]


def _month_shape(residuals: Floats, rows: Ints, dates: Dates) -> Floats:
    """The first harmonics of the month, each shrunk by how much it differs between months."""
    months = dates.months[rows] - dates.months[rows[0]]
    count = np.count_nonzero(np.bincount(months))
    if count < 2 * FEWEST_MONTHS:
        return np.zeros(len(dates.days))
    limit = 2.5 * robust_spread(residuals)
    turns = dates.since_first / (dates.since_first + dates.until_last + 1)
    waves = np.exp(2j * np.pi * turns)[:, None].repeat(HARMONICS, axis=1).cumprod(axis=1)
    starts = np.flatnonzero(np.diff(months, prepend=-1))
    by_month = np.add.reduceat(np.clip(residuals, -limit, limit)[:, None] * waves[rows], starts)
    means, variances = by_month.mean(axis=0), by_month.var(axis=0, ddof=1) / count
    if (np.abs(means) ** 2 <= FIRST_NOISE_MULTIPLE * variances).all():
        return np.zeros(len(dates.days))
    sizes = _shrunk(means, NOISE_MULTIPLE * variances)
    return 2 * count / len(rows) * (waves.conj() * sizes).real.sum(axis=1)


def _normal_scores(values: Floats) -> Floats:
    """The normal quantile of each value's rank. Equal values share their middle one."""
    ordered = np.argsort(values, kind="stable")
    ranked = values[ordered]
    middles = ranked.searchsorted(ranked, "left") + ranked.searchsorted(ranked, "right")
    scores = np.empty(len(values))
    scores[ordered] = _quantiles(len(values))[middles]
    return scores


@lru_cache(maxsize=4)
def _quantiles(count: int) -> Floats:
    return ndtri(np.arange(2 * count) / (2 * count))


def _p_values(scores: Floats, labels: Ints) -> Floats:
    """By label: the chance of such a sum of scores in noise. NaN for label 0, and for those seen only once."""
    counts = np.bincount(labels)
    counts[0] = 0
    return 2 * ndtr(-np.abs(np.bincount(labels, scores)) / np.sqrt(np.where(counts >= 2, counts, np.nan)))


def _discoveries(p_values: Floats, false_share: float) -> Bools:
    """Benjamini and Hochberg's procedure."""
    ordered = np.sort(p_values[~np.isnan(p_values)])
    passed = ordered[ordered * len(ordered) <= false_share * np.arange(1, len(ordered) + 1)]
    return p_values <= passed.max(initial=-1.0)


def _medians(values: Floats, labels: Ints, wanted: Ints) -> tuple[Floats, Ints]:
    """The median and the count of the values with each wanted label."""
    ordered = np.lexsort((values, labels))
    firsts, ends = labels[ordered].searchsorted([wanted, wanted + 1])
    lower, upper = values[ordered[(firsts + ends - 1) // 2]], values[ordered[(firsts + ends) // 2]]
    return (lower + upper) / 2, ends - firsts


def _shrunk(estimates: Floats, variances: Floats) -> Floats:
    """Towards zero by the share of their square that their variance accounts for."""
    squares = np.abs(estimates) ** 2
    return estimates * np.divide(
        squares - variances, squares, np.zeros(len(squares)), where=squares > variances
    )
