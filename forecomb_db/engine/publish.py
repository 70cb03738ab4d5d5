"""The number that the business uses, with its quantiles and intervals."""

import numpy as np

from forecomb_db.combiners.history import Fallback
from forecomb_db.core.arrays import Floats, Ints, median_present
from forecomb_db.engine.clean.shards import believed_targets, outdated
from forecomb_db.engine.combine import Members
from forecomb_db.engine.distribution.errors import Record
from forecomb_db.engine.distribution.predictive import Predictive
from forecomb_db.engine.distribution.shapes import normal_quantiles
from forecomb_db.engine.limits import Limits
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import DECILES, Codes, Issues, Publication, Shard
from forecomb_db.job.plan import Plan

USUAL_LEVELS = (80.0, 95.0)


def needs_members(plan: Plan) -> bool:
    """A combiner always has a forecast, so its own rows are enough unless the bounds heed the members."""
    return plan.intervals == "median" or plan.published in plan.members or plan.is_led


def unreconciled(plan: Plan, shard: Shard, rows: Ints, limits: Limits) -> tuple[Ints, Floats, Codes]:
    """Those of the rows where the method that the job publishes has a forecast, with its points and fallbacks."""
    points = shard.values[rows, : plan.horizon, plan.unreconciled_column]
    fallbacks = shard.fallbacks[rows, : plan.horizon]
    if plan.publish in plan.members and np.isnan(points).any():
        _stand_in(Members.guarded(plan, shard), rows, points, fallbacks)
    given = ~np.isnan(points[:, 0])
    return rows[given], limits.clip(rows, points)[given], fallbacks[given]


def publish(plan: Plan, shard: Shard, due: Due, issues: Issues) -> None:
    rows, method = shard.origins(due.published), plan.published_column
    if not len(rows):
        return
    limits = Limits.of(plan, shard)
    if plan.hierarchy:
        rows = rows[~np.isnan(shard.values[rows, 0, method])]
        points, fallbacks = shard.values[rows, : plan.horizon, method], shard.fallbacks[rows, : plan.horizon]
    else:
        rows, points, fallbacks = unreconciled(plan, shard, rows, limits)
    if not len(rows):
        return
    record = Record.of(shard, believed_targets(plan, shard), method, plan.horizon)
    if (stale := outdated(plan, shard)) is not None:
        record.errors[stale] = np.nan
    predictive = Predictive(plan, shard, record, limits)

    edges = np.round([[0.5 - level / 200, 0.5 + level / 200] for level in plan.levels], 12).ravel()
    probabilities = np.union1d(edges, plan.quantiles)
    every = predictive.quantiles(rows, points, probabilities)
    if plan.intervals == "median":
        theirs = _members_quantiles(plan, shard, rows, probabilities)
        if plan.hierarchy:
            theirs += (points - shard.values[rows, : plan.horizon, plan.unreconciled_column])[..., None]
        theirs = limits.clip(rows, theirs)
        every = np.maximum.accumulate(np.where(np.isnan(theirs), every, theirs), axis=-1)
    quantiles, bounds = (every[..., probabilities.searchsorted(own)] for own in (plan.quantiles, edges))
    numbers = np.concatenate([points[..., None], bounds], axis=-1)
    # An interval holds its forecast, even where the mean of rare sales lies above nearly all of their quantiles.
    numbers[..., 1::2] = np.minimum(numbers[..., 1::2], points[..., None])
    numbers[..., 2::2] = np.maximum(numbers[..., 2::2], points[..., None])

    newest = np.flatnonzero(~shard.replayed[rows] & (plan.horizon > 1))
    totals = predictive.totals(rows[newest], points[newest], np.array(plan.quantiles))
    issues.publication = Publication(rows, numbers, quantiles, fallbacks, newest, totals)
    shard.publishers[rows], shard.published[rows] = method, np.nan
    shard.published[rows, : plan.horizon] = for_scoring(numbers, plan.levels, quantiles, plan.quantiles)


def for_scoring(
    numbers: Floats, levels: tuple[float, ...], quantiles: Floats, probabilities: tuple[float, ...]
) -> Floats:
    """A publication as `Shard.published` holds it."""
    usual = np.full((*numbers.shape[:-1], 5 + len(DECILES)), np.nan)
    usual[..., 0] = numbers[..., 0]
    for to, level in zip((1, 3), USUAL_LEVELS, strict=True):
        if level in levels:
            at = 1 + 2 * levels.index(level)
            usual[..., to : to + 2] = numbers[..., at : at + 2]
    if probabilities:
        usual[..., 5:] = quantiles[..., np.searchsorted(probabilities, DECILES)]
    return usual


def _stand_in(members: Members, rows: Ints, points: Floats, fallbacks: Codes) -> None:
    """Where the published member gave no forecast: the others' mean, or the last value."""
    missing, others = np.isnan(points) & ~members.not_asked(rows), members.history.forecasts[rows]
    count = np.count_nonzero(~np.isnan(others), axis=-1)
    means = np.nansum(others, axis=-1) / np.maximum(count, 1)
    points[missing] = np.where(count, means, members.last_values(rows)[:, None])[missing]
    fallbacks[missing] = np.where(count, Fallback.MEAN_NO_FORECAST, Fallback.NAIVE_NO_MEMBER)[missing]


def _members_quantiles(plan: Plan, shard: Shard, rows: Ints, probabilities: Floats) -> Floats:
    """The median of the members' normal quantiles."""
    named = next((spec.members for spec in plan.combiners if spec.name == plan.publish), (plan.publish,))
    columns = [plan.members.index(name) for name in named]
    centres = shard.values[rows, : plan.horizon][:, :, None, columns]
    spreads = shard.spreads[rows, : plan.horizon][:, :, None, columns]
    return median_present(centres + spreads * normal_quantiles(probabilities)[:, None])
