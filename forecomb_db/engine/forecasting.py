"""Which origins a model owes a series."""

from forecomb_db.core.arrays import Ints
from forecomb_db.core.series import Series
from forecomb_db.job.plan import Plan


def origins_due(plan: Plan, series: Series, done: int | None) -> Ints:
    """The origins after `done`, or, for a new series or model, the backfill and the newest origin."""
    origins = series.origins
    if done is not None:
        return origins[origins > done]
    first = plan.min_train - 1
    if plan.backfill is not None:
        first = max(first, len(origins) - 1 - plan.backfill)
    return origins[min(first, len(origins) - 1) :]
