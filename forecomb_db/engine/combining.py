"""Combine one series: guard the members, run each combiner, and see that every result is usable."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from forecomb_db.combiners.apply import combine
from forecomb_db.combiners.history import Combined, Fallback, History
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.spec import CombinerSpec, parse_combiner
from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.guard import TIMES_LARGEST, absurd
from forecomb_db.core.series import Grid, Series, median_present
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class Members:
    """A series with its members' forecasts, from the grid's first origin to the newest."""

    plan: Plan
    series: Series
    grid: Grid
    history: History
    limits: Floats
    """By row: the largest size that is not absurd."""

    @classmethod
    def guarded(cls, plan: Plan, series: Series, grid: Grid) -> "Members":
        largest = series.since(np.maximum.accumulate(np.abs(series.filled)), grid.start)
        limits = np.where((largest > 0) & plan.guard, TIMES_LARGEST * largest, np.finfo(float).max)
        forecasts = grid.values
        if plan.externals:
            # Models are guarded as they forecast. External forecasts are stored as they came.
            wild = (np.abs(forecasts) > limits[:, None, None]).any(axis=1, keepdims=True)
            forecasts = np.where(wild, np.nan, forecasts)
        actuals, scales = series.since(series.targets, grid.start), series.since(series.scales, grid.start)
        history = History(series.name, plan.members, grid.start, actuals, scales, forecasts)
        return cls(plan, series, grid, history, limits)

    def left_out(self, origins: Ints) -> list[tuple[str, int, str]]:
        """Member, origin and reason for each external forecast that the guard kept out."""
        if not self.plan.externals:
            return []
        rows = origins - self.grid.start
        dropped = (np.isnan(self.history.forecasts[rows]) & ~np.isnan(self.grid.values[rows])).any(axis=1)
        found = []
        for at, member in np.argwhere(dropped).tolist():
            reason = absurd(self.grid.values[rows[at], :, member], self.series.history_at(origins[at]))
            found.append((self.plan.members[member], int(origins[at]), f"left out of combinations: {reason}"))
        return found

    def combine(self, spec: CombinerSpec, origins: Ints, job_errors: JobErrors | None) -> Combined:
        """A finite forecast at every origin and step."""
        rows = origins - self.grid.start
        with np.errstate(all="ignore"):
            combined = combine(spec, self.history, rows, job_errors)
        unusable = ~(np.abs(combined.values) <= self.limits[rows, None])
        if unusable.any():
            median = parse_combiner({"method": "median", "members": list(spec.members)}, self.plan.members)
            stand_in = combine(median, self.history, rows, None)
            for part in fields(Combined):
                getattr(combined, part.name)[unusable] = getattr(stand_in, part.name)[unusable]
            alone = np.isnan(combined.values)
            combined.fallbacks[unusable] = np.where(alone, Fallback.NAIVE_NO_MEMBER, Fallback.MEDIAN_ABSURD)[
                unusable
            ]
            np.copyto(combined.values, self.series.filled[origins - self.series.start, None], where=alone)
        # Weights sum to one only up to rounding; members that agree should be repeated exactly.
        highest = np.fmax.reduce(self.history.forecasts[rows], axis=-1)
        np.copyto(
            combined.values, highest, where=np.abs(combined.values - highest) <= 1e-13 * np.abs(highest)
        )
        np.maximum(combined.values, floors(self.plan, self.series, origins)[:, None], out=combined.values)
        return combined

    def spreads(self, origins: Ints) -> Floats:
        """The members' typical standard deviation, on which intervals lean while there are few errors."""
        return median_present(self.grid.spreads[origins - self.grid.start])


def collect_job_errors(plan: Plan, sample: Iterable[tuple[Series, Grid]]) -> JobErrors:
    return JobErrors.collect(Members.guarded(plan, series, grid).history for series, grid in sample)


def floors(plan: Plan, series: Series, origins: Ints) -> Floats:
    """By origin: zero where forecasts are clipped, else minus infinity."""
    if plan.nonnegative is None:
        return np.where(np.minimum.accumulate(series.filled)[origins - series.start] >= 0, 0.0, -np.inf)
    return np.full(len(origins), 0.0 if plan.nonnegative else -np.inf)
