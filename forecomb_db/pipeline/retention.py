"""How much history a job with a `[retention]` setting keeps."""

from forecomb_db.jobs.plan import Plan
from forecomb_db.pipeline import alerts
from forecomb_db.pipeline.intervals import score_lookback


def origins_kept(plan: Plan) -> int | None:
    """How many periods before the newest origin keep their forecasts; None for all.

    Never fewer than weights, screening, intervals and alerts read, so pruning changes no later number.
    """
    needs = [plan.retention, score_lookback(plan.horizon), alerts.lookback(plan.calendar)]
    for spec in plan.combiners:
        needs += [spec.lookback(plan.horizon), spec.job_lookback(plan.horizon)]
    return None if None in needs else max(need or 0 for need in needs)
