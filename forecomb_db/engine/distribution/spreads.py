"""How large the errors of a forecast will be, from the series' recent ones and its members' variances."""

from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.distribution.errors import CYCLES, WINDOW, Record

WEIGHTS = 0.93 ** np.arange(WINDOW)
PRIOR_WEIGHT = 3.0
"""The members' variances count as this many errors."""
MEAN_OVER_SD = (2 / np.pi) ** 0.5
SD_OVER_MEAN = 1.08, 0.25
"""For errors that do not grow with the step, and what each unit of their power of the step adds."""
TAILS = 0.025, 0.15, 0.2
"""The weight of the cube in a quantile: for normal errors, for each unit of excess spikiness, and for few errors."""
LEVEL_OFFSET = 0.1
"""Errors grow as a power of the forecast plus this share of the series' mean size."""
POWERS, POWER_PRIORS = np.array([0.0, 0.5, 1.0]), np.log([0.2, 0.6, 0.2])
LARGEST_ERROR = 3.5
"""An error counts as at most this times the upper quartile, so that a shock soon fades."""
LEAST_GROWTH, STEEPEST = 0.1, 1.2
"""The logarithm of the last step's spread over the first's, at least; and the power of the step, at most."""
SHORT_HORIZON, LONG_GROWTH = 12, 0.12
"""The least growth rises with the logarithm of a longer horizon, whose errors overlap and hide how levels move."""
SURE_SLOPE = 0.35
FEW_ERRORS = 0.3
SLOT_PRIOR = 8.0
USUAL_CORRELATION, CORRELATION_PRIOR = 0.12, 2.0
LEVEL_RISK = 0.04
"""Added to each correlation: past paths overlap, and so show too little of how the level can move."""
USUAL_DISSENT, DISSENT_WEIGHT, MOST_DISSENT = 0.25, 1.55, 3.0
"""In deviations: how far apart models usually are, what each further one adds, and the most that is added."""
SHARE_IF_AGREED = 0.92


@dataclass(frozen=True)
class Origins:
    """What is known of the series at some rows. Arrays run over them."""

    rows: Ints
    points: Floats
    """Row × step: the published forecast."""
    priors: Floats
    """Row × step: the members' standard deviation, or a random walk's."""
    sizes: Floats
    """The mean size of the actuals so far. Never zero."""
    signed: Bools


@dataclass(frozen=True)
class Spreads:
    """Arrays are row × step, or row × 1."""

    deviations: Floats
    tails: Floats
    dispersions: Floats
    """The variance over the mean, for sales that are mostly zero."""
    powers: Floats
    slopes: Floats
    """The power of the step by which errors grow."""


def estimate(record: Record, at: Origins, cycle: int) -> Spreads:
    horizon, sizes = at.points.shape[1], at.sizes[:, None, None]
    errors = np.abs(record.recent(record.errors, at.rows, horizon, WINDOW)) / sizes
    past = np.abs(record.recent(record.forecasts, at.rows, horizon, WINDOW)) / sizes
    known, levels = ~np.isnan(errors), np.abs(at.points) / sizes[:, 0]
    weights, priors = known * WEIGHTS, at.priors / sizes[:, 0]
    powers = np.where(at.signed[:, None], 0.0, _powers(errors[:, 0], past[:, 0] + LEVEL_OFFSET))
    factors = (levels + LEVEL_OFFSET) ** powers

    relative, caps = _capped(errors / (past + LEVEL_OFFSET) ** powers[..., None], known)
    # A shock stays in the members' variances long after it has left these errors.
    expected = np.minimum(
        MEAN_OVER_SD * priors / factors, np.where(known.sum(axis=-1) < 12, np.inf, caps[..., 0] / 2)
    )
    counts = weights.sum(axis=-1)
    prior_weights = np.where(record.certain[at.rows], 1e-9, PRIOR_WEIGHT)
    means = ((relative * weights).sum(axis=-1) + prior_weights * expected) / (counts + prior_weights)
    usual, slopes = _power_law(means, counts + prior_weights)
    # Errors of a wandering series overlap from one origin to the next, and so say less than their number.
    evidence = 1 + counts / np.arange(1, horizon + 1) ** np.minimum(2 * slopes, 1)
    ratios = (SD_OVER_MEAN[0] + SD_OVER_MEAN[1] * np.minimum(slopes, 0.6)) * (1 + FEW_ERRORS / evidence)
    deviations = ratios * usual * factors * sizes[:, 0]
    tails = TAILS[0] + TAILS[1] * _excess_spikiness(relative / usual[..., None], known) + TAILS[2] / evidence
    if cycle > 1:
        deviations *= _slot_factors(record, at, powers, cycle)

    def pooled(recent: Floats, prior: Floats) -> Floats:
        return ((np.where(known, recent, 0) * weights).sum(axis=-1) + PRIOR_WEIGHT * prior).sum(
            axis=1, keepdims=True
        )

    dispersions = pooled(errors**2, priors**2) / pooled(past, levels) * sizes[:, 0]
    return Spreads(deviations, tails, np.nan_to_num(dispersions, posinf=0), powers, slopes)


def with_dissent(deviations: Floats, dissent: Floats) -> Floats:
    """Wider where the models disagree, as on a holiday or in a promotion that the recent errors know nothing of."""
    added = np.clip(DISSENT_WEIGHT * (dissent - USUAL_DISSENT * deviations), 0, MOST_DISSENT * deviations)
    return np.hypot(SHARE_IF_AGREED * deviations, added)


