"""How much history a job with a `[retention]` setting keeps."""

from forecomb_db.engine import alerts
from forecomb_db.engine.distribution import errors
from forecomb_db.job.hierarchy import WINDOW
from forecomb_db.job.plan import Plan


def origins_kept(plan: Plan) -> int | None:
    """How many periods before the newest origin keep their forecasts; None for all.

    Never fewer than weights, screening, intervals and alerts read, so pruning changes no later number.
    """
    needs = [plan.retention, errors.lookback(plan), alerts.lookback(plan.calendar)]
    if plan.hierarchy:
        needs.append(WINDOW + plan.hierarchy.wait + 1)
    for spec in plan.combiners:
        needs += [spec.lookback(plan.horizon), spec.job_lookback(plan.horizon)]
    return None if None in needs else max(need or 0 for need in needs)
