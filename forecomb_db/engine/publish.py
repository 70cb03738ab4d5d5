"""The number that the business uses, with its intervals."""

import numpy as np

from forecomb_db.combiners.history import Fallback
from forecomb_db.core.arrays import Floats, Ints, median_present
from forecomb_db.engine.combine import Members
from forecomb_db.engine.intervals import Calibration, Errors, normal_quantiles
from forecomb_db.engine.limits import floors
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import Codes, Issues, Publication, Shard
from forecomb_db.job.plan import Plan

USUAL_LEVELS = (80.0, 95.0)


def needs_members(plan: Plan) -> bool:
    """A combiner always has a forecast, so its own rows are enough unless the bounds are the members'."""
    return plan.intervals == "median" or plan.publish in plan.members


def publish(plan: Plan, shard: Shard, due: Due, calibration: Calibration, issues: Issues) -> None:
    rows, method = shard.origins(due.published), plan.published_column
    if not len(rows):
        return
    points, fallbacks = shard.values[rows, : plan.horizon, method], shard.fallbacks[rows, : plan.horizon]
    if plan.publish in plan.members and np.isnan(points).any():
        _stand_in(Members.guarded(plan, shard), rows, points, fallbacks)
    widths = Errors(shard, method, plan.horizon).widths(rows)
    reach = widths[:, :, None] * calibration.at(shard.spans.periods[rows])
    lower, upper = points[:, :, None] - reach, points[:, :, None] + reach
    if plan.intervals == "median":
        for bounds, theirs in zip((lower, upper), _members_bounds(plan, shard, rows), strict=True):
            np.copyto(bounds, theirs, where=~np.isnan(theirs))
    lower = np.maximum(lower, shard.aligned(floors(plan, shard.panel))[rows, None, None])
    numbers = np.empty((*points.shape, 1 + 2 * len(plan.levels)))
    numbers[:, :, 0] = points
    numbers[:, :, 1::2] = np.minimum.accumulate(np.minimum(lower, points[:, :, None]), axis=-1)
    numbers[:, :, 2::2] = np.maximum.accumulate(np.maximum(upper, points[:, :, None]), axis=-1)

    given = ~np.isnan(points[:, 0])
    issues.publication = Publication(rows[given], numbers[given], fallbacks[given])
    shard.publishers[rows[given]] = method
    shard.published[rows] = np.nan
    shard.published[rows, : plan.horizon, :5] = at_usual_levels(numbers, plan.levels)


def at_usual_levels(numbers: Floats, levels: tuple[float, ...]) -> Floats:
    """A publication's numbers as value, lo_80, hi_80, lo_95 and hi_95."""
    usual = np.full((*numbers.shape[:-1], 5), np.nan)
    usual[..., 0] = numbers[..., 0]
    for to, level in zip((1, 3), USUAL_LEVELS, strict=True):
        if level in levels:
            at = 1 + 2 * levels.index(level)
            usual[..., to : to + 2] = numbers[..., at : at + 2]
    return usual


def _stand_in(members: Members, rows: Ints, points: Floats, fallbacks: Codes) -> None:
    """Where the published member gave no forecast: the others' mean, or the last value."""
    missing, others = np.isnan(points) & ~members.not_asked(rows), members.history.forecasts[rows]
    count = np.count_nonzero(~np.isnan(others), axis=-1)
    means = np.nansum(others, axis=-1) / np.maximum(count, 1)
    points[missing] = np.where(count, means, members.last_values(rows)[:, None])[missing]
    fallbacks[missing] = np.where(count, Fallback.MEAN_NO_FORECAST, Fallback.NAIVE_NO_MEMBER)[missing]


def _members_bounds(plan: Plan, shard: Shard, rows: Ints) -> tuple[Floats, Floats]:
    named = next((spec.members for spec in plan.combiners if spec.name == plan.publish), (plan.publish,))
    columns = [plan.members.index(name) for name in named]
    centres = shard.values[rows, : plan.horizon][:, :, None, columns]
    spreads = shard.spreads[rows, : plan.horizon][:, :, None, columns]
    reaches = spreads * normal_quantiles(plan.levels)[:, None]
    return median_present(centres - reaches), median_present(centres + reaches)
