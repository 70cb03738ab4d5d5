"""Quantiles of single periods, and of the totals of the next periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.distribution import shapes
from forecomb_db.engine.distribution.errors import WINDOW, Record, slot_cycle
from forecomb_db.engine.distribution.spreads import Origins, Spreads, correlations, estimate, with_dissent
from forecomb_db.engine.limits import Limits
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan

CELLS_PER_BATCH = 300_000
SPARSE_SHARE, SMALL_COUNT = 0.25, 3
"""A series is counted sale by sale if this share of its recent periods is zero, or its counts are this small."""


@dataclass(frozen=True)
class Predictive:
    """The distributions of one method's forecasts in a shard. Arrays run over the shard's rows."""

    plan: Plan
    shard: Shard
    record: Record
    limits: Limits

    def quantiles(self, rows: Ints, points: Floats, probabilities: Floats) -> Floats:
        """Row × step × probability."""
        batch = max(1, CELLS_PER_BATCH // (WINDOW * self.plan.horizon))
        parts = []
        for first in range(0, len(rows), batch):
            at, spreads, sparse = self._estimate(rows[first : first + batch], points[first : first + batch])
            dispersions = np.broadcast_to(spreads.dispersions, sparse.shape)
            parts.append(
                self._shaped(
                    at, at.points, spreads.deviations, spreads, sparse, dispersions, 1, probabilities
                )
            )
        return np.concatenate(parts)

    def totals(self, rows: Ints, points: Floats, probabilities: Floats) -> Floats:
        """Row × number of steps × probability."""
        lengths = np.arange(1, self.plan.horizon + 1)
        batch = max(1, CELLS_PER_BATCH // ((WINDOW + len(lengths)) * len(lengths)))
        parts = [np.empty((0, len(lengths), len(probabilities)))]
        for first in range(0, len(rows), batch):
            at, spreads, sparse = self._estimate(rows[first : first + batch], points[first : first + batch])
            sizes, sums = at.sizes[:, None], at.points.cumsum(axis=1)
            each = (
                np.where(
                    sparse, np.sqrt(spreads.dispersions) * np.sqrt(np.abs(at.points)), spreads.deviations
                )
                / sizes
            )
            alone, together = (each**2).cumsum(axis=1), each.cumsum(axis=1) ** 2
            variances = np.maximum.accumulate(
                alone + correlations(self.record, at, spreads) * (together - alone), axis=1
            )
            dispersions = np.nan_to_num(variances * sizes / sums * sizes, posinf=0)
            sparse = np.logical_and.accumulate(sparse | self.record.certain[at.rows], axis=1)
            totals = self._shaped(
                at, sums, np.sqrt(variances) * sizes, spreads, sparse, dispersions, lengths, probabilities
            )
            parts.append(np.where(at.signed[:, None, None], totals, np.maximum.accumulate(totals, axis=1)))
        return np.concatenate(parts)

    def _estimate(self, rows: Ints, points: Floats) -> tuple[Origins, Spreads, Bools]:
        """Also says which rows and steps are counted sale by sale."""
        certain, priors = self.record.certain[rows], self.record.spreads[rows]
        if (unknown := np.isnan(priors)).any():
            walks = self._changes[rows, None] * np.sqrt(np.arange(1, priors.shape[1] + 1))
            priors = np.where(unknown, walks, priors)
        recent, sizes, signed = self._recent_actuals(rows), self._sizes[rows], self.limits.floors[rows] < 0
        counts = np.maximum(np.count_nonzero(~np.isnan(recent), axis=1), 1)
        sparse = (np.count_nonzero(recent == 0, axis=1) >= SPARSE_SHARE * counts)[:, None]
        points = np.nan_to_num(points)
        if self.plan.point == "median":
            # The median of rare sales is zero, and says nothing of their rate.
            rates = (np.nansum(recent, axis=1) / counts)[:, None]
            points = np.where(sparse & ~certain & ~signed[:, None], np.maximum(points, rates), points)
        at = Origins(rows, points, priors, np.where(sizes > 0, sizes, 1.0), signed)
        spreads = estimate(self.record, at, slot_cycle(self.plan))
        if self.plan.is_led:
            spreads.deviations[:] = with_dissent(spreads.deviations, self._dissent(rows))
        spreads.deviations[certain] = 0
        small = self._whole[rows, None] & (points <= SMALL_COUNT) & (spreads.dispersions > 0.7)
        return at, spreads, (sparse | small) & ~signed[:, None]

    def _shaped(
        self,
        at: Origins,
        centres: Floats,
        deviations: Floats,
        spreads: Spreads,
        sparse: Bools,
        dispersions: Floats,
        lengths: Ints | int,
        probabilities: Floats,
    ) -> Floats:
        whole = np.broadcast_to(self._whole[at.rows, None], centres.shape)
        quantiles = shapes.skewed(centres, deviations, spreads.tails, at.signed[:, None], probabilities)
        quantiles[sparse] = shapes.negative_binomial(
            centres[sparse], dispersions[sparse], whole[sparse], probabilities
        )
        quantiles = np.where(whole[..., None], np.round(quantiles), quantiles)
        floors, ceilings = (
            limit[at.rows, None] * lengths for limit in (self.limits.floors, self.limits.ceilings)
        )
        return (
            np.clip(np.maximum.accumulate(quantiles, axis=-1), floors[..., None], ceilings[..., None]) + 0.0
        )

    def _dissent(self, rows: Ints) -> Floats:
        """Row × step: the models' mean distance from the job's own forecast."""
        values = self.shard.values[rows, : self.plan.horizon]
        distances = np.abs(
            values[..., : len(self.plan.models)] - values[..., [self.plan.unreconciled_column]]
        )
        return np.nansum(distances, axis=-1) / np.maximum(np.count_nonzero(~np.isnan(distances), axis=-1), 1)

    def _recent_actuals(self, rows: Ints) -> Floats:
        """Row × age; NaN where the period was known to be zero."""
        shard, panel = self.shard, self.shard.panel
        series, periods = shard.spans.series[rows, None], shard.spans.periods[rows, None] - np.arange(WINDOW)
        actuals = panel.spans.at(panel.targets, series, periods)
        certain = shard.spans.at(self.record.certain[:, 0], series, periods - 1, False)
        return np.where(certain & (actuals == 0), np.nan, actuals)

    @cached_property
    def _sizes(self) -> Floats:
        panel = self.shard.panel
        return self.shard.aligned(
            panel.spans.accumulate(np.add, np.abs(panel.filled)) / (panel.spans.places + 1)
        )

    @cached_property
    def _whole(self) -> Bools:
        """The series counts: all its actuals so far are whole numbers."""
        panel = self.shard.panel
        return panel.on(self.shard.spans, panel.count(panel.actuals % 1 > 0) == 0, False)

    @cached_property
    def _changes(self) -> Floats:
        """The standard deviation of a random walk's step."""
        y, spans = self.shard.panel.filled, self.shard.panel.spans
        later = spans.places > 0
        totals = spans.accumulate(np.add, np.where(later, np.abs(np.diff(y, prepend=0.0)), 0.0))
        # One observation shows no change, so half its size stands in.
        return 1.25 * self.shard.aligned(np.where(later, totals / np.maximum(spans.places, 1), np.abs(y) / 2))
