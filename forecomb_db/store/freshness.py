"""Whether a job's feed has frozen: its runs succeed, and its newest period falls ever further behind."""

from datetime import UTC, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from forecomb_db.job.values import seconds_in

DAY = timedelta(days=1)
USUAL_PERIODS, SHORTEST = 3, 5 * DAY
"""Without `frozen_after`, a feed may be this far behind: a late month, or a weekend between two holidays."""


def frozen_feed(job: Any) -> str | None:
    """Says how far behind the feed was at the last pull, if too far. `job` is a row of `job_health`."""
    settings = job.definition
    if job.last_pull_at is None or job.last_period_end is None or not _expects_data(job):
        return None
    # Periods shorter than a day are counted in UTC.
    zone = UTC if job.period_length < DAY else ZoneInfo(settings.get("timezone", "UTC"))
    behind = job.last_pull_at - job.last_period_end.replace(tzinfo=zone)
    if "frozen_after" not in settings:
        settle = timedelta(seconds=seconds_in(settings.get("source", {}).get("settle", "0d")) or 0)
        allowed = max(USUAL_PERIODS * job.period_length, SHORTEST) + settle
    elif seconds := seconds_in(settings["frozen_after"]):
        allowed = timedelta(seconds=seconds)
    else:
        return None
    if behind <= allowed:
        return None
    amount = f"{behind.days:,} days" if behind >= 2 * DAY else f"{behind / timedelta(hours=1):.1f} hours"
    return (
        f"at the last pull, the newest period had ended {amount} before. If the source is meant to lag so far, "
        "set `frozen_after`"
    )


def _expects_data(job: Any) -> bool:
    """A file that was forecast once is no feed, however old its data."""
    settings = job.definition
    unattended = any(key in settings for key in ("schedule", "webhook", "frozen_after"))
    return (
        unattended
        or "file" not in settings.get("source", {})
        or job.last_pull_at - job.first_started_at >= DAY
    )
