"""The running sums behind the `accuracy` and `leaderboard` views."""

from enum import IntEnum

import numpy as np

from forecomb_db.arrays import Bools, Floats


class Sum(IntEnum):
    """Stored in this order. The views count from 1."""

    N = 0
    N_SCALED = 1
    SCALED = 2
    SMAPE = 3
    SHARED_SCALED = 4
    """The scaled error where the published method has one too, and then the published method's."""
    SHARED_PUBLISHED = 5
    ABSOLUTE = 6
    SQUARED = 7
    ERROR = 8
    N_80 = 9
    INSIDE_80 = 10
    N_95 = 11
    INSIDE_95 = 12
    N_MSIS = 13
    MSIS = 14


TOTALS = Sum.ABSOLUTE
"""The leaderboard needs only the sums before this one."""
MISS_PENALTY = 2 / 0.05


def error_terms(actuals: Floats, scales: Floats, forecasts: Floats, published: Floats) -> Floats:
    """What each case adds to each sum, as origin × step × sum.

    `actuals`, `forecasts` and `published` are origin × step, with NaN for a case that does not count.
    """
    errors = actuals - forecasts
    absolute, size = np.abs(errors), np.abs(actuals) + np.abs(forecasts)
    scaled, theirs = absolute / scales[:, None], np.abs(actuals - published) / scales[:, None]
    terms = np.zeros((*errors.shape, len(Sum)))
    terms[..., Sum.N] = errors == errors
    terms[..., Sum.N_SCALED] = scaled == scaled
    terms[..., Sum.SCALED] = scaled
    terms[..., Sum.SMAPE] = 200 * absolute / np.where(size == 0, 1.0, size)
    terms[..., Sum.SHARED_SCALED] = scaled + 0 * theirs
    terms[..., Sum.SHARED_PUBLISHED] = theirs + 0 * scaled
    terms[..., Sum.ABSOLUTE] = absolute
    terms[..., Sum.SQUARED] = errors**2
    terms[..., Sum.ERROR] = errors
    return terms


def add_interval_terms(terms: Floats, actuals: Floats, scales: Floats, bounds: Floats) -> None:
    """`bounds` is origin × step × (lo_80, hi_80, lo_95, hi_95), NaN where the method was not published."""
    for lower, upper, count in ((0, 1, Sum.N_80), (2, 3, Sum.N_95)):
        terms[..., count] = ~np.isnan(actuals + bounds[..., lower])
        terms[..., count + 1] = (bounds[..., lower] <= actuals) & (actuals <= bounds[..., upper])
    missed = np.maximum(bounds[..., 2] - actuals, 0) + np.maximum(actuals - bounds[..., 3], 0)
    msis = (bounds[..., 3] - bounds[..., 2] + MISS_PENALTY * missed) / scales[:, None]
    terms[..., Sum.N_MSIS] = msis == msis
    terms[..., Sum.MSIS] = msis


def accumulated(sums: Floats | None, terms: Floats, rows: Bools) -> Floats:
    """Add the chosen rows' terms one by one, so that the result does not depend on how runs split them."""
    stacked = np.zeros((1 + np.count_nonzero(rows), *terms.shape[1:]))
    np.copyto(stacked[1:], terms[rows], where=~np.isnan(terms[rows]))
    if sums is not None:
        stacked[0, : len(sums), : sums.shape[1]] = sums
    return np.add.accumulate(stacked)[-1]


def trimmed(sums: Floats) -> Floats:
    """Without the steps and the interval sums that hold nothing."""
    steps = np.flatnonzero(sums.any(axis=1))[-1] + 1
    return sums[:steps] if sums[:, Sum.N_80 :].any() else sums[:steps, : Sum.N_80]
