"""What reconciling takes from a shard. It is small, so that a whole job's fits in one process."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.spans import Spans
from forecomb_db.engine.limits import Limits
from forecomb_db.engine.publish import unreconciled
from forecomb_db.engine.shard import Codes, Shard
from forecomb_db.job.hierarchy import WINDOW
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class Bases:
    """Unreconciled forecasts. Arrays run over cases, each a node at an origin, and then over steps."""

    nodes: Ints
    origins: Ints
    values: Floats
    spreads: NDArray[np.float32]
    fallbacks: Codes
    floors: Floats
    ceilings: Floats
    scales: Floats
    """The mean squared change so far."""
    kept: Floats
    """What was reconciled or published there before; NaN if nothing was."""


@dataclass(frozen=True)
class Evidence:
    bases: Bases
    nodes: Ints
    """By series of `spans`."""
    spans: Spans
    errors: Floats
    """By row: the actual of that period, less its unreconciled one-step forecast."""

    @classmethod
    def of(cls, plan: Plan, shard: Shard, nodes: Ints, origins: Ints, one_step: Floats) -> Self:
        """`one_step` runs over the rows of the panel, and has the forecast of each period."""
        panel, method = shard.panel, plan.published_column
        rows = shard.origins(shard.spans.starts)
        with np.errstate(all="ignore"):
            limits = Limits.of(plan, shard)
            rows, values, fallbacks = unreconciled(
                plan, shard, rows[np.isin(shard.spans.periods[rows], origins)], limits
            )
            errors, scales = panel.targets - one_step, shard.aligned(panel.squared_scales)[rows]
        # Where a job has gained its hierarchy later, the totals must add up to what was published.
        earlier = (shard.publishers[rows] >= 0) & (shard.publishers[rows] != method)
        bases = Bases(
            nodes[shard.spans.series[rows]],
            shard.spans.periods[rows],
            values,
            shard.spreads[rows, : plan.horizon, plan.unreconciled_column],
            fallbacks,
            limits.floors[rows],
            limits.ceilings[rows],
            scales,
            np.where(
                earlier[:, None],
                shard.published[rows, : plan.horizon, 0],
                shard.values[rows, : plan.horizon, method],
            ),
        )
        lasts = np.clip(origins[-1], panel.spans.starts, panel.newest)
        spans = Spans.between(np.clip(origins[0] - WINDOW + 1, panel.spans.starts, lasts), lasts)
        return cls(bases, nodes, spans, panel.on(spans, errors))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """With the cases in the order of origin and node, however the shards were cut."""
        nodes, origins = (
            np.concatenate([getattr(p.bases, name) for p in parts]) for name in ("nodes", "origins")
        )
        order = np.lexsort((nodes, origins))
        arrays = (
            np.concatenate([getattr(p.bases, field.name) for p in parts])[order] for field in fields(Bases)
        )
        spans = Spans.between(
            *(np.concatenate([getattr(p.spans, n) for p in parts]) for n in ("starts", "lasts"))
        )
        nodes, errors = (np.concatenate([getattr(p, name) for p in parts]) for name in ("nodes", "errors"))
        return cls(Bases(*arrays), nodes, spans, errors)

    def recent_errors(self, nodes: Ints, origin: int) -> Floats:
        """Node × period, up to the origin. Periods in which none of them has an error are left out."""
        order = self.nodes.argsort()
        series = order[self.nodes.searchsorted(nodes, sorter=order)]
        columns = (self.spans.at(self.errors, series, np.array(origin - age)) for age in range(WINDOW)[::-1])
        known = [np.where(np.isfinite(own), own, np.nan) for own in columns if np.isfinite(own).any()]
        return np.column_stack(known) if known else np.empty((len(nodes), 0))


def one_step_forecasts(plan: Plan, shard: Shard) -> Floats:
    """From a shard that holds all of its forecasts."""
    spans = shard.panel.spans
    return shard.spans.at(
        shard.values[:, 0, plan.unreconciled_column].copy(), spans.series, spans.periods - 1
    )