def correlations(record: Record, at: Origins, spreads: Spreads) -> Floats:
    """Row × step: the mean correlation among the errors of the steps up to it."""
    lengths, sizes = np.arange(1, at.points.shape[1] + 1), at.sizes[:, None, None]
    levels = np.abs(record.paths(record.forecasts, at.rows)) / sizes + LEVEL_OFFSET
    errors = record.paths(np.where(record.certain, 0.0, record.errors), at.rows) / sizes
    errors /= levels ** spreads.powers[..., None] * lengths ** spreads.slopes[..., None]
    # A path is whole up to its first missing error.
    totals, squares = errors.cumsum(axis=-1) ** 2, (errors**2).cumsum(axis=-1)
    seen = np.nansum(totals - squares, axis=1) / (np.nansum(squares, axis=1) * (lengths - 1))
    independent = np.where(np.isfinite(seen), np.count_nonzero(squares > 0, axis=1) / lengths, 0)
    usual = np.minimum(
        USUAL_CORRELATION + 1.3 * np.maximum(spreads.slopes - _least_slope(len(lengths)), 0), 0.9
    )
    blend = (independent * np.nan_to_num(seen, posinf=0, neginf=0) + CORRELATION_PRIOR * usual) / (
        independent + CORRELATION_PRIOR
    )
    return np.minimum(np.maximum(blend, 0) + LEVEL_RISK, 1)


def _powers(errors: Floats, levels: Floats) -> Floats:
    """Row × 1: the posterior mean of the power, under Laplace errors."""
    known = ~np.isnan(errors)
    counts, logs = known.sum(axis=-1, keepdims=True), np.where(known, np.log(levels), 0)
    relative = np.where(known, errors, 0)[:, None] * np.exp(-POWERS[:, None] * logs[:, None])
    fits = -counts * np.log(relative.sum(axis=-1) + 1e-300) - POWERS * logs.sum(axis=-1, keepdims=True)
    # Halved, because neighbouring errors are alike.
    odds = np.exp(POWER_PRIORS + (fits - fits.max(axis=-1, keepdims=True)) / 2)
    return (odds * POWERS).sum(axis=-1, keepdims=True) / odds.sum(axis=-1, keepdims=True)


def _capped(errors: Floats, known: Bools) -> tuple[Floats, Floats]:
    """The errors, with zero where there is none, and their caps."""
    place = np.maximum(known.sum(axis=-1, keepdims=True) - 1, 0) * 3 // 4
    quartiles = np.take_along_axis(np.sort(errors, axis=-1), place, axis=-1)
    caps = np.where(quartiles > 0, LARGEST_ERROR * quartiles, np.inf)
    return np.where(known, np.minimum(errors, caps), 0.0), caps


def _excess_spikiness(errors: Floats, known: Bools) -> Floats:
    """Row × 1: the mean square over the squared mean size, less a normal's, from 0 to 1."""
    count, total, squares = (
        each.sum(axis=-1).sum(axis=-1, keepdims=True) for each in (known, errors, errors**2)
    )
    return np.clip(np.nan_to_num(count * squares / total**2 - np.pi / 2, nan=0.3), 0, 1)


def _least_slope(horizon: int) -> float:
    growth = LEAST_GROWTH + LONG_GROWTH * np.log(max(horizon / SHORT_HORIZON, 1))
    return growth / np.log(horizon) if horizon > 1 else 0.0


def _power_law(means: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The multiple of a power of the step that is nearest to the means, and that power."""
    used = weights > 1e-6
    count, steps = np.maximum(used.sum(axis=1, keepdims=True), 1), np.log(np.arange(1, means.shape[1] + 1))
    centred = used * (steps - (used * steps).sum(axis=1, keepdims=True) / count)
    logs = np.log(np.maximum(means, 1e-3 * means.mean(axis=1, keepdims=True) + 1e-300))
    slopes = (logs * centred).sum(axis=1, keepdims=True) / np.maximum(
        (centred**2).sum(axis=1, keepdims=True), 1e-9
    )
    # A slight slope is mostly chance.
    slopes *= np.clip(slopes / SURE_SLOPE, 0, 1)
    slopes = np.clip(slopes, _least_slope(len(steps)), STEEPEST)
    shapes = np.exp(slopes * steps)
    return shapes * (used * means / shapes).sum(axis=1, keepdims=True) / count, slopes


def _slot_factors(record: Record, at: Origins, powers: Floats, cycle: int) -> Floats:
    """Row × step: the one-step errors at that slot of the cycle, beside those of all slots."""
    errors, past = (
        np.abs(record.recent(values, at.rows, 1, CYCLES * cycle)[:, 0]) / at.sizes[:, None]
        for values in (record.errors, record.forecasts)
    )
    known = ~np.isnan(errors)
    relative, _ = _capped(errors / (past + LEVEL_OFFSET) ** powers, known)
    usual = relative.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
    sums, counts = (each.reshape(len(each), CYCLES, cycle).sum(axis=1) for each in (relative / usual, known))
    factors = np.where(usual > 0, (sums + SLOT_PRIOR) / (counts + SLOT_PRIOR), 1.0)
    return factors[:, -np.arange(1, at.points.shape[1] + 1) % cycle]
