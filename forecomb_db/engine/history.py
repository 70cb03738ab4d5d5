"""What the models are shown of a series at an origin, and how their forecasts are taken back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.shards import cleaned_at
from forecomb_db.engine.seasons.actuals import with_doubts
from forecomb_db.engine.seasons.long_periods import stretches
from forecomb_db.engine.seasons.rows import Adjustments, adjust
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan
from forecomb_db.models.drivers.inputs import Drivers


@dataclass(frozen=True)
class Shown:
    """By row of a shard. Nothing here depends on a period after the row's origin."""

    histories: dict[int, Floats]
    """Each ends at its origin, and is shared by all models."""
    cleaned: dict[int, Cleaned]
    """Empty unless the job cleans."""
    adjustments: Adjustments
    stretches: dict[int, Floats]
    """Where a fiscal year has a 53rd week: each period's length over its usual one, up to the horizon."""
    drivers: dict[int, Drivers] = field(default_factory=dict)
    """Empty unless the model may read regressors."""

    def restore(self, rows: Ints, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """One model's forecasts at these rows, row × step, as means and standard deviations of the actuals."""
        means, spreads = self.unadjusted(rows, means, variances)
        for at, row in enumerate(rows.tolist() if self.cleaned else ()):
            if (zero := self.cleaned[row].zero_ahead) is not None and not np.isnan(means[at, 0]):
                means[at, zero] = spreads[at, zero] = 0.0
        return means, spreads

    def unadjusted(self, rows: Ints, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """With the calendar's effects put back."""
        means, spreads = self.adjustments.restore(
            rows, means, np.sqrt(np.where(variances >= 0, variances, np.nan))
        )
        for at, row in enumerate(rows.tolist() if self.stretches else ()):
            if (stretch := self.stretches.get(row)) is not None:
                means[at] *= stretch[-means.shape[1] :]
                spreads[at] *= stretch[-means.shape[1] :]
        return means, spreads


def show(plan: Plan, shard: Shard, rows: Ints) -> Shown:
    """The series is cleaned first, and then loses its calendar effects."""
    panel, series = shard.panel, shard.spans.series[rows]
    firsts, ends = panel.spans.offsets[series], panel.spans.rows(series, shard.spans.periods[rows]) + 1
    spans = dict(zip(rows.tolist(), map(slice, firsts.tolist(), ends.tolist()), strict=True))
    cleaned = cleaned_at(plan, shard, rows) if plan.cleans else {}
    histories = {row: cleaned[row].history if cleaned else panel.filled[span] for row, span in spans.items()}
    return without_calendar(
        plan, shard, histories, lambda row: with_doubts(cleaned.get(row), panel.targets[spans[row]]), cleaned
    )


def without_calendar(
    plan: Plan,
    shard: Shard,
    histories: dict[int, Floats],
    observed: Callable[[int], Floats],
    cleaned: dict[int, Cleaned],
) -> Shown:
    """`observed` gives a row's history with its doubted values put back."""
    longer = stretches(plan, shard, histories)
    histories |= {row: histories[row] / stretch[: -plan.horizon] for row, stretch in longer.items()}

    def actuals(row: int) -> Floats:
        values = observed(row)
        return values / longer[row][: -plan.horizon] if row in longer else values

    found = adjust(plan, shard, histories, actuals)
    return Shown(histories | {row: own.y for row, own in found.rows.items()}, cleaned, found, longer)
