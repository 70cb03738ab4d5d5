"""The number that the business uses, with its intervals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecomb_db.combiners.history import Fallback
from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.series import Grid, median_present
from forecomb_db.engine.combining import Members, floors
from forecomb_db.engine.intervals import Calibration, Track, normal_quantiles
from forecomb_db.job.plan import Plan


@dataclass(frozen=True, slots=True)
class Published:
    numbers: Floats
    """Origin × step × (the point, then the lower and the upper bound at each level)."""
    fallbacks: NDArray[np.int16]


def needs_members(plan: Plan) -> bool:
    """A combiner always has a forecast, so its own rows are enough unless the bounds are the members'."""
    return plan.intervals == "median" or plan.publish in plan.members


def publish(
    plan: Plan, track: Track, members: Grid | None, origins: Ints, calibration: Calibration
) -> Published:
    """`members` starts at the track's first origin, and is given where `needs_members` says so."""
    series, rows = track.series, origins - track.start
    points = track.values[rows]
    fallbacks = np.zeros(points.shape, np.int16)
    if members is not None and (missing := np.isnan(points)).any():
        others = Members.guarded(plan, series, members).history.forecasts[rows]
        count = np.count_nonzero(others == others, axis=-1)
        naive = series.filled[origins - series.start, None]
        points[missing] = np.where(count, np.nansum(others, axis=-1) / np.maximum(count, 1), naive)[missing]
        fallbacks[missing] = np.where(count, Fallback.MEAN_NO_FORECAST, Fallback.NAIVE_NO_MEMBER)[missing]
    reach = track.widths(rows)[:, :, None] * calibration.at(origins)
    lower, upper = points[:, :, None] - reach, points[:, :, None] + reach
    if members is not None and plan.intervals == "median":
        named = next((spec.members for spec in plan.combiners if spec.name == plan.publish), (plan.publish,))
        columns = [plan.members.index(name) for name in named]
        centres = members.values[rows][:, :, None, columns]
        reaches = members.spreads[rows][:, :, None, columns] * normal_quantiles(plan.levels)[:, None]
        for bounds, theirs in (
            (lower, median_present(centres - reaches)),
            (upper, median_present(centres + reaches)),
        ):
            np.copyto(bounds, theirs, where=~np.isnan(theirs))
    lower = np.maximum(lower, floors(plan, series, origins)[:, None, None])
    numbers = np.empty((*points.shape, 1 + 2 * len(plan.levels)))
    numbers[:, :, 0] = points
    numbers[:, :, 1::2] = np.minimum.accumulate(np.minimum(lower, points[:, :, None]), axis=-1)
    numbers[:, :, 2::2] = np.maximum.accumulate(np.maximum(upper, points[:, :, None]), axis=-1)
    return Published(numbers, fallbacks)
