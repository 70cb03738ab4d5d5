"""Adjust the histories of a shard's rows, and take the models' forecasts back."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.seasons.adjusted import Adjusted, History
from forecomb_db.engine.seasons.clock import on_local_clock
from forecomb_db.engine.seasons.effects import Estimator, Fit, without_effects
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class Adjustments:
    horizon: int
    """The job's."""
    rows: dict[int, Adjusted] = field(default_factory=dict)
    """Those whose history does not stay as it is."""
    fits: dict[int, Fit] = field(default_factory=dict)
    """By series: the effects at its latest origin, where they are not the stored ones."""

    @cached_property
    def longer_horizons(self) -> dict[int, int]:
        """By row: the steps to ask the models for, where the clocks go forward within the horizon."""
        return {row: each.horizon for row, each in self.rows.items() if each.horizon > self.horizon}

    def restore(self, rows: Ints, means: Floats, spreads: Floats) -> tuple[Floats, Floats]:
        """Row × step, at the job's horizon. Overwrites the arrays."""
        for at, row in enumerate(rows.tolist() if self.rows else ()):
            if (adjusted := self.rows.get(row)) and not np.isnan(means[at, 0]):
                asked = slice(adjusted.horizon)
                restored = adjusted.restore(means[at, asked], spreads[at, asked])
                means[at, : self.horizon], spreads[at, : self.horizon] = restored
        return means[:, : self.horizon], spreads[:, : self.horizon]


def adjust(
    plan: Plan, shard: Shard, histories: Mapping[int, Floats], actuals: Callable[[int], Floats]
) -> Adjustments:
    """`histories` are by row, and `actuals` gives a row's `History.actuals`."""
    found, calendar = Adjustments(plan.horizon), plan.calendar
    estimator = Estimator(calendar, plan.seasons, plan.horizon, plan.nonnegative)
    if not plan.calendar_effects or not (
        calendar.timezone != "UTC" if calendar.within_day else estimator.year
    ):
        return found
    # With the newest first, a series' rows share their work and memory. No result depends on another row.
    by_series, earliest = defaultdict(list), {}
    for row in sorted(histories, reverse=True):
        earliest[int(shard.spans.series[row])] = int(shard.spans.periods[row])
        if calendar.within_day or estimator.checkpoint(histories[row]):
            by_series[int(shard.spans.series[row])].append(row)
    first_origins = shard.first_origins
    for series, rows in by_series.items():
        first = first_origins.get(series, earliest[series])
        own = [History(int(shard.spans.periods[row]), histories[row], actuals(row), first) for row in rows]
        if calendar.within_day:
            results = list(on_local_clock(calendar, plan.horizon, own))
        else:
            results, fit = without_effects(estimator, own, shard.effects.get(series))
            if fit and fit is not shard.effects.get(series):
                found.fits[series] = fit
        found.rows.update((row, result) for row, result in zip(rows, results, strict=True) if result)
    return found
