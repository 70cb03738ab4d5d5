"""Guard the members, run each combiner, and see that every result is usable."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from forecomb_db.combiners.apply import apply_combiner
from forecomb_db.combiners.history import Combined, Fallback, History
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.spec import CombinerSpec, parse_combiner
from forecomb_db.core.arrays import Bools, Floats, Ints, median_present
from forecomb_db.core.spans import AFTER_ALL
from forecomb_db.engine.clean.shards import believed_targets
from forecomb_db.engine.limits import Limits, largest_sizes, why_absurd
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import Issues, Problem, Shard
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class Members:
    """A shard's models and external methods, as the combiners see them."""

    plan: Plan
    shard: Shard
    history: History
    largest: Floats
    """By row: the largest size that is not absurd."""

    @classmethod
    def guarded(cls, plan: Plan, shard: Shard) -> Self:
        largest = largest_sizes(plan, shard)
        forecasts = np.ascontiguousarray(shard.values[:, : plan.horizon, : len(plan.members)])
        if plan.externals:
            # Models are guarded as they forecast. External forecasts are stored as they came.
            wild = (np.abs(forecasts) > largest[:, None, None]).any(axis=1, keepdims=True)
            forecasts = np.where(wild, np.nan, forecasts)
        names = np.array(shard.panel.names, object)
        history = History(
            names, plan.members, shard.spans, believed_targets(plan, shard), shard.scales, forecasts
        )
        return cls(plan, shard, history, largest)

    def not_asked(self, rows: Ints) -> Bools:
        """Row × step: beyond the horizon that the job had when the models forecast there."""
        given = ~np.isnan(self.history.forecasts[rows])
        reached = np.logical_or.accumulate(np.flip(given.any(axis=2), 1), axis=1)[:, ::-1]
        return ~reached & given[:, :1, : len(self.plan.models)].any(axis=2)

    def last_values(self, rows: Ints) -> Floats:
        return self.shard.aligned(self.shard.panel.filled)[rows]

    def left_out(self, rows: Ints) -> list[Problem]:
        """Each external forecast that the guard kept out."""
        stored = self.shard.values[rows, : self.plan.horizon, : len(self.plan.members)]
        dropped = (np.isnan(self.history.forecasts[rows]) & ~np.isnan(stored)).any(axis=1)
        places, members = np.nonzero(dropped)
        return [
            Problem(row, member, "absurd", f"left out of combinations: {why_absurd(self.shard, row, member)}")
            for row, member in zip(rows[places].tolist(), members.tolist(), strict=True)
        ]

    def combine(self, spec: CombinerSpec, rows: Ints, job_errors: JobErrors | None) -> Combined:
        """A finite forecast at every row, and at every step that was asked for there."""
        combined = apply_combiner(spec, self.history, rows, job_errors)
        not_asked = self.not_asked(rows)
        unusable = ~(np.abs(combined.values) <= self.largest[rows, None]) & ~not_asked
        if unusable.any():
            self._stand_in(spec, rows, combined, unusable)
        # Weights sum to one only up to rounding; members that agree should be repeated exactly.
        highest = np.fmax.reduce(self.history.forecasts[rows], axis=-1)
        agreed = np.abs(combined.values - highest) <= 1e-13 * np.abs(highest)
        np.copyto(combined.values, highest, where=agreed)
        return combined

    def _stand_in(self, spec: CombinerSpec, rows: Ints, combined: Combined, unusable: Bools) -> None:
        """The members' median, or, without any member, the last value."""
        median = parse_combiner({"method": "median", "members": list(spec.members)}, self.plan.members)
        affected = unusable.any(axis=1)
        stand_in = apply_combiner(median, self.history, rows[affected], None)
        for part in fields(Combined):
            getattr(combined, part.name)[unusable] = getattr(stand_in, part.name)[unusable[affected]]
        alone = np.isnan(combined.values) & unusable
        combined.fallbacks[unusable] = Fallback.MEDIAN_ABSURD
        combined.fallbacks[alone] = Fallback.NAIVE_NO_MEMBER
        np.copyto(combined.values, self.last_values(rows)[:, None], where=alone)


def combine(plan: Plan, shard: Shard, due: Due, job_errors: JobErrors | None, issues: Issues) -> None:
    every = shard.origins(due.combiners.min(axis=1, initial=AFTER_ALL), due.combine_through)
    if not len(every):
        return
    members, width, limits = Members.guarded(plan, shard), len(plan.members), Limits.of(plan, shard)
    # The members' typical standard deviation, on which intervals lean while there are few errors.
    spreads = median_present(shard.spreads[every, : plan.horizon, :width].astype(float))
    for at, spec in enumerate(plan.combiners):
        rows = shard.origins(due.combiners[:, at], due.combine_through)
        combined = members.combine(spec, rows, job_errors)
        combined.values[:] = limits.clip(rows, combined.values)
        shard.put(rows, width + at, combined.values, spreads[every.searchsorted(rows)])
        issues.combined[width + at] = rows, combined
        if spec.name == plan.publish:
            shard.fallbacks[rows, : plan.horizon] = combined.fallbacks
    if plan.externals:
        # Only origins that no combiner had seen, so that adding one does not repeat old problems.
        issues.problems += members.left_out(shard.origins(due.combiners.max(axis=1), due.combine_through))
